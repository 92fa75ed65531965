"""Landweber and split feasibility: find x in a box K whose projections lie in a set Q."""

from functools import reduce

import numpy as np

from recon.arrays import Array, ratio
from recon.compute import simd
from recon.compute.batch import blockwise, cut, vectorwise
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.engines.gradient.momentum import Momentum
from recon.engines.problem.norm import squared_norm_bound
from recon.engines.problem.problem import Problem
from recon.engines.problem.residuals import squared_misfit, weighted_residual
from recon.engines.problem.solver import Solver
from recon.engines.problem.subsets import Block
from recon.options import Options


class SplitFeasibility(Solver):
    """x+ = P_K(x + gamma A_n' (P_Q - I) A_n x) for each block n (Byrne 2001, eq. 28).

    gamma = step / lambda_max(A'A), with 0 < step < 2. Where Q is the data alone and K is
    everything, this is Landweber's algorithm (eq. 32). Every block uses the least gamma of any
    block: its own could diverge even on consistent data.
    """

    carried = (*Solver.carried, "momentum")
    prediction: Array

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        problem = self.problem
        self.ray_weights, metric = self._norms([block.problem for block in self.blocks])
        self.gamma = ratio(settings.step or 1.0, metric)

        self.band = self.radius = None
        if settings.fit in ("band", "ball"):
            variance = problem.noise.variance(problem.unpacked) * (settings.fit_width or 1.0) ** 2
            variance = variance * problem.valid
            if settings.fit == "band":
                self.band = np.sqrt(variance)
            else:
                self.radius = np.sqrt(problem.sinogram(variance).sum(axis=0, dtype=np.float64))

        self.x = problem.start_in_box()
        moved = self.x.any()
        self.prediction = problem.matrix.forward_batch(self.x) if moved else problem.sinogram()
        self.pull, self.direction = problem.sinogram(), problem.image()
        self.momentum = Momentum(self.x, self.prediction, metric) if settings.accelerate else None

    def _norms(self, parts: list[Problem]) -> tuple[Array, Array]:
        """The weights of the rays, and of the voxels."""
        largest = max(squared_norm_bound(part.matrix) for part in parts)
        return self.problem.valid, np.full((1, 1), largest, self.problem.dtype)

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
        vectorwise(_move, 0, self.x, origin, self.direction, self.gamma, *part.box)


class Sirt(SplitFeasibility):
    """The same with gamma = step, in norms weighted by 1 / row sums and by column sums."""

    def _norms(self, parts: list[Problem]) -> tuple[Array, Array]:
        def largest() -> Array:  # The blocks' own are not kept: for a cone beam, each is a volume.
            return reduce(np.maximum, (part.matrix.adjoint_batch(part.valid) for part in parts))

        problem = self.problem
        lengths, metric = problem.row_sums, problem.shared(("column sums", len(parts)), largest)
        if ringing := problem.matrix.ringing:
            lengths, metric = (sums * (sums > ringing) for sums in (lengths, metric))
        return ratio(problem.valid, lengths), metric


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
