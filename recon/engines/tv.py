"""Bounded, weighted least squares with total variation."""

import numpy as np

from recon.arrays import Array, clip, ratio
from recon.compute import batch, simd
from recon.compute.batch import blockwise
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.compute.threads import thread_map
from recon.engines.lattice import RUN, RUN_LANES, Lattice, at_voxel, lattice_of, starts_run, tasks
from recon.engines.momentum import Momentum
from recon.engines.penalty import natural_scales
from recon.engines.problem import Problem, Solver
from recon.engines.residuals import squared_misfit, weighted_residual
from recon.engines.settings import Settings

# The automatic strength, as a multiple of the noise in the data term's gradient.
_STRENGTH = 0.7
_DUAL_STEPS = 5

_Given = tuple[Array, Array, Array, Array]


class TotalVariation(Solver):
    """Minimises sum w (Ax - y)^2 / 2 + strength * sum |grad x| over the box.

    w is a ray's counts where they are known, and else 1. FISTA (Beck and Teboulle 2009), in the
    metric d = A'(w A1), which dominates A'wA. The proximal step is solved in its dual, carrying
    on from the last iteration's, so that a few steps suffice.

    `binary` adds binary * strength * sum (x - lower)(upper - x) / (2 (upper - lower)), which is
    least at the bounds. It is concave, so it is brought in gradually, and the minimum is local.
    """

    carried = (*Solver.carried, "dual", "momentum", "passes", "objective")
    prediction: Array
    objective: Array

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        matrix, self.lattice = problem.matrix, lattice_of(problem)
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
        axes = 3 if self.lattice.shape[1] > 1 else 2
        self.dual = batch.full((axes, len(metric), problem.lanes), 0, problem.dtype)

        self.x = problem.image(0 if problem.start is None else problem.start)
        clip(self.x, problem.lower, problem.upper)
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
            weight = self.strength * (binary * self.passes / (self.settings.iterations or 1))
            blockwise(
                _push_apart, self.target, momentum.ahead, problem.lower, problem.upper, weight
            )
        blockwise(_gradient_step, self.target, self.steps, momentum.ahead)
        variation = self._proximal_step()
        problem.matrix.forward_into(self.x, self.prediction)
        misfit = squared_misfit(self.prediction, problem.data, self.weights)
        before, self.objective = self.objective, misfit / 2 + self.strength[0] * variation
        # Momentum would pile up the proximal step's errors. `binary` is meant to raise the rest.
        momentum.advance(self.x, self.prediction, (self.objective > before) & (not binary))

    def _proximal_step(self) -> Array:
        """Set x from `target`, and return its total variation."""
        problem, lattice = self.problem, self.lattice
        lanes, parts = simd.width(problem.lanes), tasks(lattice, problem.lanes)
        sums = np.zeros((lattice.shape[0], problem.lanes))
        common = lattice, self.x, self.dual

        def primal(rows: tuple[int, int]) -> None:
            _primal(rows, *common, (self.target, self.steps, problem.lower, problem.upper), lanes)

        def dual(rows: tuple[int, int]) -> None:
            _dual(rows, *common, (self.dual_steps, self.strength), sums, lanes)

        for _ in range(_DUAL_STEPS):
            thread_map(primal, parts)
            thread_map(dual, parts)
        return sums.sum(axis=0)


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


@inline
def _dual_at(lattice: Lattice, axis: int, voxel: int, count: int) -> int:
    """The dual is (axis, voxel, lane), with the middle axis last because it may be missing."""
    return (
        (0, 2, 1)[axis] * lattice.shape[0] * lattice.shape[1] * lattice.shape[2] + voxel
    ) * count


