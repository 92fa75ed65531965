"""The step lengths of the primal-dual method: one for each voxel, and a filter for the rays."""

import numpy as np
import scipy

from recon.arrays import Array, ratio
from recon.compute.convolve import Convolution
from recon.engines.problem.norm import squared_norm_bound
from recon.engines.problem.problem import Problem, lane_sums

# How far uneven weights lift A T A' over the spectrum that it would have with even ones.
_MARGIN = 1.5
# Below this many cycles across the grid, that spectrum is flat.
_LOWEST_CYCLES = 0.35
_SMOOTHING_COLUMNS = 3.0
# Voxels that few rays see get long steps, up to this many times the usual.
_LONGEST = 1000.0
_PADDING = 1.25
_FEWEST_COLUMNS = 8


def has_detector(problem: Problem) -> bool:
    geometry = problem.matrix.geometry
    return geometry is not None and geometry.columns >= _FEWEST_COLUMNS


def ray_curvatures(problem: Problem) -> Array:
    """W: about the data term's curvature at the solution, without the noise in the counts."""
    if problem.counts is None:
        return problem.valid
    weights = problem.inverse_poisson_variance() * problem.valid
    if not has_detector(problem):
        return weights

    def smooth(values: Array) -> Array:
        lines = values.reshape(-1, problem.matrix.data_shape[-1], values.shape[1])
        return scipy.ndimage.gaussian_filter1d(lines, _SMOOTHING_COLUMNS, axis=1, radius=5).reshape(
            values.shape
        )

    if problem.valid.all():
        return smooth(weights)
    valid = np.broadcast_to(problem.valid, weights.shape)
    return ratio(smooth(weights) * valid, smooth(valid))


class Steps:
    """Voxel j has T_j = t / kappa_j^2, where kappa^2 is the mean of W over its rays.

    Then sqrt(W) A T A' sqrt(W) is about t times a convolution along the detector, whose spectrum
    falls as 1 / frequency. The dual's filter is 1 / (1 + that), so all frequencies converge
    together. `length` is that product at the highest frequency, for each lane. A plain matrix has
    no detector, and its norm stands for every frequency.
    """

    carried = ("voxels", "coupling")

    def __init__(self, problem: Problem, weights: Array, length: Array) -> None:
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
            kappa = matrix.adjoint_batch(weights) / (geometry.views * grid.voxel_size * voxel)
        else:
            spectrum = np.array([squared_norm_bound(matrix) or 1.0])
            kappa = problem.per_lane(weights.max(axis=0))
        usual = problem.per_lane(lane_sums(kappa) / len(kappa))
        usual[~(usual > 0)] = 1  # No ray is good.
        t = problem.per_lane(length / spectrum[-1])
        self.voxels, self.usual = problem.image(t / np.maximum(kappa, usual / _LONGEST)), t / usual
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
        if np.any(primal != 1):
            self.voxels *= np.asarray(primal, self.voxels.dtype)
        self.coupling *= primal / dual
