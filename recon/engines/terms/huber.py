"""Huber's penalty, and the quadratic one."""

from typing import Any

from recon.arrays import Array
from recon.compute import simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.engines.problem.problem import Box
from recon.engines.terms.lattice import Lattice, Place, Rows, over_voxels, walk
from recon.engines.terms.penalty import Prox, SmoothPenalty, VoxelSteps
from recon.engines.terms.proximal import DualSweeps


class Quadratic(SmoothPenalty):
    """psi(t) = t^2 / 2, which is Huber's function with an infinite delta."""

    def value(self, x: Array) -> Array:
        return self._run(x, x, False)

    def add_gradient(self, x: Array, out: Array) -> Array:
        return self._run(x, out, True)

    def _run(self, x: Array, out: Array, with_gradient: bool) -> Array:
        given = self.strength, self.delta, with_gradient, out
        return over_voxels(_huber, self.lattice, x, *given) * self.strength[0]

    def prox(self, box: Box, steps: VoxelSteps) -> Prox:
        return DualSweeps(self.lattice, self.strength, self.delta, box, steps)


class Huber(Quadratic):
    """psi(t) is t^2 / 2 up to |t| = delta, and straight beyond."""

    has_knee = True


@kernel
def _huber(rows: Rows, lattice: Lattice, given: Any, sums: Array, lanes: Width) -> None:
    walk(_huber_at, rows, lattice, given, sums, lanes)


@inline
def _huber_at(place: Place, lattice: Lattice, given: Any, count: int, lanes: Width) -> Vector:
    (x, strengths, deltas, with_gradient, out), (shape, weights) = given, lattice
    strides = shape[1] * shape[2] * count, shape[2] * count, count
    at = place[0] * strides[0] + place[1] * strides[1] + place[2] * count
    here, delta = simd.load(x, at, lanes), simd.load_row(deltas, 0, lanes)
    value = slope = simd.zeros(x, lanes)
    for axis in range(3):
        if place[axis] + 1 < shape[axis]:
            gap = here - simd.load(x, at + strides[axis], lanes)
            pull = simd.minimum(simd.maximum(gap, 0.0 - delta), delta)
            value = simd.fma(pull * weights[axis], gap - 0.5 * pull, value)
            slope = simd.fma(pull, weights[axis], slope)
        if with_gradient and place[axis] > 0:
            gap = here - simd.load(x, at - strides[axis], lanes)
            pull = simd.minimum(simd.maximum(gap, 0.0 - delta), delta)
            slope = simd.fma(pull, weights[axis], slope)
    if with_gradient:
        strength = simd.load_row(strengths, 0, lanes)
        simd.store(out, at, simd.fma(slope, strength, simd.load(out, at, lanes)))
    return simd.widen(value)
