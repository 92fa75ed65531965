"""Filtered back projection."""

from collections.abc import Callable
from functools import partial

import numpy as np

from recon.arrays import Array, bridge_gaps
from recon.compute import batch
from recon.engines.analytic.fdk import Fdk
from recon.engines.analytic.filtering import RampFilter, Window, widened
from recon.engines.analytic.screw import filter_back_screw
from recon.engines.problem.measured import Measured
from recon.engines.problem.problem import Edges, Problem
from recon.engines.problem.solver import Solver
from recon.options import Options
from recon.projector.back_end import BackEnd
from recon.projector.cone.matrix import ConeMatrix
from recon.projector.matrix import SystemMatrix
from recon.projector.stacked import StackedMatrix
from recon.projector.vectors.matrix import VectorMatrix

Keep = Callable[[Measured], Array]


class Fbp(Solver):
    """Weight, filter with a ramp, and project back. On a cone beam it is FDK."""

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        self.x = batch.empty((problem.matrix.shape[1], problem.lanes), problem.dtype)

    def step(self) -> None:
        filter_back(self.problem, Window(self.settings.filter, self.settings.cutoff), self.x)


def filter_back(problem: Problem, window: Window, out: Array, keep: Keep | None = None) -> None:
    """Rays that `keep` does not keep are bridged, like the bad ones."""
    matrix, edges, views = problem.matrix, problem.edges, _without_gaps(problem, keep)
    if not matrix.couples_slices:
        _filter_back_planes(matrix, window, edges, views.reshape(problem.measured.shape), out)
        return
    for lane in range(problem.lanes):
        sinograms = views[..., lane].swapaxes(0, 1)
        volume = out[:, lane].reshape(matrix.image_shape)
        if isinstance(matrix, StackedMatrix):
            plane = partial(_filter_back_planes, matrix.plane, window, edges)
            matrix.plane.by_batches(plane, sinograms, volume)
        elif isinstance(matrix, VectorMatrix):
            filter_back_screw(matrix, views[..., lane], window, edges, volume)
        else:
            assert isinstance(matrix, ConeMatrix)
            fdk = Fdk(matrix.geometry, matrix.grid, window, edges)
            volume[:] = fdk.reconstruct(sinograms.__getitem__, matrix.volume.slices, out.dtype)


def _without_gaps(problem: Problem, keep: Keep | None) -> Array:
    """(view, row, column, lane), with one row unless slices are coupled. A filter skips no ray."""
    measured = problem.measured
    shape = problem.matrix.views, -1, measured.columns, problem.lanes
    if not problem.is_packed and keep is None and problem.valid.all():
        return problem.data.reshape(shape)
    data, valid = batch.empty(measured.shape, problem.dtype), np.empty(measured.shape, bool)

    def fill(rays: Measured, rows: slice) -> None:
        data[rows], valid[rows] = rays.data, (rays.valid > 0) & (keep is None or keep(rays))

    measured.by_parts(fill)
    views, good = data.reshape(shape), valid.reshape(shape)
    for row, lane in np.argwhere(~good.all(axis=(0, 2))):
        own = np.s_[None, :, row, :, lane]
        views[own] = bridge_gaps(views[own], good[own])
    return views


def _filter_back_planes(
    matrix: SystemMatrix, window: Window, edges: Edges, data: Array, out: Array | None = None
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
