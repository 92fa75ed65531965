"""Any trajectory: a source and a flat detector that are placed view by view."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from recon.arrays import Array
from recon.errors import InputError, check_choice, check_count, check_finite, check_positive
from recon.geometry.beams import FanBeam, Geometry, ParallelBeam
from recon.geometry.rays import Screw, nearest_the_axis, rays_to, shadows
from recon.geometry.volume import MAX_GRID_SIZE, Grid, Volume
from recon.notes import warning

_UPRIGHT = 5.0  # Degrees of lean. With more, the sample is taken to be flat, and within the slices


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VectorBeam(Geometry):
    """A cone or a parallel beam on any trajectory. Make one with `VectorBeam.from_vectors`.

    Of the parameters of `Geometry`, `center` slides each detector along its rows, and the rest
    only describe the `table`: the vectors with the axis on the middle column. `rows` and `is_cone`
    complete the rays, and `power` is their usual magnification. The volume has this many `slices`,
    `spacing` mm apart, about the height `level`.

    Examples
    --------
    >>> circle = recon.ParallelBeam(np.arange(90) * 2, 32, pixel_size=0.5).vectors()
    >>> recon.VectorBeam.from_vectors(circle, 8, 32, "parallel").vectors().shape
    (90, 12)
    """

    name: ClassVar[str] = "vector"
    pattern: ClassVar[str | None] = None
    couples_slices: ClassVar[bool] = True
    has_windows: ClassVar[bool] = True

    table: Array
    rows: int
    is_cone: bool
    power: float
    slices: int
    spacing: float
    level: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "table", np.reshape(self.table, (self.views, 12)))
        check_count("rows", self.rows)
        check_count("slices", self.slices, most=MAX_GRID_SIZE)
        check_positive("slice_spacing", self.spacing)
        check_finite("volume_center", self.level)

    def __repr__(self) -> str:
        beam = "cone" if self.is_cone else "parallel"
        return f"VectorBeam({self.views} {beam} views of {self.rows} x {self.columns} pixels)"

    @classmethod
    def from_vectors(
        cls, vectors: ArrayLike, rows: int, columns: int, geometry: str = "cone"
    ) -> Self:
        """From `vectors` (views, 12) in mm, for a detector of `rows` and `columns`.

        Each view has its source, or for a `geometry` of "parallel" its rays' direction; its
        detector's middle; and the steps to the next column and the next row. Each is x, y, z.
        """
        check_choice("--geometry with --vectors:", geometry, ("cone", "parallel"))
        is_cone = geometry == "cone"
        check_count("rows", rows)
        check_count("columns", columns)
        table = _checked(vectors, is_cone, (rows, columns))
        first, _, u, v = table.swapaxes(0, 1)
        aims = nearest_the_axis(*rays_to(table, is_cone, np.zeros(1), np.zeros(1))) * (0, 0, 1)
        _, offsets, powers = shadows(table, is_cone, aims)
        if (power := float(np.median(powers))) <= 0:
            raise InputError("The origin lies behind the source. Put it in the object (--vectors).")
        offset = float(np.median(offsets))
        offset = round(offset, 6) if abs(offset) < (columns - 1) / 2 else 0.0
        table[:, 1] += offset * u
        facing = np.cross(u, v)
        facing *= np.sign(np.sum(facing * (table[:, 1] - first), axis=1))[:, None]
        is_level = is_cone and (np.hypot(*facing.T[:2]) > 0.1 * np.abs(facing[:, 2])).all()
        way = facing[:, 1] - 1j * facing[:, 0] if is_level else u[:, 0] + 1j * u[:, 1]
        width, height = (float(f"{np.median(np.linalg.norm(a, axis=1)):.9g}") for a in (u, v))
        beam = cls(
            np.degrees(np.unwrap(np.angle(way))).round(9), columns, pixel_size=width,
            pixel_height=None if height == width else height, center=(columns - 1) / 2 + offset,
            table=table, rows=rows, is_cone=is_cone, power=power, slices=1, spacing=height / power,
        )  # fmt: skip
        return beam.covering()

    def covering(self) -> Self:
        """With as many slices as the scan sees."""
        low, high = (ends - self.level for ends in self._heights(self._ends, 0))
        reach = max(-low.min(), high.max())
        if not self.is_upright:  # Steep rays never leave the axis.
            reach = min(np.median(high - low), self.columns * self.pitch_at_axis) / 2
            reach += np.ptp(low + high) / 2 * bool(self.screw)
            if self.is_cone:
                reach = min(reach, np.linalg.norm(self.parts[:, 0], axis=1).min() / 3)
        return replace(self, slices=int(np.clip(round(2 * reach / self.spacing), 1, MAX_GRID_SIZE)))

    @property
    def parts(self) -> Array:
        """`vectors`, as (view, 4, 3)."""
        parts = self.table.reshape(-1, 4, 3).copy()
        parts[:, 1] += ((self.columns - 1) / 2 - self.axis_column) * parts[:, 2]
        return parts

    def vectors(self) -> Array:
        return self.parts.reshape(-1, 12)

    @property
    def screw(self) -> Screw | None:
        return Screw.of(self.parts, self.angles, self.is_cone, (self.rows, self.columns))

    @property
    def is_helix(self) -> bool:
        return bool((screw := self.screw) and screw.rise)

    @property
    def is_upright(self) -> bool:
        parts = self.parts
        ways = np.cross(parts[:, 2], parts[:, 3]) if self.is_cone else parts[:, 0]
        climbs = np.abs(ways[:, 2]) / np.linalg.norm(ways, axis=1)
        is_standing = np.abs(parts[:, 3, 2]) > 0.9 * np.linalg.norm(parts[:, 3], axis=1)
        return bool(np.median(climbs) < math.sin(math.radians(_UPRIGHT)) and is_standing.all())

    @property
    def magnification(self) -> float:
        return self.power

    @property
    def slice_spacing(self) -> float:
        return self.spacing

    def first_slice(self, first_row: float = 0.0) -> float:
        return self.level / self.spacing - (self.slices - 1) / 2

    @property
    def sweep_rad(self) -> float:
        parts = self.parts
        ways = parts[:, 1] - parts[:, 0] if self.is_cone else parts[:, 0]
        ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
        widest = math.acos(np.clip((ways[:: -(-len(ways) // 64)] @ ways.T).min(), -1, 1))
        return super().sweep_rad if self.is_upright else max(widest, 0.05)

    def axis_distances(self, columns: Array) -> Array:
        return self.plane().axis_distances(columns)

    def plane(self) -> Geometry:
        """The nearest thing to it in one plane."""
        size = self.pitch if self.is_cone else self.pitch_at_axis
        facts: dict[str, Any] = {"pixel_size": size, "center": self.center}
        if not self.is_cone:
            return ParallelBeam(self.angles, self.columns, **facts)
        source, middle, u, v = self.table[0].reshape(4, 3)
        far = abs(np.cross(u, v) @ (middle - source)) / float(np.linalg.norm(np.cross(u, v)))
        facts.update(source_distance=far / max(self.power, 1), detector_distance=far)
        return FanBeam(self.angles, self.columns, **facts)

    def select_views(self, views: slice | Array) -> Self:
        return replace(self, angles=self.angles[views], table=self.table[views])

    def of_rows(self, rows: range) -> tuple[Self, int]:
        table = self.table.reshape(-1, 4, 3).copy()
        table[:, 1] += ((rows[0] + rows[-1]) - (self.rows - 1)) / 2 * table[:, 3]
        table[:, 3] *= rows.step
        facts = {"slices": -(-self.slices // rows.step), "spacing": self.spacing * rows.step}
        height = self.row_pitch * rows.step
        return replace(self, table=table, rows=len(rows), pixel_height=height, **facts), 0  # type: ignore[arg-type]

    def coarsened(self, views: int, rows: int, columns: int) -> Self:
        few = self.select_views(np.linspace(0, self.views - 1, views).round().astype(int))
        scales = np.array([1, 1, self.columns / columns, self.rows / rows])
        return replace(
            few, table=few.table.reshape(-1, 4, 3) * scales[:, None], rows=rows, columns=columns,
            center=(columns - 1) / 2, pixel_size=self.pitch * scales[2],
            pixel_height=self.row_pitch * scales[3], spacing=self.spacing * scales[3],
            slices=max(1, round(self.slices / scales[3])),
        )  # fmt: skip

    def volume(self, grid: Grid, rows: int) -> Volume:
        return Volume(grid, range(self.slices))

    @property
    def _ends(self) -> Array:
        return np.array([0, self.rows]) - self.rows / 2

    def _heights(self, edges: Array, radius: float) -> tuple[Array, Array]:
        """Each view's least and greatest z, on these rows' rays within `radius` of the axis."""
        half = min(self.columns / 2, radius / self.pitch_at_axis)
        across = self.axis_column - (self.columns - 1) / 2 + np.linspace(-half, half, 5)
        pixels, ways = rays_to(self.parts, self.is_cone, *np.meshgrid(edges, across))
        near = nearest_the_axis(pixels, ways)
        spread = (
            radius * np.abs(ways[..., 2]) / np.maximum(np.hypot(ways[..., 0], ways[..., 1]), 1e-9)
        )
        return (near[..., 2] - spread).min(axis=(1, 2)), (near[..., 2] + spread).max(axis=(1, 2))

    def _bounds(self, slices: range) -> Array:
        return (np.array([slices.start, slices.stop]) - 0.5 + self.first_slice()) * self.spacing

    def slices_to_solve(self, volume: Volume, radius: float) -> range:
        low, high = self._heights(self._ends, radius)
        ends = np.array([low.min(), high.max()]) / self.spacing - self.first_slice() + 0.5
        ends = ends.clip(-MAX_GRID_SIZE, 2 * MAX_GRID_SIZE).round(2)
        return range(math.floor(ends[0]), math.ceil(ends[1]))

    def views_for(self, slices: range, radius: float) -> Array:
        (low, high), (bottom, top) = self._heights(self._ends, radius), self._bounds(slices)
        return np.flatnonzero((low < top) & (high > bottom))

    def rows_for(self, slices: range, radius: float) -> range:
        rim = radius * np.exp(2j * np.pi * np.arange(16) / 16)
        points = np.array([(at.real, at.imag, z) for at in rim for z in self._bounds(slices)])
        down, _, power = shadows(self.parts, self.is_cone, points[None])
        rows = (down + self.rows / 2).clip(-1, self.rows + 1).round(2)
        return (
            range(math.floor(rows.min()), math.ceil(rows.max()))
            if power.min() > 0
            else range(self.rows)
        )

    def largest_grid(self, voxel_size: float) -> int:
        sources, (bottom, top) = self.parts[:, 0], self._bounds(range(self.slices))
        beside = sources[self.is_upright | ((sources[:, 2] > bottom) & (sources[:, 2] < top))]
        if not (self.is_cone and len(beside)):
            return MAX_GRID_SIZE
        return int(0.98 * math.sqrt(2) * np.hypot(*beside.T[:2]).min() / voxel_size)

    def _box(self, volume: Volume) -> Array:
        half = volume.grid.size * volume.grid.voxel_size / 2
        return np.array(
            [*np.add.outer(volume.grid.middle, (-half, half)), self._bounds(volume.slices)]
        )

    def _share_seen(self, volume: Volume) -> float:
        """Of points throughout it, by any view."""
        low, high = self._box(volume).T
        points = low + (high - low) * (
            np.arange(1, 500)[:, None] * (0.8191725, 0.6710436, 0.5497005) % 1
        )
        parts = self.parts[:: -(-self.views // 200)]
        down, across, power = shadows(parts, self.is_cone, points[None])
        is_seen = (np.abs(down) < self.rows / 2) & (np.abs(across) < self.columns / 2) & (power > 0)
        return float(is_seen.any(axis=0).mean())

    def check_volume(self, volume: Volume) -> None:
        (low, high), sources = self._box(volume).T, self.parts[:, 0]
        if self.is_cone and (inside := ((sources > low) & (sources < high)).all(axis=1)).any():
            raise InputError(
                f"The source of view {inside.argmax()} is inside the volume. Lower --size or "
                "--slices, or check the geometry with recon info --plot."
            )
        if not self._share_seen(volume):
            raise InputError(
                "The rays miss the volume. Check --volume-center, and the geometry with recon "
                "info --plot."
            )

    def limits_of_view(self, volume: Volume) -> list[str]:
        notes, screw = [], self.screw
        if self._share_seen(volume) < 0.3:
            notes.append(warning("The rays miss most of the volume. See recon info --plot."))
        if screw and abs(screw.rise) * 180 > self.rows * self.row_pitch / self.power:
            notes.append(
                warning("The helix is too steep for its rows to see each slice (--pitch).")
            )
        elif screw and screw.rise:
            notes.append("The slices at each end of the helix are seen for less than a half turn.")
        if not self.is_upright:
            notes.append("All of the sample is taken to lie within these slices (--slices).")
        return notes


def _checked(vectors: ArrayLike, is_cone: bool, shape: tuple[int, int]) -> Array:
    try:
        table = np.array(vectors, np.float64)
    except (TypeError, ValueError):
        raise InputError("--vectors must be an array of numbers, with 12 for each view.") from None
    if table.ndim < 2 or table.shape[1:] not in ((12,), (4, 3)) or not len(table):
        raise InputError(
            f"--vectors has shape {table.shape}. Give 12 numbers for each view: the source or the "
            "rays' direction, the detector's middle, and its steps along a row and a column."
        )
    table = table.reshape(-1, 4, 3)
    if not (np.abs(table) < 1e12).all():
        raise InputError("--vectors holds NaN, infinite or huge numbers. Correct them.")
    first, middle, u, v = table.swapaxes(0, 1)
    way, facing = middle - first if is_cone else first, np.cross(u, v)
    lengths = np.linalg.norm([u, v, way, facing], axis=2)
    faults = {
        "steps along a row and a column that are 0 or parallel": lengths[3]
        <= 0.1 * lengths[0] * lengths[1],
        "rays that run along its detector": np.abs(np.sum(way * facing, axis=1))
        <= 0.02 * lengths[2] * lengths[3],
        "a detector far wider than its distance": is_cone
        & (lengths[:2].T @ shape[::-1] > 40 * lengths[2]),
    }
    for fault, views in faults.items():
        if views.any():
            raise InputError(f"View {views.argmax()} of --vectors has {fault}. Check their order.")
    return table
