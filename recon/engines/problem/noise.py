"""The noise in the data, measured from the data."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import MEDIAN_DEVIATION_PER_SIGMA, Array, ratio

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


def stated_gain(deviation: float, weights: Array) -> Array:
    """The gain at which the good rays' variances have the mean `deviation` squared."""
    variances = ratio(1.0, weights).sum(axis=0, dtype=np.float64)
    return deviation**2 * ratio(np.count_nonzero(weights, axis=0), variances)


def measure_noise(rays: Array, weights: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The gain and floor. Noise is what survives second differences along the detector."""
    lanes = rays.shape[1]

    def sample(values: Array) -> Array:
        views = np.broadcast_to(values, rays.shape).reshape(*shape, lanes)
        return views[:: -(-shape[0] // MOST_VIEWS)].reshape(-1, shape[-1], lanes)

    data, variance = sample(rays), ratio(1.0, sample(weights))
    left, middle, right = np.s_[:, :-2], np.s_[:, 1:-1], np.s_[:, 2:]
    spread = np.sqrt(variance[left] + 4 * variance[middle] + variance[right])
    roughness = ratio(np.abs(data[left] - 2 * data[middle] + data[right]), spread)
    level = (data[left] + data[middle] + data[right]) / 3
    usable = (variance[left] > 0) & (variance[middle] > 0) & (variance[right] > 0)

    gain, peak = np.zeros(lanes), np.zeros(lanes)
    for lane in range(lanes):
        peak[lane] = level[..., lane].max(initial=0)
        through = usable[..., lane] & (level[..., lane] >= 0.1 * peak[lane])
        if through.any():
            typical = np.median(roughness[..., lane][through])
            gain[lane] = (typical / MEDIAN_DEVIATION_PER_SIGMA) ** 2
    return gain, (MODEL_ERROR * peak) ** 2
