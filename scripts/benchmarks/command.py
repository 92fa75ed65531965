"""Whole commands, from start to exit."""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

from scripts.benchmarks.timing import Row, milliseconds


def wall_time(*arguments: str) -> float:
    times = []
    for _ in range(7):
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def start_up() -> Iterator[Row]:
    ours, peer = wall_time("-m", "recon", "--help"), wall_time("-c", "import numpy")
    compared = f"importing NumPy: {milliseconds(peer)}"
    yield "`recon --help`", milliseconds(ours), compared, f"{ours / peer:.1f} times the cost"
