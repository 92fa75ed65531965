"""The streamed matrix for a single slice, which has no neighbours to fill a vector.

The lanes are consecutive steps of a ray instead. In a block of `_LANES` steps it passes few
positions, so each of those is loaded whole, with a weight that is 0 where the ray is elsewhere.
Steep rays use a copy of the image whose blocks are sheared by 45 degrees, and pass as few.
"""

import math
from functools import partial

import numpy as np

from recon.arrays import Array, spans
from recon.compute import batch, simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector
from recon.compute.threads import thread_count, thread_map
from recon.projector.tracing import Rays

_LANES, _BLOCKS = 8, 32
_STEP_LANES, _BLOCK_LANES = simd.width(_LANES), simd.width(_BLOCKS)
_MOST_TAPS = 6
_MARGIN = _LANES + _MOST_TAPS
# Two axes, each with a shear of -1, 0 or 1.
_COPIES = 6


def choose_copies(rays: Rays) -> Array:
    """For each ray, the copy of the image in which it is most nearly straight."""
    return (3 * rays.axes + 1 + rays.paths[:, 1].round()).astype(np.int8)


def _blank(size: int, dtype: np.dtype) -> Array:
    """(copy, block, position, step). An odd length spreads the blocks over the cache's sets."""
    return batch.empty((_COPIES, -(-size // _LANES), (size + 2 * _MARGIN) | 1, _LANES), dtype)


def _scratch(dtype: np.dtype) -> tuple[Array, Array]:
    return batch.empty((_BLOCKS,), np.int32), batch.empty((_BLOCKS,), dtype)


def project(rays: Rays, choices: Array, x: Array, out: Array) -> None:
    copies, image = _blank(rays.size, x.dtype), x.reshape(rays.size, rays.size)

    def fill(copy: int) -> None:
        copies[copy] = 0
        _exchange(image, copy, copies[copy], 0, copies.shape[1], False)

    def run(pixels: slice) -> None:
        out[pixels], scratch = 0, _scratch(x.dtype)
        for top in range(0, copies.shape[1], _BLOCKS):
            _sweep(rays, choices, -1, (pixels.start, pixels.stop), top, copies, out, scratch)

    thread_map(fill, range(_COPIES))
    thread_map(run, spans(len(out), -(-len(out) // (4 * thread_count()))))


def back_project(rays: Rays, choices: Array, y: Array, out: Array) -> None:
    copies, image = _blank(rays.size, y.dtype), out.reshape(rays.size, rays.size)
    strips = spans(copies.shape[1], _BLOCKS)

    def run(task: tuple[int, slice]) -> None:
        copy, strip = task
        copies[copy, strip] = 0
        _sweep(rays, choices, copy, (0, len(y)), strip.start, copies, y, _scratch(y.dtype))

    def collect(axis: int, blocks: slice) -> None:
        for copy in range(3 * axis, 3 * axis + 3):
            _exchange(image, copy, copies[copy], blocks.start, blocks.stop, True)

    # The unsheared copies have the most rays, so they start first.
    thread_map(run, [(copy, strip) for copy in (1, 4, 0, 2, 3, 5) for strip in strips])
    image[:] = 0
    for axis in (0, 1):
        thread_map(partial(collect, axis), strips)


@kernel
def _exchange(image: Array, copy: int, blocks: Array, first: int, stop: int, adjoint: bool) -> None:
    size, shear, flat = len(image), copy % 3 - 1, image.flat
    step_stride, position_stride = (size, 1) if copy < 3 else (1, size)
    for step in range(first * _LANES, min(stop * _LANES, size)):
        lane = step % _LANES
        line = blocks[step // _LANES, _MARGIN - shear * lane :, lane]
        for position in range(size):
            if adjoint:
                flat[step * step_stride + position * position_stride] += line[position]
            else:
                line[position] = flat[step * step_stride + position * position_stride]


@kernel
def _sweep(
    rays: Rays,
    choices: Array,
    only: int,
    pixels: tuple[int, int],
    top: int,
    copies: Array,
    sinogram: Array,
    scratch: tuple[Array, Array],
) -> None:
    """Cross one strip: going back with the rays of the copy `only`, or forward if that is -1."""
    offsets, fractions = scratch
    count, pitch, adjoint = copies.shape[1], copies.shape[2], only >= 0
    blocks, order = min(_BLOCKS, count - top), simd.ramp(copies, _BLOCK_LANES)
    for pixel in range(pixels[0], pixels[1]):
        for ray in range(pixel * rays.per_pixel, (pixel + 1) * rays.per_pixel):
            copy = simd.item(choices, ray)
            if adjoint and copy != only:
                continue
            slope = simd.item(rays.paths, 2 * ray + 1)
            entry = simd.item(rays.paths, 2 * ray) + slope * top * _LANES
            leave = entry + slope * (blocks * _LANES - 1)
            if max(entry, leave) <= -1 or min(entry, leave) >= rays.size:
                continue
            lean = slope - (copy - (1 if copy < 3 else 4))
            lag = min((_LANES - 1) * lean, 0.0)
            # Whole positions are kept apart from fractions, so that float32 stays accurate.
            base, pace = np.floor(entry + lag), np.floor(slope * _LANES + 0.5)
            drift = simd.fma(order, slope * _LANES - pace, entry + lag - base)
            first = simd.fma(order, pace, simd.floor(drift) + (base + _MARGIN))
            first = simd.minimum(simd.maximum(first, 0.0), pitch - _MOST_TAPS)
            simd.store(offsets, 0, simd.fma(order, pitch, first) * _LANES)
            steepness = 1 / max(abs(slope), rays.widest_ramp - rays.narrowing * abs(slope))
            simd.store(fractions, 0, (drift - simd.floor(drift)) * steepness)
            ahead = simd.fma(simd.ramp(copies, _STEP_LANES), lean, -lag - 0.5)
            edges = simd.fma(ahead, steepness, 0.5)

            length = rays.step_length * math.sqrt(1 + slope * slope)
            value = simd.zeros(copies, _STEP_LANES) + simd.item(sinogram, pixel) * length
            start, taps = (copy * count + top) * pitch * _LANES, int((_LANES - 1) * abs(lean)) + 3
            # A count that is known when compiling unrolls the loop.
            if taps == 3:
                total = _cross(copies, start, blocks, scratch, edges, steepness, value, adjoint, 3)
            elif taps == 4:
                total = _cross(copies, start, blocks, scratch, edges, steepness, value, adjoint, 4)
            elif taps == 5:
                total = _cross(copies, start, blocks, scratch, edges, steepness, value, adjoint, 5)
            else:
                total = _cross(copies, start, blocks, scratch, edges, steepness, value, adjoint, 6)
            if not adjoint:
                sinogram[pixel, 0] += simd.total(total) * length


@inline
def _cross(
    copies: Array,
    start: int,
    blocks: int,
    scratch: tuple[Array, Array],
    edges: Vector,
    steepness: float,
    value: Vector,
    adjoint: bool,
    taps: int,
) -> Vector:
    """`past` is the share of each lane's step that lies beyond the position in hand."""
    offsets, fractions = scratch
    total = zero = simd.zeros(copies, _STEP_LANES)
    for block in range(blocks):
        at, edge = start + simd.item(offsets, block), edges + simd.item(fractions, block)
        past, part = zero + 1.0, zero
        for tap in range(taps):
            before, past = past, zero
            if tap < taps - 1:
                past, edge = simd.minimum(simd.maximum(edge, 0.0), 1.0), edge - steepness
            voxels = simd.load(copies, at + tap * _LANES, _STEP_LANES)
            if adjoint:
                simd.store(copies, at + tap * _LANES, simd.fma(before - past, value, voxels))
            else:
                part = simd.fma(before - past, voxels, part)
        total = total + part
    return total
