"""Conjugate gradients on the normal equations."""

import numpy as np

from recon.arrays import Array, ratio
from recon.compute.batch import blockwise, dot
from recon.engines.problem.problem import Problem
from recon.engines.problem.residuals import weighted_residual
from recon.engines.problem.solver import Solver
from recon.options import Options


class Cgls(Solver):
    """Minimises |Ax - y|^2 over the support, with no bounds (Hestenes and Stiefel 1952)."""

    carried = (*Solver.carried, "direction", "gradient_size")
    prediction: Array

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        if problem.start is None:
            self.x, self.prediction = problem.image(), problem.sinogram()
        else:
            self.x = problem.image(problem.start * problem.support)
            self.prediction = problem.matrix.forward_batch(self.x)
        self.gradient, self.direction = problem.image(), problem.image()
        self.rays = problem.sinogram()
        self.gradient_size = np.zeros(problem.lanes)

    def step(self) -> None:
        problem = self.problem
        weighted_residual(self.rays, problem.data, self.prediction, problem.valid)
        problem.matrix.adjoint_into(self.rays, self.gradient)
        size = blockwise(_masked_square, self.gradient, problem.support)
        carry = problem.per_lane(ratio(size, self.gradient_size))
        self.gradient_size = size
        slope = blockwise(_turn, self.direction, self.gradient, carry)

        # The exact line search stays stable after convergence; the textbook size / curvature
        # is equal only until rounding spoils orthogonality.
        problem.matrix.forward_into(self.direction, self.rays)
        length = problem.per_lane(ratio(slope, blockwise(_masked_square, self.rays, problem.valid)))
        blockwise(_add_scaled, self.x, self.direction, length)
        blockwise(_add_scaled, self.prediction, self.rays, length)


def _masked_square(values: Array, mask: Array) -> Array:
    values *= mask
    return dot(values, values)


def _turn(direction: Array, gradient: Array, carry: Array) -> Array:
    direction *= carry
    direction += gradient
    return dot(direction, gradient)


def _add_scaled(target: Array, values: Array, scale: Array) -> None:
    target += values * scale
