"""ABMART and ABEMML: SMART and EMML between a lower and an upper bound."""

from typing import ClassVar

import numpy as np

from recon.arrays import Array, smallest
from recon.compute.batch import blockwise, cut
from recon.engines.interior.fermi_dirac import InteriorSolver, sigmoid
from recon.engines.multiplicative.emml_smart import rescaled_steps
from recon.engines.problem.problem import Problem
from recon.options import Options

# How far inside its range a ray that falls outside is put, as a share of the range.
_INSET = 1e-5


class Abmart(InteriorSolver):
    """With e = (y - A lo) / A(x - lo), f = (A hi - y) / A(hi - x) and v = m_n s on block n:

        ABMART:  u += step A_n' log(e / f) / v
        ABEMML:  u += log1p(step A_n'(e - 1) / v) - log1p(step A_n'(f - 1) / v)

    for 0 < step <= 1. Both need A lo < y < A hi on every ray, and subtract any background. With one
    block, ABMART is the IPA (Byrne 2001, eq. 20) with h the Fermi-Dirac entropy weighted by s.
    """

    geometric: ClassVar[bool] = True
    carried = (*InteriorSolver.carried, "u", "above")
    prediction: Array

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        problem = self.problem
        self.floor = problem.matrix.forward_batch(problem.box.lower) + problem.background
        self.span = problem.matrix.forward_batch(self.width)
        self.usable = problem.valid * (self.span > 0)

        self.target = problem.data - self.floor
        outside = (self.target <= 0) | (self.target >= self.span)
        self.tally("rays that the bounds rule out were moved just inside", outside * self.usable)
        inset = np.clip(self.target, _INSET * self.span, (1 - _INSET) * self.span)
        np.copyto(self.target, inset, where=outside)

        self.steps = rescaled_steps(problem, self.blocks, settings.step or 1.0)
        self.above = problem.image(self.width * sigmoid(self.u))
        self.prediction = problem.sinogram()
        self.ratios = [problem.sinogram() for _ in range(1 if self.geometric else 2)]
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
        blockwise(_place, self.x, self.above, *problem.box)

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


class Abemml(Abmart):
    geometric = False


def _place(x: Array, above: Array, lower: Array, upper: Array) -> None:
    np.minimum(lower + above, upper, out=x)
