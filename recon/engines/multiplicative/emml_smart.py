"""EMML, SMART and their block forms: means of entropy projections onto the rays."""

from typing import ClassVar

import numpy as np

from recon.arrays import Array, ratio, smallest
from recon.compute.batch import blockwise
from recon.engines.multiplicative.positivity import flush_to_zero, positive_data, positive_start
from recon.engines.problem.problem import Problem
from recon.engines.problem.solver import Solver
from recon.engines.problem.subsets import Block
from recon.options import Options

# Keeps a ray that sees almost nothing from overflowing the back projection.
LARGEST_RATIO = 1e12


def rescaled_steps(problem: Problem, blocks: list[Block], step: float) -> list[Array]:
    """step / (m_n s) for each block n, with column sums s and m_n = max_j s_nj / s_j."""
    sums = problem.column_sums
    shares = (ratio(block.problem.column_sums, sums).max(axis=0, keepdims=True) for block in blocks)
    return [ratio(step * ratio(1.0, share), sums) for share in shares]


class Emml(Solver):
    """x+ = x (1 + step A_n'(q - 1) / v) on block n, with q = y / (A_n x + r) and 0 < step <= 1.

    This is the weighted arithmetic mean of the entropy projections q_i x onto the rays (Byrne 2001,
    section 1). The rescaled (RBI) form takes v = m_n s, and converges on consistent data.
    """

    geometric: ClassVar[bool] = False
    prediction: Array

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        problem = self.problem
        self.data = positive_data(self, strictly=self.geometric)
        self.x = positive_start(problem, self.data)
        self.prediction = problem.sinogram()
        self.ratios, self.back = problem.sinogram(), problem.image()

        self.steps = self._step_lengths()
        # Writing the arithmetic step as x (keep + A'q step / v) keeps it from going negative.
        self.keeps = [
            None if self.geometric else _keep(block.problem.column_sums, steps)
            for block, steps in zip(self.blocks, self.steps, strict=True)
        ]
        if len(self.blocks) == 1:
            self._predict(self.blocks[0])

    def _step_lengths(self) -> list[Array]:
        return rescaled_steps(self.problem, self.blocks, self.settings.step or 1.0)

    def step(self) -> None:
        for block, steps, keep in zip(self.blocks, self.steps, self.keeps, strict=True):
            if len(self.blocks) > 1:
                self._predict(block)
            self._back_project_ratios(block)
            blockwise(self._scale, self.x, self.back, steps, keep, block is self.blocks[-1])
        if len(self.blocks) == 1:
            self._predict(self.blocks[0])

    def _predict(self, block: Block) -> None:
        prediction, background = self.prediction[block.rows], block.problem.background
        block.problem.matrix.forward_into(self.x, prediction)
        if background.any():
            prediction += background

    def _back_project_ratios(self, block: Block) -> None:
        rows, ratios = block.rows, self.ratios[block.rows]
        blockwise(
            self._compare, ratios, self.data[rows], self.prediction[rows], block.problem.valid
        )
        block.problem.matrix.adjoint_into(ratios, self.back)

    def _compare(self, out: Array, data: Array, prediction: Array, valid: Array) -> None:
        np.maximum(prediction, data * (1 / LARGEST_RATIO) + smallest(out), out=out)
        np.divide(data, out, out=out)
        if self.geometric:
            np.log(np.maximum(out, 1 / LARGEST_RATIO, out=out), out=out)
            out *= valid

    def _scale(self, x: Array, back: Array, steps: Array, keep: Array | None, last: bool) -> None:
        back *= steps
        if self.geometric:
            np.exp(back, out=back)
        elif keep is not None:
            back += keep
        x *= back
        if last:
            flush_to_zero(x)


class Osem(Emml):
    """v is the block's own column sums, so it need not converge."""

    def _step_lengths(self) -> list[Array]:
        return [ratio(1.0, block.problem.column_sums) for block in self.blocks]


class Smart(Emml):
    """x+ = x exp(step A_n' log q / v): the geometric mean of the same projections.

    With one block it is the IPA (eq. 20) for f(x) = KL(Ax, y), with h the entropy weighted by s.
    """

    geometric = True


def _keep(column_sums: Array, steps: Array) -> Array | None:
    keep = 1 - column_sums * steps
    keep[keep < 8 * np.finfo(keep.dtype).eps] = 0
    return keep if keep.any() else None
