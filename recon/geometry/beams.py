"""The base of all geometries, and those whose rows are separate planes."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, check_count, check_finite, check_positive
from recon.geometry.coverage import Coverage
from recon.geometry.panel import Panel, check_tilt
from recon.geometry.volume import MAX_GRID_SIZE, Grid, Volume

GEOMETRIES: dict[str, type["Geometry"]] = {}  # By name, so that a volume file can restore its own
_SMALLEST_PIXEL = 1e-15  # In mm. Squares of much less underflow in single precision


@dataclass(frozen=True, eq=False, repr=False)
class Geometry:
    """Where each view's rays are. Two geometries are equal if their types and fields are.

    Build a `ParallelBeam`, a `FanBeam` or a `ConeBeam`. For another set of lines in a plane,
    subclass this with `axis_distances` and `fan_angles_rad`. Every iterative method runs on it.

    Parameters
    ----------
    angles
        Of each view, in degrees.
    columns
        Across the detector.
    pixel_size, pixel_height
        The spacing of columns in mm, and of rows if that differs. With no size, lengths are in
        detector pixels.
    center
        The column on which the axis falls. None lets a reconstruction find it.
    """

    name: ClassVar[str] = "parallel"
    # The pattern of rays that back ends and FBP know in closed form, or None for any other.
    pattern: ClassVar[str | None] = "parallel"
    couples_slices: ClassVar[bool] = False  # Whether a ray may cross several
    has_windows: ClassVar[bool] = False  # Whether it has `of_rows`, and so can go in slabs

    angles: Array
    columns: int
    _: KW_ONLY
    pixel_size: float | None = None
    pixel_height: float | None = None
    center: float | None = None

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        if own.keys() & {"fan_angles_rad", "axis_distances", "lines"} and "pattern" not in own:
            cls.name, cls.pattern = own.get("name", cls.__name__), None
        if "name" in own:
            GEOMETRIES[cls.name] = cls

    def __post_init__(self) -> None:
        angles = np.array(self.angles, dtype=np.float64)
        if angles.ndim != 1 or angles.size == 0 or not np.isfinite(angles).all():
            raise InputError("The angles must be finite numbers, one for each view. Give --angles.")
        angles.flags.writeable = False
        object.__setattr__(self, "angles", angles)
        check_count("columns", self.columns)
        for name in ("pixel_size", "pixel_height"):
            size = getattr(self, name)
            if size is not None and check_positive(name, size) < _SMALLEST_PIXEL:
                raise InputError(
                    f"Pixels of {size:.3g} mm are too small to compute with. Give --pixel-size."
                )
        if self.center is not None and not (
            -0.5 <= check_finite("center", self.center) <= self.columns - 0.5
        ):
            raise InputError(
                f"--center {self.center:g} is off the detector. Give the column on which the "
                f"axis falls, from 0 to {self.columns - 1}."
            )

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(np.array_equal(value, vars(other)[key]) for key, value in vars(self).items())

    def __hash__(self) -> int:
        return hash((self.name, self.views, self.columns))

    def __repr__(self) -> str:
        facts = [f"{k}={v}" for k, v in self.describe().items() if k != "type" and not np.ndim(v)]
        turn = f"{self.views} views from {self.angles[0]:g} to {self.angles[-1]:g} degrees"
        return f"{type(self).__name__}({turn}, {', '.join(facts)})"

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
    def pitch_at_axis(self) -> float:
        return self.pitch / self.magnification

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

    def vectors(self) -> Array:
        """(views, 12) in mm, as ASTRA has them: the source, or a parallel beam's direction; the
        detector's middle; and the steps to the next column and the next row. Each is x, y, z."""
        if self.pattern is None:
            raise InputError(f"The rays of a {self.name} cannot be given as vectors. Use `lines`.")
        (x, y, z), angles = self._first_vectors().T, np.radians(self.angles)[:, None]
        cos, sin = np.cos(angles), np.sin(angles)
        turned = np.broadcast_arrays(x * cos - y * sin, x * sin + y * cos, z)
        return np.stack(turned, axis=-1).reshape(-1, 12)

    def _first_vectors(self) -> Array:
        """Those at angle 0."""
        middle = ((self.columns - 1) / 2 - self.axis_column) * self.pitch
        return np.array([[0, 1, 0], [middle, 0, 0], [self.pitch, 0, 0], [0, 0, self.row_pitch]])

    def panel(self, rows: int) -> Panel:
        """How a detector of this many rows is turned."""
        return Panel((rows - 1) / 2, self.axis_column, 0.0, self.row_pitch / self.pitch)

    def select_views(self, views: slice | Array) -> Self:
        return replace(self, angles=self.angles[views])

    def coarsened(self, views: int, rows: int, columns: int) -> Self:
        """A centred full turn of this size, with the same field of view."""
        return replace(
            self.select_views(np.zeros(views, int)),
            angles=np.arange(views) * 360 / views,
            columns=columns,
            center=(columns - 1) / 2,
            pixel_size=self.pitch * self.columns / columns,
            pixel_height=None,
        )

    def plane(self) -> "Geometry":
        """The geometry of one slice."""
        return self

    def grid(self, size: int | None = None, voxel_size: float | None = None) -> Grid:
        """A grid as wide as the detector's image at the axis, unless both arguments are given."""
        voxel_size = self.pitch_at_axis if voxel_size is None else voxel_size
        check_positive("voxel_size", voxel_size)
        if size is None:
            size = max(1, round(self.columns * self.pitch_at_axis / voxel_size))
        return Grid(size, voxel_size)

    def volume(self, grid: Grid, rows: int) -> Volume:
        """What a scan of this many rows is reconstructed on."""
        return Volume(grid, range(rows))

    def first_slice(self, first_row: float) -> float:
        """The z of slice 0, in slices, for a scan that begins at this row of its file."""
        return first_row

    @property
    def is_upright(self) -> bool:
        """Whether each row sees only some of the slices, as on a circle or a helix."""
        return True

    @property
    def sweep_rad(self) -> float:
        """How much of a half turn the views cover."""
        return math.radians(Coverage.of(self.angles, 180).arc)

    @property
    def is_helix(self) -> bool:
        return False

    def views_for(self, slices: range, radius: float) -> Array:
        """Those that see any of these slices, out to `radius`."""
        return np.arange(self.views)

    def of_rows(self, rows: range) -> tuple[Self, int]:
        """That of these rows alone, and which of ours is its slice 0.

        With a step, its slices are that many times further apart.
        """
        raise NotImplementedError

    def slices_to_solve(self, volume: Volume, radius: float) -> range:
        """All that rays cross within `radius` of the axis, in the volume or past its ends."""
        return volume.slices

    def rows_for(self, slices: range, radius: float) -> range:
        """The rows, on the detector or off it, on which these slices fall out to `radius`."""
        return slices

    def limits_of_view(self, volume: Volume) -> list[str]:
        """Notes on slices that it does not wholly see."""
        return []

    def largest_grid(self, voxel_size: float) -> int:
        """The most voxels of this size across a grid that stays clear of any source."""
        return MAX_GRID_SIZE

    def check_grid(self, grid: Grid) -> None:
        """Refuse a grid that this geometry cannot project."""

    def check_volume(self, volume: Volume) -> None:
        """Refuse a volume that a user asked for, and that it cannot show."""

    def describe(self) -> dict[str, Any]:
        """The fields that are known, as plain values."""
        known = {key: value for key, value in vars(self).items() if value is not None}
        return {"type": self.name, **known}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParallelBeam(Geometry):
    """At angle a, (x, y) falls on column `center + (x cos a + y sin a) / pixel_size`.

    The parameters are those of `Geometry`, and `radii` for a gamma camera: the mm from the axis to
    its collimator, in all views or in each. If the axis's column grows with the row, `tilt` is
    that angle in degrees, and `center` is its column in `center_row` (default: the middle).

    Examples
    --------
    >>> recon.ParallelBeam(np.arange(180), 64, pixel_size=0.5)
    ParallelBeam(180 views from 0 to 179 degrees, columns=64, pixel_size=0.5)
    """

    name: ClassVar[str] = "parallel"

    radii: Any = None
    tilt: float | None = None
    center_row: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_tilt(self.tilt or 0)
        check_finite("center_row", self.center_row or 0)
        if self.radii is not None:
            radii = np.array(self.radii, np.float64).ravel()
            if radii.size not in (1, self.views) or not (np.isfinite(radii) & (radii > 0)).all():
                raise InputError(
                    "--radius must be greater than 0: one value, or one for each view."
                )
            object.__setattr__(self, "radii", np.resize(radii, self.views))

    def panel(self, rows: int) -> Panel:
        level = (rows - 1) / 2 if self.center_row is None else self.center_row
        return replace(super().panel(rows), row=level, tilt=self.tilt or 0.0)

    def _first_vectors(self) -> Array:
        """The detector's middle is that of `center_row`."""
        panel, vectors = self.panel(1), super()._first_vectors()
        if panel.tilt:
            pixels = np.array([[panel.row], [(self.columns - 1) / 2]]) + np.eye(3)[[2, 1]]
            rows, columns = panel.untilt(*pixels)
            vectors[1:, 0] = (columns - panel.column) * self.pitch
            vectors[1:, 2] = (rows - panel.row) * self.row_pitch
            vectors[2:] -= vectors[1]
        return vectors

    def select_views(self, views: slice | Array) -> Self:
        radii = None if self.radii is None else self.radii[views]
        return replace(self, angles=self.angles[views], radii=radii)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FanBeam(Geometry):
    """A point source at `source_distance * (sin a, -cos a)`. Each detector row is one fan.

    The parameters are those of `Geometry`, and the mm from the source to the axis
    (`source_distance`) and to the detector (`detector_distance`). A `curved` detector is an arc
    about the source, and its `pixel_size` is measured along the arc.
    """

    name: ClassVar[str] = "fan"
    pattern: ClassVar[str | None] = "fan"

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

    def _first_vectors(self) -> Array:
        if self.curved:
            raise InputError("Vectors, and so ASTRA, cannot describe a --curved detector.")
        vectors = super()._first_vectors()
        vectors[:2, 1] = -self.source_distance, self.detector_distance - self.source_distance
        return vectors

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