@kernel
def _primal(
    rows: tuple[int, int], lattice: Lattice, x: Array, dual: Array, given: _Given, lanes: Width
) -> None:
    for i in range(rows[0], rows[1]):
        for j in range(lattice.shape[1]):
            k = 0
            while k < lattice.shape[2]:
                if starts_run(lattice, k, lanes):
                    _primal_at((i, j, k), lattice, x, dual, given, 1, RUN_LANES)
                    k += RUN
                else:
                    _primal_at((i, j, k), lattice, x, dual, given, len(lanes), lanes)
                    k += 1


@inline
def _primal_at(
    place: tuple[int, int, int],
    lattice: Lattice,
    x: Array,
    dual: Array,
    given: _Given,
    count: int,
    lanes: Width,
) -> None:
    """x = clip(target + steps * div(dual))."""
    (target, steps, lower, upper), (shape, weights) = given, lattice
    strides = shape[1] * shape[2], shape[2], 1
    voxel = place[0] * strides[0] + place[1] * strides[1] + place[2]
    flow = simd.zeros(x, lanes)
    for axis in range(3):
        if shape[axis] > 1:
            at = _dual_at(lattice, axis, voxel, count)
            net = simd.load(dual, at, lanes)
            if place[axis] > 0:
                net = net - simd.load(dual, at - strides[axis] * count, lanes)
            flow = simd.fma(net, weights[axis], flow)
    value = simd.fma(
        flow, at_voxel(steps, voxel, count, lanes), simd.load(target, voxel * count, lanes)
    )
    value = simd.maximum(value, at_voxel(lower, voxel, count, lanes))
    simd.store(x, voxel * count, simd.minimum(value, at_voxel(upper, voxel, count, lanes)))


@kernel
def _dual(
    rows: tuple[int, int],
    lattice: Lattice,
    x: Array,
    dual: Array,
    given: tuple[Array, Array],
    sums: Array,
    lanes: Width,
) -> None:
    for i in range(rows[0], rows[1]):
        total, runs = simd.zeros(sums, lanes), simd.zeros(sums, RUN_LANES)
        for j in range(lattice.shape[1]):
            k = 0
            while k < lattice.shape[2]:
                if starts_run(lattice, k, lanes):
                    runs = runs + _ascend((i, j, k), lattice, x, dual, given, 1, RUN_LANES)
                    k += RUN
                else:
                    total = total + _ascend((i, j, k), lattice, x, dual, given, len(lanes), lanes)
                    k += 1
        simd.store(sums, i * len(lanes), total + simd.total(runs))


@inline
def _ascend(
    place: tuple[int, int, int],
    lattice: Lattice,
    x: Array,
    dual: Array,
    given: tuple[Array, Array],
    count: int,
    lanes: Width,
) -> Vector:
    """Move the dual to the point of the ball of radius `strength` nearest to
    dual + steps * grad(x), and return the size of that gradient."""
    (steps, strengths), (shape, weights) = given, lattice
    strides = shape[1] * shape[2], shape[2], 1
    voxel = place[0] * strides[0] + place[1] * strides[1] + place[2]
    here, step = simd.load(x, voxel * count, lanes), at_voxel(steps, voxel, count, lanes)
    gradient_size = dual_size = simd.zeros(x, lanes)
    for axis in range(3):
        if place[axis] + 1 < shape[axis]:
            at = _dual_at(lattice, axis, voxel, count)
            rise = (simd.load(x, (voxel + strides[axis]) * count, lanes) - here) * weights[axis]
            moved = simd.fma(rise, step, simd.load(dual, at, lanes))
            simd.store(dual, at, moved)
            gradient_size = simd.fma(rise, rise, gradient_size)
            dual_size = simd.fma(moved, moved, dual_size)
    # 0 / 0 loses the comparison, so a zero dual stays zero at zero strength.
    shrink = simd.minimum(simd.load_row(strengths, 0, lanes) / simd.sqrt(dual_size), 1.0)
    for axis in range(3):
        if shape[axis] > 1:
            at = _dual_at(lattice, axis, voxel, count)
            simd.store(dual, at, simd.load(dual, at, lanes) * shrink)
    return simd.widen(simd.sqrt(gradient_size))
