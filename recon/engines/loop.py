"""The loop that every method shares: history, stopping and callbacks."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recon.arrays import Array, ratio
from recon.compute.batch import blockwise, dot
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


def iterate(solver: Solver, watch: Watcher | None = None) -> Outcome:
    """Run a solver until each lane has stopped. A lane's result is kept as it was at its stop."""
    problem, settings = solver.problem, solver.settings
    history: dict[str, list[Array]] = defaultdict(list)
    running = np.ones(problem.lanes, bool)
    iterations = np.zeros(problem.lanes, int)
    reasons = np.full(problem.lanes, "iterations" if settings.iterations else "direct", object)
    kept: dict[int, Array] = {}
    gauge = _Gauge(solver)
    seconds = 0.0

    def current() -> Array:
        x = solver.x.copy() if kept else solver.x
        for lane, values in kept.items():
            x[:, lane] = values
        return x

    for iteration in range(1, (settings.iterations or 1) + 1):
        began = time.perf_counter()
        solver.step()
        readings = gauge.read()
        seconds += time.perf_counter() - began  # Callbacks are off the clock.
        for name, values in {**readings, "seconds": np.full(problem.lanes, seconds)}.items():
            past = history[name]
            past.append(np.where(running, values, past[-1]) if past else values)
        _refuse_overflow(history, iteration)
        iterations += running

        for lane in np.flatnonzero(running & _rule_is_met(solver, history)):
            running[lane], reasons[lane] = False, settings.stop
            kept[int(lane)] = solver.x[:, lane].copy()
        if watch is not None and watch(iteration, current, history):
            reasons[running] = "callback"
            break
        if not running.any():
            break

    x = current()
    solver.finish(x)
    return Outcome(
        x, {name: np.array(rows) for name, rows in history.items()}, iterations, [*reasons]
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
        moved, size = blockwise(_movement, solver.x, self.previous)
        readings = {"change": np.sqrt(ratio(moved, np.maximum(size, moved)))}
        if not np.isfinite(size).all():
            readings["change"] = size
        if solver.prediction is not None:
            misfit = blockwise(squared_misfit, solver.prediction, problem.data, problem.valid)
            readings["residual"] = np.sqrt(ratio(misfit, self.data_size))
            if self.precision is not None:
                scaled = blockwise(squared_misfit, solver.prediction, problem.data, self.precision)
                readings["discrepancy"] = np.sqrt(scaled)
        if solver.objective is not None:
            readings["objective"] = solver.objective.copy()
        return readings


def _movement(x: Array, previous: Array) -> tuple[Array, Array]:
    previous -= x
    sums = dot(previous, previous), dot(x, x)
    previous[:] = x
    return sums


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
