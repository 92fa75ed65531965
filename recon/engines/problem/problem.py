"""One batch of slices to solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from recon.arrays import Array, clip, ratio
from recon.compute import batch
from recon.engines.problem.noise import Noise, measure_noise, stated_gain
from recon.errors import InputError
from recon.projector.matrix import SystemMatrix


class Edges(Enum):
    """What FBP takes to lie past the detector's sides."""

    CLEAR = "air, as the object fits"
    EXTENDED = "more of the object"
    CUT = "more of the object, which is left out with all that the scan does not see"


class Box(NamedTuple):
    """The bounds on each voxel: the chapter's K. Both are 0 outside the support."""

    lower: Array
    upper: Array

    def project(self, x: Array) -> Array:
        """P_K, in place."""
        clip(x, *self)
        return x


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
    box: Box
    support: Array  # 1 inside, 0 outside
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

    def start_in_box(self) -> Array:
        return self.box.project(self.image(0 if self.start is None else self.start))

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
        weights, shape = self.inverse_poisson_variance() * self.valid, self.matrix.data_shape
        gain: Array | float
        floor: Array | float
        if self.stated_noise is not None:
            gain, floor = stated_gain(self.stated_noise, weights), 0.0
        elif len(shape) > 1 and shape[-1] >= 3:
            gain, floor = measure_noise(self.data, weights, shape)
        elif self.kind == "line-integrals":
            raise InputError(
                "The noise cannot be measured on these data. Give its standard deviation "
                "with --noise."
            )
        else:
            gain, floor = 1.0, 0.0
        return Noise(weights, self.per_lane(gain), self.per_lane(floor))

    def inverse_poisson_variance(self) -> Array:
        if self.counts is not None and self.blank is not None:
            signal = self.blank * np.exp(-self.data)
            return ratio(signal * signal, signal + self.stray)
        if self.kind == "emission":
            # A ray that counted nothing is not exact: give it the variance of the smallest count.
            least = self.data.min(axis=0, where=self.data > 0, initial=np.inf)
            return 1 / np.maximum(self.data, least)
        return np.ones((1, 1), self.dtype)

    def rays(self, rows: slice | Array, matrix: SystemMatrix) -> "Problem":
        """The same problem with only these rays, which are the rows of `matrix`."""
        names = ("data", "valid", "background", "counts", "blank", "stray")
        parts = {name: batch.cut(getattr(self, name), rows, len(self.data)) for name in names}
        return replace(self, matrix=matrix, **parts)


def lane_sums(values: Array) -> Array:
    return batch.blockwise(lambda block: block.sum(axis=0, dtype=np.float64), values)
