"""Settle where the axis is, and which voxels are solved and kept."""

import math
from dataclasses import dataclass, replace

from recon.arrays import Array
from recon.engines.extension import Edges
from recon.engines.fdk import tilt_reach
from recon.geometry import ConeBeam, Geometry, Grid
from recon.io.options import parse_center
from recon.prepare.center import CenterNotFound, search_center, turn_covered
from recon.prepare.survey import (
    assumed_truncation,
    cut_ends,
    is_offset,
    measure_extent,
    rows_for_axis,
    shows_an_object,
)
from recon.scan import Scan


@dataclass(frozen=True)
class Axis:
    geometry: Geometry
    how: str


def settle_tilt(scan: Scan) -> Scan:
    if not (
        isinstance(cone := scan.geometry, ConeBeam) and scan.origin.options.get("tilt") == "auto"
    ):
        return scan
    from recon.prepare.tilt import search_tilt

    return replace(scan, geometry=replace(cone, tilt=search_tilt(scan, cone)))


def settle_axis(scan: Scan, center: float | str | None, sample: Array | None = None) -> Axis:
    """An explicit `auto` insists on a search. Otherwise, data that allow none get the middle."""
    scan = settle_tilt(scan)
    geometry = scan.geometry
    if (given := parse_center(center)) is not None:
        return Axis(replace(geometry, center=scan.origin.from_file_column(given)), "given")
    if center is None and geometry.center is not None:
        return Axis(geometry, "given")
    insisted = "auto" in (center, scan.origin.options.get("center"))
    if sample is None or isinstance(geometry, ConeBeam):
        sample = rows_for_axis(scan)
    middle = replace(geometry, center=(geometry.columns - 1) / 2)
    if not insisted and turn_covered(geometry) is None:
        return Axis(middle, "assumed: the middle, as these angles are too few to search (--center)")
    try:
        if insisted or shows_an_object(sample):
            return Axis(replace(geometry, center=search_center(sample, geometry).center), "found")
    except CenterNotFound:
        # A pattern that never moves and has no mirror image is the detector's own.
        if insisted or shows_an_object(sample - sample.mean(axis=1, keepdims=True)):
            raise
    return Axis(middle, "assumed: the middle, as no object is visible (--center)")


def output_grid(geometry: Geometry, size: int | None, voxel_size: float | None) -> Grid:
    if size is None and is_offset(geometry):
        reach = max(geometry.axis_column, geometry.columns - 1 - geometry.axis_column)
        geometry = replace(geometry, columns=round(2 * reach) + 1, center=None)
    return geometry.grid(size, voxel_size)


@dataclass(frozen=True)
class Layout:
    """Matter left outside the solved voxels would pile up on their rim, so more may be solved."""

    grid: Grid  # What is kept
    margin: int = 0  # Voxels added on each side
    ends: tuple[int, int] = (0, 0)  # Slices added before and after a cone beam's volume
    edges: Edges = Edges.CLEAR

    @property
    def solved_grid(self) -> Grid:
        return Grid(self.grid.size + 2 * self.margin, self.grid.voxel_size)

    def solved_slices(self, rows: int) -> range:
        return range(-self.ends[0], rows + self.ends[1])

    def crop(self, volume: Array) -> Array:
        kept = slice(self.margin, self.margin + self.grid.size)
        return volume[self.ends[0] : len(volume) - self.ends[1], kept, kept]


def lay_out(
    scan: Scan, sample: Array, grid: Grid, pad: bool | None, *, iterative: bool, may_widen: bool
) -> Layout:
    geometry = scan.geometry
    extent = measure_extent(sample, geometry)
    if pad is False:
        return Layout(grid, edges=Edges.CUT if extent.truncated else Edges.CLEAR)
    if pad and not extent.truncated:
        extent = assumed_truncation(geometry)
    layout = Layout(grid, edges=Edges.EXTENDED if extent.truncated else Edges.CLEAR)
    if iterative and may_widen:
        wanted = math.ceil(extent.radius / grid.voxel_size - grid.size / 2)
        room = (geometry.largest_grid(grid.voxel_size) - grid.size) // 2
        layout = replace(layout, margin=max(0, min(wanted, room)))
    if iterative and isinstance(geometry, ConeBeam):
        seen = geometry.slices_seen(min(extent.radius, layout.solved_grid.corner_radius))
        tilt = tilt_reach(geometry)
        first, last = (bool(pad) or is_cut for is_cut in cut_ends(scan, sample))
        ends = first * max(0, tilt - seen.start), last * max(0, seen.stop + tilt - scan.rows)
        layout = replace(layout, ends=ends)
    return layout
