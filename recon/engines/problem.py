"""One batch of slices to solve, and the base of the solvers that do it."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from recon.arrays import Array
from recon.compute import batch
from recon.engines.extension import Edges
from recon.engines.noise import Noise, estimate_noise
from recon.engines.settings import Settings
from recon.projector.matrix import SystemMatrix


@dataclass(frozen=True)
class Problem:
    """All arrays are batches of one dtype. Those other than `data` may be shared (see `batch`)."""

    matrix: SystemMatrix
    kind: str
    slices: int  # Lanes past this are spare
    data: Array  # Line integrals, or emitted counts. 0 on bad rays
    valid: Array  # 1 for a good ray, 0 for a bad one
    background: Array  # Added to Ax in the model of `data`
    # For transmitted counts only, whose mean is blank * exp(-Ax) + stray.
    counts: Array | None
    blank: Array | None
    stray: Array
    lower: Array
    upper: Array
    support: Array  # 1 inside, 0 outside, where `lower` and `upper` are both 0
    start: Array | None
    stated_noise: float | None = None
    edges: Edges = Edges.CLEAR
    # Weight of the differences along the image's first axes. The others have 1.
    axis_weights: tuple[float, ...] = ()

    @property
    def lanes(self) -> int:
        return self.data.shape[1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.data.dtype

    def image(self, value: Array | float = 0) -> Array:
        return batch.full((self.matrix.shape[1], self.lanes), value, self.dtype)

    def sinogram(self, value: Array | float = 0) -> Array:
        return batch.full(self.data.shape, value, self.dtype)

    def per_lane(self, values: Array | float) -> Array:
        return np.broadcast_to(values, (1, self.lanes)).astype(self.dtype)

    @cached_property
    def row_sums(self) -> Array:
        project = partial(self.matrix.for_one_slice().forward_batch, np.ones((1, 1), self.dtype))
        return self.matrix.remember(("row sums", self.dtype), project)

    @cached_property
    def column_sums(self) -> Array:
        """Over the good rays."""
        return self.shared("column sums", lambda: self.matrix.adjoint_batch(self.valid))

    def shared(self, key: object, compute: Callable[[], Array]) -> Array:
        """Something that depends on the good rays. If all are good, it serves later batches too."""
        if self.valid.size > 1 or not self.valid.all():
            return compute()
        return self.matrix.remember((key, self.dtype), compute)

    @cached_property
    def noise(self) -> Noise:
        return estimate_noise(self)

    def rays(self, rows: slice | Array, matrix: SystemMatrix) -> "Problem":
        """The same problem with only these rays, which are the rows of `matrix`."""
        names = ("data", "valid", "background", "counts", "blank", "stray")
        parts = {name: batch.cut(getattr(self, name), rows, len(self.data)) for name in names}
        return replace(self, matrix=matrix, **parts)


def lane_sums(values: Array) -> Array:
    return batch.blockwise(lambda block: block.sum(axis=0, dtype=np.float64), values)


class Solver(ABC):
    """A method supplies one step. The loop in `loop.py` does the rest."""

    # How many iterations in a row must change little for `--stop change`.
    patience: ClassVar[int] = 1
    # False if the objective may rise on the way, so that a small fall does not show the end.
    descends: ClassVar[bool] = True
    reads_discrepancy = False  # Whatever the stopping rule
    # The attributes that a checkpoint must hold: all that one step leaves for the next.
    carried: ClassVar[tuple[str, ...]] = ("x", "prediction")

    x: Array
    # What the model predicts for `problem.data`. Block and row methods hold each ray's value as
    # it was when they reached it, which saves a projection. None for a direct method.
    prediction: Array | None = None
    objective: Array | None = None
    # Lanes whose last step was not kept: their stillness is no sign that they have converged.
    held_back: Array | bool = False

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.chosen: dict[str, Array] = {}  # Settings picked from the data, for each lane
        self.tallies: Counter[str] = Counter()  # Rules applied, and to how many rays or voxels

    @abstractmethod
    def step(self) -> None:
        """One iteration: a whole pass through the data."""

    def finish(self, x: Array) -> None:  # noqa: B027
        """Look over the result, and tally anything that the user should know."""

    def tally(self, rule: str, touched: Array) -> None:
        lanes = np.broadcast_to(touched, (len(touched), self.problem.lanes))
        if count := int(np.count_nonzero(lanes[:, : self.problem.slices])):
            self.tallies[rule] += count
