"""One batch of slices to solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from recon.arrays import Array, clip
from recon.compute import batch
from recon.engines.problem.measured import Measured, PackedFrames
from recon.engines.problem.noise import Noise, find_noise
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
    """All arrays are batches of one dtype, and may be shared (see `batch`)."""

    matrix: SystemMatrix
    slices: int  # Lanes past this are spare
    measured: Measured | PackedFrames  # Packed only for a method that `packs_frames`
    box: Box
    support: Array  # 1 inside, 0 outside
    start: Array | None
    stated_noise: float | None = None
    edges: Edges = Edges.CLEAR
    # Weight of the differences along the image's first axes. The others have 1.
    axis_weights: tuple[float, ...] = ()

    @property
    def lanes(self) -> int:
        return self.measured.shape[1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.measured.dtype

    @property
    def is_packed(self) -> bool:
        return isinstance(self.measured, PackedFrames)

    @property
    def unpacked(self) -> Measured:
        assert isinstance(self.measured, Measured)
        return self.measured

    @property
    def data(self) -> Array:
        return self.unpacked.data

    @property
    def valid(self) -> Array:
        return self.unpacked.valid

    @property
    def background(self) -> Array:
        return self.unpacked.background

    def image(self, value: Array | float = 0) -> Array:
        return batch.full((self.matrix.shape[1], self.lanes), value, self.dtype)

    def sinogram(self, value: Array | float = 0) -> Array:
        return batch.full(self.measured.shape, value, self.dtype)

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
    def good_rays(self) -> Array:
        def count(rays: Measured, _: slice) -> Array:
            return rays.valid.mean(axis=0, dtype=np.float64) * len(rays.data)

        return np.broadcast_to(self.measured.by_parts(count), self.lanes)

    @cached_property
    def noise(self) -> Noise:
        gain, floor = find_noise(self.measured, self.matrix.data_shape, self.stated_noise)
        return Noise(self.per_lane(gain), self.per_lane(floor))

    def rays(self, rows: slice | Array, matrix: SystemMatrix) -> "Problem":
        """The same problem with only these rays, which are the rows of `matrix`."""
        return replace(self, matrix=matrix, measured=self.unpacked.rays(rows))


def lane_sums(values: Array) -> Array:
    return batch.blockwise(lambda block: block.sum(axis=0, dtype=np.float64), values)
