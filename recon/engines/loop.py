"""The loop that every method shares: history, stopping and callbacks."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recon.arrays import Array, ratio
from recon.compute import simd
from recon.compute.batch import blockwise, dot, vectorwise
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.engines.checkpoint import Keeper, restore, snapshot
from recon.engines.problem import Problem, Solver
from recon.engines.residuals import squared_misfit
from recon.errors import InputError

DEFAULT_TOLERANCES = {"change": 1e-3, "discrepancy": 1.0, "objective": 1e-4}
_OBJECTIVE_WINDOW = 10

# Called with the iteration, a function that gives the current batch, and the history so far.
# True stops the batch.
Watcher = Callable[[int, Callable[[], Array], dict[str, list[Array]]], bool]


@dataclass(frozen=True)
class Outcome:
    x: Array
    history: dict[str, Array]  # (iteration, lane). A lane that has stopped repeats its last value
    iterations: Array
    stop_reasons: list[str]


def iterate(solver: Solver, watch: Watcher | None = None, keeper: Keeper | None = None) -> Outcome:
    """Run a solver until each lane has stopped. A lane's result is kept as it was at its stop."""
    settings, lanes = solver.settings, solver.problem.lanes
    trail = restore(solver, keeper)
    history, gauge = trail.history, _Gauge(solver)
    last, reason = settings.iterations or 1, "iterations" if settings.iterations else "direct"

    def current() -> Array:
        x = solver.x.copy() if trail.stopped else solver.x
        for lane, values in trail.stopped.items():
            x[:, lane] = values
        return x

    for iteration in range(int(trail.iterations.max()) + 1, last + 1):
        began = time.perf_counter()  # Callbacks and checkpoints are off the clock.
        solver.step()
        readings = gauge.read()
        before = history["seconds"][-1].max() if history else 0.0
        readings["seconds"] = np.full(lanes, before + time.perf_counter() - began)
        running = ~np.isin(np.arange(lanes), list(trail.stopped))
        for name, values in readings.items():
            past = history.setdefault(name, [])
            past.append(np.where(running, values, past[-1]) if past else values)
        _refuse_overflow(history, iteration)
        trail.iterations += running

        for lane in np.flatnonzero(running & _rule_is_met(solver, history)):
            trail.stopped[int(lane)] = solver.x[:, lane].copy()
        if watch is not None and watch(iteration, current, history):
            reason = "callback"
            break
        if len(trail.stopped) == lanes:
            break
        if keeper is not None and iteration < last and keeper.is_due():
            keeper.save(snapshot(solver, trail))

    x = current()
    solver.finish(x)
    return Outcome(
        x,
        {name: np.array(rows) for name, rows in history.items()},
        trail.iterations,
        [str(settings.stop) if lane in trail.stopped else reason for lane in range(lanes)],
    )


class _Gauge:
    """Reads how far an iteration moved, and how well it fits."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        problem = solver.problem
        self.previous = problem.image(solver.x)
        self.data_size = blockwise(lambda y: dot(y, y), problem.data)
        self.precision = None
        if solver.settings.stop == "discrepancy":
            self.precision = ratio(problem.valid, problem.noise.variance)
            self.precision /= np.maximum(_good_rays(problem), 1)

    def read(self) -> dict[str, Array]:
        solver, problem = self.solver, self.solver.problem
        moved, size = vectorwise(_movement, 2, solver.x, self.previous)
        readings = {"change": np.sqrt(ratio(moved, np.maximum(size, moved)))}
        if not np.isfinite(size).all():
            readings["change"] = size
        if solver.prediction is not None:
            misfit = squared_misfit(solver.prediction, problem.data, problem.valid)
            readings["residual"] = np.sqrt(ratio(misfit, self.data_size))
            if self.precision is not None:
                scaled = squared_misfit(solver.prediction, problem.data, self.precision)
                readings["discrepancy"] = np.sqrt(scaled)
        if solver.objective is not None:
            readings["objective"] = solver.objective.copy()
        return readings


@kernel
def _movement(x: Array, previous: Array, sums: Array, lanes: Width) -> None:
    moved = size = simd.zeros(sums, lanes)
    for at in range(0, x.size, len(lanes)):
        value = simd.load(x, at, lanes)
        move = value - simd.load(previous, at, lanes)
        moved, size = moved + simd.widen(move * move), size + simd.widen(value * value)
        simd.store(previous, at, value)
    simd.store(sums, 0, moved)
    simd.store(sums, len(lanes), size)


def _good_rays(problem: Problem) -> Array:
    return problem.valid.mean(axis=0, dtype=np.float64) * len(problem.data)


def _rule_is_met(solver: Solver, history: dict[str, list[Array]]) -> Array | bool:
    rule, tolerance = solver.settings.stop, solver.settings.tolerance
    if rule is None or tolerance is None:
        return False
    values = history[rule]
    if rule == "discrepancy":
        return values[-1] <= tolerance
    if rule == "change":
        recent = values[-solver.patience :]
        return len(recent) == solver.patience and np.max(recent, axis=0) <= tolerance
    if len(values) <= _OBJECTIVE_WINDOW:
        return False
    # An objective's unit is the noise: at the solution each ray adds about gain / 2.
    fall = values[-1 - _OBJECTIVE_WINDOW] - values[-1]
    return fall <= tolerance * _good_rays(solver.problem) * solver.problem.noise.gain[0]


def _refuse_overflow(history: dict[str, list[Array]], iteration: int) -> None:
    if not all(np.isfinite(values[-1]).all() for values in history.values()):
        raise InputError(
            f"The numbers overflowed in iteration {iteration}. Check that --kind, --pixel-size "
            "and the bounds suit the data, or scale the data nearer to 1."
        )
