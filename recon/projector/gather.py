"""Back projection as a gather: each voxel takes the two pixels at its shadow in each view.

FBP weighs them by linear interpolation. In parallel beam, a narrower triangle makes this the
adjoint of Joseph's matrix, and with no stores it is faster than scattering the rays.
"""

import math
from typing import NamedTuple

import numpy as np

from recon.arrays import Array
from recon.compute import batch, simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.compute.threads import thread_count, thread_map
from recon.geometry import FanBeam, Geometry, Grid

_VIEWS = 32
_VIEW_LANES = simd.width(_VIEWS)
# A block's shadows stay in the first cache, and a tile's in the second.
_BLOCK, _TILE = 4, 32
_PARALLEL, _FLAT, _CURVED = range(3)
# Voxels wider than this many pixels use few of a window's columns, so they go as a distant fan.
_WIDEST_VOXEL, _FAR = 8, 1e15
# An entry of this many units in the last place may be rounding alone. On a ray that only grazes
# the grid, SIRT would magnify it.
_ROUNDING = 64


class _Views(NamedTuple):
    """Lengths are in detector pixels, scaled to the axis."""

    turns: Array  # Cosines and sines, in float64
    table: Array  # The same, then each triangle's height and steepness. Spare views have no height
    center: float
    beam: int
    source: float
    voxel: float
    least_share: float


class _Scratch(NamedTuple):
    offsets: Array
    weights: Array
    fractions: Array  # Where the tile's middle falls, past the middle column of its window
    window: Array  # (view, column, lane): the columns that one tile sees


def interpolate_views(filtered: Array, geometry: Geometry, grid: Grid, out: Array) -> None:
    """Set the batch `out` from (view, column, lane)."""
    _back_project(filtered, geometry, grid, out, as_adjoint=False)


def can_gather(geometry: Geometry, grid: Grid) -> bool:
    """Whether a pixel is one ray, and no voxel meets more than two rays of a view."""
    same_size = math.isclose(geometry.pitch, grid.voxel_size, rel_tol=1e-9)
    return same_size and geometry.pattern == "parallel"


def gather_adjoint(y: Array, geometry: Geometry, grid: Grid, out: Array) -> None:
    views = y.reshape(geometry.views, geometry.columns, -1)
    _back_project(views, geometry, grid, out, as_adjoint=True)


