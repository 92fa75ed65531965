"""Roots of increasing functions, which is what most Bregman projections come down to."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from recon.arrays import Array
from recon.errors import InputError

_TINY = np.finfo(float).tiny
_HALVINGS = 80


def root_from_zero(function: Callable[[float], float], limit: float = np.inf) -> float:
    """The root in (0, limit) of an increasing function that is negative at 0."""
    low, high = 0.0, min(1.0, limit / 2)
    with np.errstate(over="ignore", invalid="ignore"):
        while not 0 <= (value := function(high)) < np.inf:
            if value < 0:
                low = high
            else:  # Overflow: the root is nearer.
                limit = high
            high = min(4 * high, (low + limit) / 2)
            if not low < high < min(limit, 1e300):
                raise InputError("The set does not meet the interior of the function's domain.")
        return brentq(function, low, high, xtol=_TINY, maxiter=2000)


def bisect_each(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """For each coordinate, the root of an increasing function between low and high."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        above = function(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
