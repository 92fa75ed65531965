"""The interior point algorithm on a box (Byrne 2001, eq. 20), plain and in blocks."""

from functools import cache

import numpy as np

from recon.arrays import Array, clip, ratio, smallest
from recon.compute.batch import blockwise
from recon.engines.interior.fermi_dirac import InteriorSolver, sigmoid
from recon.engines.problem.problem import Problem
from recon.engines.problem.solver import Solver
from recon.engines.terms.data import data_term
from recon.engines.terms.penalties import PENALTIES, make_penalty
from recon.engines.terms.penalty import SmoothPenalty
from recon.engines.terms.scales import natural_scales
from recon.options import Options

# The automatic penalty, as multiples of the data's curvature and of one voxel's noise.
_STRENGTH_WITH_KNEE, _STRENGTH, _DELTA = 3.5, 0.5, 0.2


class Ipa(InteriorSolver):
    """grad h(x+) = grad h(x) - grad f(x), where f is the data term plus the penalty.

    h is the box's Fermi-Dirac entropy with weights w, so this reads u+ = u - grad f(x) / w. The
    weights make D_h dominate D_f, so f falls at every step. With subsets, each block stands in for
    all the data and the step shrinks from pass to pass: that is quick at first, but not monotone.
    """

    carried = (*Solver.carried, "u", "objective", "passes")
    prediction: Array
    objective: Array

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        problem, matrix = self.problem, self.problem.matrix
        self.term = data_term(problem.unpacked)
        self.penalty = self._choose_penalty()

        span = matrix.forward_batch(self.width)
        self.longest_span = span.max(axis=0)
        floor = matrix.forward_batch(problem.box.lower)
        self.weights = matrix.adjoint_batch(self.term.dominance(floor, span))
        if self.penalty is not None:
            self.weights = self.weights + self.penalty.dominating_weights(self.width)
        self.steps = ratio(1.0, self.weights * (self.weights > smallest(span)))
        self.inner = (
            np.nextafter(*problem.box),
            np.nextafter(problem.box.upper, problem.box.lower),
        )
        if not problem.box.lower.any():  # The number after 0 is subnormal, and slow.
            self.inner = np.minimum(problem.box.upper / 2, smallest(span)), self.inner[1]

        self.prediction = matrix.forward_batch(self.x)
        self.objective = self._objective(self.x, self.prediction)
        self.slopes, self.gradient = problem.sinogram(), problem.image()
        self.passes = 0

    def _choose_penalty(self) -> SmoothPenalty | None:
        scales = cache(lambda: natural_scales(self.problem, self.problem.unpacked.weights))
        share = _STRENGTH_WITH_KNEE if PENALTIES[self.settings.penalty].has_knee else _STRENGTH
        penalty = make_penalty(
            self, lambda: share * scales().curvature, lambda: _DELTA * scales().voxel_noise
        )
        return None if self.settings.penalty == "none" or self.settings.strength == 0 else penalty

    def _objective(self, x: Array, projection: Array) -> Array:
        return self.term.total(projection) + self._roughness(x)

    def _roughness(self, x: Array) -> Array | float:
        return 0.0 if self.penalty is None else self.penalty.value(x)

    def step(self) -> None:
        problem, count = self.problem, len(self.blocks)
        gain = 1.0 if count == 1 else 2 / (1 + 0.05 * self.passes)
        for block in self.blocks:
            matrix = block.problem.matrix
            if count > 1:
                matrix.forward_into(self.x, self.prediction[block.rows])
            self.term.slopes_into(self.slopes, self.prediction, block.rows)
            if count > 1:
                self.slopes[block.rows] *= count
            matrix.adjoint_into(self.slopes[block.rows], self.gradient)
            if self.penalty is not None:
                self.penalty.add_gradient(self.x, self.gradient)
            box = problem.box.lower, self.width, *self.inner
            blockwise(self._descend, self.x, self.u, self.gradient, self.steps, gain, *box)
        problem.matrix.forward_into(self.x, self.prediction)
        self.objective = self._objective(self.x, self.prediction)
        self.passes += 1

    def _descend(
        self, x: Array, u: Array, gradient: Array, steps: Array, gain: float, *box: Array
    ) -> None:
        lower, width, *inner = box
        u -= gradient * steps * gain
        np.clip(u, -self.limit, self.limit, out=u)
        np.add(lower, sigmoid(u) * width, out=x)
        clip(x, *inner)
