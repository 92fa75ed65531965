"""Whole commands, from start to exit."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks.timing import Row, milliseconds


def wall_time(*arguments: str, repeats: int = 7) -> float:
    times, usual = [], {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], env=usual, check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def start_up() -> Iterator[Row]:
    ours, peer = wall_time("-m", "recon", "--help"), wall_time("-c", "import numpy")
    compared = f"importing NumPy: {milliseconds(peer)}"
    yield "`recon --help`", milliseconds(ours), compared, f"{ours / peer:.1f} times the cost"
    with tempfile.TemporaryDirectory() as folder:
        demo = wall_time("-m", "recon", "demo", "-o", folder, "--overwrite", repeats=3)
    yield "`recon demo`", f"{demo:.1f} s", compared, f"{demo / peer:.0f} times the cost"


def tooth() -> Iterator[Row]:
    work = "the tooth, FBP, whole command, after a first run"
    scan = Path(os.environ.get("RECON_TEST_DATA", ""), "aps_tooth/tooth.h5")
    if not scan.exists():
        yield work, "skipped: RECON_TEST_DATA does not hold it", "", ""
        return
    with tempfile.TemporaryDirectory() as folder:
        words = "run", str(scan), "-o", f"{folder}/tooth.h5", "--method=fbp", "--overwrite"
        ours, peer = wall_time("-m", "recon", *words), wall_time("-c", "import numpy")
    compared = f"importing NumPy: {milliseconds(peer)}"
    yield work, f"{ours:.1f} s", compared, f"{ours / peer:.0f} times the cost"
