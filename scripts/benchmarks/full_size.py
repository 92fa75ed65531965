"""Costs at 2048 columns and 1500 views, in core-seconds per slice, against one FFT of that size.

TomoPy is not on PyPI, so the FFT stands in for it: its gridrec took 1.5 FFTs per slice, and 4.0
with the padding that makes it quantitative.
"""

import functools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy.fft

import recon
from recon.compute import batch
from recon.compute.threads import using_threads
from scripts.benchmarks.command import wall_time
from scripts.benchmarks.scans import geometry_for, sinogram_of, truth_of
from scripts.benchmarks.timing import (
    Row,
    best_time,
    error,
    field_error,
    in_processes,
    milliseconds,
    run_recon,
)

GEOMETRY, OPEN_BEAM = geometry_for("parallel", 2048, 1500), 10_000


@functools.cache
def _exact() -> tuple[np.ndarray, np.ndarray]:
    return sinogram_of(GEOMETRY), truth_of(GEOMETRY)


def _fft_seconds() -> float:
    square = np.ones((2048, 2048), np.complex64)
    return best_time(lambda: scipy.fft.fft2(square), 7)[1]


def _in_ffts(work: str, seconds: float, remark: str) -> Row:
    fft = _fft_seconds()
    ours = f"{milliseconds(seconds)}, {remark}"
    return work, ours, f"an FFT: {milliseconds(fft)}", f"{seconds / fft:.3g} FFTs"


def _core_seconds(work: Callable[[], Any], repeats: int = 3) -> tuple[Any, float]:
    return best_time(work, repeats, time.process_time)


def _counts(rows: int) -> np.ndarray:
    mean = OPEN_BEAM * np.exp(-_exact()[0])
    random = np.random.default_rng(0)
    return np.stack([random.poisson(mean).astype(np.uint16) for _ in range(rows)], axis=1)


def in_memory() -> Iterator[Row]:
    exact, truth = _exact()
    scan = recon.Scan(exact[:, None].repeat(32, axis=1), GEOMETRY)
    rays = recon.reconstruct(recon.Scan(exact, GEOMETRY), "fbp", model="joseph").volume[0]
    last, seconds = _core_seconds(
        lambda: recon.reconstruct(scan, "fbp", threads=1).volume[-1].copy(), 4
    )
    errors = f"error {field_error(last, truth):.2%} ({field_error(rays, truth):.2%} with `joseph`)"
    yield _in_ffts("FBP from memory, 32 slices, one thread", seconds / 32, errors)

    matrix = recon.system_matrix(GEOMETRY, model="fourier")
    x, y, back = (batch.pack(a[None], np.float32) for a in (truth, exact.copy(), truth))
    with using_threads(1):
        _, seconds = _core_seconds(
            lambda: (matrix.forward_into(x, y), matrix.adjoint_into(y, back)), 8
        )
    remark = f"error {error(y.ravel(), exact.ravel()):.3%}"
    yield _in_ffts("a forward and a back projection", seconds, remark)


def few_rows() -> Iterator[Row]:
    counts, truth = _counts(8), _exact()[1]
    for method in ("mbir", "fbp"):

        def cost(rows: int, method: str = method) -> tuple[float, float]:
            scan = recon.Scan(counts[:, np.arange(rows) % 8], GEOMETRY, flats=OPEN_BEAM)
            result, seconds = _core_seconds(lambda: recon.reconstruct(scan, method), 2)
            return seconds / rows, field_error(result.volume[0], truth)

        one, three, many = cost(1), cost(3), cost(8 if method == "mbir" else 32)
        for work, (seconds, wrong), peer, (other, _) in (
            (f"{method} of one row", one, "a slice among many", many),
            (f"{method} of three rows, for each", three, "one row", one),
        ):
            ours = f"{milliseconds(seconds)}, error {wrong:.2%}"
            yield (
                work,
                ours,
                f"{peer}: {milliseconds(other)}",
                f"{seconds / other:.2f} times the cost",
            )


def _write_scan(path: Path, rows: int) -> None:
    """Sixteen noise draws in turn, and an axis that the file does not give."""
    counts = _counts(16)
    with h5py.File(path, "w") as file:
        data = file.create_dataset("exchange/data", (len(counts), rows, 2048), np.uint16)
        for view, frame in enumerate(counts):
            data[view] = frame[np.arange(rows) % 16]
        file["exchange/data_white"] = np.full((1, rows, 2048), OPEN_BEAM, np.uint16)
        file["exchange/theta"] = GEOMETRY.angles


class _Run(NamedTuple):
    seconds: float
    core_seconds: float
    megabytes: float
    error: float


def _run(scan: Path, *options: str) -> _Run:
    usage, last = run_recon(scan, *options)
    return _Run(*usage, field_error(last, _exact()[1]))


def _on_a_file(rows: int, *runs: list[str]) -> list[_Run]:
    with tempfile.TemporaryDirectory() as folder:
        in_processes(1, _write_scan, scan := Path(folder, "scan.h5"), rows)
        _run(scan, "--rows=0", "--iterations=1")  # Compiles.
        return [_run(scan, *options) for options in runs]


def commands() -> Iterator[Row]:
    fbp = min(_on_a_file(128, *[["--method=fbp"]] * 2))
    work = "`recon run --method fbp`, 128 rows, whole command"
    yield _in_ffts(work, fbp.core_seconds / 128, f"error {fbp.error:.2%}")

    hann, default, tight = _on_a_file(16, ["--method=fbp", "--filter=hann"], [], ["--memory=4GB"])
    remark = f"error {default.error:.2%} ({hann.error:.2%} for Hann's FBP)"
    yield _in_ffts("`recon run`, 16 rows, whole command", default.core_seconds / 16, remark)
    yield (
        "the same with `--memory 4GB`",
        f"{tight.seconds:.0f} s, {tight.megabytes:,.0f} MB at peak, error {tight.error:.2%}",
        f"no limit: {default.seconds:.0f} s, {default.megabytes:,.0f} MB",
        f"{default.seconds / tight.seconds:.0%} of the speed",
    )


def whole_scan() -> Iterator[Row]:
    runs = _on_a_file(256, ["--method=fbp"], [])
    for name, run in zip(("`--method fbp`", "the default"), runs, strict=True):
        work = f"256 rows from file to file, {name}: {run.seconds:.0f} s, {run.megabytes:,.0f} MB"
        yield _in_ffts(work, run.core_seconds / 256, f"error {run.error:.2%}")


def tryout() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        in_processes(1, _write_scan, scan := Path(folder, "scan.h5"), 64)
        words = "-m", "recon", "try", str(scan), "-o", f"{folder}/sheet.png", "--overwrite"
        seconds = wall_time(*words, "--vary=strength=0.25x,1x,4x", repeats=3)
        whole = _run(scan).seconds
    yield (
        "`recon try` of three strengths, whole command",
        f"{seconds:.1f} s",
        f"one run of the 64 rows: {whole:.0f} s",
        f"{seconds / whole:.2f} times the time",
    )
