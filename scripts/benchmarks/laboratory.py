"""Whole commands on cone beams too large for their --memory, with 120 views."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import scipy

from scripts.benchmarks.cone import PHANTOM, cone_of
from scripts.benchmarks.timing import Row, Usage, in_processes, run_recon


def _write_scan(path: Path, size: int) -> None:
    """Frames of 256 x 256 are enlarged, as exact ones would take longer than the benchmark."""
    cone, random, times = cone_of(size), np.random.default_rng(0), size // 256
    coarse = 1e4 * np.exp(-PHANTOM.project(cone_of(256), samples=1))
    with h5py.File(path, "w") as file:
        data = file.create_dataset("exchange/data", (cone.views, size, size), np.uint16)
        for view, frame in enumerate(coarse):
            data[view] = random.poisson(scipy.ndimage.zoom(frame, times, order=1))
        file["exchange/data_white"] = np.full((1, size, size), 1e4, np.uint16)
        file["exchange/theta"] = cone.angles


def _runs(size: int, *commands: str) -> list[Usage]:
    cone = cone_of(size)
    geometry = (
        f"--geometry cone --pixel-size {cone.pitch} --center {cone.center} --source-distance "
        f"{cone.source_distance} --detector-distance {cone.detector_distance}"
    )
    with tempfile.TemporaryDirectory() as folder:
        in_processes(1, _write_scan, scan := Path(folder, "scan.h5"), size)
        return [run_recon(scan, *f"{geometry} {words}".split())[0] for words in commands]


def _told(usage: Usage) -> str:
    return f"{usage.seconds:.1f} s, {usage.megabytes:,.0f} MB at peak"


def fdk() -> Iterator[Row]:
    words = "--method fbp --memory 4GB"
    (_, small), (large,) = _runs(256, words, words), _runs(1024, words)
    yield (
        "FDK, 1024 cubed, file to file, `--memory 4GB`",
        _told(large),
        f"256 cubed: {_told(small)}",
        f"{64 * small.seconds / large.seconds:.2f} times the voxel updates per second",
    )


def slabs() -> Iterator[Row]:
    cut, whole = _runs(512, "--method mbir --memory 3GB", "--method mbir --memory 16GB")
    yield (
        "the default, 512 cubed, file to file, `--memory 3GB`",
        _told(cut),
        f"whole: {_told(whole)}",
        f"{cut.seconds / whole.seconds:.2f} times the time",
    )
