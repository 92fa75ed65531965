"""The part of a scan that one slab needs, where rays cross from slice to slice."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from recon.arrays import Array
from recon.engines.driver.slab import SlabSolver
from recon.geometry import Geometry, Volume
from recon.pipeline.planning.request import Request
from recon.projector import build_matrix
from recon.projector.matrix import SystemMatrix
from recon.projector.stacked import StackedMatrix
from recon.scan import Scan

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


class Piece(NamedTuple):
    """All that one slab is solved from: a window, or else the whole scan."""

    scan: Scan
    first_row: int  # The scan's row that is the solver's row 0
    solver: SlabSolver
    solved: Volume
    kept: Volume


def piece_for(request: Request, slices: slice, whole: Piece) -> Piece:
    window, arrays = window_for(request, slices), whole.solver.arrays
    background = arrays.background[window.rows] if len(arrays.background) > 1 else arrays.background
    if background.shape[1] > 1:
        by_view = background.reshape(len(background), whole.scan.shape[0], -1)
        background = by_view[:, window.views].reshape(len(background), -1)
    solver = replace(
        whole.solver,
        matrix=coupled_matrix(request, window.geometry, window.volume),
        arrays=replace(arrays, background=background),
        coupled=window.solved,
    )
    solved = replace(whole.solved, slices=window.solved)
    kept = replace(whole.kept, slices=range(slices.start, slices.stop))
    return Piece(whole.scan.select_views(window.views), window.rows.start, solver, solved, kept)


def coupled_matrix(request: Request, geometry: Geometry, volume: Volume) -> SystemMatrix:
    matrix = build_matrix(geometry, volume, None, request.options.projector, request.options.model)
    return matrix if matrix.couples_slices else StackedMatrix(matrix, len(volume.slices))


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
    if len(views) < 2:
        views = geometry.views_for(whole, radius)
    few = geometry.select_views(views)
    seeing = few.rows_for(wide, radius)
    first = min(max(seeing.start - is_direct, 0), scan.rows - 1)
    rows = range(first, max(min(seeing.stop + is_direct, scan.rows), first + 1))
    if is_direct and geometry.is_helix:
        rows = range(scan.rows)  # A helix's weights span the detector.
    own, offset = few.of_rows(rows)
    solved = wide
    if not is_direct:
        seen = own.slices_to_solve(layout.solved, radius)
        start, stop = max(seen.start + offset, whole.start), min(seen.stop + offset, whole.stop)
        solved = range(min(start, wide.start), max(stop, wide.stop))
    volume = replace(layout.solved, slices=range(solved.start - offset, solved.stop - offset))
    return Window(views, slice(rows.start, rows.stop), solved, own, volume)
