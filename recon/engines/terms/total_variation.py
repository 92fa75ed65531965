"""Total variation, which has no gradient, and two ways to take its proximal step."""

from typing import Any

import numpy as np

from recon.arrays import Array, ratio
from recon.compute import batch, simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.engines.problem.problem import Box
from recon.engines.terms.lattice import (
    Lattice,
    Place,
    Rows,
    at_voxel,
    neighbours,
    over_voxels,
    walk,
)
from recon.engines.terms.penalty import Penalty, Prox, VoxelSteps
from recon.engines.terms.proximal import DualSweeps

_DUAL_STEPS = 5


class TotalVariation(Penalty):
    """R is the sum over voxels of the length of the gradient."""

    def prox(self, box: Box, steps: VoxelSteps) -> Prox:
        return DualSweeps(self.lattice, self.strength, None, box, steps)


class DualAscent:
    """The proximal step in a fixed `metric`. It carries on from its last call, so few steps do."""

    carried = ("dual",)

    def __init__(self, penalty: TotalVariation, box: Box, metric: Array) -> None:
        self._penalty, self._box, lanes = penalty, box, penalty.strength.shape[1]
        self.steps, self._dual_steps = ratio(1.0, metric), _dual_steps(metric, penalty.lattice)
        axes = 3 if penalty.lattice.shape[1] > 1 else 2
        self.dual = batch.full((axes, len(metric), lanes), 0, metric.dtype)

    def step(self, target: Array, x: Array) -> Array:
        """Set x from `target`, and return its penalty."""
        lattice, strength = self._penalty.lattice, self._penalty.strength
        for _ in range(_DUAL_STEPS):
            over_voxels(_primal, lattice, x, self.dual, target, self.steps, *self._box)
            variation = over_voxels(_dual, lattice, x, self.dual, self._dual_steps, strength)
        return strength[0] * variation


def _dual_steps(metric: Array, lattice: Lattice) -> Array:
    """Under 2 / L, where L is a local bound on the dual's curvature."""
    least = metric.copy()
    for _, own, along in neighbours(lattice, least, metric):
        np.minimum(own[:-1], along[1:], out=own[:-1])
    reach = 4 * max(lattice.weights) * sum(lattice.weights)
    return ratio(1.8 * least, reach)


@inline
def _dual_at(lattice: Lattice, axis: int, voxel: int, count: int) -> int:
    """The dual is (axis, voxel, lane), with the middle axis last because it may be missing."""
    return (
        (0, 2, 1)[axis] * lattice.shape[0] * lattice.shape[1] * lattice.shape[2] + voxel
    ) * count


@kernel
def _primal(rows: Rows, lattice: Lattice, given: Any, sums: Array, lanes: Width) -> None:
    walk(_primal_at, rows, lattice, given, sums, lanes)


@inline
def _primal_at(place: Place, lattice: Lattice, given: Any, count: int, lanes: Width) -> Vector:
    """x = clip(target + steps * div(dual))."""
    (x, dual, target, steps, lower, upper), (shape, weights) = given, lattice
    strides = shape[1] * shape[2], shape[2], 1
    voxel = place[0] * strides[0] + place[1] * strides[1] + place[2]
    flow = simd.zeros(x, lanes)
    for axis in range(3):
        if shape[axis] > 1:
            at = _dual_at(lattice, axis, voxel, count)
            net = simd.load(dual, at, lanes)
            if place[axis] > 0:
                net = net - simd.load(dual, at - strides[axis] * count, lanes)
            flow = simd.fma(net, weights[axis], flow)
    value = simd.fma(
        flow, at_voxel(steps, voxel, count, lanes), simd.load(target, voxel * count, lanes)
    )
    value = simd.maximum(value, at_voxel(lower, voxel, count, lanes))
    simd.store(x, voxel * count, simd.minimum(value, at_voxel(upper, voxel, count, lanes)))
    return simd.widen(simd.zeros(x, lanes))


@kernel
def _dual(rows: Rows, lattice: Lattice, given: Any, sums: Array, lanes: Width) -> None:
    walk(_ascend, rows, lattice, given, sums, lanes)


@inline
def _ascend(place: Place, lattice: Lattice, given: Any, count: int, lanes: Width) -> Vector:
    """Move the dual to the point of the ball of radius `strength` nearest to
    dual + steps * grad(x), and return the size of that gradient."""
    (x, dual, steps, strengths), (shape, weights) = given, lattice
    strides = shape[1] * shape[2], shape[2], 1
    voxel = place[0] * strides[0] + place[1] * strides[1] + place[2]
    here, step = simd.load(x, voxel * count, lanes), at_voxel(steps, voxel, count, lanes)
    gradient_size = dual_size = simd.zeros(x, lanes)
    for axis in range(3):
        if place[axis] + 1 < shape[axis]:
            at = _dual_at(lattice, axis, voxel, count)
            rise = (simd.load(x, (voxel + strides[axis]) * count, lanes) - here) * weights[axis]
            moved = simd.fma(rise, step, simd.load(dual, at, lanes))
            simd.store(dual, at, moved)
            gradient_size = simd.fma(rise, rise, gradient_size)
            dual_size = simd.fma(moved, moved, dual_size)
    # 0 / 0 loses the comparison, so a zero dual stays zero at zero strength.
    shrink = simd.minimum(simd.load_row(strengths, 0, lanes) / simd.sqrt(dual_size), 1.0)
    for axis in range(3):
        if shape[axis] > 1:
            at = _dual_at(lattice, axis, voxel, count)
            simd.store(dual, at, simd.load(dual, at, lanes) * shrink)
    return simd.widen(simd.sqrt(gradient_size))
