"""Cone-beam projections and FDK with 120 views, against RTK on the same cores."""

from collections.abc import Iterator

import numpy as np

import recon
from phantoms import Cylinder, Ellipsoid, Phantom
from recon.compute.threads import thread_count
from scripts.benchmarks.peers import run_peer
from scripts.benchmarks.timing import Row, best_time, error, race

PHANTOM = Phantom(
    (
        Ellipsoid(0.02, (3, -4, 2), (50, 40, 42), 20),
        Ellipsoid(0.016, (20, 15, -18), (12, 8, 10), -35),
        Cylinder(-0.01, (-20, -5, 15), (8, 14, 12), 10),
    )
)


def projections() -> Iterator[Row]:
    for size in (128, 256):
        yield from _compare(size)


def _compare(size: int) -> Iterator[Row]:
    distances = {"source_distance": 300, "detector_distance": 450}
    cone = recon.ConeBeam(
        np.arange(120) * 3,
        size,
        rows=size,
        pixel_size=192 / size,
        center=(size - 1) / 2,
        **distances,
    )
    grid, matrix = cone.grid(), recon.system_matrix(cone)
    volume, exact = (
        a.astype(np.float32) for a in (PHANTOM.render(grid, size), PHANTOM.project(cone))
    )
    rtk = run_peer(
        "rtk", ["itk-rtk"], volume=volume, exact=exact, angles=cone.angles, voxel=grid.voxel_size,
        pixel=cone.pitch, distances=[*distances.values()], threads=thread_count(),
    )  # fmt: skip
    _, ours = best_time(lambda: matrix.adjoint(matrix.forward(volume)))
    yield race(
        f"cone forward and back projection, {size} cubed", "RTK",
        (ours, error(matrix.forward(volume), exact)), (rtk["seconds"][0], error(rtk["projections"], exact)),
    )  # fmt: skip

    fdk, ours = best_time(lambda: recon.reconstruct(recon.Scan(exact, cone), "fbp").volume)
    # RTK leaves out the filter's tails, so only the field of view can be compared.
    field = np.s_[size // 8 : -size // 8, np.hypot(grid.x, grid.y[:, None]) < 60]
    found, theirs, truth = fdk[field], rtk["fdk"][field], volume[field]
    yield race(
        f"FDK, {size} cubed (the two differ by {error(found, theirs):.1%})", "RTK",
        (ours, error(found, truth)), (rtk["seconds"][1], error(theirs, truth)),
    )  # fmt: skip
