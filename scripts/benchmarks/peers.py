"""Peers live in environments of their own under .peers/, apart from the product."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np


def run_peer(name: str, requirements: list[str], **problem: Any) -> dict[str, Any]:
    """Give these arrays to run_NAME.py, and return those that it saves. NAME may be PEER_TASK."""
    python = _python_for(name.partition("_")[0], requirements)
    script = Path(__file__).with_name(f"run_{name}.py")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "problem.npz"), **problem)
        subprocess.run(
            [python, "-W", "ignore", script, folder], check=True, stdout=subprocess.DEVNULL
        )
        return dict(np.load(Path(folder, "answer.npz")))


def _python_for(name: str, requirements: list[str]) -> Path:
    home = Path(".peers", name)
    if not (home / "ready").exists():
        print(f"Installing {name} into {home} ...", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run(
            [home / "bin/python", "-m", "pip", "install", "-q", *requirements], check=True
        )
        (home / "ready").touch()
    return home / "bin/python"
