"""Peers live in environments of their own under .peers/, apart from the product."""

import subprocess
import sys
from pathlib import Path


def peer_python(name: str, *requirements: str) -> Path:
    home = Path(".peers", name)
    if not (home / "ready").exists():
        print(f"Installing {name} into {home} ...", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run(
            [home / "bin/python", "-m", "pip", "install", "-q", *requirements], check=True
        )
        (home / "ready").touch()
    return home / "bin/python"
