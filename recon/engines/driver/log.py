"""What is told of a solve, during it and after."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from recon.arrays import Array
from recon.engines.driver.checkpoint import under


@dataclass(frozen=True)
class Progress:
    """What a callback is given after each `iteration` of each batch of `slices`.

    `readings` holds the newest entry of each table of the history, for each of those slices.
    """

    iteration: int
    slices: range
    readings: dict[str, Array]
    _volume: Callable[[], Array] = field(repr=False)

    @property
    def volume(self) -> Array:
        """A copy of these slices as they are now. Ask for it during the callback."""
        return self._volume()


# True stops the batch. Anything else, such as what a write returns, does not.
Callback = Callable[[Progress], object]


@dataclass
class SolverLog:
    """How each slice was solved."""

    history: dict[str, Array]  # (iteration, slice). A slice that has stopped repeats its last value
    iterations: Array
    stop_reasons: Array
    chosen: dict[str, Array]
    tallies: Counter[str]

    @classmethod
    def direct(cls, seconds: Array) -> "SolverLog":
        """Of slices that were made in one step."""
        ones, reasons = np.ones(len(seconds), int), np.full(len(seconds), "direct")
        return cls({"seconds": seconds[None]}, ones, reasons, {}, Counter())

    def each(self, change: Callable[[Array], Array]) -> "SolverLog":
        """With a function of the last axis applied to all that is held for each slice."""
        history, chosen = (
            {k: change(v) for k, v in t.items()} for t in (self.history, self.chosen)
        )
        return SolverLog(
            history, change(self.iterations), change(self.stop_reasons), chosen, self.tallies
        )

    def as_arrays(self) -> dict[str, Array]:
        arrays = {"iterations": self.iterations, "stop_reasons": self.stop_reasons}
        for kind in ("history", "chosen", "tallies"):
            arrays |= {f"{kind}/{name}": np.asarray(v) for name, v in getattr(self, kind).items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "SolverLog":
        tallies = Counter({rule: int(n) for rule, n in under("tallies", arrays).items()})
        return cls(
            under("history", arrays),
            arrays["iterations"],
            arrays["stop_reasons"],
            under("chosen", arrays),
            tallies,
        )

    @classmethod
    def join(cls, parts: list["SolverLog"]) -> "SolverLog":
        history = {}
        for name in parts[0].history:
            tables = [part.history[name] for part in parts]
            longest = max(len(table) for table in tables)
            padded = [np.pad(t, ((0, longest - len(t)), (0, 0)), mode="edge") for t in tables]
            history[name] = np.hstack(padded)
        return cls(
            history,
            np.concatenate([part.iterations for part in parts]),
            np.concatenate([part.stop_reasons for part in parts]),
            {name: np.concatenate([p.chosen[name] for p in parts]) for name in parts[0].chosen},
            sum((part.tallies for part in parts), Counter()),
        )
