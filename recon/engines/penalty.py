"""Roughness penalties on the differences between neighbouring voxels."""

import math
from dataclasses import dataclass

import numpy as np

from recon.arrays import Array, ratio, spans
from recon.compute import simd
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.compute.threads import thread_map
from recon.engines.problem import Problem, lane_sums
from recon.projector.matrix import SystemMatrix

_ELEMENTS_PER_TASK = 1 << 18


@dataclass(frozen=True)
class Lattice:
    """An image of up to three axes, as the kernels see it."""

    shape: tuple[int, int, int]
    weights: tuple[float, float, float]  # 0 along an axis of length 1

    @classmethod
    def of(cls, problem: Problem) -> "Lattice":
        a, b, c = (*problem.matrix.image_shape, 1, 1)[:3]
        given = (*problem.axis_weights, 1.0, 1.0, 1.0)
        u, v, w = (float(given[axis]) * (size > 1) for axis, size in enumerate((a, b, c)))
        return cls((a, b, c), (u, v, w))

    def tasks(self, lanes: int) -> list[tuple[int, int]]:
        rows = max(1, _ELEMENTS_PER_TASK // (math.prod(self.shape[1:]) * lanes))
        return [(part.start, part.stop) for part in spans(self.shape[0], rows)]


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
    exposure = problem.matrix.remember("exposure", lambda: _exposure(problem.matrix))
    curvature = exposure * weight
    return Scales(curvature, ratio(np.sqrt(exposure * spread), curvature))


def _exposure(matrix: SystemMatrix) -> float:
    """The mean over voxels of sum_i A_ij^2, from a sample of views."""
    wanted = 8 if len(matrix.data_shape) > 1 else 256
    views = np.unique((np.arange(wanted) * 0.381966 % 1 * matrix.views).astype(int))
    squares = matrix.block(views).squared_entries()
    return squares * matrix.views / len(views) / matrix.shape[1]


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
        sums = np.zeros((lattice.shape[0], lanes), x.dtype)

        def run(rows: tuple[int, int]) -> None:
            _huber(
                rows, lattice.shape, lattice.weights, x, self.strength, self.delta, sums, out,
                with_gradient, simd.width(lanes),
            )  # fmt: skip

        thread_map(run, lattice.tasks(lanes))
        return sums.sum(axis=0, dtype=np.float64) * self.strength[0]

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
    shape: tuple[int, int, int],
    weights: tuple[float, float, float],
    x: Array,
    strengths: Array,
    deltas: Array,
    sums: Array,
    out: Array,
    with_gradient: bool,
    lanes: Width,
) -> None:
    count = len(lanes)
    strength, delta = simd.load(strengths, 0, lanes), simd.load(deltas, 0, lanes)
    strides = shape[1] * shape[2] * count, shape[2] * count, count
    for i in range(rows[0], rows[1]):
        total = simd.zeros(x, lanes)
        for j in range(shape[1]):
            line = simd.zeros(x, lanes)
            for k in range(shape[2]):
                at = i * strides[0] + j * strides[1] + k * count
                here, slope = simd.load(x, at, lanes), simd.zeros(x, lanes)
                for axis in range(3):
                    index = (i, j, k)[axis]
                    if index + 1 < shape[axis]:
                        gap = here - simd.load(x, at + strides[axis], lanes)
                        pull = simd.minimum(simd.maximum(gap, 0.0 - delta), delta)
                        line = simd.fma(pull * weights[axis], gap - 0.5 * pull, line)
                        slope = simd.fma(pull, weights[axis], slope)
                    if with_gradient and index > 0:
                        gap = here - simd.load(x, at - strides[axis], lanes)
                        pull = simd.minimum(simd.maximum(gap, 0.0 - delta), delta)
                        slope = simd.fma(pull, weights[axis], slope)
                if with_gradient:
                    simd.store(out, at, simd.fma(slope, strength, simd.load(out, at, lanes)))
            total = total + line
        simd.store(sums, i * count, total)
