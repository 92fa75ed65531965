"""The loop that the library's algorithms share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from recon.arrays import Array
from recon.bregman.functions import Legendre, as_finite
from recon.errors import InputError, check_count

Step = Callable[[Array], Array]
Observer = Callable[[Array], object]


@dataclass(frozen=True, eq=False)
class Run:
    """The last `x`, after `iterations` sweeps. `converged` says that one moved it too little.

    Sets with no common point never settle like that: x goes on cycling between them.
    """

    x: Array
    iterations: int
    converged: bool


def starting_point(start: ArrayLike, *functions: Legendre) -> Array:
    x = as_finite("The start", start)
    if x.ndim != 1:
        raise InputError(f"The start must be a vector, not an array of shape {x.shape}.")
    for f in functions:
        if not f.is_interior(x):
            raise InputError(f"The start must be strictly inside the domain of {type(f).__name__}.")
    return x


def sweep(
    steps: list[Step], x: Array, iterations: int, tolerance: float, callback: Observer | None
) -> Run:
    """Take the steps in turn. An iteration is all of them, and `callback` sees x after each."""
    check_count("iterations", iterations)
    size = np.abs(x).max()
    for iteration in range(1, iterations + 1):
        moved = 0.0
        for step in steps:
            x, previous = step(x), x
            if not np.isfinite(x).all():
                raise InputError(
                    f"The iterates diverged in iteration {iteration}. Shorten the step."
                )
            moved = max(moved, np.abs(x - previous).max())
            if callback is not None:
                callback(x)
        if moved <= tolerance * max(size, np.abs(x).max()):
            return Run(x, iteration, converged=True)
    return Run(x, iterations, converged=False)
