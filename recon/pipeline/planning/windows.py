"""The part of a scan that one slab needs, where rays cross from slice to slice."""

from dataclasses import dataclass, replace

from recon.arrays import Array
from recon.geometry import Geometry, Volume
from recon.pipeline.planning.request import Request

# Rays that see this many slices on each side are fitted too, so that the slab's own have settled.
_MARGIN, _MARGIN_OF_FBP = 8, 2


@dataclass(frozen=True)
class Window:
    """These views and rows see a slab. Their rays cross the slices `solved`, and no others."""

    views: Array
    rows: slice
    solved: range
    geometry: Geometry  # Of them alone
    volume: Volume  # `solved`, as that geometry counts slices

    @property
    def work(self) -> int:
        return len(self.views) * len(self.solved)


def window_for(request: Request, slices: slice) -> Window:
    scan, layout, is_direct = request.scan, request.layout, request.choice.is_direct
    geometry, grid, whole = scan.geometry, layout.solved.grid, layout.solved.slices
    margin = (_MARGIN_OF_FBP if is_direct else _MARGIN) + request.smoothing_slices
    wide = range(max(slices.start - margin, whole.start), min(slices.stop + margin, whole.stop))
    # FBP's streaks cancel in the air only if every ray is there.
    radius = grid.corner_radius
    if not is_direct:
        radius = min(max(layout.radius or 0, grid.size * grid.voxel_size / 4), radius)

    views = geometry.views_for(wide, radius)
    few = geometry.select_views(
        views if len(views) > 1 else (views := geometry.views_for(whole, radius))
    )
    seeing = few.rows_for(wide, radius)
    first = min(max(seeing.start - is_direct, 0), scan.rows - 1)
    rows = range(first, max(min(seeing.stop + is_direct, scan.rows), first + 1))
    if is_direct and (screw := getattr(geometry, "screw", None)) and screw.rise:
        rows = range(scan.rows)  # A helix's weights span the detector.
    own, offset = few.of_rows(rows)
    solved = wide
    if not is_direct:
        seen = own.slices_to_solve(layout.solved, radius)
        start, stop = max(seen.start + offset, whole.start), min(seen.stop + offset, whole.stop)
        solved = range(min(start, wide.start), max(stop, wide.stop))
    volume = replace(layout.solved, slices=range(solved.start - offset, solved.stop - offset))
    return Window(views, slice(rows.start, rows.stop), solved, own, volume)
