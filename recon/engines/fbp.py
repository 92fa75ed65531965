"""Filtered back projection."""

import numpy as np

from recon.arrays import Array, bridge_gaps
from recon.compute import batch
from recon.engines.extension import Edges
from recon.engines.fdk import Fdk
from recon.engines.filtering import RampFilter, widened
from recon.engines.problem import Problem, Solver
from recon.engines.settings import Settings
from recon.projector.cone import ConeMatrix
from recon.projector.matrix import SystemMatrix
from recon.projector.stacked import StackedMatrix


class Fbp(Solver):
    """Weight, filter with a ramp, and smear back. On a cone beam it is FDK."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.x = batch.empty((problem.matrix.shape[1], problem.lanes), problem.dtype)

    def step(self) -> None:
        filter_back(self.problem, self.settings.filter, self.x)


def plane_of(matrix: SystemMatrix) -> SystemMatrix:
    """The matrix that knows the geometry, if any does."""
    return matrix.plane if isinstance(matrix, StackedMatrix) else matrix


def filter_back(problem: Problem, window: str | None, out: Array) -> None:
    matrix, data, edges = problem.matrix, problem.data, problem.edges
    plane = plane_of(matrix)
    # (view, slice, column, lane), with a slice axis of 1 unless the matrix couples slices.
    views = data.reshape(matrix.views, -1, matrix.data_shape[-1], problem.lanes)
    if not problem.valid.all():  # A filter cannot skip a ray.
        valid = np.broadcast_to(problem.valid > 0, data.shape).reshape(views.shape)
        views = views.copy()
        for lane in range(problem.lanes):
            sinograms = views[..., lane].swapaxes(0, 1)
            sinograms[:] = bridge_gaps(sinograms, valid[..., lane].swapaxes(0, 1))
    if matrix is plane and not isinstance(matrix, ConeMatrix):
        _filter_back_planes(matrix, views.reshape(data.shape), window, edges, out)
        return

    def planes(sinograms: Array) -> Array:
        images = batch.empty((plane.shape[1], sinograms.shape[1]), out.dtype)
        _filter_back_planes(plane, sinograms, window, edges, images)
        return images

    for lane in range(problem.lanes):
        sinograms, volume = (
            views[..., lane].swapaxes(0, 1),
            out[:, lane].reshape(matrix.image_shape),
        )
        if isinstance(matrix, ConeMatrix):
            fdk = Fdk(matrix.geometry, matrix.grid, window, edges)
            volume[:] = fdk.reconstruct(sinograms.__getitem__, matrix.slices, out.dtype)
        else:
            plane.by_batches(planes, sinograms, volume)


def _filter_back_planes(
    matrix: SystemMatrix, data: Array, window: str | None, edges: Edges, out: Array
) -> None:
    geometry, grid, one_lane = matrix.geometry, matrix.grid, matrix.widest_batch == 1
    assert geometry is not None
    assert grid is not None
    ramp = matrix.remember(
        ("ramp", window, edges), lambda: RampFilter(geometry, grid, window, edges, one_lane)
    )
    sinogram = data.reshape(geometry.views, geometry.columns, -1)
    filtered = batch.empty((geometry.views, ramp.width, data.shape[1]), data.dtype)
    ramp.apply(sinogram, ramp.tails(sinogram), slice(0, geometry.views), filtered)
    matrix.smear(filtered, widened(geometry, grid), out)
