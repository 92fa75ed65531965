"""Subsets of views, for the block-iterative and row-action methods."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Array
from recon.engines.problem.problem import Problem
from recon.projector.matrix import SystemMatrix

_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Block:
    problem: Problem
    rows: slice  # Where its rays lie in the reordered problem


def visiting_order(matrix: SystemMatrix, count: int) -> Array:
    """Golden-ratio order, so that each subset is far in angle from those just before it.

    A user's own matrix has no views, and keeps its order.
    """
    if len(matrix.data_shape) == 1:
        return np.arange(count)
    return np.argsort(np.argsort(np.arange(count) * _GOLDEN_RATIO % 1))


def reorder(problem: Problem, views: Array, key: object) -> Problem:
    matrix = problem.matrix
    if np.array_equal(views, np.arange(matrix.views)):
        return problem
    return problem.rays(matrix.rows_of(views), matrix.remember(key, lambda: matrix.block(views)))


def split(problem: Problem, subsets: int | None) -> tuple[Problem, list[Block]]:
    """The problem with its rays sorted by subset, and its subsets of interleaved views."""
    matrix = problem.matrix
    count = subsets or 1
    if count == 1:
        return problem, [Block(problem, slice(None))]

    members = [np.arange(first, matrix.views, count) for first in visiting_order(matrix, count)]
    whole = reorder(problem, np.concatenate(members), ("sorted by subset", count))
    parts = matrix.remember(("subsets", count), lambda: [matrix.block(views) for views in members])
    blocks, start = [], 0
    for part in parts:
        rows = slice(start, start + part.shape[0])
        blocks.append(Block(whole.rays(rows, part), rows))
        start = rows.stop
    return whole, blocks
