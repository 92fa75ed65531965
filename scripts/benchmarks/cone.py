"""Cone beams with 120 views, against RTK and mbirjax on the same cores."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import recon
from phantoms import Cylinder, Ellipsoid, Phantom
from recon.compute.threads import thread_count
from recon.geometry.orbits import as_vectors
from scripts.benchmarks.peers import run_peer
from scripts.benchmarks.timing import Row, Timed, best_time, error, field_error, race

PHANTOM = Phantom(
    (
        Ellipsoid(0.02, (3, -4, 2), (50, 40, 42), 20),
        Ellipsoid(0.016, (20, 15, -18), (12, 8, 10), -35),
        Cylinder(-0.01, (-20, -5, 15), (8, 14, 12), 10),
    )
)
_DISTANCES = {"source_distance": 300, "detector_distance": 450}


def projections() -> Iterator[Row]:
    for size in (128, 256):
        yield from _compare(size)


def cone_of(size: int) -> recon.ConeBeam:
    return recon.ConeBeam(
        np.arange(120) * 3,
        size,
        rows=size,
        pixel_size=192 / size,
        center=(size - 1) / 2,
        **_DISTANCES,
    )


def trajectories() -> Iterator[Row]:
    for work, pitch, lean in ("a helix", 40, 0), ("an axis that leans by 30 degrees", 0, 30):
        beam = replace(as_vectors(cone_of(256), 256, pitch, lean), slices=256)
        yield _race_rtk(beam, f"forward and back projection on {work}, 256 cubed")[0]


def _race_rtk(beam: recon.Geometry, work: str) -> tuple[Row, dict, np.ndarray, np.ndarray]:
    """Also RTK's answers, the volume and its exact projections."""
    grid, matrix = beam.grid(), recon.system_matrix(beam)
    volume, exact = (
        a.astype(np.float32) for a in (PHANTOM.render(grid, grid.size), PHANTOM.project(beam))
    )
    rtk = run_peer(
        "rtk", ["itk-rtk==2.7.0.post1"], volume=volume, exact=exact, vectors=beam.vectors(),
        voxel=grid.voxel_size, pixel=beam.pitch, with_fdk=isinstance(beam, recon.ConeBeam),
        threads=thread_count(),
    )  # fmt: skip
    _, seconds = best_time(lambda: matrix.adjoint(matrix.forward(volume)))
    ours = seconds, error(matrix.forward(volume), exact)
    peer = rtk["seconds"][0], error(rtk["projections"], exact)
    return race(work, "RTK", ours, peer), rtk, volume, exact


def _compare(size: int) -> Iterator[Row]:
    cone = cone_of(size)
    row, rtk, volume, exact = _race_rtk(cone, f"cone forward and back projection, {size} cubed")
    yield row

    fdk, ours = best_time(lambda: recon.reconstruct(recon.Scan(exact, cone), "fbp").volume)
    # Every view sees these slices. Past its panel RTK has zeros, and recon the end rows.
    found, theirs, truth = (a[size // 8 : -size // 8] for a in (fdk, rtk["fdk"], volume))
    work = f"FDK, {size} cubed (the two differ by {field_error(found, theirs):.1%})"
    peer = rtk["seconds"][1], field_error(theirs, truth)
    yield race(work, "RTK", (ours, field_error(found, truth)), peer)


def _noisy() -> tuple[recon.Scan, np.ndarray]:
    cone = cone_of(128)
    counts = np.random.default_rng(0).poisson(1e4 * np.exp(-PHANTOM.project(cone)))
    return recon.Scan(counts, cone, flats=1e4), PHANTOM.render(cone.grid(), 128)


def mbirjax() -> Iterator[Row]:
    scan, truth = _noisy()
    cone, projections = scan.geometry, -np.log(scan.projections[:] / np.float32(1e4))
    peer = run_peer(
        "mbirjax", ["mbirjax==0.7.3"], projections=projections.astype(np.float32),
        angles=cone.angles, distances=np.array([*_DISTANCES.values()]) / cone.pitch,
    )  # fmt: skip
    # Its volume is (y, x, z), and its lengths are in detector pixels.
    goal = error(np.moveaxis(peer["volume"], 2, 0) / cone.pitch, truth)
    first = recon.reconstruct(scan, callback=lambda now: error(now.volume, truth) <= goal)
    needed = int(first.iterations[0])
    result, seconds = best_time(lambda: recon.reconstruct(scan, iterations=needed))
    work = f"reaching mbirjax's error on that cone (passes: {needed})"
    yield race(work, "mbirjax", (seconds, error(result.volume, truth)), (peer["seconds"], goal))


def default() -> Iterator[Row]:
    scan, truth = _noisy()

    def timed(method: str | None) -> tuple[int, Timed]:
        result, seconds = best_time(lambda: recon.reconstruct(scan, method), 2)
        return result.iterations[0], (seconds, error(result.volume, truth))

    (passes, ours), (more, theirs) = timed(None), timed("ipa")
    work = f"the default on a cone beam, 128 cubed, 10,000 counts ({passes} passes)"
    yield race(work, f"our `ipa` ({more} passes)", ours, theirs)
