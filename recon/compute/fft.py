"""Fourier transforms of eight complex or sixteen real lines at once, for use inside kernels.

SciPy's transforms make a pass through memory for each step around them, and are slow on strided
axes. These work on a buffer that stays in cache, with one line in each lane.

The buffer holds *points*: eight real parts, then eight imaginary parts. Sixteen real lines are
taken as the real and imaginary parts of eight complex ones. A spectrum is left in the order in
which the butterflies make it, and `Plan.places` says where each frequency is.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from recon.arrays import Array
from recon.compute import batch, simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector

LANES = 8
POINT = LINES = 2 * LANES
VECTOR, WHOLE_POINT = simd.width(LANES), simd.width(POINT)
# Blocks of this many points go through all their remaining passes while they are in L1.
_POINTS_IN_CACHE = 320

Complex = tuple[Vector, Vector]


class Plan(NamedTuple):
    passes: Array  # Each one's radix, block length and first twiddle
    twiddles: Array
    places: Array  # The offset in the buffer of each frequency


def fast_length(least: float) -> int:
    """The smallest multiple of `POINT` from `least` on that has no prime factor above 5."""
    odd = (3**threes * 5**fives for threes in range(3) for fives in range(3))
    return min(POINT * n << max(0, math.ceil(math.log2(least / (POINT * n)))) for n in odd)


@lru_cache(maxsize=32)
def make_plan(length: int, dtype: np.dtype) -> Plan:
    passes, twiddles, block = [], list[Array](), length
    places, digits = np.zeros(length, np.int64), np.arange(length)
    while block > 1:
        radix = next(radix for radix in (5, 3, 4, 2) if block % radix == 0)
        passes.append((radix, block, sum(len(part) for part in twiddles)))
        turns = np.outer(np.arange(block // radix), np.arange(1, radix)) / block
        twiddles.append(np.exp(-2j * np.pi * turns).ravel().view(np.float64))
        block //= radix
        places += digits % radix * block
        digits //= radix
    return Plan(np.array(passes), np.concatenate(twiddles).astype(dtype), POINT * places)


def make_points(plan: Plan, dtype: np.dtype) -> Array:
    return batch.empty((len(plan.places) * POINT,), dtype)


def make_buffers(plan: Plan, dtype: np.dtype) -> tuple[Array, Array, Array]:
    """Lines, spaced so that they share no cache set; points; and room to turn a few points."""
    lines = batch.full((LINES, len(plan.places) + POINT), 0, dtype)
    return lines, make_points(plan, dtype), batch.empty((LINES * POINT,), dtype)


@inline
def load_point(points: Array, at: int) -> Complex:
    return simd.load(points, at, VECTOR), simd.load(points, at + LANES, VECTOR)


@inline
def store_point(points: Array, at: int, z: Complex) -> None:
    simd.store(points, at, z[0])
    simd.store(points, at + LANES, z[1])


@inline
def clear(points: Array, first: int, stop: int) -> None:
    for at in range(first * POINT, stop * POINT, POINT):
        simd.store(points, at, simd.zeros(points, WHOLE_POINT))


@kernel
def exchange(lines: Array, count: int, origin: int, points: Array, to_points: bool) -> None:
    """Between the first `count` elements of real lines and points, which are 0 elsewhere.

    Element `origin`, a multiple of `LANES`, is point 0, and those before it wrap round. The lines'
    elements up to the next multiple of `LANES` go too.
    """
    length, pitch = len(points) // POINT, lines.shape[1]
    if to_points:
        clear(points, count - origin, length - origin)
    for element in range(0, count, LANES):
        at = (element - origin + (length if element < origin else 0)) * POINT
        for half in range(0, LINES, LANES):
            if to_points:
                simd.transpose(lines, half * pitch + element, pitch, points, at + half, POINT)
            else:
                simd.transpose(points, at + half, POINT, lines, half * pitch + element, pitch)


@inline
def split(plan: Plan, points: Array, frequency: int) -> tuple[Complex, Complex]:
    """Twice the spectra of the first eight real lines, and of the other eight."""
    a = load_point(points, plan.places[frequency])
    b = load_point(points, plan.places[-frequency])
    return (a[0] + b[0], a[1] - b[1]), (a[1] + b[1], b[0] - a[0])


@inline
def merge(plan: Plan, points: Array, frequency: int, first: Complex, second: Complex) -> None:
    """Add the adjoint of `split` to the points."""
    here, opposite = plan.places[frequency], plan.places[-frequency]
    change = first[0] - second[1], first[1] + second[0]
    store_point(points, here, _add(load_point(points, here), change))
    change = first[0] + second[1], second[0] - first[1]
    store_point(points, opposite, _add(load_point(points, opposite), change))


@kernel
def transform(plan: Plan, points: Array, adjoint: bool) -> None:
    """In place, by decimation in frequency. The adjoint is the inverse times the length."""
    passes, length = plan.passes, len(plan.places)
    wide = 0
    while passes[wide, 1] > _POINTS_IN_CACHE:
        wide += 1
    block, narrow = passes[wide, 1], len(passes) - wide
    steps = wide + length // block * narrow
    for count in range(steps):
        step = steps - 1 - count if adjoint else count
        first, stop = 0, length
        if step >= wide:
            first, step = (step - wide) // narrow * block, wide + (step - wide) % narrow
            stop = first + block
        radix, size, twiddle = passes[step, 0], passes[step, 1], passes[step, 2]
        if adjoint:
            _pass(points, (first, stop, size), radix, plan.twiddles[twiddle:], True)
        else:
            _pass(points, (first, stop, size), radix, plan.twiddles[twiddle:], False)


# The butterflies' operands: the buffer, the first's offset and their spacing; the twiddles and the
# first's offset; and whether this is the adjoint. That swaps the real and imaginary parts, and
# twiddles before the butterfly in place of after it.
_Operands = tuple[Array, int, int, Array, int, bool]


@inline
def _pass(
    points: Array, span: tuple[int, int, int], radix: int, twiddles: Array, adjoint: bool
) -> None:
    first, stop, size = span
    count = size // radix
    for block in range(first, stop, size):
        for index in range(count):
            at, twiddle = (block + index) * POINT, 2 * (radix - 1) * index
            operands = points, at, count * POINT, twiddles, twiddle, adjoint
            if radix == 4:
                _radix_4(operands)
            elif radix == 2:
                _radix_2(operands)
            elif radix == 3:
                _radix_3(operands)
            else:
                _radix_5(operands)


@inline
def _twiddled(z: Complex, operands: _Operands, which: int) -> Complex:
    twiddles, at = operands[3], operands[4] + 2 * which - 2
    cos, sin = simd.spread(twiddles, at, VECTOR), simd.spread(twiddles, at + 1, VECTOR)
    return simd.fma(z[0], cos, z[1] * sin * -1.0), simd.fma(z[1], cos, z[0] * sin)


@inline
def _get(operands: _Operands, which: int) -> Complex:
    z = load_point(operands[0], operands[1] + which * operands[2])
    if not operands[5]:
        return z
    return _twiddled((z[1], z[0]), operands, which) if which else (z[1], z[0])


@inline
def _put(operands: _Operands, which: int, z: Complex) -> None:
    if operands[5]:
        z = z[1], z[0]
    elif which:
        z = _twiddled(z, operands, which)
    store_point(operands[0], operands[1] + which * operands[2], z)


@inline
def _put_pair(operands: _Operands, which: int, mirror: int, even: Complex, odd: Complex) -> None:
    """even - i odd, and even + i odd."""
    _put(operands, which, (even[0] + odd[1], even[1] - odd[0]))
    _put(operands, mirror, (even[0] - odd[1], even[1] + odd[0]))


@inline
def _add(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@inline
def _sum_and_difference(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return _add(a, b), (a[0] - b[0], a[1] - b[1])


@inline
def _scaled(a: Complex, scale: float) -> Complex:
    return a[0] * scale, a[1] * scale


@inline
def _add_scaled(a: Complex, b: Complex, scale: float) -> Complex:
    return simd.fma(b[0], scale, a[0]), simd.fma(b[1], scale, a[1])


@inline
def _radix_2(operands: _Operands) -> None:
    total, gap = _sum_and_difference(_get(operands, 0), _get(operands, 1))
    _put(operands, 0, total)
    _put(operands, 1, gap)


@inline
def _radix_3(operands: _Operands) -> None:
    first = _get(operands, 0)
    total, gap = _sum_and_difference(_get(operands, 1), _get(operands, 2))
    _put(operands, 0, _add(first, total))
    _put_pair(operands, 1, 2, _add_scaled(first, total, -0.5), _scaled(gap, math.sqrt(0.75)))


@inline
def _radix_4(operands: _Operands) -> None:
    evens, even_gap = _sum_and_difference(_get(operands, 0), _get(operands, 2))
    odds, odd_gap = _sum_and_difference(_get(operands, 1), _get(operands, 3))
    total, gap = _sum_and_difference(evens, odds)
    _put(operands, 0, total)
    _put(operands, 2, gap)
    _put_pair(operands, 1, 3, even_gap, odd_gap)


_COS_1, _COS_2 = math.cos(0.4 * math.pi), math.cos(0.8 * math.pi)
_SIN_1, _SIN_2 = math.sin(0.4 * math.pi), math.sin(0.8 * math.pi)


@inline
def _radix_5(operands: _Operands) -> None:
    first = _get(operands, 0)
    outer, outer_gap = _sum_and_difference(_get(operands, 1), _get(operands, 4))
    inner, inner_gap = _sum_and_difference(_get(operands, 2), _get(operands, 3))
    _put(operands, 0, _add(first, _add(outer, inner)))
    even = _add_scaled(_add_scaled(first, outer, _COS_1), inner, _COS_2)
    _put_pair(operands, 1, 4, even, _add_scaled(_scaled(outer_gap, _SIN_1), inner_gap, _SIN_2))
    even = _add_scaled(_add_scaled(first, outer, _COS_2), inner, _COS_1)
    _put_pair(operands, 2, 3, even, _add_scaled(_scaled(outer_gap, _SIN_2), inner_gap, -_SIN_1))
