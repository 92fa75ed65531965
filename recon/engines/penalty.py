"""Roughness penalties on the differences between neighbouring voxels."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Array, ratio
from recon.compute import simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.compute.threads import thread_map
from recon.engines.lattice import RUN, RUN_LANES, Lattice, starts_run, tasks
from recon.engines.problem import Problem, lane_sums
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
    spread = ratio(lane_sums(presence * weights**2 * problem.noise.variance), total)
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


class Huber:
    """strength * sum psi(x_j - x_k) over neighbours, each pair once.

    psi(t) is t^2 / 2 up to |t| = delta, and straight beyond. An infinite delta is the quadratic.
    """

    def __init__(self, lattice: Lattice, strength: Array, delta: Array) -> None:
        self.lattice, self.strength, self.delta = lattice, strength, delta

    def value(self, x: Array) -> Array:
        return self._run(x, x, False)

    def add_gradient(self, x: Array, out: Array) -> Array:
        """Add the gradient to `out`, and return the value."""
        return self._run(x, out, True)

    def _run(self, x: Array, out: Array, with_gradient: bool) -> Array:
        lattice, lanes = self.lattice, x.shape[1]
        sums = np.zeros((lattice.shape[0], lanes))

        def run(rows: tuple[int, int]) -> None:
            given = self.strength, self.delta, with_gradient
            _huber(rows, lattice, x, given, sums, out, simd.width(lanes))

        thread_map(run, tasks(lattice, lanes))
        return sums.sum(axis=0) * self.strength[0]

    def dominating_weights(self, width: Array) -> Array:
        """strength / 4 * sum over neighbours k of (width_j + width_k)."""
        if len(width) == 1:
            return self.strength * width * sum(self.lattice.weights)
        image = width.reshape(*self.lattice.shape, -1)
        total = np.zeros_like(image)
        for axis, weight in enumerate(self.lattice.weights):
            along, sums = np.moveaxis(image, axis, 0), np.moveaxis(total, axis, 0)
            pairs = weight * (along[1:] + along[:-1])
            sums[1:] += pairs
            sums[:-1] += pairs
        return self.strength / 4 * total.reshape(width.shape)


@kernel
def _huber(
    rows: tuple[int, int],
    lattice: Lattice,
    x: Array,
    given: tuple[Array, Array, bool],
    sums: Array,
    out: Array,
    lanes: Width,
) -> None:
    for i in range(rows[0], rows[1]):
        total, runs = simd.zeros(sums, lanes), simd.zeros(sums, RUN_LANES)
        for j in range(lattice.shape[1]):
            k = 0
            while k < lattice.shape[2]:
                if starts_run(lattice, k, lanes):
                    runs = runs + _huber_at((i, j, k), lattice, x, given, out, 1, RUN_LANES)
                    k += RUN
                else:
                    total = total + _huber_at((i, j, k), lattice, x, given, out, len(lanes), lanes)
                    k += 1
        simd.store(sums, i * len(lanes), total + simd.total(runs))


@inline
def _huber_at(
    place: tuple[int, int, int],
    lattice: Lattice,
    x: Array,
    given: tuple[Array, Array, bool],
    out: Array,
    count: int,
    lanes: Width,
) -> Vector:
    (strengths, deltas, with_gradient), (shape, weights) = given, lattice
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
