"""Nesterov's acceleration, with a restart for each lane."""

import numpy as np

from recon.arrays import Array
from recon.compute import batch
from recon.compute.batch import blockwise, dot


class Momentum:
    """FISTA: step from `ahead`, which runs past x along its last move. Needs a step of at most 1.

    A lane restarts when its step and its move point apart in the step's `metric`. The projection
    of `ahead` follows by linearity, so acceleration costs no projection.
    """

    carried = ("ahead", "ahead_projection", "_last", "_last_projection", "_t")

    def __init__(self, x: Array, projection: Array, metric: Array) -> None:
        self.ahead, self._last = (batch.full(x.shape, x, x.dtype) for _ in range(2))
        self.ahead_projection, self._last_projection = (
            batch.full(projection.shape, projection, x.dtype) for _ in range(2)
        )
        self._metric = metric
        self._t = np.ones(x.shape[1])

    def advance(self, x: Array, projection: Array, worse: Array | bool = False) -> None:
        """Lanes that got `worse` restart too."""
        overshot = (blockwise(_overshoot, x, self.ahead, self._last, self._metric) > 0) | worse
        t = np.where(overshot, 1.0, self._t)
        self._t = (1 + np.sqrt(1 + 4 * t * t)) / 2
        share = ((t - 1) / self._t).astype(x.dtype)
        blockwise(_extrapolate, self.ahead, x, self._last, share)
        blockwise(_extrapolate, self.ahead_projection, projection, self._last_projection, share)


def _overshoot(x: Array, ahead: Array, last: Array, metric: Array) -> Array:
    return dot((ahead - x) * metric, x - last)


def _extrapolate(ahead: Array, new: Array, last: Array, share: Array) -> None:
    np.subtract(new, last, out=ahead)
    ahead *= share
    ahead += new
    last[:] = new
