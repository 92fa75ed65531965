"""The array type, and arithmetic that is safe where a denominator is zero."""

from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Csr: TypeAlias = "scipy.sparse.csr_array"  # SciPy loads a subpackage only when it is first used

MEDIAN_DEVIATION_PER_SIGMA = 0.6745  # Of normal noise


def ratio(numerator: Array | float, denominator: Array | float) -> Array:
    """numerator / denominator, and 0 where the denominator is not positive."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    out, is_sound = (
        np.zeros(shape, np.result_type(numerator, denominator, 1.0)),
        np.greater(denominator, 0),
    )
    return np.divide(numerator, denominator, out=out, where=bool(is_sound.all()) or is_sound)


def spans(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` items that cover range(count)."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def widen(span: slice, margin: int, count: int) -> slice:
    """`span` and `margin` more items on each side, as far as there are any of `count`."""
    return slice(max(0, span.start - margin), min(count, span.stop + margin))


def within(span: slice, outer: slice) -> slice:
    """The items of `span` that are in `outer`, counted from the start of `outer`."""
    start, stop = (min(max(end, outer.start), outer.stop) for end in (span.start, span.stop))
    return slice(start - outer.start, stop - outer.start)


def clip(x: Array, lower: Array, upper: Array) -> None:
    """In place. Faster than np.clip with array bounds, and free where a side is unbounded."""
    if lower.size > 1 or lower.item() > -np.inf:
        np.maximum(x, lower, out=x)
    if upper.size > 1 or upper.item() < np.inf:
        np.minimum(x, upper, out=x)


def bridge_gaps(sinograms: Array, valid: Array) -> Array:
    """A copy of (slice, view, column) with bad rays interpolated, within views or across."""
    bridged = sinograms.copy(order="K")
    if valid.all():
        return bridged
    good = np.broadcast_to(valid, bridged.shape)
    seen = np.broadcast_to(good.any(axis=2, keepdims=True), good.shape)
    for values, known in (bridged, good), (bridged.swapaxes(1, 2), seen.swapaxes(1, 2)):
        places = np.arange(values.shape[2])
        for plane, line in np.argwhere(known.any(axis=2) & ~known.all(axis=2)):
            have = known[plane, line]
            values[plane, line] = np.interp(places, places[have], values[plane, line, have])
    return bridged


def smallest(like: Array) -> float:
    """A positive number below any that matters, and well clear of the subnormal range."""
    limits = np.finfo(like.dtype)
    return float(limits.tiny / limits.eps)


def group_means(values: Array, most: int, axis: int = 0) -> Array:
    """Means of consecutive items along an axis, in at most `most` groups of nearly one size."""
    length = values.shape[axis]
    starts = -(-np.arange(min(most, length)) * length // min(most, length))
    means = [part.mean(axis=axis) for part in np.split(values, starts[1:], axis=axis)]
    return np.stack(means, axis=axis)


def robust_deviation(noise: Array) -> float:
    """The standard deviation of normal noise about 0, from its median size. 0 if there is none."""
    return float(np.median(np.abs(noise))) / MEDIAN_DEVIATION_PER_SIGMA if noise.size else 0.0
