"""The scales of the data term, against which a penalty's strength is chosen."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Array, ratio
from recon.engines.problem.problem import Problem, lane_sums
from recon.projector.matrix import SystemMatrix


@dataclass(frozen=True)
class Scales:
    """What a penalty must be measured against, for each lane."""

    curvature: Array  # Of the data term at a typical voxel
    voxel_noise: Array  # Of one voxel, were its neighbours known


def natural_scales(problem: Problem, weights: Array) -> Scales:
    """For the data term sum(weights * residual^2) / 2, averaged over rays through the object."""
    presence = np.maximum(problem.data, 0)
    total = lane_sums(presence)
    weight = ratio(lane_sums(presence * weights), total)
    spread = ratio(
        lane_sums(presence * weights**2 * problem.noise.variance(problem.unpacked)), total
    )
    seen = exposure(problem.matrix)
    return Scales(seen * weight, ratio(np.sqrt(seen * spread), seen * weight))


def exposure(matrix: SystemMatrix) -> float:
    """The mean over voxels of sum_i A_ij^2, from a sample of views."""

    def measure() -> float:
        wanted = 8 if len(matrix.data_shape) > 1 else 256
        views = np.unique((np.arange(wanted) * 0.381966 % 1 * matrix.views).astype(int))
        squares = matrix.block(views).squared_entries()
        return squares * matrix.views / len(views) / matrix.shape[1]

    return matrix.remember("exposure", measure)
