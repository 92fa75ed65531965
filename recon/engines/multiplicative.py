"""EMML, SMART and their block forms: means of entropy projections onto the rays."""

import numpy as np

from recon.arrays import Array, ratio
from recon.compute.batch import blockwise
from recon.engines.blocks import Block, split
from recon.engines.positive import flush_to_zero, positive_data, positive_start, smallest
from recon.engines.problem import Problem, Solver
from recon.engines.settings import Settings

# Keeps a ray that sees almost nothing from overflowing the back projection.
LARGEST_RATIO = 1e12


def block_scales(problem: Problem, blocks: list[Block]) -> list[Array]:
    """1 / m_n for each block, where m_n = max_j s_nj / s_j: the longest step that converges."""
    shares = (ratio(block.problem.column_sums, problem.column_sums) for block in blocks)
    return [ratio(1.0, share.max(axis=0, keepdims=True)) for share in shares]


class Multiplicative(Solver):
    """With q = y / (A_n x + r) on block n, and 0 < step <= 1:

        arithmetic (EMML):  x+ = x (1 + step A_n'(q - 1) / v)
        geometric (SMART):  x+ = x exp(step A_n' log q / v)

    The rescaled (RBI) forms take v = m_n s, and converge on consistent data. OSEM takes the
    block's own column sums, and need not. Byrne 2001, section 3.
    """

    prediction: Array

    def __init__(
        self, problem: Problem, settings: Settings, *, geometric: bool, rescaled: bool = True
    ) -> None:
        problem, self.blocks = split(problem, settings.subsets)
        super().__init__(problem, settings)
        self.geometric = geometric
        self.data = positive_data(self, strictly=geometric)
        self.x = positive_start(problem, self.data)
        self.prediction = problem.sinogram()
        self.ratios, self.back = problem.sinogram(), problem.image()

        step = settings.step or 1.0
        if rescaled:
            scales = block_scales(problem, self.blocks)
            self.steps = [ratio(step * scale, problem.column_sums) for scale in scales]
        else:
            self.steps = [ratio(step, block.problem.column_sums) for block in self.blocks]
        # Writing the arithmetic step as x (keep + A'q step / v) keeps it from going negative.
        self.keeps = [
            None if geometric else _keep(block.problem.column_sums, steps)
            for block, steps in zip(self.blocks, self.steps, strict=True)
        ]
        if len(self.blocks) == 1:
            self._predict(self.blocks[0])

    def step(self) -> None:
        for block, steps, keep in zip(self.blocks, self.steps, self.keeps, strict=True):
            if len(self.blocks) > 1:
                self._predict(block)
            rows, part = block.rows, block.problem
            ratios = self.ratios[rows]
            blockwise(self._compare, ratios, self.data[rows], self.prediction[rows], part.valid)
            part.matrix.adjoint_into(ratios, self.back)
            blockwise(self._scale, self.x, self.back, steps, keep, block is self.blocks[-1])
        if len(self.blocks) == 1:
            self._predict(self.blocks[0])

    def _predict(self, block: Block) -> None:
        prediction, background = self.prediction[block.rows], block.problem.background
        block.problem.matrix.forward_into(self.x, prediction)
        if background.any():
            prediction += background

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


def _keep(column_sums: Array, steps: Array) -> Array | None:
    keep = 1 - column_sums * steps
    keep[keep < 8 * np.finfo(keep.dtype).eps] = 0
    return keep if keep.any() else None
