"""Penalised likelihood for emission, with the relative difference prior."""

import numpy as np

from recon.arrays import Array, ratio
from recon.engines.multiplicative.emml_smart import Emml
from recon.engines.multiplicative.positivity import flush_to_zero
from recon.engines.problem.problem import Problem, lane_sums
from recon.engines.terms.penalties import make_penalty
from recon.engines.terms.relative_difference import RelativeDifference
from recon.options import Options

# The automatic strength, as a share of the mean column sum.
_STRENGTH = 0.01


class Bsrem(Emml):
    """Minimises KL(y, Ax + r) + the penalty.

    The step is EMML's, on the whole gradient and shortened by the prior's curvature. With subsets
    it shrinks from pass to pass, so that they do not cycle (De Pierro and Yamagishi 2001).
    """

    carried = (*Emml.carried, "passes")

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        problem, self.passes = self.problem, 0

        def strength() -> Array:
            # Weighted by a first estimate of the activity, so that air does not count.
            weights = problem.matrix.adjoint_batch(self.data)
            return _STRENGTH * ratio(lane_sums(weights * problem.column_sums), lane_sums(weights))

        self.penalty: RelativeDifference = make_penalty(self, strength)
        # The largest share of any subset, so that no step can reach 0.
        largest = np.max([block.problem.column_sums for block in self.blocks], axis=0)
        curvature = 4 * self.penalty.strength * sum(self.penalty.lattice.weights)
        self.lengths = ratio(1.0, len(self.blocks) * largest + curvature)

    def step(self) -> None:
        count = len(self.blocks)
        relaxation = 1.0 if count == 1 else 1 / (1 + 0.1 * self.passes)
        for block in self.blocks:
            self._predict(block)
            self._back_project_ratios(block)
            descent = count * (self.back - block.problem.column_sums) - self.penalty.gradient(
                self.x
            )
            self.x *= np.maximum(1 + relaxation * self.lengths * descent, 0)
        flush_to_zero(self.x)
        self.passes += 1
