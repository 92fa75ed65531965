"""The circular cone beam."""

import math
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, check_count, check_finite
from recon.geometry.beams import FanBeam, Geometry
from recon.geometry.panel import Panel, check_tilt
from recon.geometry.volume import Volume
from recon.notes import warning


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConeBeam(FanBeam):
    """A fan beam whose `rows` share one source, on a flat panel. Slice k meets row k at the axis.

    The other parameters are those of `FanBeam`, and three that place the panel.
    `center_row` is the row level with the source (default: the middle), and `center` is the
    axis's column in that row. The panel is turned in its own plane by `tilt` degrees: positive if
    the axis's column grows with the row. The axis stands `axis_offset` mm, towards higher columns,
    from the ray that meets the panel squarely; both distances are along that ray.
    """

    name: ClassVar[str] = "cone"
    pattern: ClassVar[str | None] = "cone"
    couples_slices: ClassVar[bool] = True
    has_windows: ClassVar[bool] = True

    rows: int
    center_row: float | None = None
    tilt: float = 0.0
    axis_offset: float = 0.0

    def __post_init__(self) -> None:
        check_count("rows", self.rows)
        check_finite("axis_offset", self.axis_offset)
        check_tilt(self.tilt)
        if self.curved:
            raise InputError("A cone beam needs a flat detector. Drop --curved.")
        super().__post_init__()
        if abs(self.axis_offset) >= self.source_distance:
            raise InputError("--axis-offset must be less than --source-distance. Check its unit.")
        if self.center_row is not None:
            rise = abs(check_finite("center_row", self.center_row) - (self.rows - 1) / 2)
            if rise * self.row_pitch > self.detector_distance:
                raise InputError("--center-row is over 45 degrees from these rows. Check it.")

    @property
    def source_row(self) -> float:
        """`center_row`, or the middle of the detector if that is not given."""
        return (self.rows - 1) / 2 if self.center_row is None else self.center_row

    @property
    def tilt_reach(self) -> int:
        """How many rows of the panel, to each side, one upright row may cross."""
        rise = self.columns * self.pitch * abs(math.tan(math.radians(self.tilt)))
        return math.ceil(rise / self.row_pitch)

    def across(self, columns: Array) -> Array:
        """How far each upright column is from where a ray meets the panel squarely."""
        return (columns - self.axis_column) * self.pitch + self.axis_offset * self.magnification

    def fan_angles_rad(self, columns: Array) -> Array:
        return np.arctan(self.across(columns) / self.detector_distance)

    def axis_distances(self, columns: Array) -> Array:
        fan = self.fan_angles_rad(columns)
        return self.source_distance * np.sin(fan) - self.axis_offset * np.cos(fan)

    def untilt(self, rows: Array, columns: Array, *, inverse: bool = False) -> tuple[Array, Array]:
        """The row and column that these pixels would have on an upright panel, or the inverse."""
        return self.panel(self.rows).untilt(rows, columns, inverse=inverse)

    def panel(self, rows: int) -> Panel:
        return Panel(self.source_row, self.axis_column, self.tilt, self.row_pitch / self.pitch)

    def secants(self, rows: Array) -> Array:
        """(row, column) of an upright panel: each ray's length over that of its shadow in z = 0."""
        level = np.hypot(self.detector_distance, self.across(np.arange(self.columns)))
        return np.hypot(1, (rows[:, None] - self.source_row) * self.row_pitch / level)

    def rows_seeing(self, slices: range, radius: float) -> range:
        """The upright rows, on the panel or off it, on which these slices fall out to `radius`."""
        share = radius / self.source_distance
        return self._spread(slices, (1 / (1 + share), 1 / (1 - share)))

    def slices_seen(self, radius: float) -> range:
        """The slices that the panel's rays cross within `radius` of the axis."""
        share = radius / self.source_distance
        return self._spread(range(self.rows), (1 + share, 1 - share))

    def slices_to_solve(self, volume: Volume, radius: float) -> range:
        seen = self.slices_seen(radius)
        return range(seen.start - self.tilt_reach, seen.stop + self.tilt_reach)

    def rows_for(self, slices: range, radius: float) -> range:
        upright = self.rows_seeing(slices, min(radius, self.source_distance / 2))
        return range(upright.start - self.tilt_reach, upright.stop + self.tilt_reach)

    def of_rows(self, rows: range) -> tuple[Self, int]:
        level, height = (self.source_row - rows.start) / rows.step, self.row_pitch * rows.step
        return replace(self, rows=len(rows), center_row=level, pixel_height=height), rows.start

    def limits_of_view(self, volume: Volume) -> list[str]:
        radius = volume.grid.size * volume.grid.voxel_size / 2
        shadows = {z: self.rows_seeing(range(z, z + 1), radius) for z in volume.slices}
        seen = [z for z, rows in shadows.items() if rows.start >= -1 and rows.stop <= self.rows + 1]
        if not seen:
            return [
                warning("No slice lies wholly within these rows, so all are approximate (--rows).")
            ]
        part = f"Slices {seen[0]} to {seen[-1]} are wholly in view. The rims of the rest are not."
        return [part] * (len(seen) < len(shadows))

    def _first_vectors(self) -> Array:
        middle = np.array([[self.rows - 1], [self.columns - 1]]) / 2
        rows, columns = self.untilt(*(middle + np.eye(3)[[2, 1]]))
        level = (self.source_row - (self.rows - 1) / 2) * self.slice_spacing
        source = np.array([-self.axis_offset, -self.source_distance, level])
        rise = (rows - self.source_row) * self.row_pitch
        pixels = source + np.array([self.across(columns), [self.detector_distance] * 3, rise]).T
        return np.array([source, pixels[0], *(pixels[1:] - pixels[0])])

    def coarsened(self, views: int, rows: int, columns: int) -> Self:
        return Geometry.coarsened(replace(self, rows=rows, center_row=None), views, rows, columns)

    def _spread(self, span: range, gains: tuple[float, float]) -> range:
        edges = np.array([span.start, span.stop]) - 0.5 - self.source_row
        places = np.outer(gains, edges) + self.source_row + 0.5
        return range(math.floor(places.min()), math.ceil(places.max()))

    def plane(self) -> FanBeam:
        """The source's own plane, with an offset of the axis taken as one of the detector."""
        return FanBeam(**{field.name: getattr(self, field.name) for field in fields(FanBeam)})
