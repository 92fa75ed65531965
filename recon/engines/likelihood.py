"""Data terms for the interior point algorithm, as functions of the line integrals p = Ax."""

from abc import ABC, abstractmethod

import numpy as np

from recon.arrays import Array, ratio
from recon.compute.batch import blockwise, cut, dot
from recon.engines.positive import smallest
from recon.engines.problem import Problem


class DataTerm(ABC):
    """`arrays` holds what the formulas need of each ray, and is cut into blocks beside p."""

    arrays: tuple[Array, ...]
    curvature: Array  # Of each ray near the solution

    @abstractmethod
    def value(self, p: Array, *arrays: Array) -> Array:
        """The sum over one block of rays, for each lane."""

    @abstractmethod
    def slope(self, p: Array, *arrays: Array) -> Array:
        """The derivative for each ray of one block."""

    @abstractmethod
    def dominance(self, floor: Array, span: Array) -> Array:
        """c, such that Fermi-Dirac weights A'c dominate the term when p is in floor + [0, span]."""

    def total(self, p: Array) -> Array:
        return blockwise(self.value, p, *self.arrays)

    def slopes_into(self, out: Array, p: Array, rows: slice) -> None:
        def fill(out: Array, p: Array, *arrays: Array) -> None:
            out[:] = self.slope(p, *arrays)

        blockwise(fill, out[rows], p[rows], *(cut(array, rows, len(p)) for array in self.arrays))


class LeastSquares(DataTerm):
    """sum (p - y)^2 / 2."""

    def __init__(self, problem: Problem) -> None:
        self.arrays = problem.data, problem.valid
        self.curvature = problem.valid

    def value(self, p: Array, *arrays: Array) -> Array:
        residual = self.slope(p, *arrays)
        return dot(residual, residual) / 2

    def slope(self, p: Array, *arrays: Array) -> Array:
        data, valid = arrays
        return (p - data) * valid

    def dominance(self, floor: Array, span: Array) -> Array:
        return span / 4 * self.curvature


class PoissonTransmission(DataTerm):
    """sum kl(y, m), where m = blank * exp(-p) + background and kl(y, m) = y log(y / m) - y + m."""

    def __init__(self, problem: Problem, counts: Array, blank: Array) -> None:
        self.blank = blank * problem.valid
        background = problem.stray
        if background.any():
            background = background * problem.valid
        background = background + smallest(counts)  # So that m is never 0.
        divisor, counted = counts, np.ones((1, 1), counts.dtype)
        if not counts.all():
            divisor, counted = np.where(counts > 0, counts, 1), np.sign(counts)
        self.arrays = counts, self.blank, background, divisor, counted
        self.curvature = problem.noise.weights if problem.stated_noise is None else counts

    def value(self, p: Array, *arrays: Array) -> Array:
        """As y (m / y - 1 - log(m / y)), which does not cancel in float32 when counts are high."""
        _, blank, background, divisor, counted = arrays
        share = np.exp(-p)
        share *= blank
        share += background
        share /= divisor
        np.maximum(share, smallest(p), out=share)
        terms = np.log(share)
        terms *= counted  # Where y is 0, the divisor is 1 and the term is m.
        share -= counted
        share -= terms
        return dot(share, divisor)

    def slope(self, p: Array, *arrays: Array) -> Array:
        counts, blank, background, *_ = arrays
        passed = np.exp(-p)
        passed *= blank
        mean = passed + background
        passed /= mean
        passed *= counts - mean
        return passed

    def dominance(self, floor: Array, span: Array) -> Array:
        """The curvature is at most blank * exp(-floor - t) where p = floor + t, and the inverse
        Hessian of the box projects to at most t (1 - t / span). This is their product's peak."""
        d = span + 2 + np.sqrt(span * span + 4)
        peak = ratio(2 * span, d)
        return self.blank * np.exp(-floor - peak) * peak * (1 - 2 / d)


def data_term(problem: Problem) -> DataTerm:
    if problem.counts is None or problem.blank is None:
        return LeastSquares(problem)
    return PoissonTransmission(problem, problem.counts, problem.blank)
