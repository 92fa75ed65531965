"""How far a step moved the image, and how well it then fits the data."""

from functools import partial

import numpy as np

from recon.arrays import Array, ratio
from recon.compute import simd
from recon.compute.batch import blockwise, dot, vectorwise
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.engines.problem.measured import Measured
from recon.engines.problem.problem import Problem
from recon.engines.problem.residuals import squared_misfit


class Fit:
    """The residual as a share of the data; and perhaps the discrepancy, which is 1 at the noise."""

    def __init__(self, problem: Problem, with_discrepancy: bool) -> None:
        self.names = ("residual", "discrepancy")[: 1 + with_discrepancy]
        size = problem.measured.by_parts(lambda rays, _: blockwise(lambda y: dot(y, y), rays.data))
        self._scales = np.array([size, np.maximum(problem.good_rays, 1)][: len(self.names)])
        self._noise = problem.noise if with_discrepancy else None
        self._precision = None if problem.is_packed else self._precision_of(problem.unpacked)

    def _precision_of(self, rays: Measured) -> Array | None:
        return None if self._noise is None else ratio(rays.valid, self._noise.variance(rays))

    def sums(self, rays: Measured, prediction: Array) -> Array:
        """(name, lane), over some of the rays."""
        precision = self._precision_of(rays) if self._precision is None else self._precision
        weights = (rays.valid, precision)
        return np.array(
            [squared_misfit(prediction, rays.data, w) for w in weights if w is not None]
        )

    def readings(self, sums: Array) -> dict[str, Array]:
        return dict(zip(self.names, np.sqrt(ratio(sums, self._scales)), strict=True))


def change(x: Array, previous: Array | None, follow: bool = False) -> Array:
    """The move from `previous`, or from 0, as a share of x. To `follow`, that then becomes x."""
    if previous is None:
        moved = size = blockwise(lambda x: dot(x, x), x, elements=1 << 19)
    else:
        moved, size = vectorwise(partial(_movement, follow), 2, x, previous)
    return np.where(np.isfinite(size), np.sqrt(ratio(moved, np.maximum(size, moved))), size)


@kernel
def _movement(follow: bool, x: Array, previous: Array, sums: Array, lanes: Width) -> None:
    moved = size = simd.zeros(sums, lanes)
    for at in range(0, x.size, len(lanes)):
        value = simd.load(x, at, lanes)
        move = value - simd.load(previous, at, lanes)
        moved, size = moved + simd.widen(move * move), size + simd.widen(value * value)
        if follow:
            simd.store(previous, at, value)
    simd.store(sums, 0, moved)
    simd.store(sums, len(lanes), size)
