"""Filtered back projection."""

from functools import partial

import numpy as np

from recon.arrays import Array, bridge_gaps
from recon.compute import batch
from recon.engines.analytic.fdk import Fdk
from recon.engines.analytic.filtering import RampFilter, widened
from recon.engines.analytic.screw import filter_back_screw
from recon.engines.problem.problem import Edges, Problem
from recon.engines.problem.solver import Solver
from recon.options import Options
from recon.projector.back_end import BackEnd
from recon.projector.cone.matrix import ConeMatrix
from recon.projector.matrix import SystemMatrix
from recon.projector.stacked import StackedMatrix
from recon.projector.vectors.matrix import VectorMatrix


class Fbp(Solver):
    """Weight, filter with a ramp, and project back. On a cone beam it is FDK."""

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        self.x = batch.empty((problem.matrix.shape[1], problem.lanes), problem.dtype)

    def step(self) -> None:
        filter_back(self.problem, self.settings.filter, self.x)


def filter_back(problem: Problem, window: str | None, out: Array) -> None:
    matrix, data, edges = problem.matrix, problem.data, problem.edges
    # (view, slice, column, lane), with a slice axis of 1 unless the matrix couples slices.
    views = data.reshape(matrix.views, -1, matrix.data_shape[-1], problem.lanes)
    if not problem.valid.all():  # A filter cannot skip a ray.
        valid = np.broadcast_to(problem.valid > 0, data.shape).reshape(views.shape)
        views = views.copy()
        for lane in range(problem.lanes):
            sinograms = views[..., lane].swapaxes(0, 1)
            sinograms[:] = bridge_gaps(sinograms, valid[..., lane].swapaxes(0, 1))
    if not matrix.couples_slices:
        _filter_back_planes(matrix, window, edges, views.reshape(data.shape), out)
        return
    for lane in range(problem.lanes):
        sinograms, volume = (
            views[..., lane].swapaxes(0, 1),
            out[:, lane].reshape(matrix.image_shape),
        )
        if isinstance(matrix, StackedMatrix):
            plane = partial(_filter_back_planes, matrix.plane, window, edges)
            matrix.plane.by_batches(plane, sinograms, volume)
        elif isinstance(matrix, VectorMatrix):
            filter_back_screw(matrix, views[..., lane], window, edges, volume)
        else:
            assert isinstance(matrix, ConeMatrix)
            fdk = Fdk(matrix.geometry, matrix.grid, window, edges)
            volume[:] = fdk.reconstruct(sinograms.__getitem__, matrix.volume.slices, out.dtype)


def _filter_back_planes(
    matrix: SystemMatrix, window: str | None, edges: Edges, data: Array, out: Array | None = None
) -> Array:
    assert isinstance(matrix, BackEnd)
    geometry, grid, one_lane = matrix.geometry, matrix.grid, matrix.widest_batch == 1
    ramp = matrix.remember(
        ("ramp", window, edges), lambda: RampFilter(geometry, grid, window, edges, one_lane)
    )
    sinogram = data.reshape(geometry.views, geometry.columns, -1)
    filtered = batch.empty((geometry.views, ramp.width, data.shape[1]), data.dtype)
    ramp.apply(sinogram, ramp.tails(sinogram), slice(0, geometry.views), filtered)
    out = batch.empty((matrix.shape[1], data.shape[1]), data.dtype) if out is None else out
    matrix.back_project_filtered(filtered, widened(geometry, grid), out)
    return out
