"""The Fourier transforms on the way from an image to its views, each with its exact adjoint.

    image --rows--> strips --columns--> radii --views--> sinogram

The spectrum of a real image is symmetric, so its rows keep only the frequencies from -1 on.
`strips` is (eight frequencies, row, point). `radii` is (eight views, frequency, view), complex.
"""

from recon.arrays import Array
from recon.compute import fft, simd
from recon.compute.fft import LANES, LINES, POINT, WHOLE_POINT, Complex, Plan
from recon.compute.jit import inline, kernel
from recon.projector.fourier.gridding import (
    COLUMN_TAPS,
    PANEL_COLUMNS,
    PANEL_PITCH,
    PANEL_STEP,
    ROW_TAPS,
    Samples,
    interpolate,
)

STRIPS_IN_A_PANEL = PANEL_COLUMNS // LANES
_STRIPS_AHEAD = 3


@kernel
def rows(
    span: tuple[int, int],
    plan: Plan,
    image: Array,
    origin: int,
    scales: Array,
    strips: Array,
    buffers: tuple[Array, Array, Array],
    adjoint: bool,
) -> None:
    """`scales` undoes the interpolation's taper, down the image and across it."""
    (lines, points, block), size, across = buffers, len(image), scales[1]
    for top in range(span[0] * LINES, span[1] * LINES, LINES):
        if adjoint:
            fft.clear(points, 0, len(plan.places))
            _exchange_strips(plan, points, strips, top, block, True)
            fft.transform(plan, points, adjoint)
            fft.exchange(lines, size, origin, points, False)
        for row in range(top, top + LINES):
            line = lines[row - top]
            if row >= size:
                line[:] = 0
                continue
            source, target = (line, image[row]) if adjoint else (image[row], line)
            scale = scales[0, row]
            for column in range(size):
                target[column] = source[column] * across[column] * scale
        if not adjoint:
            fft.exchange(lines, size, origin, points, True)
            fft.transform(plan, points, adjoint)
            _exchange_strips(plan, points, strips, top, block, False)


