"""The time to reach svmbir's error on noisy exact projections: 256 x 256 x 32, 128 views."""

from collections.abc import Iterator

import numpy as np

import phantoms
import recon
from recon.compute.threads import thread_count
from scripts.benchmarks.peers import run_peer
from scripts.benchmarks.timing import Row, best_time, error, race

_OPEN_BEAM, _MOST_ITERATIONS = 1e4, 200


def svmbir() -> Iterator[Row]:
    return map(_race_on, ("thorax-3d", "shepp-logan-3d"))


def _race_on(name: str) -> Row:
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

    def solve(iterations: int, callback=None) -> recon.Result:
        start = recon.reconstruct(scan, "fbp", filter="hann").volume
        settings = {"penalty_3d": True, "start": start, "iterations": iterations}
        return recon.reconstruct(scan, "tv", **settings, callback=callback)

    needed = int(
        solve(_MOST_ITERATIONS, lambda now: error(now.volume, truth) <= goal).iterations[0]
    )
    result, seconds = best_time(lambda: solve(needed), 2)
    work = f"reaching svmbir's error on {name} ({needed} iterations)"
    return race(work, "svmbir", (seconds, error(result.volume, truth)), (peer["seconds"], goal))
