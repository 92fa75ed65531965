"""Whole iterations, through the public API. Times are for each slice."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

import recon
from recon.compute.threads import thread_count
from recon.geometry import Geometry
from scripts.benchmarks.astra_peer import sirt_iteration
from scripts.benchmarks.scans import exact_scan, geometry_for, sinogram_of, truth_of
from scripts.benchmarks.timing import Row, Timed, field_error, in_processes, milliseconds, race

ITERATIONS = 10


def _seconds(result: recon.Result) -> float:
    """The median iteration, leaving out the first, which may compile."""
    steps = np.diff(result.history["seconds"], axis=0)
    return float(np.median(steps)) / min(len(result.volume), 32)


def our_sirt(geometry: Geometry, rows: int, iterations: int = ITERATIONS, **options: Any) -> Timed:
    scan = exact_scan(geometry, rows)
    result = recon.reconstruct(scan, "sirt", iterations=iterations, **options)
    return _seconds(result), field_error(result.volume[-1], truth_of(geometry))


def sirt() -> Iterator[Row]:
    cores = thread_count()
    for beam in ("parallel", "fan"):
        geometry = geometry_for(beam)
        # Each side's better round, since a shared machine has slow spells.
        rounds = [
            (
                sirt_iteration(geometry, ITERATIONS, cores),
                our_sirt(geometry, 64),
                sirt_iteration(geometry, ITERATIONS, 1),
                our_sirt(geometry, 1),
            )
            for _ in range(2)
        ]
        together, many, alone, one = map(min, *rounds)
        yield race(
            f"SIRT iteration, {beam}, 64 slices", f"ASTRA, {cores} processes", many, together
        )
        yield race("the same", "ASTRA, 1 process", many, alone)
        yield race(f"SIRT iteration, {beam}, 1 slice", "ASTRA, 1 process", one, alone)


def wide() -> Iterator[Row]:
    small, large = geometry_for("parallel"), geometry_for("parallel", 2048, 1500)
    before, (seconds, wrong), after = (
        our_sirt(g, 32, 4, model="joseph") for g in (small, large, small)
    )
    usual, work = (before[0] + after[0]) / 2, 4**2 * large.views / small.views
    yield (
        "SIRT iteration on `joseph`, 2048 columns, 1500 views",
        f"{milliseconds(seconds)}, error {wrong:.2%}",
        f"our 512 columns: {milliseconds(usual)}, error {before[1]:.2%}",
        f"{usual * work / seconds:.0%} of the rate",
    )


def threads() -> Iterator[Row]:
    """They take turns, so that a slow spell of the machine touches both."""
    geometry = geometry_for("parallel")
    rounds = [[our_sirt(geometry, 32, 4, threads=count) for count in (2, 1)] for _ in range(7)]
    yield race("SIRT iteration, 2 threads", "1 thread", *np.median(rounds, axis=0))


def avx2() -> Iterator[Row]:
    geometry = geometry_for("parallel")
    [native] = in_processes(1, our_sirt, geometry, 32)
    held = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,-avx512f"}
    os.environ.update(held)
    try:
        [limited] = in_processes(1, our_sirt, geometry, 32)
    finally:
        for name in held:
            del os.environ[name]
    yield race("SIRT iteration, Numba held to AVX2", "this processor's own code", limited, native)


def methods() -> Iterator[Row]:
    geometry, names = (
        geometry_for("parallel"),
        ("sirt", "emml", "osem", "smart", "cq", "ipa", "tv", "mbir"),
    )
    mean = 1e4 * np.exp(-sinogram_of(geometry))[:, None].repeat(32, axis=1)
    scan = recon.Scan(np.random.default_rng(0).poisson(mean).astype(np.uint16), geometry, flats=1e4)
    rounds = [
        [_seconds(recon.reconstruct(scan, name, iterations=6)) for name in names] for _ in range(3)
    ]
    base, *others = np.median(rounds, axis=0)
    for name, seconds in zip(names[1:], others, strict=True):
        peer, cost = f"our SIRT: {milliseconds(base)}", f"{seconds / base:.2f} times the cost"
        yield f"{name} iteration", milliseconds(seconds), peer, cost
