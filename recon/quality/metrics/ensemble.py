"""Statistics over noise draws, with 95% confidence intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from recon.arrays import Array

_ROUNDING = 1e-5  # As a share of a score. Volumes are float32


@dataclass(frozen=True)
class Estimate:
    value: float
    margin: float | None = None  # Half the width of the interval
    samples: list[float] | None = None  # Each draw's value, or the jackknife's stand-in for it

    def is_like(self, other: "Estimate") -> bool:
        """Whether the draws cannot tell the two apart, by a paired t test at 5%."""
        gap = abs(self.value - other.value)
        if gap <= _ROUNDING * abs(self.value):
            return True
        if not (self.samples and other.samples):
            return gap <= (self.margin or 0) + (other.margin or 0)
        differences = np.subtract(self.samples, other.samples).tolist()
        return gap <= (mean_of(differences).margin or 0)


def _margin(standard_error: float, draws: int) -> float:
    return float(stdtrit(draws - 1, 0.975) * standard_error)


def mean_of(values: list[float]) -> Estimate:
    count = len(values)
    if count == 1:
        return Estimate(float(values[0]))
    error = float(np.std(values, ddof=1)) / math.sqrt(count)
    return Estimate(float(np.mean(values)), _margin(error, count), [float(v) for v in values])


def jackknifed(statistic: Callable[[Array], float | None], draws: int) -> Estimate | None:
    """`statistic` is given a mask of the draws to use, and may find nothing in them."""
    if (value := statistic(np.ones(draws, bool))) is None:
        return None
    others = [statistic(kept) for kept in ~np.eye(draws, dtype=bool)] if draws > 2 else []
    stand_ins = [draws * value - (draws - 1) * other for other in others if other is not None]
    if len(stand_ins) < draws:
        return Estimate(value)
    return Estimate(value, mean_of(stand_ins).margin, stand_ins)


def bias_and_variance(volumes: Array, truth: Array) -> dict[str, Estimate]:
    """Means over voxels, from (draw, ...). They add up to the mean squared error.

    The squared error of the mean image includes variance / draws, which is taken off. Intervals
    are by the jackknife.
    """
    draws = len(volumes)
    if draws < 2:
        return {}
    mean_error = volumes.mean(axis=0, dtype=np.float64) - truth
    offset = float(np.mean(mean_error**2))
    departures = (volume - truth - mean_error for volume in volumes)
    squares, products = np.array([(np.mean(d * d), np.mean(d * mean_error)) for d in departures]).T
    variance = squares.sum() / (draws - 1)
    values = {"squared_bias": offset - variance / draws, "variance": variance}
    if draws < 3:
        return {name: Estimate(float(value)) for name, value in values.items()}

    rest = draws - 1  # Each entry below leaves one draw out.
    variances = (squares.sum() - squares * draws / rest) / (rest - 1)
    biases = offset - 2 * products / rest + squares / rest**2 - variances / rest
    spreads = {"squared_bias": biases.std(), "variance": variances.std()}
    return {
        name: Estimate(float(value), _margin(spreads[name] * math.sqrt(rest), draws))
        for name, value in values.items()
    }
