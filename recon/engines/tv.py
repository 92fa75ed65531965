"""Bounded, weighted least squares with total variation."""

import numpy as np

from recon.arrays import Array, clip, ratio
from recon.compute import batch, simd
from recon.compute.batch import blockwise
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.compute.threads import thread_map
from recon.engines.momentum import Momentum
from recon.engines.penalty import Lattice, natural_scales
from recon.engines.problem import Problem, Solver
from recon.engines.residuals import squared_misfit, weighted_residual
from recon.engines.settings import Settings

# The automatic strength, as a multiple of the noise in the data term's gradient.
_STRENGTH = 0.7
_DUAL_STEPS = 5


class TotalVariation(Solver):
    """Minimises sum w (Ax - y)^2 / 2 + strength * sum |grad x| over the box.

    w is a ray's counts where they are known, and else 1. FISTA (Beck and Teboulle 2009), in the
    metric d = A'(w A1), which dominates A'wA. The proximal step is solved in its dual, carrying
    on from the last iteration's, so that a few steps suffice.

    `binary` adds binary * strength * sum (x - lower)(upper - x) / (2 (upper - lower)), which is
    least at the bounds. It is concave, so it is brought in gradually, and the minimum is local.
    """

    carried = (*Solver.carried, "dual", "momentum", "passes")
    prediction: Array

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        matrix, self.lattice = problem.matrix, Lattice.of(problem)
        self.weights = problem.valid if problem.counts is None else problem.noise.weights
        strength: Array | float | None = settings.strength
        if strength is None:
            scales = natural_scales(problem, self.weights)
            self.chosen["strength"] = strength = _STRENGTH * scales.curvature * scales.voxel_noise
        self.strength = problem.per_lane(strength)

        metric = matrix.adjoint_batch(self.weights * problem.row_sums)
        # Any larger metric is safe, and the penalty must be able to move voxels that no ray sees.
        metric = np.maximum(
            metric, 0.05 * metric.mean(axis=0, dtype=np.float64).astype(metric.dtype)
        )
        self.steps = ratio(1.0, metric)
        self.dual_steps = _dual_steps(metric, self.lattice)
        axes = 3 if self.lattice.shape[2] > 1 else 2
        self.dual = batch.full((len(metric), axes, problem.lanes), 0, problem.dtype)

        self.x = problem.image(0 if problem.start is None else problem.start)
        clip(self.x, problem.lower, problem.upper)
        self.prediction = matrix.forward_batch(self.x)
        self.momentum = Momentum(self.x, self.prediction, metric)
        self.pull, self.target, self.passes = problem.sinogram(), problem.image(), 0

    def step(self) -> None:
        problem, momentum = self.problem, self.momentum
        weighted_residual(self.pull, problem.data, momentum.ahead_projection, self.weights)
        problem.matrix.adjoint_into(self.pull, self.target)
        self.passes += 1
        if binary := self.settings.binary:
            weight = self.strength * (binary * self.passes / (self.settings.iterations or 1))
            blockwise(
                _push_apart, self.target, momentum.ahead, problem.lower, problem.upper, weight
            )
        blockwise(_gradient_step, self.target, self.steps, momentum.ahead)
        variation = self._proximal_step()
        problem.matrix.forward_into(self.x, self.prediction)
        momentum.advance(self.x, self.prediction)
        misfit = squared_misfit(self.prediction, problem.data, self.weights)
        self.objective = misfit / 2 + self.strength[0] * variation

    def _proximal_step(self) -> Array:
        """Set x from `target`, and return its total variation."""
        problem, lattice = self.problem, self.lattice
        lanes, tasks = simd.width(problem.lanes), lattice.tasks(problem.lanes)
        sums = np.zeros((lattice.shape[0], problem.lanes), problem.dtype)
        common = lattice.shape, lattice.weights, self.x, self.dual

        def primal(rows: tuple[int, int]) -> None:
            _primal(rows, *common, self.target, self.steps, problem.lower, problem.upper, lanes)

        def dual(rows: tuple[int, int]) -> None:
            _dual(rows, *common, self.dual_steps, self.strength, sums, lanes)

        for _ in range(_DUAL_STEPS):
            thread_map(primal, tasks)
            thread_map(dual, tasks)
        return sums.sum(axis=0, dtype=np.float64)


