"""Back projection as a gather: each voxel takes the two pixels at its shadow in each view.

FBP weighs them by linear interpolation. In parallel beam, a narrower triangle makes this the
adjoint of Joseph's matrix, and with no stores it is faster than scattering the rays.
"""

import math
from typing import NamedTuple

import numpy as np

from recon.arrays import Array, spans
from recon.compute import batch, simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.compute.threads import thread_map
from recon.geometry import FanBeam, Geometry, Grid
from recon.projector.kernels import STEPS, gather, slot_buffers

_VIEW_LANES = simd.width(STEPS)
# A block's shadows stay in the first cache, and a tile's in the second.
_BLOCK, _TILE = 4, 32
_PARALLEL, _FLAT, _CURVED = range(3)
# A weight this small may be rounding alone, which SIRT would magnify on a ray that grazes the grid.
_ROUNDING = 64

_Scratch = tuple[Array, Array, Array]


class _Views(NamedTuple):
    """Lengths are in detector pixels, scaled to the axis."""

    turns: Array  # Cosines and sines, in float64
    table: Array  # The same, then each triangle's height and steepness. Spare views have no height
    center: float
    beam: int
    source: float
    voxel: float
    least_weight: float


def smear(filtered: Array, geometry: Geometry, center: float, grid: Grid, out: Array) -> None:
    """Set the batch `out` from (view, column, lane). The axis falls on column `center`."""
    _back_project(filtered, geometry, center, grid, out, as_adjoint=False)


def can_gather(geometry: Geometry, grid: Grid) -> bool:
    """Whether no voxel meets more than two rays of a view, and a pixel is one ray."""
    same_size = math.isclose(geometry.pitch, grid.voxel_size, rel_tol=1e-9)
    return same_size and geometry.columns > 1 and not isinstance(geometry, FanBeam)


def gather_adjoint(y: Array, geometry: Geometry, grid: Grid, out: Array) -> None:
    views = y.reshape(geometry.views, geometry.columns, -1)
    _back_project(views, geometry, geometry.axis_column, grid, out, as_adjoint=True)


