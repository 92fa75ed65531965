"""Settle where the axis is, and which voxels are solved and kept."""

import math
from dataclasses import dataclass, replace

from recon.arrays import Array
from recon.geometry import Geometry, Grid
from recon.io.options import parse_center
from recon.prepare.center import CenterNotFound, search_center, turn_covered
from recon.prepare.survey import Extent, is_offset, sample_rows, shows_an_object
from recon.scan import Scan


@dataclass(frozen=True)
class Axis:
    geometry: Geometry
    how: str


def settle_axis(scan: Scan, center: float | str | None, sample: Array | None = None) -> Axis:
    """An explicit `auto` insists on a search. Otherwise, data that allow none get the middle."""
    geometry = scan.geometry
    if (given := parse_center(center)) is not None:
        return Axis(replace(geometry, center=scan.origin.from_file_column(given)), "given")
    if center is None and geometry.center is not None:
        return Axis(geometry, "given")
    insisted = "auto" in (center, scan.origin.options.get("center"))
    sample = sample_rows(scan) if sample is None else sample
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


def margin_for(extent: Extent, geometry: Geometry, grid: Grid) -> int:
    """Voxels to add on each side while solving, or matter outside would pile up on the rim."""
    wanted = math.ceil(extent.radius / grid.voxel_size - grid.size / 2)
    return max(0, min(wanted, (geometry.largest_grid(grid.voxel_size) - grid.size) // 2))
