"""The base of every method."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from recon.arrays import Array
from recon.engines.problem.gauge import Fit, change
from recon.engines.problem.problem import Problem
from recon.engines.problem.subsets import split
from recon.options import Options


class Solver(ABC):
    """A method supplies one step. The loop in `driver/loop.py` does the rest."""

    # How many iterations in a row must change little for `--stop change`.
    patience: ClassVar[int] = 1
    # False if the objective may rise on the way, so that a small fall does not show the end.
    descends: ClassVar[bool] = True
    # The attributes that a checkpoint must hold: all that one step leaves for the next.
    carried: ClassVar[tuple[str, ...]] = ("x", "prediction")

    x: Array
    # What the model predicts for `problem.data`. Block and row methods hold each ray's value as
    # it was when they reached it, which saves a projection. None if the method keeps none.
    prediction: Array | None = None
    objective: Array | None = None
    # Lanes whose last step was not kept: their stillness is no sign that they have converged.
    held_back: Array | bool = False

    def __init__(self, problem: Problem, settings: Options) -> None:
        (self.problem, self.blocks), self.settings = split(problem, settings.subsets), settings
        self.chosen: dict[str, Array] = {}  # Settings picked from the data, for each lane
        self.tallies: Counter[str] = Counter()  # Rules applied, and to how many rays or voxels

    @abstractmethod
    def step(self) -> None:
        """One iteration: a whole pass through the data."""

    def gauge(self) -> Callable[[], dict[str, Array]]:
        """What gives the history its readings after each step from here on."""
        if self.prediction is None:
            return lambda: {"change": change(self.x, None)}
        rays, previous = self.problem.unpacked, self.problem.image(self.x)
        fit = Fit(self.problem, self.settings.stop == "discrepancy")

        def read() -> dict[str, Array]:
            assert self.prediction is not None
            moved = {"change": change(self.x, previous, follow=True)}
            return moved | fit.readings(fit.sums(rays, self.prediction))

        return read

    def finish(self, x: Array) -> None:  # noqa: B027
        """Look over the result, and tally anything that the user should know."""

    def given_or_chosen(self, name: str, automatic: Callable[[], Array]) -> Array:
        """A setting for each lane. One that is picked from the data is recorded."""
        if (value := getattr(self.settings, name)) is None:
            value = self.chosen[name] = automatic()
        return self.problem.per_lane(value)

    def tally(self, rule: str, touched: Array) -> None:
        lanes = np.broadcast_to(touched, (len(touched), self.problem.lanes))
        if count := int(np.count_nonzero(lanes[:, : self.problem.slices])):
            self.tallies[rule] += count
