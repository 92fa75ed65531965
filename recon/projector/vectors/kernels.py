"""Planes of voxels onto screens, and screens onto the detector. Each has its exact adjoint."""

import math

from recon.arrays import Array
from recon.compute import simd
from recon.compute.jit import inline, kernel

LANES, BAND = 8, 4  # Columns and rows that are filled together
_TILE = 64
_V = simd.width(LANES)
# Planes that are magnified more than this are at the source, and are left out.
MOST_MAGNIFIED = 16.0


@kernel
def cross(
    strip: Array,
    corner: tuple[int, int],
    extent: tuple[int, int, int],
    screens: Array,
    shapes: Array,
    placings: Array,
    scratch: tuple[Array, Array, Array],
    adjoint: bool,
) -> None:
    """Add a strip of planes to these screens, or the screens to the strip.

    `corner` is the strip's first plane and row in the volume, and `extent` its shape unpadded.
    """
    for at in range(extent[0]):
        plane = corner[0] + at
        for k in range(len(screens)):
            rows, columns = placings[k, 0], placings[k, 1]
            top, down = rows[0] + plane * rows[1] - corner[1], rows[2] + plane * rows[3]
            left, across = columns[0] + plane * columns[1], columns[2] + plane * columns[3]
            if across * MOST_MAGNIFIED <= columns[4]:
                continue
            voxels, pixels = (extent[1], extent[2]), (shapes[k, 0], shapes[k, 1])
            if adjoint:
                how = -top / down, 1 / down, -left / across, 1 / across, 1.0
                _rescale(screens[k], pixels, strip[at], voxels, how, scratch)
            else:
                how = top, down, left, across, 1 / (down * across)
                _rescale(strip[at], voxels, screens[k], pixels, how, scratch)


@inline
def _rescale(
    source: Array,
    held: tuple[int, int],
    target: Array,
    wanted: tuple[int, int],
    how: tuple[float, float, float, float, float],
    scratch: tuple[Array, Array, Array],
) -> None:
    """Add to each element of the target the source's integral over it, times a weight."""
    (top, down, left, across, weight), (shares, firsts, lines) = how, scratch
    first_row = max(0, math.floor(-top / down))
    last_row = min(wanted[0], math.ceil((held[0] - top) / down))
    first = max(0, math.floor(-left / across)) // LANES * LANES
    stop = min(wanted[1], math.ceil((held[1] - left) / across))
    if first >= stop or first_row >= last_row:
        return
    # Lane i needs elements near i, so a few unaligned loads serve all lanes with no shuffle.
    taps = int((LANES - 1) * abs(across - 1) + across) + 2
    lag = min((LANES - 1) * (across - 1), 0.0)
    blocks, pitch = (stop - first + LANES - 1) // LANES, lines.shape[1]
    margin, zero = (pitch - source.shape[1]) // 2, simd.zeros(source, _V)
    edges = simd.fma(simd.ramp(source, _V), 1 - across, lag + 1)
    for block in range(blocks):
        place = left + lag + (first + block * LANES) * across
        firsts[block], covered = math.floor(place), zero
        for tap in range(taps):
            before, edge = covered, edges + (tap + firsts[block] - place)
            covered = simd.minimum(simd.maximum(edge, 0.0), across)
            simd.store(shares, (block * taps + tap) * LANES, (covered - before) * weight)
    low = max(0, firsts[0]) // LANES * LANES
    high = min(source.shape[1], firsts[blocks - 1] + taps + LANES)

    width = target.shape[1]
    for row in range(first_row, last_row, BAND):
        for line in range(BAND):
            start = top + (row + line) * down
            ends = max(start, 0.0), min(start + down, held[0]) * (row + line < last_row)
            _blend(source, ends, low, high, lines, line * pitch + margin)
        for block in range(blocks):
            at, to = margin + firsts[block], row * width + first + block * LANES
            a, b = simd.load(target, to, _V), simd.load(target, to + width, _V)
            c, d = simd.load(target, to + 2 * width, _V), simd.load(target, to + 3 * width, _V)
            for tap in range(taps):
                share = simd.load(shares, (block * taps + tap) * LANES, _V)
                a = simd.fma(share, simd.load(lines, at + tap, _V), a)
                b = simd.fma(share, simd.load(lines, at + tap + pitch, _V), b)
                c = simd.fma(share, simd.load(lines, at + tap + 2 * pitch, _V), c)
                d = simd.fma(share, simd.load(lines, at + tap + 3 * pitch, _V), d)
            simd.store(target, to, a)
            simd.store(target, to + width, b)
            simd.store(target, to + 2 * width, c)
            simd.store(target, to + 3 * width, d)