def _back_project(
    values: Array, geometry: Geometry, center: float, grid: Grid, out: Array, as_adjoint: bool
) -> None:
    count, _, lanes = values.shape
    angles = np.radians(geometry.angles % 360)
    table = np.zeros((4, -(-count // STEPS) * STEPS))
    table[:2, :count], table[2:, :count] = (np.cos(angles), np.sin(angles)), 1
    if as_adjoint:
        steepness = 1 / np.abs(table[:2, :count]).max(axis=0)
        table[2:, :count] = grid.voxel_size * steepness, steepness
    unit = geometry.pitch / geometry.magnification
    beam, source = _PARALLEL, 1.0
    if isinstance(geometry, FanBeam):
        beam, source = _CURVED if geometry.curved else _FLAT, geometry.source_distance / unit
    least = _ROUNDING * float(np.finfo(out.dtype).eps) * as_adjoint
    views = _Views(
        table[:2],
        table.astype(out.dtype),
        float(center),
        beam,
        source,
        grid.voxel_size / unit,
        least,
    )

    def run(rows: slice) -> None:
        scratch = *slot_buffers(out.dtype), batch.empty((3, STEPS), out.dtype)
        out[rows.start * grid.size : rows.stop * grid.size] = 0
        _smear_rows(values, views, int(grid.size), rows.start, scratch, out, simd.width(lanes))

    thread_map(run, spans(grid.size, _TILE))


@inline
def _arctan(rise: Vector, run: Vector) -> Vector:
    """For run > 0. Halving the angle three times lets a short series reach 1e-9."""
    for _ in range(3):
        run = run + simd.sqrt(run * run + rise * rise)
    z = rise / run
    square = z * z
    series = 1 / 9 - square * (1 / 11)
    return 8 * z * (1 - square * (1 / 3 - square * (1 / 5 - square * (1 / 7 - square * series))))


@inline
def _anchor(
    views: _Views, first: int, x: float, y: float, columns: int, count: int, anchors: Array
) -> None:
    """The shadow of a tile's middle in `STEPS` views: its fraction, its column, and that column's
    place in the data. Small numbers, measured from there, keep float32 accurate."""
    for view in range(STEPS):
        shadow = views.center
        if views.beam == _PARALLEL:
            shadow += x * views.turns[0, first + view] + y * views.turns[1, first + view]
        column = np.floor(shadow)
        anchors[0, view], anchors[1, view] = shadow - column, column
        anchors[2, view] = count * (
            column + (view * columns if views.table[2, first + view] else 0)
        )


@inline
def _row(array: Array, row: int, first: int) -> Vector:
    return simd.load(array, row * array.shape[1] + first, _VIEW_LANES)


@inline
def _shadow(views: _Views, first: int, anchors: Array, x: float, y: float) -> Vector:
    """In parallel beam, of a point measured from the tile's middle."""
    along = simd.fma(_row(views.table, 1, first), y, _row(anchors, 0, 0))
    return simd.fma(_row(views.table, 0, first), x, along)


@inline
def _weigh_inside(
    views: _Views, first: int, x: float, y: float, scratch: _Scratch, count: int
) -> None:
    """The entries of a block whose shadows are parallel and on the detector."""
    offsets, weights, anchors = scratch
    height = _row(views.table, 2, first)
    fall = height * _row(views.table, 3, first)
    for down in range(_BLOCK):
        shadow = _shadow(views, first, anchors, x, y - down * views.voxel)
        for slot in range(down * _BLOCK, (down + 1) * _BLOCK):
            column = simd.floor(shadow)
            drop = (shadow - column) * fall
            simd.store(offsets, slot * STEPS, simd.fma(column, count, _row(anchors, 2, 0)))
            simd.store(weights, 2 * slot * STEPS, simd.maximum(height - drop, 0.0))
            simd.store(weights, (2 * slot + 1) * STEPS, simd.maximum(height - fall + drop, 0.0))
            shadow = simd.fma(_row(views.table, 0, first), views.voxel, shadow)


@inline
def _weigh_anywhere(
    views: _Views,
    first: int,
    shadow: Vector,
    height: Vector,
    scratch: _Scratch,
    slot: int,
    columns: int,
    count: int,
) -> None:
    offsets, weights, anchors = scratch
    base = _row(anchors, 1, 0)
    column = simd.minimum(simd.maximum(simd.floor(shadow), 0.0 - base), columns - 2 - base)
    simd.store(offsets, slot * STEPS, simd.fma(column, count, _row(anchors, 2, 0)))
    for side in range(2):
        share = 1 - simd.absolute(shadow - column - side) * _row(views.table, 3, first)
        simd.store(
            weights, (2 * slot + side) * STEPS, simd.above(share, views.least_weight) * height
        )


@inline
def _weigh_fan(
    views: _Views, first: int, x: float, y: float, scratch: _Scratch, columns: int, count: int
) -> None:
    """The entries of a block whose first voxel is at (x, y), measured from the axis."""
    source = views.source
    for slot in range(_BLOCK * _BLOCK):
        right, up = x + slot % _BLOCK * views.voxel, y - slot // _BLOCK * views.voxel
        cos, sin = _row(views.table, 0, first), _row(views.table, 1, first)
        across, depth = cos * right + sin * up, cos * up - sin * right + source
        if views.beam == _FLAT:
            gain = source / depth
            shadow, gain = across * gain, gain * gain
        else:
            shadow = _arctan(across, depth) * source
            gain = source**2 / (depth * depth + across * across)
        shadow, height = shadow + _row(scratch[2], 0, 0), _row(views.table, 2, first) * gain
        _weigh_anywhere(views, first, shadow, height, scratch, slot, columns, count)


@kernel
def _smear_rows(
    values: Array, views: _Views, size: int, top: int, scratch: _Scratch, out: Array, lanes: Width
) -> None:
    offsets, weights, anchors = scratch
    columns, count, voxel, middle = values.shape[1], len(lanes), views.voxel, (_TILE - 1) / 2
    safe_reach = (columns - 1) / 2 - 1.5 * _BLOCK * voxel
    for left in range(0, size, _TILE):
        x0, y0 = (left + middle - (size - 1) / 2) * voxel, ((size - 1) / 2 - top - middle) * voxel
        for first in range(0, len(values), STEPS):
            _anchor(views, first, x0, y0, columns, count, anchors)
            for row in range(top, min(top + _TILE, size), _BLOCK):
                for place in range(left, min(left + _TILE, size), _BLOCK):
                    x, y = (place - left - middle) * voxel, (middle + top - row) * voxel
                    shadow = _shadow(views, first, anchors, x, y) + _row(anchors, 1, 0)
                    beyond = simd.absolute(shadow - (columns - 1) / 2) - safe_reach
                    is_inside = min(row, place) > 0 and max(row, place) + _BLOCK < size
                    if views.beam != _PARALLEL:
                        _weigh_fan(views, first, x + x0, y + y0, scratch, columns, count)
                    elif is_inside and simd.total(simd.maximum(beyond, 0.0)) == 0:
                        _weigh_inside(views, first, x, y, scratch, count)
                    else:
                        for slot in range(_BLOCK * _BLOCK):
                            right, up = x + slot % _BLOCK * voxel, y - slot // _BLOCK * voxel
                            shadow = _shadow(views, first, anchors, right, up)
                            height = _row(views.table, 2, first)
                            _weigh_anywhere(
                                views, first, shadow, height, scratch, slot, columns, count
                            )
                    for down in range(min(_BLOCK, size - row)):
                        for along in range(min(_BLOCK, size - place)):
                            at = ((row + down) * size + place + along) * count
                            slot = down * _BLOCK + along
                            total = gather(values[first], 1, offsets, weights, slot, lanes)
                            simd.store(out, at, total + simd.load(out, at, lanes))
