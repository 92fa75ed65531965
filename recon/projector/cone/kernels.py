"""Cone-beam kernels. Volumes and frames are held as upright lines: z, or the row, runs fastest.

The rays to one column of an upright panel lie in one vertical plane. They take the steps of the
fan beam's ray together, and at each step a line of voxels is stretched onto the line of pixels.
"""

import math

from recon.arrays import Array
from recon.compute import simd
from recon.compute.jit import inline, kernel
from recon.projector.cone.lines import LANES, Stretch, stretch
from recon.projector.tracing import Rays

_ONE_LANE = simd.width(1)


@inline
def _crossing(
    rays: Rays, turns: Array, view: int, ray: int, step: int
) -> tuple[int, float, float, float]:
    """At one step: the first of the two voxels met, their entries, and the slices to a row."""
    slope = rays.paths[ray, 1]
    position = rays.paths[ray, 0] + slope * step
    voxel = math.floor(position)
    ramp = max(abs(slope), rays.widest_ramp - rays.narrowing * abs(slope))
    share = min(max((position - voxel - 0.5) * (1 / ramp) + 0.5, 0.0), 1.0)
    length = rays.step_length * math.sqrt(1 + slope * slope)
    middle = (rays.size - 1) / 2
    down, right = (float(step), position) if rays.axes[ray] == 0 else (position, float(step))
    depth = 1 + (middle - down) * turns[view, 0] - (right - middle) * turns[view, 1]
    return voxel, length - share * length, share * length, depth


@kernel
def project(
    rays: Rays,
    turns: Array,
    views: tuple[int, int],
    axis: int,
    steps: tuple[int, int],
    lengths: tuple[int, int],
    levels: tuple[float, float],
    block: Array,
    frames: Array,
    adjoint: bool,
) -> None:
    """Add to the frames the part of A x, or to the volume the part of A'y, from some steps.

    `turns` is each view's cosine and sine, times the voxel size over the source distance.
    `lengths` counts the slices and rows, and `levels` places the source among their edges.
    `block` holds those steps' lines, (step, place across, z), with a line of border on each side.
    """
    (slices, rows), (source_slice, source_row) = lengths, levels
    per_view, gap = len(rays.axes) // len(turns), block.shape[2]
    for view in range(views[0], views[1]):
        for ray in range(view * per_view, (view + 1) * per_view):
            if rays.axes[ray] != axis:
                continue
            pixels = ray // rays.per_pixel * frames.shape[2]
            for step in range(steps[0], steps[1]):
                voxel, first, second, depth = _crossing(rays, turns, view, ray, step)
                if not -1 <= voxel < rays.size or depth <= 0:
                    continue
                near, gain = ((step - steps[0]) * block.shape[1] + voxel + 1) * gap, 1 / depth
                if adjoint:
                    start, weights = source_row - source_slice * gain, (first, second)
                    how = Stretch(pixels, near, gap, weights, rows, 0, slices, start, gain)
                    stretch(frames, block, how, True)
                else:
                    start, weights = (
                        source_slice - source_row * depth,
                        (first * gain, second * gain),
                    )
                    how = Stretch(near, pixels, gap, weights, slices, 0, rows, start, depth)
                    stretch(block, frames, how, False)


@kernel
def exchange(
    image: Array, axis: int, first: int, block: Array, part: tuple[int, int], back: bool
) -> None:
    """Copy (z, y, x) to a block whose steps begin at `first`; or `back`, write the block there.

    `part` is the span of y to take.
    """
    slices, size = image.shape[0], image.shape[1]
    across, pitch, plane = block.shape[1], block.shape[2], size * size
    left, right, stride = 0, size, pitch
    if axis == 1:
        left, right, stride = first, first + len(block), across * pitch
    for y in range(part[0], part[1]):
        line = (y - first) * across + 1 if axis == 0 else y + 1
        for z in range(0, slices, LANES):
            for x in range(left, right, LANES):
                at, to = z * plane + y * size + x, line * pitch + (x - left) * stride + z
                if z + LANES > slices or x + LANES > right:
                    for k in range(min(LANES, slices - z)):
                        for j in range(min(LANES, right - x)):
                            _move(image, at + k * plane + j, block, to + j * stride + k, back)
                elif back:
                    simd.transpose(block, to, stride, image, at, plane)
                else:
                    simd.transpose(image, at, plane, block, to, stride)


@inline
def _move(image: Array, at: int, block: Array, to: int, back: bool) -> None:
    if back:
        simd.store(image, at, simd.load(block, to, _ONE_LANE))
    else:
        simd.store(block, to, simd.load(image, at, _ONE_LANE))


@kernel
def list_entries(
    rays: Rays,
    turns: Array,
    lengths: tuple[int, int],
    levels: tuple[float, float],
    starts: Array,
    voxels: Array,
    entries: Array,
) -> int:
    """Count one view's entries, and fill CSR arrays with as many of them as fit."""
    (slices, rows), (source_slice, source_row) = lengths, levels
    size, filled = rays.size, 0
    for row in range(rows):
        for ray in range(len(rays.axes)):
            step_stride, gap = (size, 1) if rays.axes[ray] == 0 else (1, size)
            for step in range(size):
                voxel, first, second, depth = _crossing(rays, turns, 0, ray, step)
                low = source_slice + (row - source_row) * depth
                for z in range(max(0, math.floor(low)), min(slices, math.ceil(low + depth))):
                    share = (min(low + depth, z + 1) - max(low, z)) / depth
                    for position, entry in ((voxel, first), (voxel + 1, second)):
                        if 0 <= position < size and entry * share > 0 and depth > 0:
                            if filled < len(entries):
                                voxels[filled] = z * size**2 + step * step_stride + position * gap
                                entries[filled] = entry * share
                            filled += 1
            starts[(row * len(rays.axes) + ray) // rays.per_pixel + 1] = filled
    return filled


@kernel
def interpolate_views(
    filtered: Array,
    turns: Array,
    places: Array,
    axis: tuple[float, float, float],
    lengths: tuple[int, int, int],
    levels: tuple[float, float],
    volume: Array,
    tile: tuple[int, int, int, int],
) -> None:
    """FDK's back projection: add to a tile of voxels each view's value at their shadow.

    Lengths are in pixels at the axis. `axis` is its column, its offset and its distance from the
    source. `lengths` is the first slice, the one after the last, and the count of rows.
    """
    (center, offset, source), (first_slice, stop, rows) = axis, lengths
    source_slice, source_row = levels
    columns, pitch = filtered.shape[1], filtered.shape[2]
    for view in range(len(turns)):
        cos, sin = turns[view, 0], turns[view, 1]
        for down in range(tile[0], tile[1]):
            for right in range(tile[2], tile[3]):
                x, y = places[right], -places[down]
                gain = source / (source + y * cos - x * sin)
                shadow = (x * cos + y * sin + offset) * gain - offset + center
                shadow = min(max(shadow, 0.0), columns - 2.0)
                share, near = shadow - int(shadow), (view * columns + int(shadow)) * pitch
                line = (down * len(places) + right) * volume.shape[2] - first_slice
                # The weight is gain squared, and a mean is an integral over gain.
                weights, start = (
                    (gain - gain * share, gain * share),
                    source_row - source_slice * gain,
                )
                how = Stretch(near, line, pitch, weights, rows, first_slice, stop, start, gain)
                stretch(filtered, volume, how, False)
