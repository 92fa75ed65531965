"""Landweber and split feasibility: find x in a box K whose projections lie in a set Q."""

from functools import reduce

import numpy as np

from recon.arrays import Array, clip, ratio
from recon.compute import simd
from recon.compute.batch import blockwise, cut, vectorwise
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.engines.blocks import Block, split
from recon.engines.momentum import Momentum
from recon.engines.problem import Problem, Solver
from recon.engines.residuals import squared_misfit, weighted_residual
from recon.engines.settings import Settings
from recon.engines.spectrum import squared_norm_bound


class SplitFeasibility(Solver):
    """x+ = P_K(x + step C A_n' R (P_Q(A_n x) - A_n x)) for each block n, with 0 < step < 2.

    Byrne 2001, eq. 28, and eq. 32 where Q is the data. Plain weights are R = 1 and
    C = 1 / lambda_max(A'A). Normalised ones (SIRT) are the inverse row and column sums. Every
    block uses the smallest C of any block: its own could diverge even on consistent data.
    """

    carried = (*Solver.carried, "momentum")
    prediction: Array

    def __init__(self, problem: Problem, settings: Settings, *, normalised: bool) -> None:
        problem, self.blocks = split(problem, settings.subsets)
        super().__init__(problem, settings)
        parts = [block.problem for block in self.blocks]
        if normalised:
            lengths, metric = problem.row_sums, _largest_column_sums(problem, parts)
            if ringing := problem.matrix.ringing:
                lengths, metric = (sums * (sums > ringing) for sums in (lengths, metric))
            self.ray_weights = ratio(problem.valid, lengths)
        else:
            self.ray_weights = problem.valid
            largest = max(squared_norm_bound(part.matrix) for part in parts)
            metric = np.full((1, 1), largest, problem.dtype)
        self.voxel_steps = ratio(settings.step or 1.0, metric)

        self.band = self.radius = None
        if settings.fit in ("band", "ball"):
            variance = problem.noise.variance * (settings.fit_width or 1.0) ** 2 * problem.valid
            if settings.fit == "band":
                self.band = np.sqrt(variance)
            else:
                self.radius = np.sqrt(problem.sinogram(variance).sum(axis=0, dtype=np.float64))

        self.x = problem.image(0 if problem.start is None else problem.start)
        clip(self.x, problem.lower, problem.upper)
        moved = self.x.any()
        self.prediction = problem.matrix.forward_batch(self.x) if moved else problem.sinogram()
        self.pull, self.direction = problem.sinogram(), problem.image()
        self.momentum = Momentum(self.x, self.prediction, metric) if settings.accelerate else None

    def step(self) -> None:
        matrix = self.problem.matrix
        if self.momentum is not None:
            ahead, its_projection = self.momentum.ahead, self.momentum.ahead_projection
            self._descend(self.blocks[0], ahead, its_projection)
            matrix.forward_into(self.x, self.prediction)
            self.momentum.advance(self.x, self.prediction)
        elif len(self.blocks) == 1:
            self._descend(self.blocks[0], self.x, self.prediction)
            matrix.forward_into(self.x, self.prediction)
        else:
            for block in self.blocks:
                block.problem.matrix.forward_into(self.x, self.prediction[block.rows])
                self._descend(block, self.x, self.prediction[block.rows])

    def _descend(self, block: Block, origin: Array, projection: Array) -> None:
        part, rays = block.problem, len(self.pull)
        weights, pull = cut(self.ray_weights, block.rows, rays), self.pull[block.rows]
        if self.radius is not None:
            distance = np.sqrt(squared_misfit(projection, part.data, part.valid))
            weights = weights * part.per_lane(
                ratio(np.maximum(distance - self.radius, 0), distance)
            )
        if self.band is None:
            weighted_residual(pull, part.data, projection, weights)
        else:
            band = cut(self.band, block.rows, rays)
            blockwise(_pull_to_band, pull, projection, part.data, band, weights)
        part.matrix.adjoint_into(pull, self.direction)
        vectorwise(
            _move, 0, self.x, origin, self.direction, self.voxel_steps, part.lower, part.upper
        )


def _largest_column_sums(problem: Problem, parts: list[Problem]) -> Array:
    """The blocks' own sums are not kept: for a cone beam, each is a volume."""

    def largest() -> Array:
        return reduce(np.maximum, (part.matrix.adjoint_batch(part.valid) for part in parts))

    return problem.shared(("largest column sums", len(parts)), largest)


def _pull_to_band(out: Array, projection: Array, data: Array, band: Array, weights: Array) -> None:
    np.subtract(data, projection, out=out)
    out -= np.maximum(np.minimum(out, band), -band)
    out *= weights


@kernel
def _move(
    x: Array,
    origin: Array,
    direction: Array,
    steps: Array,
    lower: Array,
    upper: Array,
    _: Array,
    lanes: Width,
) -> None:
    for voxel in range(len(x)):
        at, step = voxel * len(lanes), simd.load_row(steps, voxel, lanes)
        value = simd.fma(simd.load(direction, at, lanes), step, simd.load(origin, at, lanes))
        # In this order a NaN survives, and is reported.
        value = simd.maximum(simd.load_row(lower, voxel, lanes), value)
        simd.store(x, at, simd.minimum(simd.load_row(upper, voxel, lanes), value))
