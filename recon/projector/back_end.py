"""What the matrices of a geometry share."""

from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from recon.arrays import Array
from recon.geometry import Geometry, Grid, Volume
from recon.projector.gather import interpolate_views
from recon.projector.matrix import SystemMatrix
from recon.projector.tracing import rays_per_pixel


class Physics(NamedTuple):
    """What happens to emitted photons on their way to a camera."""

    attenuation: Array | None = None  # (z, y, x), in 1/mm
    # In mm: sigma is blur[0] * depth + blur[1], and any third adds to that in quadrature.
    blur: tuple[float, ...] | None = None
    radii: Array | None = None  # (view, row), if bed positions had orbits of their own

    def sigma(self, depths: Array) -> Array:
        slope, at_face, intrinsic = (*(self.blur or (0.0, 0.0)), 0.0)[:3]
        return np.hypot(slope * depths.clip(0) + at_face, intrinsic)


class BackEnd(SystemMatrix):
    """The matrix of one slice; or of the whole volume, if it `couples_slices`."""

    geometry: Geometry
    grid: Grid
    projector: ClassVar[str] = "streamed"
    models: ClassVar[tuple[str, ...]] = ("joseph", "length")

    def __init__(
        self, geometry: Geometry, volume: Volume, model: str, physics: Physics | None = None
    ) -> None:
        self.geometry, self.volume, self.grid = geometry, volume, volume.grid
        self.model, self.physics = model, physics
        self._of_all_views: dict[Any, Any] = {}  # Tables that its blocks can use too
        if self.couples_slices:
            rows = getattr(geometry, "rows", len(volume.slices))
            super().__init__(volume.shape, (geometry.views, rows, geometry.columns))
        else:
            super().__init__(self.grid.shape, (geometry.views, geometry.columns))

    @cached_property
    def can_filter_back(self) -> bool:  # type: ignore[override]
        return self.geometry.pattern is not None and self.physics is None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.geometry, self.volume, self.model, self.physics)

    @classmethod
    def accepts(cls, geometry: Geometry, physics: Physics | None) -> bool:
        return not geometry.couples_slices and physics is None

    @classmethod
    def pays_off(cls, geometry: Geometry, grid: Grid) -> bool:
        """Whether it beats those after it in the table, at this size."""
        return True

    def on(self, geometry: Geometry) -> Self:
        return type(self)(geometry, self.volume, self.model, self.physics)

    def _block(self, views: Array) -> Self:
        block = self.on(self.geometry.select_views(views))
        block._of_all_views = self._of_all_views
        return block

    @property
    def traced_rays(self) -> int:
        """How many rays it keeps a table of."""
        return self.views * self.geometry.columns * rays_per_pixel(self.geometry, self.grid)

    def working_bytes(self, slices: int, dtype: np.dtype) -> float:
        """What projecting this many slices takes, besides them, their data and traced rays."""
        return 0

    def filtering_bytes(self, wide: Geometry, slices: int, dtype: np.dtype) -> float:
        """The same, for `back_project_filtered`."""
        return 0

    def back_project_filtered(self, filtered: Array, wide: Geometry, out: Array) -> None:
        """For FBP: (view, column, lane) on the wider detector that holds the filter's tails."""
        interpolate_views(filtered, wide, self.grid, out)
