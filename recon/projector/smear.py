"""FBP's back projection: each voxel interpolates each view at its own shadow.

It is not the matrix's adjoint, which ripples from voxel to voxel and lacks the fan's weights.
"""

import numpy as np

from recon.arrays import Array, spans
from recon.compute import simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.compute.threads import thread_map
from recon.geometry import FanBeam, Geometry, Grid
from recon.projector.kernels import SLOTS, STEPS, gather, slot_buffers

_VIEW_LANES = simd.width(STEPS)
_TILE = SLOTS
_PARALLEL, _FLAT, _CURVED = range(3)


def smear(filtered: Array, geometry: Geometry, center: float, grid: Grid, out: Array) -> None:
    """Add (view, column, lane) to the batch `out`. The axis falls on column `center`."""
    views, _, lanes = filtered.shape
    angles = np.radians(geometry.angles % 360)
    table = np.zeros((3, -(-views // STEPS) * STEPS), out.dtype)
    table[:, :views] = np.cos(angles), np.sin(angles), np.ones(views)

    unit = geometry.pitch / geometry.magnification
    beam, source = _PARALLEL, 1.0
    if isinstance(geometry, FanBeam):
        beam, source = _CURVED if geometry.curved else _FLAT, geometry.source_distance / unit
    places = grid.x / unit

    def run(rows: slice) -> None:
        scratch = slot_buffers(out.dtype)
        _smear_rows(
            filtered, table, places, (rows.start, rows.stop), center, beam, source, scratch, out,
            simd.width(lanes),
        )  # fmt: skip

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


@kernel
def _smear_rows(
    filtered: Array,
    table: Array,
    places: Array,
    rows: tuple[int, int],
    center: float,
    beam: int,
    source: float,
    scratch: tuple[Array, Array],
    out: Array,
    lanes: Width,
) -> None:
    """Lengths are in detector pixels, scaled to the axis. `table` holds cos, sin and 1 by view."""
    offsets, weights = scratch
    views, columns, size = len(filtered), filtered.shape[1], len(places)
    for left in range(0, size, _TILE):
        slots = min(_TILE, size - left)
        for first in range(0, views, STEPS):
            cos = simd.load(table, first, _VIEW_LANES)
            sin = simd.load(table, table.shape[1] + first, _VIEW_LANES)
            present = simd.load(table, 2 * table.shape[1] + first, _VIEW_LANES)
            starts = simd.ramp(table, _VIEW_LANES) * present * columns
            for row in range(rows[0], rows[1]):
                y = -places[row]
                for slot in range(slots):
                    x = places[left + slot]
                    shadow, weight = cos * x + sin * y, present
                    if beam != _PARALLEL:
                        depth = cos * y - sin * x + source
                        if beam == _FLAT:
                            gain = source / depth
                            shadow, weight = shadow * gain, present * gain * gain
                        else:
                            weight = present * source**2 / (depth * depth + shadow * shadow)
                            shadow = _arctan(shadow, depth) * source
                    shadow = simd.minimum(simd.maximum(shadow + center, 0.0), columns - 2)
                    column = simd.floor(shadow)
                    second = (shadow - column) * weight
                    simd.store(offsets, slot * STEPS, starts + column)
                    simd.store(weights, 2 * slot * STEPS, weight - second)
                    simd.store(weights, (2 * slot + 1) * STEPS, second)
                for slot in range(slots):
                    at = (row * size + left + slot) * len(lanes)
                    total = gather(filtered[first], 1, offsets, weights, slot, lanes)
                    simd.store(out, at, total + simd.load(out, at, lanes))
