"""The loop that every method shares: history, stopping and callbacks."""

import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from recon.arrays import Array, ratio
from recon.compute import simd
from recon.compute.batch import blockwise, dot, vectorwise
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.compute.threads import nested_map
from recon.engines.driver.checkpoint import CheckpointStore, restore, snapshot
from recon.engines.driver.log import SolverLog
from recon.engines.problem.problem import Problem
from recon.engines.problem.solver import Solver
from recon.engines.terms.residuals import squared_misfit
from recon.errors import InputError

_OBJECTIVE_WINDOW = 10

# Called with the iteration, a function that gives the current batches, and the newest readings.
# True stops them.
Watcher = Callable[[int, Callable[[], list[Array]], dict[str, Array]], bool]


def iterate(
    solvers: list[Solver], watch: Watcher | None = None, store: CheckpointStore | None = None
) -> tuple[list[Array], SolverLog]:
    """Run solvers of equal width and settings side by side, until each lane has stopped.

    A lane's result is kept as it was at its stop. The log counts lanes through all the batches.
    """
    settings, width = solvers[0].settings, solvers[0].problem.lanes
    state, lanes = restore(solvers, store), width * len(solvers)
    history, gauges = state.history, nested_map(_Gauge, solvers)
    last, reason = settings.iterations or 1, "iterations" if settings.iterations else "direct"

    def current() -> list[Array]:
        batches = [
            solver.x.copy() if state.stopped and width > 1 else solver.x for solver in solvers
        ]
        for lane, values in state.stopped.items():
            batches[lane // width][:, lane % width] = values
        return batches

    def advance(index: int) -> dict[str, Array]:
        solvers[index].step()
        return gauges[index].read()

    for iteration in range(int(state.iterations.max()) + 1, last + 1):
        began = time.perf_counter()  # Callbacks and checkpoints are off the clock.
        running = ~np.isin(np.arange(lanes), list(state.stopped))
        active = np.flatnonzero(running.reshape(-1, width).any(axis=1)).tolist()
        found = nested_map(advance, active)
        before = history["seconds"][-1].max() if history else 0.0
        readings: dict[str, Array] = {name: np.zeros((len(solvers), width)) for name in found[0]}
        for name, values in readings.items():
            values[active] = [own[name] for own in found]
        readings["seconds"] = np.full(lanes, before + time.perf_counter() - began)
        for name, values in readings.items():
            past = history.setdefault(name, [])
            past.append(np.where(running, values.ravel(), past[-1]) if past else values.ravel())
        _refuse_overflow(history, iteration)
        state.iterations += running

        held_back = np.concatenate([np.broadcast_to(s.held_back, width) for s in solvers])
        for lane in np.flatnonzero(running & ~held_back & _rule_is_met(gauges, history)).tolist():
            image = solvers[lane // width].x[:, lane % width]
            state.stopped[lane] = image.copy() if width > 1 else image
        if watch is not None and watch(iteration, current, {k: v[-1] for k, v in history.items()}):
            reason = "callback"
            break
        if len(state.stopped) == lanes:
            break
        if store is not None and iteration < last and store.is_due():
            store.save(snapshot(solvers, state))

    batches = current()
    for solver, x in zip(solvers, batches, strict=True):
        solver.finish(x)
    # A slice may have had no need to choose what another did.
    names, unchosen = {name: 0 for s in solvers for name in s.chosen}, np.zeros(1, batches[0].dtype)
    return batches, SolverLog(
        {name: np.array(rows) for name, rows in history.items()},
        state.iterations,
        np.array([settings.stop if lane in state.stopped else reason for lane in range(lanes)]),
        {k: np.concatenate([s.chosen.get(k, unchosen) for s in solvers], axis=None) for k in names},
        sum((solver.tallies for solver in solvers), Counter()),
    )


class _Gauge:
    """Reads how far an iteration moved, and how well it fits."""

    def __init__(self, solver: Solver) -> None:
        self.solver, problem, rule = solver, solver.problem, solver.settings.stop
        self.precision = None
        if solver.prediction is None:
            return
        self.previous = problem.image(solver.x)
        self.data_size = blockwise(lambda y: dot(y, y), problem.data)
        if rule == "discrepancy" or solver.reads_discrepancy:
            self.precision = ratio(problem.valid, problem.noise.variance)
            self.precision /= np.maximum(_good_rays(problem), 1)
        if rule == "objective":  # Its unit is the noise: at the solution a ray adds about gain / 2.
            self.objective_unit = _good_rays(problem) * problem.noise.gain[0]

    def read(self) -> dict[str, Array]:
        solver, problem = self.solver, self.solver.problem
        if solver.prediction is None:  # A direct method comes all the way from 0.
            moved = size = blockwise(lambda x: dot(x, x), solver.x, elements=1 << 19)
        else:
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


def _rule_is_met(gauges: list[_Gauge], history: dict[str, list[Array]]) -> Array | bool:
    solver = gauges[0].solver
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
    fall = values[-1 - _OBJECTIVE_WINDOW] - values[-1]
    if not solver.descends:
        fall = np.ptp(values[-1 - _OBJECTIVE_WINDOW :], axis=0)
    return fall <= tolerance * np.concatenate([gauge.objective_unit for gauge in gauges])


def _refuse_overflow(history: dict[str, list[Array]], iteration: int) -> None:
    if not all(np.isfinite(values[-1]).all() for values in history.values()):
        raise InputError(
            f"The numbers overflowed in iteration {iteration}. Check that --kind, --pixel-size "
            "and the bounds suit the data, or scale the data nearer to 1."
        )
