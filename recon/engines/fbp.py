"""Filtered back projection."""

import math
from dataclasses import replace

import numpy as np

from recon.arrays import Array, bridge_gaps, ratio
from recon.compute import batch
from recon.engines.fdk import Fdk
from recon.engines.filtering import RampFilter
from recon.engines.problem import Problem, Solver
from recon.engines.settings import Settings
from recon.geometry import FanBeam, Geometry, Grid
from recon.projector.cone import ConeMatrix
from recon.projector.matrix import SystemMatrix
from recon.projector.smear import smear


class Fbp(Solver):
    """Weight, filter with a ramp, and smear back. On a cone beam it is FDK."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.x = problem.image()

    def step(self) -> None:
        problem, matrix = self.problem, self.problem.matrix
        geometry, grid = matrix.geometry, matrix.grid
        assert geometry is not None
        assert grid is not None
        if isinstance(matrix, ConeMatrix):
            self._cone(matrix)
            return
        sinogram = problem.data.reshape(geometry.views, geometry.columns, problem.lanes)
        if not problem.valid.all():  # A filter cannot skip a ray.
            valid = np.broadcast_to(problem.valid > 0, problem.data.shape).reshape(sinogram.shape)
            bridged = bridge_gaps(sinogram.transpose(2, 0, 1), valid.transpose(2, 0, 1))
            sinogram = bridged.transpose(1, 2, 0)
        how = self.settings.filter, problem.edges
        ramp = matrix.remember(("ramp", *how), lambda: RampFilter(geometry, grid, *how))
        filtered = batch.empty((geometry.views, ramp.width, problem.lanes), problem.dtype)
        ramp.apply(sinogram, ramp.tails(sinogram), slice(0, geometry.views), filtered)
        if matrix.foreign is None:
            smear(filtered, geometry, ramp.center, grid, self.x)
        else:
            wide = replace(geometry, columns=ramp.width, center=ramp.center)
            _smear_with_adjoint(filtered, matrix.foreign(wide), wide, grid, self.x)

    def _cone(self, matrix: ConeMatrix) -> None:
        problem = self.problem
        fdk = Fdk(matrix.geometry, matrix.grid, self.settings.filter, problem.edges)
        arrays = problem.data, np.broadcast_to(problem.valid > 0, problem.data.shape)
        for lane in range(problem.lanes):
            rays = (array[:, lane].reshape(matrix.data_shape).swapaxes(0, 1) for array in arrays)
            volume = fdk.reconstruct(bridge_gaps(*rays).__getitem__, matrix.slices, problem.dtype)
            self.x[:, lane] = volume.ravel()


def _smear_with_adjoint(
    filtered: Array, matrix: SystemMatrix, geometry: Geometry, grid: Grid, out: Array
) -> None:
    """For a foreign projector: a view's adjoint, divided by that of ones, interpolates the view."""
    x, y = grid.x, grid.y[:, None]
    for view, angle in enumerate(np.radians(geometry.angles)):
        block = matrix.block([view])
        weights = ratio(1.0, block.adjoint_batch(np.ones((1, 1), out.dtype)))
        if isinstance(geometry, FanBeam):
            depth = 1 + (y * math.cos(angle) - x * math.sin(angle)) / geometry.source_distance
            weights /= depth.reshape(-1, 1) ** 2
        out += block.adjoint_batch(filtered[view]) * weights
