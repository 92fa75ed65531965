"""What the benchmarks share."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

Row = tuple[str, str, str, str]
Timed = tuple[float, float]  # Seconds, and the error against the truth


def in_processes(count: int, work: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Run `work` in this many fresh processes at once."""
    with ProcessPoolExecutor(count, get_context("spawn")) as pool:
        futures = [pool.submit(work, *arguments) for _ in range(count)]
        return [future.result() for future in futures]


def best_time(
    work: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> tuple[Any, float]:
    """The result and the shortest time. The first run may compile, and others may be disturbed."""
    best = np.inf
    for _ in range(repeats):
        began = clock()
        result = work()
        best = min(best, clock() - began)
    return result, best


def error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def field_error(found: np.ndarray, truth: np.ndarray) -> float:
    """Within the circle that every view sees, since some peers leave out the corners."""
    across = np.linspace(-1, 1, truth.shape[-1])
    seen = np.hypot(across, across[:, None]) < 0.98
    return error(found[..., seen], truth[..., seen])


def race(work: str, peer: str, ours: Timed, theirs: Timed) -> Row:
    mine, other = (
        f"{milliseconds(seconds)}, error {wrong:.2%}" for seconds, wrong in (ours, theirs)
    )
    return (
        work,
        mine,
        f"{peer}: {other}",
        f"{theirs[0] / ours[0]:#.3g}".rstrip(".") + " times as fast",
    )


class Usage(NamedTuple):
    seconds: float
    core_seconds: float
    megabytes: float


def run_recon(scan: Path, *options: str) -> tuple[Usage, np.ndarray]:
    """What `recon run` took, and its last slice."""
    volume = scan.with_name("volume.h5")
    # A child starts with its parent's peak memory, so the parent must be a small one.
    [usage] = in_processes(
        1, _measure, "run", scan, "-o", volume, "--quiet", "--overwrite", *options
    )
    with h5py.File(volume) as file:
        last = file["entry/reconstruction/data"][-1]
    volume.unlink()
    return usage, last


def _measure(*arguments: Any) -> Usage:
    began, usual = time.perf_counter(), {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, "-m", "recon", *arguments], env=usual, check=True)
    seconds, usage = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return Usage(seconds, usage.ru_utime + usage.ru_stime, megabytes_of(usage))


def megabytes_of(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def peak_megabytes() -> float:
    """Linux's `ru_maxrss` starts at the parent's peak, but its VmHWM is this process's alone."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return megabytes_of(resource.getrusage(resource.RUSAGE_SELF))


def milliseconds(seconds: float) -> str:
    if seconds >= 2:
        return f"{seconds:.1f} s"
    return f"{1000 * seconds:,.1f} ms" if seconds < 0.1 else f"{1000 * seconds:,.0f} ms"
