"""Whole commands on large scans: peak memory against --memory, and time against rows."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

import recon
from scripts.benchmarks.scans import phantom_for
from scripts.benchmarks.timing import Row, error, in_processes, run_recon


def _write_scan(path: Path, views: int, rows: int, columns: int) -> None:
    geometry = recon.ParallelBeam(np.arange(views) * 180 / views, columns, pixel_size=1)
    frames = 5e4 * np.exp(-phantom_for(columns).project(geometry, samples=2)[:, 0])
    with h5py.File(path, "w") as file:
        data = file.create_dataset("exchange/data", (views, rows, columns), np.uint16)
        for view, line in enumerate(frames):
            data[view] = np.broadcast_to(line.round(), (rows, columns))
        file["exchange/data_white"] = np.full((1, rows, columns), 5e4, np.uint16)
        file["exchange/theta"] = geometry.angles


def _run(views: int, rows: int, columns: int, *options: str) -> tuple[float, float, float]:
    """Seconds, peak megabytes, and the last slice's error."""
    with tempfile.TemporaryDirectory() as folder:
        in_processes(1, _write_scan, scan := Path(folder, "scan.h5"), views, rows, columns)
        usage, last = run_recon(scan, *options)
    truth = phantom_for(columns).render(recon.Grid(columns))[0]
    return usage.seconds, usage.megabytes, error(last, truth)


def full_size() -> Iterator[Row]:
    seconds, peak, wrong = _run(1500, 48, 2048, "--method=sirt", "--iterations=3", "--memory=4GB")
    yield (
        "3 SIRT iterations, 2048 columns, 1500 views, 48 rows, `--memory 4GB`",
        f"{seconds:.0f} s, {peak:,.0f} MB at peak, error {wrong:.1%}",
        "the limit",
        f"{peak / 4000:.0%} of it",
    )


def rows() -> Iterator[Row]:
    options = "--method=sirt", "--iterations=10"
    _run(96, 32, 128, *options)  # Compiles.
    (few, low, _), (many, high, _) = (_run(384, count, 512, *options) for count in (64, 640))
    yield (
        "10 SIRT iterations, 512 columns, 640 rows",
        f"{many:.0f} s, {high:.0f} MB at peak",
        f"64 rows: {few:.1f} s, {low:.0f} MB",
        f"{many / few:.1f} times the time, {high / low:.2f} times the memory",
    )
