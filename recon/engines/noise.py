"""The noise in the data, measured from the data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from recon.arrays import Array, ratio
from recon.errors import InputError
from recon.units import MEDIAN_DEVIATION_PER_SIGMA

if TYPE_CHECKING:
    from recon.engines.problem import Problem

# No voxel grid fits real projections better than about this share of the largest one.
MODEL_ERROR = 0.002
MOST_VIEWS = 128


@dataclass(frozen=True)
class Noise:
    """Ray i has variance `gain / weights[i] + floor`, with a gain and a floor for each lane.

    The gain is 1 for photon counts, and other than 1 for detectors that scale their signal.
    """

    weights: Array
    gain: Array
    floor: Array

    @property
    def variance(self) -> Array:
        return ratio(self.gain, self.weights) + self.floor


def estimate_noise(problem: "Problem") -> Noise:
    """Noise is what survives second differences along the detector, on rays through the object."""
    no_floor = problem.per_lane(0)
    if problem.stated_noise is not None:
        return Noise(problem.valid, problem.per_lane(problem.stated_noise**2), no_floor)

    weights = inverse_poisson_variance(problem) * problem.valid
    shape = problem.matrix.data_shape
    if len(shape) < 2 or shape[-1] < 3:
        if problem.kind == "line-integrals":
            raise InputError(
                "The noise cannot be measured on these data. Give its standard deviation "
                "with --noise."
            )
        return Noise(weights, problem.per_lane(1), no_floor)

    def sample(values: Array) -> Array:
        views = np.broadcast_to(values, problem.data.shape).reshape(*shape, problem.lanes)
        return views[:: -(-shape[0] // MOST_VIEWS)].reshape(-1, shape[-1], problem.lanes)

    data, variance = sample(problem.data), ratio(1.0, sample(weights))
    left, middle, right = np.s_[:, :-2], np.s_[:, 1:-1], np.s_[:, 2:]
    spread = np.sqrt(variance[left] + 4 * variance[middle] + variance[right])
    roughness = ratio(np.abs(data[left] - 2 * data[middle] + data[right]), spread)
    level = (data[left] + data[middle] + data[right]) / 3
    usable = (variance[left] > 0) & (variance[middle] > 0) & (variance[right] > 0)

    gain, peak = np.zeros(problem.lanes), np.zeros(problem.lanes)
    for lane in range(problem.lanes):
        peak[lane] = level[..., lane].max(initial=0)
        through = usable[..., lane] & (level[..., lane] >= 0.1 * peak[lane])
        if through.any():
            typical = np.median(roughness[..., lane][through])
            gain[lane] = (typical / MEDIAN_DEVIATION_PER_SIGMA) ** 2
    return Noise(weights, problem.per_lane(gain), problem.per_lane((MODEL_ERROR * peak) ** 2))


def inverse_poisson_variance(problem: "Problem") -> Array:
    if problem.counts is not None and problem.blank is not None:
        signal = problem.blank * np.exp(-problem.data)
        return ratio(signal * signal, signal + problem.stray)
    if problem.kind == "emission":
        # A ray that counted nothing is not exact: give it the variance of the smallest count.
        least = problem.data.min(axis=0, where=problem.data > 0, initial=np.inf)
        return 1 / np.maximum(problem.data, least)
    return np.ones((1, 1), problem.dtype)
