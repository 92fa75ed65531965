"""Penalised likelihood for emission, with the relative difference prior."""

import numpy as np

from recon.arrays import Array, ratio
from recon.compute.batch import blockwise
from recon.engines.lattice import lattice_of
from recon.engines.multiplicative import Multiplicative
from recon.engines.positive import flush_to_zero
from recon.engines.problem import Problem, lane_sums
from recon.engines.settings import Settings

_EDGE_KEEPING = 2.0
# The automatic strength, as a share of the mean column sum.
_STRENGTH = 0.01


class Bsrem(Multiplicative):
    """Minimises KL(y, Ax + r) + strength * sum (x_j - x_k)^2 / (x_j + x_k + 2 |x_j - x_k|).

    The sum is over neighbours (Nuyts et al. 2002). The step is EMML's, on the whole gradient and
    shortened by the prior's curvature. With subsets it shrinks from pass to pass, so that they do
    not cycle (De Pierro and Yamagishi 2001).
    """

    carried = (*Multiplicative.carried, "passes")

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings, geometric=False)
        problem, strength = self.problem, settings.strength
        self.lattice, self.passes = lattice_of(problem), 0
        if strength is None:
            # Weighted by a first estimate of the activity, so that air does not count.
            weights = problem.matrix.adjoint_batch(self.data)
            mean_sum = ratio(lane_sums(weights * problem.column_sums), lane_sums(weights))
            self.chosen["strength"] = strength = _STRENGTH * mean_sum  # type: ignore[assignment]
        self.strength = problem.per_lane(strength)  # type: ignore[arg-type]
        # The largest share of any subset, so that no step can reach 0.
        sums = len(self.blocks) * np.max(
            [block.problem.column_sums for block in self.blocks], axis=0
        )
        self.lengths = ratio(1.0, sums + 4 * self.strength * sum(self.lattice.weights))

    def step(self) -> None:
        count = len(self.blocks)
        relaxation = 1.0 if count == 1 else 1 / (1 + 0.1 * self.passes)
        for block in self.blocks:
            self._predict(block)
            rows, part = block.rows, block.problem
            ratios = self.ratios[rows]
            blockwise(self._compare, ratios, self.data[rows], self.prediction[rows], part.valid)
            part.matrix.adjoint_into(ratios, self.back)
            descent = (
                count * (self.back - part.column_sums) - self.strength * self._prior_gradient()
            )
            self.x *= np.maximum(1 + relaxation * self.lengths * descent, 0)
        flush_to_zero(self.x)
        self.passes += 1

    def _prior_gradient(self) -> Array:
        image = self.x.reshape(*self.lattice.shape, -1)
        gradient = np.zeros_like(image)
        for axis, weight in enumerate(self.lattice.weights):
            along, slopes = np.moveaxis(image, axis, 0), np.moveaxis(gradient, axis, 0)
            gap = along[1:] - along[:-1]
            share = ratio(gap, along[1:] + along[:-1] + _EDGE_KEEPING * np.abs(gap))
            common, signed = share * share, share * (2 - _EDGE_KEEPING * np.abs(share))
            slopes[1:] += weight * (signed - common)
            slopes[:-1] -= weight * (signed + common)
        return gradient.reshape(self.x.shape)
