"""Scan geometries and the voxel grid. Lengths are mm and angles are degrees."""

import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, check_count, check_finite, check_positive

MAX_GRID_SIZE = 32768
MAX_TILT = 20


@dataclass(frozen=True)
class Grid:
    """A square of `size` x `size` voxels, centred on the rotation axis."""

    size: int
    voxel_size: float = 1.0

    def __post_init__(self) -> None:
        check_count("size", self.size, most=MAX_GRID_SIZE)
        check_positive("voxel_size", self.voxel_size)

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size

    @property
    def x(self) -> Array:
        """The x of each array column."""
        return (np.arange(self.size) - (self.size - 1) / 2) * self.voxel_size

    @property
    def y(self) -> Array:
        """The y of each array row. Row 0 is the top."""
        return self.x[::-1]

    @property
    def corner_radius(self) -> float:
        return self.size * self.voxel_size / math.sqrt(2)


@dataclass(frozen=True, eq=False)
class Geometry:
    """What all scan geometries share. Build a `ParallelBeam`, a `FanBeam` or a `ConeBeam`.

    `pixel_size=None` means unknown: lengths are then in detector pixels. `center` is the column
    on which the axis falls; `None` lets a reconstruction find it. `pixel_height` is the spacing
    of detector rows, where it differs from `pixel_size`.
    """

    name: ClassVar[str]

    angles: Array
    columns: int
    _: KW_ONLY
    pixel_size: float | None = None
    pixel_height: float | None = None
    center: float | None = None

    def __post_init__(self) -> None:
        angles = np.array(self.angles, dtype=np.float64)
        if angles.ndim != 1 or angles.size == 0 or not np.isfinite(angles).all():
            raise InputError("The angles must be finite numbers, one a view. Give --angles.")
        angles.flags.writeable = False
        object.__setattr__(self, "angles", angles)
        check_count("columns", self.columns)
        for name in ("pixel_size", "pixel_height"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        if self.center is not None and not (
            -0.5 <= check_finite("center", self.center) <= self.columns - 0.5
        ):
            raise InputError(
                f"--center {self.center:g} is off the detector. Give the column on which the "
                f"axis falls, from 0 to {self.columns - 1}."
            )

    @property
    def views(self) -> int:
        return len(self.angles)

    @property
    def pitch(self) -> float:
        """The spacing of columns in the working unit: mm, or pixels if the size is unknown."""
        return self.pixel_size or 1.0

    @property
    def row_pitch(self) -> float:
        return self.pixel_height or self.pitch

    @property
    def length_unit(self) -> str:
        return "pixel" if self.pixel_size is None else "mm"

    @property
    def axis_column(self) -> float:
        """`center`, or the middle of the detector while that is unknown."""
        return (self.columns - 1) / 2 if self.center is None else self.center

    @property
    def magnification(self) -> float:
        return 1.0

    @property
    def slice_spacing(self) -> float:
        return self.row_pitch / self.magnification

    def fan_angles_rad(self, columns: Array) -> Array:
        """The angle between the central ray and the ray to each (fractional) column."""
        return np.zeros(np.shape(columns))

    def axis_distances(self, columns: Array) -> Array:
        """The signed distance from the axis of the ray to each (fractional) column."""
        return (columns - self.axis_column) * self.pitch

    def lines(self, columns: Array) -> tuple[Array, Array]:
        """Each ray as the line x cos(n) + y sin(n) = t: n (view, column) in radians, and t."""
        normals = np.radians(self.angles % 360)[:, None] - self.fan_angles_rad(columns)
        return normals, self.axis_distances(columns)

    def select_views(self, views: slice | Array) -> Self:
        return replace(self, angles=self.angles[views])

    def plane(self) -> "Geometry":
        """The geometry of one slice."""
        return self

    def grid(self, size: int | None = None, voxel_size: float | None = None) -> Grid:
        """A grid as wide as the detector's image at the axis, unless both arguments are given."""
        natural = self.pitch / self.magnification
        width = self.columns * natural
        if voxel_size is None:
            voxel_size = natural
        check_positive("voxel_size", voxel_size)
        if size is None:
            size = max(1, round(width / voxel_size))
        return Grid(size, voxel_size)

    def largest_grid(self, voxel_size: float) -> int:
        """The most voxels of this size across a grid that stays clear of any source."""
        return MAX_GRID_SIZE

    def check_grid(self, grid: Grid) -> None:
        """Refuse a grid that this geometry cannot project."""

    def describe(self) -> dict[str, Any]:
        """The fields that are known, as plain values."""
        known = {key: value for key, value in vars(self).items() if value is not None}
        return {"type": self.name, **known}


@dataclass(frozen=True, eq=False, kw_only=True)
class ParallelBeam(Geometry):
    """At angle a, (x, y) falls on column `center + (x cos a + y sin a) / pixel_size`.

    `radii` is for a gamma camera: the distance from the axis to its collimator, in each view.
    """

    name: ClassVar[str] = "parallel"

    radii: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.radii is not None:
            radii = np.array(self.radii, np.float64).ravel()
            if radii.size not in (1, self.views) or not (np.isfinite(radii) & (radii > 0)).all():
                raise InputError(
                    "--radius must be greater than 0: one value, or one for each view."
                )
            object.__setattr__(self, "radii", np.resize(radii, self.views))

    def select_views(self, views: slice | Array) -> Self:
        radii = None if self.radii is None else self.radii[views]
        return replace(self, angles=self.angles[views], radii=radii)


@dataclass(frozen=True, eq=False, kw_only=True)
class FanBeam(Geometry):
    """A point source at `source_distance * (sin a, -cos a)`. Each detector row is one fan.

    `detector_distance` is measured from the source. A `curved` detector is an arc about the
    source, and its `pixel_size` is measured along the arc.
    """

    name: ClassVar[str] = "fan"

    source_distance: float
    detector_distance: float
    curved: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("source_distance", self.source_distance)
        check_positive("detector_distance", self.detector_distance)
        if self.detector_distance < self.source_distance:
            raise InputError(
                f"--detector-distance ({self.detector_distance:g}) is less than --source-distance "
                f"({self.source_distance:g}). Measure both from the source."
            )
        if np.abs(self.fan_angles_rad(np.array([-0.5, self.columns - 0.5]))).max() >= np.pi / 2:
            raise InputError(
                "The curved detector reaches behind the source. "
                "Check --pixel-size and --detector-distance."
            )

    @property
    def magnification(self) -> float:
        return self.detector_distance / self.source_distance

    def fan_angles_rad(self, columns: Array) -> Array:
        along = (columns - self.axis_column) * self.pitch / self.detector_distance
        return along if self.curved else np.arctan(along)

    def axis_distances(self, columns: Array) -> Array:
        return self.source_distance * np.sin(self.fan_angles_rad(columns))

    def grid(self, size: int | None = None, voxel_size: float | None = None) -> Grid:
        grid = super().grid(size, voxel_size)
        clear_of_source = self.largest_grid(grid.voxel_size)
        if size is None and grid.size > clear_of_source > 0:
            return Grid(clear_of_source, grid.voxel_size)
        return grid

    def largest_grid(self, voxel_size: float) -> int:
        return int(0.98 * math.sqrt(2) * self.source_distance / voxel_size)

    def check_grid(self, grid: Grid) -> None:
        if grid.corner_radius >= self.source_distance:
            raise InputError(
                f"The grid's corners are {grid.corner_radius:.4g} {self.length_unit} from the "
                f"axis, so the source, at {self.source_distance:g}, would pass through it. "
                "Lower --size or --voxel-size, or check --source-distance."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeBeam(FanBeam):
    """A fan beam whose `rows` share one source, on a flat panel. Slice k meets row k at the axis.

    `center_row` is the row level with the source (default: the middle), and `center` is the
    axis's column in that row. The panel is turned in its own plane by `tilt` degrees: positive if
    the axis's column grows with the row. `axis_offset` is how far the axis stands, towards higher
    columns, from the ray that meets the panel squarely; both distances are along that ray.
    """

    name: ClassVar[str] = "cone"

    rows: int
    center_row: float | None = None
    tilt: float = 0.0
    axis_offset: float = 0.0

    def __post_init__(self) -> None:
        check_count("rows", self.rows)
        check_finite("axis_offset", self.axis_offset)
        if abs(check_finite("tilt", self.tilt)) > MAX_TILT:
            raise InputError(f"--tilt {self.tilt:g} is over {MAX_TILT} degrees. Check its unit.")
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
        turn = math.radians(-self.tilt if inverse else self.tilt)
        rise, run = rows - self.source_row, columns - self.axis_column
        aspect = self.row_pitch / self.pitch
        return (
            self.source_row + rise * math.cos(turn) + run * math.sin(turn) / aspect,
            self.axis_column + run * math.cos(turn) - rise * math.sin(turn) * aspect,
        )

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

    def _spread(self, span: range, gains: tuple[float, float]) -> range:
        edges = np.array([span.start, span.stop]) - 0.5 - self.source_row
        places = np.outer(gains, edges) + self.source_row + 0.5
        return range(math.floor(places.min()), math.ceil(places.max()))

    def plane(self) -> FanBeam:
        """The source's own plane, with an offset of the axis taken as one of the detector."""
        return FanBeam(**{field.name: getattr(self, field.name) for field in fields(FanBeam)})
