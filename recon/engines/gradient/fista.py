"""Bounded, weighted least squares with total variation."""

import numpy as np

from recon.arrays import Array, ratio
from recon.compute.batch import blockwise
from recon.engines.gradient.momentum import Momentum
from recon.engines.problem.problem import Problem
from recon.engines.problem.residuals import squared_misfit, weighted_residual
from recon.engines.problem.solver import Solver
from recon.engines.terms.penalties import make_penalty
from recon.engines.terms.scales import natural_scales
from recon.engines.terms.total_variation import DualAscent, TotalVariation
from recon.options import Options

# The automatic strength, as a multiple of the noise in the data term's gradient.
_STRENGTH = 0.7


class Fista(Solver):
    """Minimises sum w (Ax - y)^2 / 2 + strength * sum |grad x| over the box.

    w is a ray's counts where they are known, and else 1. FISTA (Beck and Teboulle 2009), in the
    metric d = A'(w A1), which dominates A'wA.

    `binary` adds binary * strength * sum (x - lower)(upper - x) / (2 (upper - lower)), which is
    least at the bounds. It is concave, so it is brought in gradually, and the minimum is local.
    """

    carried = (*Solver.carried, "prox", "momentum", "passes", "objective")
    prediction: Array
    objective: Array

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        matrix = problem.matrix
        self.weights = problem.unpacked.weights if problem.measured.has_counts else problem.valid

        def strength() -> Array:
            scales = natural_scales(problem, self.weights)
            return _STRENGTH * scales.curvature * scales.voxel_noise

        self.penalty: TotalVariation = make_penalty(self, strength)
        metric = matrix.adjoint_batch(self.weights * problem.row_sums)
        # Any larger metric is safe, and the penalty must be able to move voxels that no ray sees.
        metric = np.maximum(
            metric, 0.05 * metric.mean(axis=0, dtype=np.float64).astype(metric.dtype)
        )
        self.prox = DualAscent(self.penalty, problem.box, metric)
        self.x = problem.start_in_box()
        self.prediction = matrix.forward_batch(self.x)
        self.momentum = Momentum(self.x, self.prediction, metric)
        self.pull, self.target, self.passes = problem.sinogram(), problem.image(), 0
        self.objective = np.full(problem.lanes, np.inf)

    def step(self) -> None:
        problem, momentum = self.problem, self.momentum
        weighted_residual(self.pull, problem.data, momentum.ahead_projection, self.weights)
        problem.matrix.adjoint_into(self.pull, self.target)
        self.passes += 1
        if binary := self.settings.binary:
            weight = self.penalty.strength * (binary * self.passes / self.settings.iterations)
            blockwise(_push_apart, self.target, momentum.ahead, *problem.box, weight)
        blockwise(_gradient_step, self.target, self.prox.steps, momentum.ahead)
        penalty = self.prox.step(self.target, self.x)
        problem.matrix.forward_into(self.x, self.prediction)
        misfit = squared_misfit(self.prediction, problem.data, self.weights)
        before, self.objective = self.objective, misfit / 2 + penalty
        # Momentum would pile up the proximal step's errors. `binary` is meant to raise the rest.
        momentum.advance(self.x, self.prediction, (self.objective > before) & (not binary))


def _push_apart(direction: Array, x: Array, lower: Array, upper: Array, weight: Array) -> None:
    direction += (x - (lower + upper) / 2) * ratio(weight, upper - lower)


def _gradient_step(direction: Array, steps: Array, origin: Array) -> None:
    direction *= steps
    direction += origin
