"""A solver's state between two iterations, as plain arrays."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from recon.arrays import Array
from recon.engines.problem.solver import Solver


class CheckpointStore(Protocol):
    """Holds the checkpoint of one slab."""

    def load(self) -> AbstractContextManager[Mapping[str, Array]]:
        """What was last saved, which may be nothing."""

    def is_due(self) -> bool: ...

    def save(self, arrays: Mapping[str, Array]) -> None: ...


@dataclass
class LoopState:
    """What the loop knows of the iterations so far."""

    iterations: Array
    history: dict[str, list[Array]] = field(default_factory=dict)
    stopped: dict[int, Array] = field(default_factory=dict)  # Each lane's image at its stop


def snapshot(solvers: list[Solver], state: LoopState) -> dict[str, Array]:
    return {
        "iterations": state.iterations,
        **{f"history/{name}": np.array(rows) for name, rows in state.history.items()},
        **{f"stopped/{lane}": image for lane, image in state.stopped.items()},
        **{key: np.asarray(getattr(owner, name)) for key, owner, name in _all_carried(solvers)},
    }


def restore(solvers: list[Solver], store: CheckpointStore | None) -> LoopState:
    """Bring new solvers to where the last checkpoint left them, if there is a checkpoint."""
    if store is not None:
        with store.load() as saved:
            if saved:
                for key, owner, name in _all_carried(solvers):
                    if isinstance(held := getattr(owner, name), np.ndarray):
                        np.copyto(held, saved[key], casting="no")
                    else:
                        setattr(owner, name, saved[key].item())
                return LoopState(
                    saved["iterations"],
                    {name: list(rows) for name, rows in under("history", saved).items()},
                    {int(lane): image for lane, image in under("stopped", saved).items()},
                )
    return LoopState(np.zeros(sum(solver.problem.lanes for solver in solvers), int))


def under(heading: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    prefix = f"{heading}/"
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def _all_carried(solvers: list[Solver]) -> Iterator[tuple[str, Any, str]]:
    for index, solver in enumerate(solvers):
        yield from _carried(solver, f"solver{index or ''}")


def _carried(owner: Any, heading: str) -> Iterator[tuple[str, Any, str]]:
    for name in owner.carried:
        if hasattr(value := getattr(owner, name), "carried"):
            yield from _carried(value, f"{heading}/{name}")
        elif value is not None:
            yield f"{heading}/{name}", owner, name
