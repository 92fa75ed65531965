"""Data terms, as functions of the line integrals p = Ax."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from recon.arrays import Array, ratio, smallest
from recon.compute import simd
from recon.compute.batch import blockwise, cut, dot, vectorwise
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.engines.problem.measured import Measured
from recon.engines.problem.residuals import squared_misfit


class DataTerm(ABC):
    """`arrays` holds what the formulas need of each ray, and is cut into blocks beside p."""

    def __init__(self, rays: Measured) -> None:
        self.rays = rays

    @property
    @abstractmethod
    def arrays(self) -> tuple[Array, ...]: ...

    @abstractmethod
    def value(self, p: Array, *arrays: Array) -> Array:
        """The sum over one block of rays, for each lane."""

    @abstractmethod
    def slope(self, p: Array, *arrays: Array) -> Array:
        """The derivative for each ray of one block."""

    @abstractmethod
    def dominance(self, floor: Array, span: Array) -> Array:
        """c, such that Fermi-Dirac weights A'c dominate the term when p is in floor + [0, span]."""

    @abstractmethod
    def total(self, p: Array) -> Array:
        """The sum over all the rays."""

    def slopes_into(self, out: Array, p: Array, rows: slice) -> None:
        def fill(out: Array, p: Array, *arrays: Array) -> None:
            out[:] = self.slope(p, *arrays)

        blockwise(fill, out[rows], p[rows], *(cut(array, rows, len(p)) for array in self.arrays))


class LeastSquares(DataTerm):
    """sum (p - y)^2 / 2."""

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.rays.data, self.rays.valid

    def total(self, p: Array) -> Array:
        return squared_misfit(p, *self.arrays) / 2

    def value(self, p: Array, *arrays: Array) -> Array:
        residual = self.slope(p, *arrays)
        return dot(residual, residual) / 2

    def slope(self, p: Array, *arrays: Array) -> Array:
        data, valid = arrays
        return (p - data) * valid

    def dominance(self, floor: Array, span: Array) -> Array:
        return span / 4 * self.rays.valid


class PoissonTransmission(DataTerm):
    """sum kl(y, m), where m = blank * exp(-p) + background and kl(y, m) = y log(y / m) - y + m."""

    def __init__(self, rays: Measured, counts: Array, blank: Array) -> None:
        super().__init__(rays)
        self.photons = counts, blank, rays.stray

    @cached_property
    def arrays(self) -> tuple[Array, ...]:
        rays, (counts, blank, background) = self.rays, self.photons
        if background.any():
            background = background * rays.valid
        background = background + smallest(counts)  # So that m is never 0.
        divisor, counted = counts, np.ones((1, 1), counts.dtype)
        if not counts.all():
            divisor, counted = np.where(counts > 0, counts, 1), np.sign(counts)
        return counts, blank * rays.valid, background, divisor, counted

    def total(self, p: Array) -> Array:
        return vectorwise(_kullback_leibler, 1, p, *self.photons, self.rays.valid)[0]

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
        return self.arrays[1] * np.exp(-floor - peak) * peak * (1 - 2 / d)


def data_term(rays: Measured) -> DataTerm:
    if rays.counts is None or rays.blank is None:
        return LeastSquares(rays)
    return PoissonTransmission(rays, rays.counts, rays.blank)


# Keep the mean counts, and their ratio to the measured ones, in range.
_DARKEST, _BRIGHTEST, LEAST_COUNTS = -80.0, 40.0, 1e-30


@inline
def passed_counts(p: Vector, blank: Vector) -> Vector:
    """A NaN survives, and is reported."""
    return blank * simd.exp(simd.minimum(_BRIGHTEST, simd.maximum(_DARKEST, 0.0 - p)))


@kernel
def _kullback_leibler(
    p: Array, counts: Array, blank: Array, stray: Array, valid: Array, sums: Array, lanes: Width
) -> None:
    total = simd.zeros(sums, lanes)
    for ray in range(len(p)):
        y = simd.load_row(counts, ray, lanes)
        mean = passed_counts(simd.load_row(p, ray, lanes), simd.load_row(blank, ray, lanes))
        mean = mean + simd.load_row(stray, ray, lanes)
        counted = simd.minimum(y * (1 / LEAST_COUNTS), 1.0)  # Where y is 0, the term is m.
        divisor = y + (1 - counted)
        share = simd.maximum(LEAST_COUNTS, mean / divisor)
        term = (share - counted - counted * simd.quick_log(share)) * divisor
        total = total + simd.widen(term * simd.load_row(valid, ray, lanes))
    simd.store(sums, 0, total)
