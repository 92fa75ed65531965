"""Upright lines of voxels or pixels, and the stretching of one onto another.

An element's share of another is the overlap of their heights. That is linear interpolation where
they are equally high, leaves no holes where they are not, and is a gather in both directions.
"""

import math
from typing import NamedTuple

from numpy.typing import DTypeLike

from recon.arrays import Array
from recon.compute import batch, simd
from recon.compute.jit import inline

LANES = 8
_LANES = simd.width(LANES)
# The zeros between lines cover all that this many loads can reach, so those need no bounds check.
_PADDING, _UNCHECKED_TAPS = 2 * LANES, 5
_FRACTION_BITS = 32
_ONE = 1 << _FRACTION_BITS


def line_pitch(length: int) -> int:
    return -(-length // LANES) * LANES + _PADDING


def make_lines(shape: tuple[int, int], length: int, dtype: DTypeLike) -> Array:
    """Zeros, with padding after each line and before the first."""
    pitch = line_pitch(length)
    flat = batch.empty((math.prod(shape) * pitch + _PADDING, 1), dtype)
    batch.fill(flat, 0)
    return flat[_PADDING:].reshape(*shape, pitch)


class Stretch(NamedTuple):
    """Element k of the target, from `first` to `stop`, covers `start + (k, k + 1) * stride` of the
    source. One side is a pair of lines `gap` apart, with a weight each."""

    source: int  # Offsets of the lines in their arrays
    target: int
    gap: int
    weights: tuple[float, float]
    length: int  # Of the source
    first: int
    stop: int
    start: float
    stride: float


@inline
def stretch(source: Array, target: Array, how: Stretch, onto_pair: bool) -> None:
    """Add to each element of the target the integral of the source over it."""
    taps = int((LANES - 1) * abs(how.stride - 1) + how.stride) + 2
    # A count that is known when compiling unrolls the loop, which triples its speed.
    if taps <= 3:
        _stretch(source, target, how, onto_pair, 3, False)
    elif taps == 4:
        _stretch(source, target, how, onto_pair, 4, False)
    elif taps == _UNCHECKED_TAPS:
        _stretch(source, target, how, onto_pair, _UNCHECKED_TAPS, False)
    else:
        _stretch(source, target, how, onto_pair, taps, True)


@inline
def _stretch(
    source: Array, target: Array, how: Stretch, onto_pair: bool, taps: int, checked: bool
) -> None:
    """Lane i needs elements near i, so a few unaligned loads serve all lanes with no shuffle."""
    stride, (first_weight, second_weight) = how.stride, how.weights
    per_element = 1 / stride
    first = max(how.first, int(-how.start * per_element) // LANES * LANES)
    stop = min(how.stop, int((how.length - how.start) * per_element) + 1)
    lag = min((LANES - 1) * (stride - 1), 0.0)
    edges = simd.fma(simd.ramp(source, _LANES), 1 - stride, lag + 1)
    zero = simd.zeros(source, _LANES)
    # Fixed point is exact, so the result does not depend on `first`.
    pace = int(stride * _ONE)
    place = int((how.start + lag) * _ONE) + first * pace
    while first < stop:
        tap, edge = place >> _FRACTION_BITS, simd.fma(place & (_ONE - 1), zero - 1 / _ONE, edges)
        near = far = covered = zero
        for count in range(taps):
            before, covered = covered, zero + stride
            if count < taps - 1:
                covered = simd.minimum(simd.maximum(edge + count, 0.0), stride)
            if not checked or -LANES < tap + count < how.length:
                at = how.source + tap + count
                near = simd.fma(covered - before, simd.load(source, at, _LANES), near)
                if not onto_pair:
                    far = simd.fma(covered - before, simd.load(source, at + how.gap, _LANES), far)
        at = how.target + first
        total = simd.fma(near, first_weight, simd.load(target, at, _LANES))
        if onto_pair:
            other = simd.fma(near, second_weight, simd.load(target, at + how.gap, _LANES))
            simd.store(target, at + how.gap, other)
        else:
            total = simd.fma(far, second_weight, total)
        simd.store(target, at, total)
        first, place = first + LANES, place + LANES * pace
