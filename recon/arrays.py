"""The array type, and arithmetic that is safe where a denominator is zero."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def ratio(numerator: Array | float, denominator: Array | float) -> Array:
    """numerator / denominator, and 0 where the denominator is not positive."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    out = np.zeros(shape, np.result_type(numerator, denominator, 1.0))
    return np.divide(numerator, denominator, out=out, where=np.greater(denominator, 0))


def spans(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` items that cover range(count)."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