@inline
def _exchange_strips(
    plan: Plan, points: Array, strips: Array, top: int, block: Array, adjoint: bool
) -> None:
    """`block` holds sixteen rows of a strip, with the rows in its lanes."""
    pitch, height = strips.shape[1] * POINT, 2 * POINT
    for strip in range(len(strips)):
        start = strip * pitch + top * POINT
        for row in range(LINES):
            simd.prefetch(strips, start + _STRIPS_AHEAD * pitch + row * POINT)
        for part in range(4 * adjoint):
            at = start + part // 2 * LANES * POINT + part % 2 * LANES
            simd.transpose(strips, at, POINT, block, part * LANES, height)
        first = strip // STRIPS_IN_A_PANEL * PANEL_STEP + strip % STRIPS_IN_A_PANEL * LANES
        for column in range(LANES):
            frequency, at = first + column - (COLUMN_TAPS // 2 - 1), column * height
            if adjoint:
                halves = fft.load_point(block, at), fft.load_point(block, at + POINT)
                fft.merge(plan, points, frequency, halves[0], halves[1])
            else:
                halves = fft.split(plan, points, frequency)
                fft.store_point(block, at, halves[0])
                fft.store_point(block, at + POINT, halves[1])
        for part in range(4 * (not adjoint)):
            at = start + part // 2 * LANES * POINT + part % 2 * LANES
            simd.transpose(block, part * LANES, height, strips, at, POINT)


@kernel
def columns(
    index: int,
    plan: Plan,
    image_rows: tuple[int, int],
    strips: Array,
    samples: Samples,
    tables: tuple[Array, Array],
    radii: Array,
    buffers: tuple[Array, Array],
    adjoint: bool,
) -> None:
    """One panel. Its rows run past both Nyquist frequencies, as far as the taps do.

    `image_rows` is their count and their origin. The adjoint needs a panel of 0, and leaves one.
    """
    (panel, points), (size, origin), length = buffers, image_rows, len(plan.places)
    lowest, zero = -(length // 2) - (ROW_TAPS // 2 - 1), simd.zeros(panel, WHOLE_POINT)
    if adjoint:
        interpolate(samples, index, tables, panel, radii, True)
    for part in range(STRIPS_IN_A_PANEL):
        strip = strips[index * STRIPS_IN_A_PANEL + part]
        if adjoint:
            for row in range(len(panel)):
                at, place = row * PANEL_PITCH + part * POINT, plan.places[lowest + row]
                value = simd.deinterleave(simd.load(panel, at, WHOLE_POINT))
                if row >= length:
                    value = value + simd.load(points, place, WHOLE_POINT)
                simd.store(points, place, value)
                simd.store(panel, at, zero)
            fft.transform(plan, points, adjoint)
        else:
            fft.clear(points, size - origin, length - origin)
        for row in range(size):
            place = (row - origin + length * (row < origin)) * POINT
            if adjoint:
                simd.store(strip, row * POINT, simd.load(points, place, WHOLE_POINT))
            else:
                simd.store(points, place, simd.load(strip, row * POINT, WHOLE_POINT))
        if not adjoint:
            fft.transform(plan, points, adjoint)
            for row in range(len(panel)):
                value = simd.load(points, plan.places[lowest + row], WHOLE_POINT)
                simd.store(panel, row * PANEL_PITCH + part * POINT, simd.interleave(value))
    if not adjoint:
        interpolate(samples, index, tables, panel, radii, False)


@kernel
def views(
    groups: tuple[int, int],
    plan: Plan,
    sinogram: Array,
    members: Array,
    factors: Array,
    radii: Array,
    buffers: tuple[Array, Array, Array],
    adjoint: bool,
) -> None:
    """`members` lists each group's sixteen views, with -1 for none. `factors` has a point where
    `radii` has eight samples."""
    (lines, points, block), count, frequencies = buffers, sinogram.shape[1], radii.shape[1]
    for group in range(groups[0], groups[1]):
        first, second = 2 * group * frequencies * POINT, (2 * group + 1) * frequencies * POINT
        if not adjoint:
            fft.clear(points, 0, len(plan.places))
            for frequency in range(frequencies):
                a = _take(radii, factors, first + frequency * POINT, block)
                b = _take(radii, factors, second + frequency * POINT, block)
                fft.merge(plan, points, frequency, a, b)
            fft.transform(plan, points, True)
            fft.exchange(lines, count, 0, points, False)
        for member in range(LINES):
            view, line = members[group, member], lines[member]
            if view < 0:
                line[:] = 0
                continue
            source, target = (sinogram[view], line) if adjoint else (line, sinogram[view])
            for column in range(count):
                target[column] = source[column]
        if adjoint:
            fft.exchange(lines, count, 0, points, True)
            fft.transform(plan, points, False)
            for frequency in range(frequencies):
                a, b = fft.split(plan, points, frequency)
                _give(a, radii, factors, first + frequency * POINT, block)
                _give(b, radii, factors, second + frequency * POINT, block)


@inline
def _take(radii: Array, factors: Array, at: int, block: Array) -> Complex:
    simd.store(block, 0, simd.deinterleave(simd.load(radii, at, WHOLE_POINT)))
    z, factor = fft.load_point(block, 0), fft.load_point(factors, at)
    return z[0] * factor[0] - z[1] * factor[1], z[1] * factor[0] + z[0] * factor[1]


@inline
def _give(z: Complex, radii: Array, factors: Array, at: int, block: Array) -> None:
    """The adjoint of `_take`."""
    factor = fft.load_point(factors, at)
    product = z[0] * factor[0] + z[1] * factor[1], z[1] * factor[0] - z[0] * factor[1]
    fft.store_point(block, 0, product)
    simd.store(radii, at, simd.interleave(simd.load(block, 0, WHOLE_POINT)))
