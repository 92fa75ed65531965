"""How soon the default method converges, and how near its automatic strength is to the best."""

import itertools
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import phantoms
import recon
from recon.compute.threads import thread_count
from scripts.benchmarks.scans import MEASURED, measured_scan
from scripts.benchmarks.specimens import inclusions
from scripts.benchmarks.timing import Row, error

_LONG_RUN = 300


def convergence() -> Iterator[Row]:
    if not (folder := os.environ.get("RECON_TEST_DATA")):
        yield "the default on measured scans", "skipped: RECON_TEST_DATA is not set", "", ""
        return
    for name in MEASURED:
        yield _converge(name, measured_scan(Path(folder), name))


def _converge(name: str, scan: recon.Scan) -> Row:
    limit, default = recon.reconstruct(scan, iterations=_LONG_RUN).volume, recon.reconstruct(scan)
    squares = np.zeros(60)

    def follow(now: recon.Progress) -> None:
        squares[now.iteration - 1] += np.sum((now.volume - limit[now.slices]) ** 2, dtype=float)

    recon.reconstruct(scan, iterations=len(squares), callback=follow)
    distances = np.sqrt(squares) / np.linalg.norm(limit)
    settled = np.flatnonzero(distances > 0.01).max(initial=-1) + 2
    stop = f"{np.median(default.iterations):.0f}, {error(default.volume, limit):.2%} away"
    return (
        f"the default on the {name}",
        f"{distances[19]:.2%} away after 20 passes; stops at {stop}",
        f"its own {_LONG_RUN} passes",
        f"within 1% from pass {settled}",
    )


def _excess(phantom: phantoms.Phantom, columns: int, views: int, counts: float) -> float:
    """The default's error over the least that any strength gives."""
    pixel, angles = 2.15 * phantom.radius / columns, np.arange(views) * 180 / views
    geometry = recon.ParallelBeam(angles, columns, pixel_size=pixel, center=columns / 2 - 0.2)
    mean, truth = counts * np.exp(-phantom.project(geometry)), phantom.render(geometry.grid())
    scan = recon.Scan(np.random.default_rng(77).poisson(mean), geometry, flats=counts)
    default = recon.reconstruct(scan, threads=1)
    errors = {0: error(default.volume, truth)}
    for way in (-1, 1):  # Outwards in steps of 1.5, until the error has risen well past its least.
        for power in range(way, 9 * way, way):
            strength = float(default.chosen["strength"][0]) * 1.5**power
            volume = recon.reconstruct(scan, strength=strength, threads=1).volume
            errors[power] = error(volume, truth)
            if errors[power] > 1.03 * min(errors.values()):
                break
    return errors[0] / min(errors.values()) - 1


def strength() -> Iterator[Row]:
    """No size, seed or dose here was among those that the strength was fitted to."""
    fitted = "shepp-logan", "shepp-logan-modified", "thorax", "rods", "low-contrast", "foam"
    others = [
        phantoms.named(name) for name in ("shepp-logan-3d", "thorax-3d", "spheres", "foam-3d")
    ]
    others += [phantoms.named("foam", seed=5), inclusions(11, 12, 3.5), inclusions(12, 300, 1.0)]
    scans = list(itertools.product([(160, 32), (200, 300), (320, 100)], (100, 2e3, 2e4, 1e5)))
    for what, group in ("fitted", [phantoms.named(name) for name in fitted]), ("other", others):
        cases = [(phantom, *shape, counts) for phantom in group for shape, counts in scans]
        with ProcessPoolExecutor(thread_count(), get_context("spawn")) as pool:
            excess = np.array(list(pool.map(_excess, *zip(*cases, strict=True))))
        yield (
            f"automatic strength, {len(cases)} new scans of the {what} phantoms",
            f"{np.mean(excess):.1%} more error on average, and {excess.max():.1%} at worst",
            "the best strength for each",
            f"{np.count_nonzero(excess <= 0.1)} of {len(cases)} within 10%",
        )
