"""A point strictly inside a box, held by its logits, and a box for users who give none."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from recon.arrays import Array, ratio
from recon.engines.gradient.cgls import Cgls
from recon.engines.problem.problem import Box, Problem, lane_sums
from recon.engines.problem.solver import Solver
from recon.notes import warning
from recon.options import Options

_PILOT_ITERATIONS = 10
_HEADROOM = 3.0
_START_MARGIN = 0.05


def logit_limit(like: Array) -> float:
    """Past this, the dtype cannot tell a point from its bound: about 16 for float32."""
    return float(-np.log(np.finfo(like.dtype).eps))


def sigmoid(u: Array) -> Array:
    """For |u| within `logit_limit`. Several times faster than scipy.special.expit."""
    share = np.exp(-u)
    share += 1
    return np.reciprocal(share, out=share)


class BoundedSolver(Solver):
    """A solver that needs an upper bound."""

    def close_box(self, rough: Callable[[], Array]) -> None:
        """Where there is none: well above a rough reconstruction, as generosity costs little."""
        problem = self.problem
        if (is_open := np.isinf(problem.box.upper)).any():
            floor = np.maximum(problem.box.lower.max(axis=0), 0)
            ceiling = problem.per_lane(_HEADROOM * np.maximum(rough().max(axis=0), floor))
            self.chosen["upper"] = ceiling
            self.problem = replace(
                problem, box=Box(problem.box.lower, np.where(is_open, ceiling, problem.box.upper))
            )

    def finish(self, x: Array) -> None:
        if (ceiling := self.chosen.get("upper")) is not None:
            is_free = (self.problem.box.upper == ceiling) & (
                self.problem.box.upper > self.problem.box.lower
            )
            pressed = (x > 0.98 * ceiling) & is_free
            self.tally(warning("voxels reached the automatic upper bound: set --upper"), pressed)


class InteriorSolver(BoundedSolver):
    """Keeps u = log((x - lower) / (upper - x)), the gradient of the box's Fermi-Dirac entropy.

    Then x = lower + width * sigmoid(u), and nothing divides by the width, which may be 0.
    """

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        self.close_box(lambda: rough_solution(self.problem))
        problem = self.problem
        self.width = problem.box.upper - problem.box.lower
        self.limit = logit_limit(problem.data)

        if problem.start is None:
            # Mid-box, the rays would be so dark that the gradient all but vanishes.
            free = self.width > 0
            fixed_total = lane_sums(problem.column_sums * (problem.box.lower * ~free))
            lengths = lane_sums(problem.column_sums * free)
            level = problem.per_lane(ratio(lane_sums(problem.data) - fixed_total, lengths))
            margin = _START_MARGIN
        else:
            level, margin = problem.start, float(np.exp(1 - self.limit))
        share = np.clip(ratio(level - problem.box.lower, self.width), margin, 1 - margin)
        self.u = problem.image(np.log(share / (1 - share)))
        self.x = problem.image(problem.box.lower + self.width * share)


def rough_solution(problem: Problem) -> Array:
    plain = replace(problem, measured=problem.measured.integrals(), start=None)
    pilot = Cgls(plain, Options(("solver",), {}))
    for _ in range(_PILOT_ITERATIONS):
        pilot.step()
    return pilot.x
