"""ART, MART and EMART: one projection for each ray in turn."""

from typing import ClassVar

import numpy as np

from recon.arrays import Array, smallest
from recon.compute import simd
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.engines.multiplicative.emml_smart import LARGEST_RATIO
from recon.engines.multiplicative.positivity import flush_to_zero, positive_data, positive_start
from recon.engines.problem.problem import Problem
from recon.engines.problem.solver import Solver
from recon.engines.problem.subsets import reorder, visiting_order
from recon.options import Options

ART, MART, EMART = range(3)
_UPDATES_PER_PASS = 12


class Art(Solver):
    """For ray i, with q = y_i / (<a_i, x> + r_i) and e_j = step A_ij / max_j A_ij:

        ART:    x+ = P_K(x + step (y_i - <a_i, x>) a_i / |a_i|^2),   0 < step < 2
        MART:   x+_j = x_j q ** e_j,                                 0 < step <= 1
        EMART:  x+_j = x_j (1 - e_j + e_j q),                        0 < step <= 1

    ART and MART are the MSGP (Byrne 2001, eq. 7) on the hyperplanes C_i of the rays. For ART, h and
    the f_i are the energy. For MART they are entropies, and f_i has the weights e. EMART takes the
    arithmetic mean where MART takes the geometric, and is not eq. 7. No matrix is stored.
    """

    rule: ClassVar[int] = ART
    prediction: Array

    def __init__(self, problem: Problem, settings: Options) -> None:
        views = visiting_order(problem.matrix, problem.matrix.views)
        problem = reorder(problem, views, "spread views")
        super().__init__(problem, settings)
        self.relaxation = settings.step or 1.0
        if settings.step is None and len(problem.matrix.data_shape) > 1:
            # A full step fits each view's noise in turn, so only the last few views would count.
            self.relaxation = min(1.0, _UPDATES_PER_PASS / problem.matrix.views)
            self.chosen["step"] = np.full(problem.lanes, self.relaxation)
        if self.rule == ART:
            self.data, self.x = problem.data, problem.start_in_box()
        else:
            self.data = positive_data(self, strictly=self.rule == MART)
            self.x = positive_start(problem, self.data)
        self.prediction = problem.sinogram()

    def step(self) -> None:
        problem = self.problem
        rays = self.data, problem.valid, problem.background, self.prediction
        for rows, block in problem.matrix.row_blocks(problem.dtype):
            _sweep(
                self.rule,
                self.relaxation,
                rows.start,
                (block.indptr, block.indices, block.data),
                rays,
                (self.x, *problem.box),
                smallest(self.x),
                simd.width(problem.lanes),
            )
        if self.rule != ART:
            flush_to_zero(self.x)


class Mart(Art):
    rule = MART


class Emart(Art):
    rule = EMART


@kernel
def _sweep(
    rule: int,
    step: float,
    first: int,
    block: tuple[Array, Array, Array],
    rays: tuple[Array, Array, Array, Array],
    image: tuple[Array, Array, Array],
    tiny: float,
    lanes: Width,
) -> None:
    starts, voxels, entries = block
    data, valid, background, prediction = rays
    x, lower, upper = image
    count = len(lanes)
    for row in range(len(starts) - 1):
        ray, begin, end = first + row, starts[row], starts[row + 1]
        total = simd.load_row(background, ray, lanes)
        squares = largest = 0.0
        for at in range(begin, end):
            entry = simd.item(entries, at)
            total = simd.fma(entry, simd.load(x, simd.item(voxels, at) * count, lanes), total)
            squares, largest = squares + entry * entry, max(largest, entry)
        simd.store(prediction, ray * count, total)
        if squares == 0:
            continue

        wanted, good = simd.load(data, ray * count, lanes), simd.load_row(valid, ray, lanes)
        if rule == ART:
            pull = (wanted - total) * good * (step / squares)
        else:
            q = wanted / simd.maximum(total, wanted * (1 / LARGEST_RATIO) + tiny)
            pull = q - 1 if rule == EMART else simd.log(simd.maximum(q, 1 / LARGEST_RATIO))
            pull = pull * good * (step / largest)

        for at in range(begin, end):
            voxel, move = simd.item(voxels, at), pull * simd.item(entries, at)
            value = simd.load(x, voxel * count, lanes)
            if rule == ART:
                value = simd.maximum(value + move, simd.load_row(lower, voxel, lanes))
                value = simd.minimum(value, simd.load_row(upper, voxel, lanes))
            elif rule == MART:
                value = value * simd.exp(move)
            else:
                value = value * simd.maximum(move + 1, 0.0)
            simd.store(x, voxel * count, value)