def _push_apart(direction: Array, x: Array, lower: Array, upper: Array, weight: Array) -> None:
    direction += (x - (lower + upper) / 2) * ratio(weight, upper - lower)


def _gradient_step(direction: Array, steps: Array, origin: Array) -> None:
    direction *= steps
    direction += origin


def _dual_steps(metric: Array, lattice: Lattice) -> Array:
    """Under 2 / L, where L is a local bound on the dual's curvature."""
    image = metric.reshape(*lattice.shape, -1)
    least = image.copy()
    for axis in range(3):
        here, after = np.moveaxis(least, axis, 0)[:-1], np.moveaxis(image, axis, 0)[1:]
        np.minimum(here, after, out=here)
    reach = 4 * max(lattice.weights) * sum(lattice.weights)
    return ratio(1.8 * least.reshape(metric.shape), reach)


@kernel
def _primal(
    rows: tuple[int, int],
    shape: tuple[int, int, int],
    weights: tuple[float, float, float],
    x: Array,
    dual: Array,
    target: Array,
    steps: Array,
    lower: Array,
    upper: Array,
    lanes: Width,
) -> None:
    """x = clip(target + steps * div(dual))."""
    count, axes = len(lanes), dual.shape[1]
    strides = shape[1] * shape[2], shape[2], 1
    for i in range(rows[0], rows[1]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                voxel = i * strides[0] + j * strides[1] + k
                flow = simd.zeros(x, lanes)
                for axis in range(axes):
                    net = simd.load(dual, (voxel * axes + axis) * count, lanes)
                    if (i, j, k)[axis] > 0:
                        before = ((voxel - strides[axis]) * axes + axis) * count
                        net = net - simd.load(dual, before, lanes)
                    flow = simd.fma(net, weights[axis], flow)
                value = simd.load(target, voxel * count, lanes)
                value = simd.fma(flow, simd.load_row(steps, voxel, lanes), value)
                value = simd.maximum(value, simd.load_row(lower, voxel, lanes))
                simd.store(
                    x, voxel * count, simd.minimum(value, simd.load_row(upper, voxel, lanes))
                )


@kernel
def _dual(
    rows: tuple[int, int],
    shape: tuple[int, int, int],
    weights: tuple[float, float, float],
    x: Array,
    dual: Array,
    steps: Array,
    strengths: Array,
    sums: Array,
    lanes: Width,
) -> None:
    """dual = the point of the ball of radius `strength` nearest to dual + steps * grad(x)."""
    count, axes = len(lanes), dual.shape[1]
    strides = shape[1] * shape[2], shape[2], 1
    strength = simd.load(strengths, 0, lanes)
    for i in range(rows[0], rows[1]):
        total = simd.zeros(x, lanes)
        for j in range(shape[1]):
            for k in range(shape[2]):
                voxel = i * strides[0] + j * strides[1] + k
                here, step = simd.load(x, voxel * count, lanes), simd.load_row(steps, voxel, lanes)
                gradient_size = dual_size = simd.zeros(x, lanes)
                for axis in range(axes):
                    if (i, j, k)[axis] + 1 < shape[axis]:
                        at = (voxel * axes + axis) * count
                        after = simd.load(x, (voxel + strides[axis]) * count, lanes)
                        rise = (after - here) * weights[axis]
                        moved = simd.fma(rise, step, simd.load(dual, at, lanes))
                        simd.store(dual, at, moved)
                        gradient_size = simd.fma(rise, rise, gradient_size)
                        dual_size = simd.fma(moved, moved, dual_size)
                total = total + simd.sqrt(gradient_size)
                # 0 / 0 loses the comparison, so a zero dual stays zero at zero strength.
                shrink = simd.minimum(strength / simd.sqrt(dual_size), 1.0)
                for axis in range(axes):
                    at = (voxel * axes + axis) * count
                    simd.store(dual, at, simd.load(dual, at, lanes) * shrink)
        simd.store(sums, i * count, total)
