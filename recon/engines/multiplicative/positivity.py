"""What the multiplicative methods do with data that are zero or negative."""

import numpy as np

from recon.arrays import Array, ratio, smallest
from recon.engines.problem.problem import Problem, lane_sums
from recon.engines.problem.solver import Solver

_FLOOR_SHARE = 1e-3


def positive_data(solver: Solver, *, strictly: bool) -> Array:
    """Negative rays become 0. If a method takes logarithms, they and zeros become a small floor.

    One zero would otherwise wipe out every voxel on its ray for good. The floor is a thousandth
    of the slice's mean ray; for emission it is half the smallest count, if that is more.
    """
    problem = solver.problem
    data = np.maximum(problem.data, 0)
    if not strictly:
        solver.tally("negative rays were set to 0", problem.data < 0)
        return data
    floor = _FLOOR_SHARE * data.mean(axis=0, dtype=np.float64)
    if problem.measured.kind == "emission":
        least = data.min(axis=0, where=data > 0, initial=np.inf)
        floor = np.maximum(floor, np.where(floor > 0, least / 2, 0))
    low = (data == 0) & (problem.valid > 0)
    solver.tally("zero or negative rays were raised to a small positive floor", low)
    return np.where(low, problem.per_lane(floor), data)


def positive_start(problem: Problem, data: Array) -> Array:
    """A constant with the data's total, on the voxels that are in the support and seen."""
    if problem.start is not None:
        return problem.image(problem.start * problem.support)
    sums = problem.column_sums * problem.support
    return problem.image(problem.per_lane(ratio(lane_sums(data), lane_sums(sums))) * (sums > 0))


def flush_to_zero(x: Array) -> None:
    """Voxels in air decay for ever, and arithmetic on subnormal numbers is very slow."""
    x *= x > smallest(x)
