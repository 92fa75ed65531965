"""The matrix entries of a ray, and the forward and back projections that stream them.

The grid is taken in strips of `STEPS` rows (or columns). A strip is copied to a buffer of shape
(position, step, lane) with zero margins, so that the inner loops have a fixed length, no bounds
checks and no cache-set conflicts, whichever way the rays run. These kernels get their entries
from `_segment`, which makes the adjoint exact and the stored matrix the same matrix.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array
from recon.compute import batch, simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.projector.tracing import Rays

STEPS = 32
MARGIN = STEPS + 2
_STEP_LANES = simd.width(STEPS)

# Rays of this many neighbouring views cross a window this many voxels wide while it is in L1.
_VIEWS_TOGETHER = 16
_WINDOW = 16
# Entries are computed for this many rays at once, which hides their latency.
SLOTS = 16


class Scratch(NamedTuple):
    """One thread's working memory."""

    strip: Array
    offsets: Array
    weights: Array
    queue: Array
    next_ray: Array


def slot_buffers(dtype: DTypeLike) -> tuple[Array, Array]:
    return batch.empty((SLOTS * STEPS,), np.int32), batch.empty((SLOTS * (STEPS + 1),), dtype)


def make_scratch(rays: Rays, views: int, lanes: int, dtype: DTypeLike) -> Scratch:
    return Scratch(
        batch.zeros_in_huge_pages((rays.size + 2 * MARGIN) * STEPS * lanes, dtype),
        *slot_buffers(dtype),
        np.empty(_VIEWS_TOGETHER * len(rays.axes) // views + 1, np.int64),
        np.empty(_VIEWS_TOGETHER, np.int64),
    )


@inline
def _segment(
    rays: Rays, entry: float, slope: float, offsets: Array, weights: Array, slot: int, count: int
) -> None:
    """The two voxels that a ray meets at each step of a strip which it enters at `entry`.

    Fills one slot with the first voxel's place in the strip buffer and the second's entry. The
    two entries add up to the step's length, which is kept after all the slots.
    """
    base = np.floor(entry)
    steps = simd.ramp(weights, _STEP_LANES)
    position = simd.fma(steps, slope, entry - base)  # Small numbers keep float32 accurate.
    voxel = simd.floor(position)
    share = position - voxel
    ramp = max(abs(slope), rays.widest_ramp - rays.narrowing * abs(slope))
    if ramp < 1:
        share = simd.fma(share - 0.5, 1 / ramp, 0.5)
        share = simd.minimum(simd.maximum(share, 0.0), 1.0)
    length = rays.step_length * math.sqrt(1 + slope * slope)
    simd.store(
        offsets, slot * STEPS, simd.fma(voxel + (base + MARGIN), STEPS * count, steps * count)
    )
    simd.store(weights, slot * STEPS, share * length)
    weights[SLOTS * STEPS + slot] = length


@inline
def _enter(rays: Rays, ray: int, top: int) -> tuple[float, float]:
    """A ray's position at step `top`, and its slope."""
    slope = simd.item(rays.paths, 2 * ray + 1)
    return simd.item(rays.paths, 2 * ray) + slope * top, slope


@inline
def _misses(rays: Rays, entry: float, slope: float) -> bool:
    leave = entry + slope * (STEPS - 1)
    return max(entry, leave) <= -1 or min(entry, leave) >= rays.size


@inline
def _gather(strip: Array, offsets: Array, weights: Array, slot: int, lanes: Width) -> Vector:
    """Loads limit this loop, so a step's first entry is worked out from its second."""
    first = second = simd.zeros(strip, lanes)
    length = simd.item(weights, SLOTS * STEPS + slot)
    for step in range(STEPS):
        at = simd.item(offsets, slot * STEPS + step)
        entry = simd.spread(weights, slot * STEPS + step, lanes)
        first = simd.fma(length - entry, simd.load(strip, at, lanes), first)
        second = simd.fma(entry, simd.load(strip, at + STEPS * len(lanes), lanes), second)
    return first + second


@inline
def _scatter(
    strip: Array, value: Vector, offsets: Array, weights: Array, slot: int, lanes: Width
) -> None:
    length, gap = simd.item(weights, SLOTS * STEPS + slot), STEPS * len(lanes)
    for step in range(STEPS):
        at = simd.item(offsets, slot * STEPS + step)
        entry = simd.spread(weights, slot * STEPS + step, lanes)
        near = simd.fma(length - entry, value, simd.load(strip, at, lanes))
        far = simd.fma(entry, value, simd.load(strip, at + gap, lanes))
        simd.store(strip, at, near)
        simd.store(strip, at + gap, far)


@inline
def _queue_rays(rays: Rays, runs: Array, group: int, top: int, scratch: Scratch) -> int:
    """List the rays of a group of runs that meet a strip, a window of positions at a time."""
    together = min(_VIEWS_TOGETHER, len(runs) - group)
    for run in range(together):
        scratch.next_ray[run] = runs[group + run, 0]
    queued = 0
    for edge in range(0, rays.size + _WINDOW, _WINDOW):
        limit = edge if edge < rays.size else np.inf
        for run in range(together):
            ray, stop, direction = scratch.next_ray[run], runs[group + run, 1], runs[group + run, 2]
            while ray != stop:
                entry, slope = _enter(rays, ray, top)
                if entry + slope * (STEPS // 2) >= limit:
                    break
                scratch.queue[np.uint64(queued)] = ray
                queued += not _misses(rays, entry, slope)
                ray += direction
            scratch.next_ray[run] = ray
    return queued


@inline
def _exchange(
    image: Array, size: int, axis: int, top: int, strip: Array, adjoint: bool, lanes: Width
) -> None:
    """Copy a strip out of the image; for the adjoint, empty it into the image."""
    count = len(lanes)
    zero = simd.zeros(strip, lanes)
    step_stride, position_stride = (size, 1) if axis == 0 else (1, size)
    for position in range(size):
        for step in range(STEPS):
            inside = ((position + MARGIN) * STEPS + step) * count
            outside = ((top + step) * step_stride + position * position_stride) * count
            if top + step >= size:
                simd.store(strip, inside, zero)
            elif adjoint:
                total = simd.load(image, outside, lanes) + simd.load(strip, inside, lanes)
                simd.store(image, outside, total)
                simd.store(strip, inside, zero)
            else:
                simd.store(strip, inside, simd.load(image, outside, lanes))


@kernel
def project(
    rays: Rays,
    runs: Array,
    axis: int,
    top: int,
    image: Array,
    sinogram: Array,
    scratch: Scratch,
    adjoint: bool,
    lanes: Width,
) -> None:
    """Add to the sinogram the part of A x, or to the image the part of A'y, from one strip.

    The adjoint leaves waste in the strip's margins, so its scratch serves no forward projection.
    """
    count = len(lanes)
    strip, offsets, weights, queue, _ = scratch
    if not adjoint:
        _exchange(image, rays.size, axis, top, strip, adjoint, lanes)
    for group in range(0, len(runs), _VIEWS_TOGETHER):
        queued = _queue_rays(rays, runs, group, top, scratch)
        for first in range(0, queued, SLOTS):
            slots = min(SLOTS, queued - first)
            for slot in range(slots):
                ray = simd.item(queue, first + slot)
                entry, slope = _enter(rays, ray, top)
                _segment(rays, entry, slope, offsets, weights, slot, count)
                at = (ray if rays.per_pixel == 1 else ray // rays.per_pixel) * count
                queue[np.uint64(first + slot)] = at
                for line in range(0, count, 16):
                    simd.prefetch(sinogram, at + line)
            for slot in range(slots):
                at = simd.item(queue, first + slot)
                value = simd.load(sinogram, at, lanes)
                if adjoint:
                    _scatter(strip, value, offsets, weights, slot, lanes)
                else:
                    total = _gather(strip, offsets, weights, slot, lanes)
                    simd.store(sinogram, at, value + total)
    if adjoint:
        _exchange(image, rays.size, axis, top, strip, adjoint, lanes)


@kernel
def list_entries(
    rays: Rays,
    first: int,
    offsets: Array,
    weights: Array,
    starts: Array,
    voxels: Array,
    entries: Array,
) -> None:
    """Fill CSR arrays with the rows from `first` on. A voxel repeats if `per_pixel` exceeds 1."""
    size, filled = rays.size, 0
    for row in range(len(starts) - 1):
        starts[row] = filled
        for ray in range((first + row) * rays.per_pixel, (first + row + 1) * rays.per_pixel):
            step_stride, position_stride = (size, 1) if rays.axes[ray] == 0 else (1, size)
            for top in range(0, size, STEPS):
                entry, slope = _enter(rays, ray, top)
                if _misses(rays, entry, slope):
                    continue
                _segment(rays, entry, slope, offsets, weights, 0, 1)
                for step in range(min(STEPS, size - top)):
                    for side in range(2):
                        position = offsets[step] // STEPS - MARGIN + side
                        weight = weights[step] if side else weights[SLOTS * STEPS] - weights[step]
                        if weight > 0 and 0 <= position < size:
                            voxels[filled] = (top + step) * step_stride + position * position_stride
                            entries[filled] = weight
                            filled += 1
    starts[len(starts) - 1] = filled
