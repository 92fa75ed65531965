"""ABMART and ABEMML: SMART and EMML between a lower and an upper bound."""

import numpy as np

from recon.arrays import Array, ratio
from recon.compute.batch import blockwise, cut
from recon.engines.blocks import split
from recon.engines.interior import InteriorSolver, sigmoid
from recon.engines.multiplicative import block_scales
from recon.engines.positive import smallest
from recon.engines.problem import Problem
from recon.engines.settings import Settings

# How far inside its range a ray that falls outside is put, as a share of the range.
_INSET = 1e-5


class BoxedMultiplicative(InteriorSolver):
    """With e = (y - A lo) / A(x - lo), f = (A hi - y) / A(hi - x) and v = m_n s on block n:

        ABMART:  u += step A_n' log(e / f) / v
        ABEMML:  u += log1p(step A_n'(e - 1) / v) - log1p(step A_n'(f - 1) / v)

    for 0 < step <= 1. Both need A lo < y < A hi on every ray, and subtract any background.
    """

    carried = (*InteriorSolver.carried, "u", "above")
    prediction: Array

    def __init__(self, problem: Problem, settings: Settings, *, geometric: bool) -> None:
        problem, self.blocks = split(problem, settings.subsets)
        super().__init__(problem, settings)
        problem, self.geometric = self.problem, geometric
        self.floor = problem.matrix.forward_batch(problem.lower) + problem.background
        self.span = problem.matrix.forward_batch(self.width)
        self.usable = problem.valid * (self.span > 0)

        self.target = problem.data - self.floor
        outside = (self.target <= 0) | (self.target >= self.span)
        self.tally("rays that the bounds rule out were moved just inside", outside * self.usable)
        inset = np.clip(self.target, _INSET * self.span, (1 - _INSET) * self.span)
        np.copyto(self.target, inset, where=outside)

        self.steps = [
            ratio((settings.step or 1.0) * scale, problem.column_sums)
            for scale in block_scales(problem, self.blocks)
        ]
        self.above = problem.image(self.width * sigmoid(self.u))
        self.prediction = problem.sinogram()
        self.ratios = [problem.sinogram() for _ in range(1 if geometric else 2)]
        self.backs = [problem.image() for _ in self.ratios]

    def step(self) -> None:
        problem = self.problem
        for block, steps in zip(self.blocks, self.steps, strict=True):
            matrix, rows = block.problem.matrix, block.rows
            matrix.forward_into(self.above, self.prediction[rows])
            rays = (self.prediction, self.target, self.span, self.floor, self.usable, *self.ratios)
            blockwise(self._compare, *(cut(array, rows, len(problem.data)) for array in rays))
            for ratios, back in zip(self.ratios, self.backs, strict=True):
                matrix.adjoint_into(ratios[rows], back)
            blockwise(self._move, self.u, self.above, self.width, steps, *self.backs)
        blockwise(_place, self.x, self.above, problem.lower, problem.upper)

    def _compare(
        self, above: Array, target: Array, span: Array, floor: Array, usable: Array, *out: Array
    ) -> None:
        least = span * np.finfo(span.dtype).eps + smallest(span)
        e = (target + smallest(span)) / np.maximum(above, least)
        f = (span - target + smallest(span)) / np.maximum(span - above, least)
        if self.geometric:
            np.multiply(np.log(e / f), usable, out=out[0])
        else:
            np.multiply(e - 1, usable, out=out[0])
            np.multiply(f - 1, usable, out=out[1])
        above += floor

    def _move(self, u: Array, above: Array, width: Array, steps: Array, *backs: Array) -> None:
        if self.geometric:
            u += backs[0] * steps
        else:
            rise, fall = (np.maximum(1 + back * steps, np.finfo(u.dtype).eps) for back in backs)
            u += np.log(rise / fall)
        np.clip(u, -self.limit, self.limit, out=u)
        np.multiply(sigmoid(u), width, out=above)


def _place(x: Array, above: Array, lower: Array, upper: Array) -> None:
    np.minimum(lower + above, upper, out=x)
