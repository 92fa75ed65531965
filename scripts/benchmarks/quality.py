"""The time to reach svmbir's error on noisy exact projections: 256 x 256 x 32, 128 views."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import phantoms
import recon
from recon.compute.threads import thread_count
from scripts.benchmarks.peers import run_peer
from scripts.benchmarks.timing import Row, best_time, error, race

_OPEN_BEAM = 1e4


def svmbir() -> Iterator[Row]:
    for name in ("thorax-3d", "shepp-logan-3d"):
        yield from _race_on(name)


def _race_on(name: str) -> Iterator[Row]:
    phantom = phantoms.named(name)
    pixel = 2.2 * phantom.radius / 256
    geometry = recon.ParallelBeam(np.arange(128) * 180 / 128, 256, pixel_size=pixel, center=127.5)
    counts = np.random.default_rng(0).poisson(_OPEN_BEAM * np.exp(-phantom.project(geometry, 32)))
    scan, truth = (
        recon.Scan(counts, geometry, flats=_OPEN_BEAM),
        phantom.render(geometry.grid(), 32),
    )
    problem = {"projections": -np.log(counts / _OPEN_BEAM), "angles": geometry.angles}
    peer = run_peer("svmbir", ["svmbir==0.5.0"], **problem, threads=thread_count())
    goal = error(peer["volume"] / pixel, truth)

    def solve(**settings) -> recon.Result:
        return recon.reconstruct(scan, penalty_3d=True, **settings)

    needed = int(solve(callback=lambda now: error(now.volume, truth) <= goal).iterations[0])
    for work, settings in (
        (f"reaching svmbir's error on {name}", {"iterations": needed}),
        ("and going on to its own stop", {}),
    ):
        result, seconds = best_time(partial(solve, **settings))
        ours = seconds, error(result.volume, truth)
        yield race(
            f"{work} ({result.iterations[0]} passes)", "svmbir", ours, (peer["seconds"], goal)
        )