def _back_project(
    values: Array, geometry: Geometry, grid: Grid, out: Array, as_adjoint: bool
) -> None:
    (count, _, lanes), dtype = values.shape, out.dtype
    angles = np.radians(geometry.angles % 360)
    table = np.zeros((4, -(-count // _VIEWS) * _VIEWS))
    table[:2, :count], table[2:, :count] = (np.cos(angles), np.sin(angles)), 1
    if as_adjoint:
        steepness = 1 / np.abs(table[:2, :count]).max(axis=0)
        table[2:, :count] = grid.voxel_size * steepness, steepness
    unit = geometry.pitch_at_axis
    voxel = grid.voxel_size / unit
    beam, source = _PARALLEL if voxel <= _WIDEST_VOXEL else _FLAT, _FAR
    if isinstance(geometry, FanBeam):
        beam, source = _CURVED if geometry.curved else _FLAT, geometry.source_distance / unit
    least = _ROUNDING * float(np.finfo(dtype).eps) * as_adjoint
    center = float(geometry.axis_column)
    views = _Views(table[:2], table.astype(dtype), center, beam, source, voxel, least)
    reach = math.ceil(_TILE / math.sqrt(2) * voxel + 1) if beam == _PARALLEL else 0

    edges = range(0, grid.size, _TILE)
    tiles = iter([(top, left) for top in edges for left in edges])

    def drain(_: int) -> None:
        scratch = _Scratch(
            batch.empty((_BLOCK**2 * _VIEWS,), np.int32),
            batch.empty((2 * _BLOCK**2 * _VIEWS,), dtype),
            batch.full((_VIEWS,), 0, dtype),
            batch.full((_VIEWS, 2 * reach + 1, lanes), 0, dtype),
        )
        for corner in tiles:
            _gather_tile(values, views, int(grid.size), corner, scratch, out, simd.width(lanes))

    thread_map(drain, range(min(thread_count(), len(edges))))


@inline
def _row(table: Array, row: int, first: int) -> Vector:
    return simd.load(table, row * table.shape[1] + first, _VIEW_LANES)


@inline
def _fill_window(
    values: Array, views: _Views, first: int, x: float, y: float, scratch: _Scratch, lanes: Width
) -> None:
    """Copy the columns about the shadow of (x, y). In place, views would share the cache's sets."""
    columns, width, count = values.shape[1], scratch.window.shape[1], len(lanes)
    for view in range(first, min(first + _VIEWS, len(values))):
        shadow = views.center + x * views.turns[0, view] + y * views.turns[1, view]
        scratch.fractions[view - first] = shadow - math.floor(shadow)
        left = math.floor(shadow) - width // 2
        for column in range(width):
            value = simd.zeros(values, lanes)
            if 0 <= left + column < columns:
                value = simd.load(values, (view * columns + left + column) * count, lanes)
            simd.store(scratch.window, ((view - first) * width + column) * count, value)


@inline
def _weigh_parallel(
    views: _Views, first: int, x: float, y: float, scratch: _Scratch, least: float
) -> None:
    """For a block whose first voxel is (x, y) from the tile's middle: small numbers, which keep
    float32 accurate."""
    _, width, count = scratch.window.shape
    middles = simd.fma(simd.ramp(views.table, _VIEW_LANES), width * count, width // 2 * count)
    height = _row(views.table, 2, first)
    fall = height * _row(views.table, 3, first)
    for down in range(_BLOCK):
        shadow = simd.load(scratch.fractions, 0, _VIEW_LANES)
        shadow = simd.fma(_row(views.table, 1, first), y - down * views.voxel, shadow)
        for along in range(_BLOCK):
            slot = down * _BLOCK + along
            here = simd.fma(_row(views.table, 0, first), x + along * views.voxel, shadow)
            column = simd.floor(here)
            drop = (here - column) * fall
            near, far = simd.maximum(height - drop, 0.0), simd.maximum(height - fall + drop, 0.0)
            if least:
                near, far = simd.above(near, least * height), simd.above(far, least * height)
            _store(scratch, slot, simd.fma(column, count, middles), near, far)


@inline
def _weigh_fan(
    views: _Views, first: int, x: float, y: float, scratch: _Scratch, columns: int
) -> None:
    """For a block whose first voxel is at (x, y)."""
    source, count, present = views.source, scratch.window.shape[2], _row(views.table, 2, first)
    starts = simd.ramp(views.table, _VIEW_LANES) * present * columns
    for slot in range(_BLOCK * _BLOCK):
        right, up = x + slot % _BLOCK * views.voxel, y - slot // _BLOCK * views.voxel
        cos, sin = _row(views.table, 0, first), _row(views.table, 1, first)
        across, depth = cos * right + sin * up, cos * up - sin * right + source
        if views.beam == _FLAT:
            gain = source / depth
            shadow, weight = across * gain, present * gain * gain
        else:
            shadow = _arctan(across, depth) * source
            weight = present * source**2 / (depth * depth + across * across)
        shadow = simd.minimum(simd.maximum(shadow + views.center, 0.0), columns - 2)
        column = simd.floor(shadow)
        far = (shadow - column) * weight
        _store(scratch, slot, (starts + column) * count, weight - far, far)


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
def _store(scratch: _Scratch, slot: int, offsets: Vector, near: Vector, far: Vector) -> None:
    simd.store(scratch.offsets, slot * _VIEWS, offsets)
    simd.store(scratch.weights, 2 * slot * _VIEWS, near)
    simd.store(scratch.weights, (2 * slot + 1) * _VIEWS, far)


@inline
def _gather(values: Array, scratch: _Scratch, slot: int, lanes: Width) -> Vector:
    first = second = simd.zeros(values, lanes)
    for view in range(_VIEWS):
        at = simd.item(scratch.offsets, slot * _VIEWS + view)
        near, far = simd.load(values, at, lanes), simd.load(values, at + len(lanes), lanes)
        first = simd.fma(simd.item(scratch.weights, 2 * slot * _VIEWS + view), near, first)
        second = simd.fma(simd.item(scratch.weights, (2 * slot + 1) * _VIEWS + view), far, second)
    return first + second


@kernel
def _gather_tile(
    values: Array,
    views: _Views,
    size: int,
    corner: tuple[int, int],
    scratch: _Scratch,
    out: Array,
    lanes: Width,
) -> None:
    voxel, middle = views.voxel, (_TILE - 1) / 2
    top, left = corner
    x0, y0 = (left + middle - (size - 1) / 2) * voxel, ((size - 1) / 2 - top - middle) * voxel
    for first in range(0, len(values), _VIEWS):
        source = values[first:]
        if views.beam == _PARALLEL:
            _fill_window(values, views, first, x0, y0, scratch, lanes)
            source = scratch.window
        for row in range(top, min(top + _TILE, size), _BLOCK):
            for place in range(left, min(left + _TILE, size), _BLOCK):
                x, y = (place - left - middle) * voxel, (middle + top - row) * voxel
                if views.beam != _PARALLEL:
                    _weigh_fan(views, first, x + x0, y + y0, scratch, values.shape[1])
                elif min(row, place) > 0 and max(row, place) + _BLOCK < size:
                    _weigh_parallel(views, first, x, y, scratch, 0.0)
                else:
                    _weigh_parallel(views, first, x, y, scratch, views.least_share)
                for down in range(min(_BLOCK, size - row)):
                    for along in range(min(_BLOCK, size - place)):
                        at = ((row + down) * size + place + along) * len(lanes)
                        total = _gather(source, scratch, down * _BLOCK + along, lanes)
                        if first:
                            total = total + simd.load(out, at, lanes)
                        simd.store(out, at, total)