@inline
def _blend(
    source: Array, ends: tuple[float, float], low: int, high: int, out: Array, to: int
) -> None:
    """The integral of the source's rows between two heights, three rows at a time."""
    zero, width, last = simd.zeros(source, _V), source.shape[1], math.ceil(ends[1]) - 1
    if ends[1] <= ends[0]:
        for at in range(low, high, LANES):
            simd.store(out, to + at, zero)
        return
    first = int(ends[0])
    for row in range(first, last + 1, 3):
        a = zero + (min(ends[1], row + 1) - max(ends[0], row))
        b = zero + max(min(ends[1] - row - 1, 1.0), 0.0)
        c = zero + max(min(ends[1] - row - 2, 1.0), 0.0)
        one, two, three = row * width, min(row + 1, last) * width, min(row + 2, last) * width
        for at in range(low, high, LANES):
            total = simd.fma(
                b, simd.load(source, two + at, _V), a * simd.load(source, one + at, _V)
            )
            if row + 2 <= last:
                total = simd.fma(c, simd.load(source, three + at, _V), total)
            if row > first:
                total = total + simd.load(out, to + at, _V)
            simd.store(out, to + at, total)


@inline
def _times(matrix: Array, line: int, row: float, column: float) -> float:
    return matrix[line, 0] * row + matrix[line, 1] * column + matrix[line, 2]


@kernel
def warp(
    screen: Array,
    frame: Array,
    pixels: tuple[int, int, int, int],
    samples: tuple[int, int],
    onto: Array,
    ways: Array,
    adjoint: bool,
) -> None:
    """Set a patch of the frame from the screen, or add the patch to the screen."""
    count = samples[0] * samples[1]
    for row in range(pixels[0], pixels[1]):
        for column in range(pixels[2], pixels[3]):
            length = math.sqrt(
                _times(ways, 0, row, column) ** 2
                + _times(ways, 1, row, column) ** 2
                + _times(ways, 2, row, column) ** 2
            ) / (abs(_times(onto, 2, row, column)) * count)
            total, value = 0.0, frame[row, column] * length
            for sample in range(count):
                r, c = float(row), float(column)
                if count > 1:
                    r += (sample // samples[1] + 0.5) / samples[0] - 0.5
                    c += (sample % samples[1] + 0.5) / samples[1] - 0.5
                scale = 1 / _times(onto, 2, r, c)
                y, x = _times(onto, 0, r, c) * scale, _times(onto, 1, r, c) * scale
                i, j = int(y), int(x)
                y, x = y - i, x - j
                if adjoint:
                    screen[i, j] += (1 - y) * (1 - x) * value
                    screen[i, j + 1] += (1 - y) * x * value
                    screen[i + 1, j] += y * (1 - x) * value
                    screen[i + 1, j + 1] += y * x * value
                else:
                    total += (1 - y) * ((1 - x) * screen[i, j] + x * screen[i, j + 1])
                    total += y * ((1 - x) * screen[i + 1, j] + x * screen[i + 1, j + 1])
            if not adjoint:
                frame[row, column] = total * length


@kernel
def sample(
    screen: Array,
    shape: tuple[int, int],
    frame: Array,
    pixels: tuple[int, int, int, int],
    back: Array,
    weight: float,
    is_cone: bool,
) -> None:
    """For FDK: the frame's value at each pixel of the screen, over its depth squared."""
    for i in range(shape[0]):
        for j in range(shape[1]):
            scale = 1 / _times(back, 2, i, j)
            r, c = _times(back, 0, i, j) * scale, _times(back, 1, i, j) * scale
            if pixels[0] <= r + 0.5 < pixels[1] and pixels[2] <= c + 0.5 < pixels[3]:
                r, c = min(max(r, 0.0), len(frame) - 1.0), min(max(c, 0.0), frame.shape[1] - 1.0)
                row, column = int(r), int(c)
                below, beside = min(row + 1, len(frame) - 1), min(column + 1, frame.shape[1] - 1)
                r, c = r - row, c - column
                value = (1 - r) * ((1 - c) * frame[row, column] + c * frame[row, beside])
                value += r * ((1 - c) * frame[below, column] + c * frame[below, beside])
                screen[i, j] = value * weight * (scale * scale if is_cone else 1.0)


@kernel
def exchange(planes: Array, strip: Array, back: bool) -> None:
    """Copy planes of the volume, with any strides, to a strip; or add the strip to them."""
    for row in range(planes.shape[1]):
        for first in range(0, planes.shape[2], _TILE):
            for plane in range(len(planes)):
                line, own = planes[plane, row, first : first + _TILE], strip[plane, row, first:]
                for column in range(len(line)):
                    if back:
                        line[column] += own[column]
                    else:
                        own[column] = line[column]
