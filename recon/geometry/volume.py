"""The voxels that are solved for."""

import math
from dataclasses import dataclass

import numpy as np

from recon.arrays import Array
from recon.errors import check_count, check_positive

MAX_GRID_SIZE = 32768


@dataclass(frozen=True)
class Grid:
    """A square of `size` x `size` voxels, each `voxel_size` mm wide.

    Its `middle` is an (x, y) in mm, and on the axis unless it is given.
    """

    size: int
    voxel_size: float = 1.0
    middle: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        check_count("size", self.size, most=MAX_GRID_SIZE)
        check_positive("voxel_size", self.voxel_size)

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size

    @property
    def x(self) -> Array:
        """The x of each array column, in mm."""
        return self._offsets + self.middle[0]

    @property
    def y(self) -> Array:
        """The y of each array row, in mm. Row 0 is the top."""
        return self._offsets[::-1] + self.middle[1]

    @property
    def _offsets(self) -> Array:
        return (np.arange(self.size) - (self.size - 1) / 2) * self.voxel_size

    @property
    def corner_radius(self) -> float:
        return self.size * self.voxel_size / math.sqrt(2) + math.hypot(*self.middle)


@dataclass(frozen=True)
class Volume:
    """A stack of grids. Slice 0 is the first that is kept, so solved ones may count below it."""

    grid: Grid
    slices: range = range(1)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.slices), *self.grid.shape

    def crop(self, values: Array, inner: "Volume") -> Array:
        """From some or all of these slices. Ends that `inner` lacks are dropped."""
        margin = (self.grid.size - inner.grid.size) // 2
        kept = slice(margin, margin + inner.grid.size)
        before, after = inner.slices.start - self.slices.start, self.slices.stop - inner.slices.stop
        return values[before : len(values) - after, kept, kept]
