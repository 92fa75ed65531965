"""The step lengths of the primal-dual method: one for each voxel, and a filter for the rays."""

import numpy as np

from recon.arrays import Array, ratio
from recon.compute import batch, narrow
from recon.compute.convolve import Convolution
from recon.engines.primal_dual import kernels
from recon.engines.problem.measured import Measured
from recon.engines.problem.norm import squared_norm_bound
from recon.engines.problem.problem import Problem, lane_sums
from recon.engines.terms.penalty import VoxelSteps

# How far uneven weights lift A T A' over the spectrum that it would have with even ones.
_MARGIN = 1.5
# Below this many cycles across the grid, that spectrum is flat.
_LOWEST_CYCLES = 0.35
_SMOOTHING = np.exp(-((np.arange(-5, 6) / 3) ** 2) / 2)  # Over neighbouring columns
# Voxels that few rays see get long steps, up to this many times the usual.
_LONGEST = 1000.0
_PADDING = 1.25
_FEWEST_COLUMNS = 8


def has_detector(problem: Problem) -> bool:
    geometry = problem.matrix.geometry
    return geometry is not None and geometry.columns >= _FEWEST_COLUMNS


def ray_curvatures(rays: Measured, on_a_detector: bool) -> Array:
    """W: about the data term's curvature at the solution, without the noise in the counts."""
    if not rays.has_counts:
        return rays.valid
    if not on_a_detector:
        return rays.weights

    def smooth(values: Array) -> Array:
        lines = np.ascontiguousarray(np.broadcast_to(values, rays.shape))
        lines = np.require(lines, requirements="W").reshape(-1, rays.columns, rays.shape[1])
        out = np.empty_like(lines)
        kernels.smooth_lines(lines, (_SMOOTHING / _SMOOTHING.sum()).astype(rays.dtype), out)
        return out.reshape(rays.shape)

    if rays.valid.all():
        return smooth(rays.weights)
    return ratio(smooth(rays.weights) * rays.valid, smooth(rays.valid))


class Steps:
    """Voxel j has T_j = t / kappa_j^2, where kappa^2 is the mean of W over its rays.

    Then sqrt(W) A T A' sqrt(W) is about t times a convolution along the detector, whose spectrum
    falls as 1 / frequency. The dual's filter is 1 / (1 + that), so all frequencies converge
    together. `length` is that product at the highest frequency, for each lane. A plain matrix has
    no detector, and its norm stands for every frequency.
    """

    carried = ("voxels", "coupling")

    def __init__(self, problem: Problem, weights: Array, length: Array, negligible: Array) -> None:
        matrix, self._convolution = problem.matrix, None
        if has_detector(problem):
            geometry, grid = matrix.geometry, matrix.grid
            assert geometry is not None
            assert grid is not None
            one_lane = matrix.widest_batch == 1
            self._convolution = Convolution(round(_PADDING * geometry.columns), one_lane)
            voxel = grid.voxel_size / geometry.pitch_at_axis  # In pixels
            density = geometry.views / geometry.sweep_rad
            frequencies = np.maximum(
                self._convolution.frequencies, _LOWEST_CYCLES / (grid.size * voxel)
            )
            # Neighbouring views add up where they overlap, and each view overlaps itself.
            spectrum = (
                _MARGIN * grid.voxel_size**2 * (density / frequencies + grid.size * voxel / 2)
            )
            kappa = matrix.adjoint_batch(weights)
            kappa /= geometry.views * grid.voxel_size * voxel
        else:
            spectrum = np.array([squared_norm_bound(matrix) or 1.0])
            kappa = problem.per_lane(weights.max(axis=0))
        usual = problem.per_lane(lane_sums(kappa) / len(kappa))
        usual[~(usual > 0)] = 1  # No ray is good.
        t = problem.per_lane(length / spectrum[-1])
        is_narrow = problem.is_packed and problem.dtype == np.float32
        relative = batch.empty(
            (matrix.shape[1], problem.lanes), np.uint8 if is_narrow else problem.dtype
        )

        def invert(out: Array, kappa: Array) -> None:
            steps = usual / np.maximum(kappa, usual / _LONGEST)
            out[:] = narrow.to_bytes(steps) if out.dtype == np.uint8 else steps

        batch.blockwise(invert, relative, kappa)
        self.voxels = VoxelSteps(relative, t / usual, negligible * is_narrow)
        self.coupling = spectrum[:, None] * t  # (frequency, lane)
        self._columns = matrix.data_shape[-1]

    def filter(self, rays: Array, out: Array) -> None:
        response = 1 / (1 + self.coupling)
        if self._convolution is None:
            np.multiply(rays, response.astype(rays.dtype), out=out)
            return
        shape = -1, self._columns, rays.shape[1]
        self._convolution.apply(rays.reshape(shape), response, out.reshape(shape))

    def shorten(self, primal: Array | float = 1.0, dual: Array | float = 1.0) -> None:
        """By a factor of up to 1 for each lane."""
        self.voxels.usual *= np.asarray(primal, self.voxels.usual.dtype)
        self.coupling *= primal / dual
