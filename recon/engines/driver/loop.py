"""The loop that every method shares: history, stopping and callbacks."""

import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from recon.arrays import Array
from recon.compute.threads import nested_map
from recon.engines.driver.checkpoint import CheckpointStore, restore, snapshot
from recon.engines.driver.log import SolverLog
from recon.engines.problem.solver import Solver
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
    history, gauges = state.history, nested_map(lambda solver: solver.gauge(), solvers)
    last, reason = settings.iterations or 1, "iterations" if settings.iterations else "direct"

    def current() -> list[Array]:
        batches = [
            solver.x.copy() if state.stopped and width > 1 else solver.x for solver in solvers
        ]
        for lane, values in state.stopped.items():
            batches[lane // width][:, lane % width] = values
        return batches

    def advance(index: int) -> dict[str, Array]:
        (solver := solvers[index]).step()
        objective = {} if solver.objective is None else {"objective": solver.objective}
        return gauges[index]() | objective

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
        for lane in np.flatnonzero(running & ~held_back & _rule_is_met(solvers, history)).tolist():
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


def _rule_is_met(solvers: list[Solver], history: dict[str, list[Array]]) -> Array | bool:
    solver = solvers[0]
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
    # Its unit is the noise: at the solution a ray adds about gain / 2.
    units = [own.problem.good_rays * own.problem.noise.gain[0] for own in solvers]
    return fall <= tolerance * np.concatenate(units)


def _refuse_overflow(history: dict[str, list[Array]], iteration: int) -> None:
    if not all(np.isfinite(values[-1]).all() for values in history.values()):
        raise InputError(
            f"The numbers overflowed in iteration {iteration}. Check that --kind, --pixel-size "
            "and the bounds suit the data, or scale the data nearer to 1."
        )
