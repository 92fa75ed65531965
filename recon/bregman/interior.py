"""The interior point algorithm."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from recon.arrays import Array
from recon.bregman.feasibility import DominanceError
from recon.bregman.functions import Legendre
from recon.bregman.iteration import Observer, Run, starting_point, sweep


def ipa(
    gradient: Callable[[Array], Array],
    h: Legendre,
    start: ArrayLike,
    *,
    iterations: int = 1000,
    tolerance: float = 1e-12,
    callback: Observer | None = None,
) -> Run:
    """Minimise a convex f over the domain of h: grad h(x+) = grad h(x) - grad f(x)  (eq. 20).

    `gradient` is that of f. If D_h >= D_f, then f falls at every step and x stays inside the
    domain. Each step checks the consequence of that which the proof uses (eq. 22).
    """
    x = starting_point(start, h)
    slope = np.asarray(gradient(x), np.float64)

    def step(x: Array) -> Array:
        nonlocal slope
        following = h.step(x, -slope)
        slope, before = np.asarray(gradient(following), np.float64), slope
        move = x - following
        noticeable = np.abs(move).max() > 1e-7 * np.abs(x).max()
        if noticeable and slope @ move < -1e-4 * (np.abs(before) @ np.abs(move)):
            raise DominanceError(
                "D_h does not dominate D_f: a step overshot. Give h larger weights."
            )
        return following

    return sweep([step], x, iterations, tolerance, callback)
