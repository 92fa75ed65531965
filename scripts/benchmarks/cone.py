"""Cone-beam projections and FDK with 120 views, against RTK on the same cores."""

from collections.abc import Iterator

import numpy as np

import recon
from phantoms import Cylinder, Ellipsoid, Phantom
from recon.compute.threads import thread_count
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


def _cone(size: int) -> recon.ConeBeam:
    return recon.ConeBeam(
        np.arange(120) * 3,
        size,
        rows=size,
        pixel_size=192 / size,
        center=(size - 1) / 2,
        **_DISTANCES,
    )


def _compare(size: int) -> Iterator[Row]:
    cone = _cone(size)
    grid, matrix = cone.grid(), recon.system_matrix(cone)
    volume, exact = (
        a.astype(np.float32) for a in (PHANTOM.render(grid, size), PHANTOM.project(cone))
    )
    rtk = run_peer(
        "rtk", ["itk-rtk==2.7.0.post1"], volume=volume, exact=exact, angles=cone.angles,
        voxel=grid.voxel_size, pixel=cone.pitch, distances=[*_DISTANCES.values()],
        threads=thread_count(),
    )  # fmt: skip
    _, ours = best_time(lambda: matrix.adjoint(matrix.forward(volume)))
    peer = rtk["seconds"][0], error(rtk["projections"], exact)
    wrong = error(matrix.forward(volume), exact)
    yield race(f"cone forward and back projection, {size} cubed", "RTK", (ours, wrong), peer)

    fdk, ours = best_time(lambda: recon.reconstruct(recon.Scan(exact, cone), "fbp").volume)
    # Every view sees these slices. Past its panel RTK has zeros, and recon the end rows.
    found, theirs, truth = (a[size // 8 : -size // 8] for a in (fdk, rtk["fdk"], volume))
    work = f"FDK, {size} cubed (the two differ by {field_error(found, theirs):.1%})"
    peer = rtk["seconds"][1], field_error(theirs, truth)
    yield race(work, "RTK", (ours, field_error(found, truth)), peer)


def default() -> Iterator[Row]:
    cone = _cone(128)
    counts = np.random.default_rng(0).poisson(1e4 * np.exp(-PHANTOM.project(cone)))
    scan, truth = recon.Scan(counts, cone, flats=1e4), PHANTOM.render(cone.grid(), 128)

    def timed(method: str | None) -> tuple[int, Timed]:
        result, seconds = best_time(lambda: recon.reconstruct(scan, method), 2)
        return result.iterations[0], (seconds, error(result.volume, truth))

    (passes, ours), (more, theirs) = timed(None), timed("ipa")
    work = f"the default on a cone beam, 128 cubed, 10,000 counts ({passes} passes)"
    yield race(work, f"our `ipa` ({more} passes)", ours, theirs)
