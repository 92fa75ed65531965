"""The Fourier transforms on the way from an image to its views, each with its exact adjoint.

    image --rows--> --columns--> spectrum --(gridding.py)--> radii --views--> sinogram

The spectrum of a real image is symmetric, so only frequencies from -1 on are kept along its rows.
It is (row, strip), and a strip is eight complex numbers: a point after `rows`, and with real and
imaginary parts in turn after `columns`. `radii` is (eight views, frequency, point).
"""

from recon.arrays import Array
from recon.compute import fft, simd
from recon.compute.fft import LANES, LINES, POINT, VECTOR, WHOLE_POINT, Complex, Plan
from recon.compute.jit import inline, kernel
from recon.projector.fourier.gridding import COLUMN_TAPS, ROW_TAPS

_ROWS_AHEAD = 12


@kernel
def rows(
    span: tuple[int, int],
    plan: Plan,
    image: Array,
    origin: int,
    scales: Array,
    spectrum: Array,
    buffers: tuple[Array, Array, Array],
    adjoint: bool,
) -> None:
    """`scales` undoes the interpolation's taper, down the image and across it."""
    (lines, points, block), size, across = buffers, len(image), scales[1]
    for top in range(span[0], span[1], LINES):
        if adjoint:
            fft.clear(points, 0, len(plan.places))
            _exchange_strips(plan, points, spectrum, top, block, adjoint)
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
            _exchange_strips(plan, points, spectrum, top, block, adjoint)


@inline
def _exchange_strips(
    plan: Plan, points: Array, spectrum: Array, top: int, block: Array, adjoint: bool
) -> None:
    """`block` holds a strip of sixteen rows, with the rows in its lanes."""
    pitch, square = spectrum.shape[1], 4 * LANES
    for strip in range(pitch // POINT):
        for part in range(4 * adjoint):
            at = (top + part // 2 * LANES) * pitch + strip * POINT + part % 2 * LANES
            simd.transpose(spectrum, at, pitch, block, part * LANES, square)
        for column in range(LANES):
            frequency, at = strip * LANES + column - (COLUMN_TAPS // 2 - 1), column * square
            if adjoint:
                halves = fft.load_point(block, at), fft.load_point(block, at + POINT)
                fft.merge(plan, points, frequency, halves[0], halves[1])
            else:
                halves = fft.split(plan, points, frequency)
                fft.store_point(block, at, halves[0])
                fft.store_point(block, at + POINT, halves[1])
        for part in range(4 * (not adjoint)):
            at = (top + part // 2 * LANES) * pitch + strip * POINT + part % 2 * LANES
            simd.transpose(block, part * LANES, square, spectrum, at, pitch)


@kernel
def columns(
    strips: tuple[int, int],
    plan: Plan,
    size: int,
    origin: int,
    spectrum: Array,
    points: Array,
    adjoint: bool,
) -> None:
    """In place. The spectrum's rows run past both Nyquist frequencies, as far as the taps do."""
    length, pitch = len(plan.places), spectrum.shape[1]
    lowest = -(length // 2) - (ROW_TAPS // 2 - 1)
    for left in range(strips[0] * POINT, strips[1] * POINT, POINT):
        if adjoint:
            fft.clear(points, 0, length)
            for row in range(length + ROW_TAPS):
                at, place = row * pitch + left, plan.places[lowest + row]
                simd.prefetch(spectrum, at + _ROWS_AHEAD * pitch)
                value = simd.deinterleave(simd.load(spectrum, at, WHOLE_POINT))
                simd.store(points, place, simd.load(points, place, WHOLE_POINT) + value)
            fft.transform(plan, points, adjoint)
        else:
            fft.clear(points, size - origin, length - origin)
        for row in range(size):
            at, place = row * pitch + left, (row - origin + length * (row < origin)) * POINT
            simd.prefetch(spectrum, at + _ROWS_AHEAD * pitch)
            if adjoint:
                simd.store(spectrum, at, simd.load(points, place, WHOLE_POINT))
            else:
                simd.store(points, place, simd.load(spectrum, at, WHOLE_POINT))
        if not adjoint:
            fft.transform(plan, points, adjoint)
            for row in range(length + ROW_TAPS):
                simd.prefetch(spectrum, (row + _ROWS_AHEAD) * pitch + left)
                value = simd.load(points, plan.places[lowest + row], WHOLE_POINT)
                simd.store(spectrum, row * pitch + left, simd.interleave(value))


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
    """`members` lists each group's sixteen views, with -1 for none. `factors` is like `radii`."""
    (lines, points, _), count, frequencies = buffers, sinogram.shape[1], radii.shape[1]
    for group in range(groups[0], groups[1]):
        first, second = 2 * group * frequencies * POINT, (2 * group + 1) * frequencies * POINT
        if not adjoint:
            fft.clear(points, 0, len(plan.places))
            for frequency in range(frequencies):
                at = frequency * POINT
                a = _times(fft.load_point(radii, first + at), factors, first + at, 1.0)
                b = _times(fft.load_point(radii, second + at), factors, second + at, 1.0)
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
                (a, b), at = fft.split(plan, points, frequency), frequency * POINT
                fft.store_point(radii, first + at, _times(a, factors, first + at, -1.0))
                fft.store_point(radii, second + at, _times(b, factors, second + at, -1.0))


@inline
def _times(z: Complex, factors: Array, at: int, conjugate: float) -> Complex:
    real, imaginary = simd.load(factors, at, VECTOR), simd.load(factors, at + LANES, VECTOR)
    imaginary = imaginary * conjugate
    return z[0] * real - z[1] * imaginary, z[1] * real + z[0] * imaginary
