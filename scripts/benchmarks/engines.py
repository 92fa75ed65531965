"""Whole iterations, through the public API, at 512 x 512 voxels and 384 views."""

import time
from collections.abc import Iterator

import numpy as np

import recon
from phantoms import Phantom, ellipse
from recon.compute.threads import thread_count
from scripts.benchmarks.timing import Row, in_processes, milliseconds, peak_megabytes

COLUMNS, VIEWS, ITERATIONS = 512, 384, 6
GEOMETRY = recon.ParallelBeam(np.arange(VIEWS) * 180 / VIEWS, COLUMNS, pixel_size=1, center=255.5)


def phantom_for(columns: int) -> Phantom:
    k = columns / 512
    body = ellipse(0.005 / k, (10 * k, -8 * k), (220 * k, 170 * k), 20)
    return Phantom((body, ellipse(0.004 / k, (90 * k, 60 * k), (50 * k, 30 * k))))


PHANTOM = phantom_for(COLUMNS)


def counts(rows: int) -> recon.Scan:
    mean = 1e4 * np.exp(-PHANTOM.project(GEOMETRY)[:, 0])
    random = np.random.default_rng(0)
    frames = np.stack([random.poisson(mean).astype(np.uint16) for _ in range(rows)], axis=1)
    return recon.Scan(frames, GEOMETRY, flats=1e4)


def time_iteration(scan: recon.Scan, method: str) -> float:
    """Seconds a slice: the median iteration, leaving out the first, which may compile."""
    seconds = recon.reconstruct(scan, method, iterations=ITERATIONS).history["seconds"]
    return float(np.median(np.diff(seconds, axis=0))) / min(scan.rows, 32)


def _our_sirt() -> tuple[float, float]:
    return time_iteration(counts(64), "sirt"), peak_megabytes()


def _astra_sirt() -> float:
    import astra

    grid = astra.create_vol_geom(COLUMNS, COLUMNS)
    rays = astra.create_proj_geom("parallel", 1.0, COLUMNS, np.radians(GEOMETRY.angles))
    settings = astra.astra_dict("SIRT")
    settings["ProjectorId"] = astra.create_projector("linear", rays, grid)
    settings["ProjectionDataId"] = astra.data2d.create(
        "-sino", rays, PHANTOM.project(GEOMETRY)[:, 0]
    )
    settings["ReconstructionDataId"] = astra.data2d.create("-vol", grid, 0)
    algorithm = astra.algorithm.create(settings)

    def run(iterations: int) -> float:
        began = time.perf_counter()
        astra.algorithm.run(algorithm, iterations)
        return time.perf_counter() - began

    # Each call works out its weights afresh, which is no part of an iteration.
    run(1)
    return (run(5) - run(1)) / 4


def sirt() -> Iterator[Row]:
    cores = thread_count()
    [(ours, megabytes)] = in_processes(1, _our_sirt)
    [alone] = in_processes(1, _astra_sirt)
    together = 1 / sum(1 / seconds for seconds in in_processes(cores, _astra_sirt))
    work = "SIRT iteration, for each of 64 slices"
    found = f"{milliseconds(ours)}, {megabytes:.0f} MB at peak"
    yield (
        work,
        found,
        f"ASTRA, one process: {milliseconds(alone)}",
        f"{alone / ours:.0f} times as fast",
    )
    peer = f"ASTRA, {cores} processes: {milliseconds(together)}"
    yield (
        "the same, at equal cores",
        milliseconds(ours),
        peer,
        f"{together / ours:.0f} times as fast",
    )


def methods() -> Iterator[Row]:
    """Methods take turns, so that a slow spell of the machine touches them all."""
    scan, names = counts(32), ("sirt", "emml", "osem", "smart", "cq", "ipa", "tv")
    rounds = [[time_iteration(scan, name) for name in names] for _ in range(3)]
    base, *others = np.median(rounds, axis=0)
    for name, seconds in zip(names[1:], others, strict=True):
        peer = f"our SIRT: {milliseconds(base)}"
        yield (
            f"{name} iteration",
            milliseconds(seconds),
            peer,
            f"{seconds / base:.2f} times the cost",
        )
