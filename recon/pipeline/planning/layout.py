"""Settle which voxels are solved and kept."""

import math
from dataclasses import dataclass, replace

from recon.arrays import Array
from recon.engines.problem.problem import Edges
from recon.geometry import Geometry, Grid, Volume
from recon.prepare.survey import assumed_truncation, cut_ends, is_offset, measure_extent
from recon.scan import Scan


def output_grid(geometry: Geometry, size: int | None, voxel_size: float | None) -> Grid:
    if size is None and is_offset(geometry):
        reach = max(geometry.axis_column, geometry.columns - 1 - geometry.axis_column)
        geometry = replace(geometry, columns=round(2 * reach) + 1, center=None)
    return geometry.grid(size, voxel_size)


@dataclass(frozen=True)
class Layout:
    """Matter left outside the solved voxels would pile up on their rim, so more may be solved."""

    kept: Volume
    solved: Volume
    edges: Edges = Edges.CLEAR
    radius: float | None = None  # Of the object, once that is known

    @classmethod
    def on(cls, scan: Scan, grid: Grid) -> "Layout":
        volume = scan.geometry.volume(grid, scan.rows)
        return cls(volume, volume)


def lay_out(
    scan: Scan, sample: Array, kept: Volume, pad: bool | None, *, iterative: bool, may_widen: bool
) -> Layout:
    geometry, grid, slices = scan.geometry, kept.grid, kept.slices
    extent = measure_extent(sample, geometry)
    if pad is False:
        return Layout(kept, kept, Edges.CUT if extent.truncated else Edges.CLEAR, extent.radius)
    if pad and not extent.truncated:
        extent = assumed_truncation(geometry)
    if iterative and may_widen:
        reach = extent.radius + max(map(abs, grid.middle))
        wanted = math.ceil(reach / grid.voxel_size - grid.size / 2)
        room = (geometry.largest_grid(grid.voxel_size) - grid.size) // 2
        grid = replace(grid, size=grid.size + 2 * max(0, min(wanted, room)))
    if iterative and geometry.couples_slices and geometry.is_upright:
        seen = geometry.slices_to_solve(kept, min(extent.radius, grid.corner_radius))
        inner = slices if geometry.pattern else geometry.slices_to_solve(kept, 0)
        first, last = (seen if pad or is_cut else inner for is_cut in cut_ends(scan, sample))
        if geometry.pattern is None:  # Its rows may run either way.
            first = last = max(first, last, key=len)
        slices = range(min(0, first.start), max(slices.stop, last.stop))
    edges = Edges.EXTENDED if extent.truncated else Edges.CLEAR
    return Layout(kept, Volume(grid, slices), edges, extent.radius)
