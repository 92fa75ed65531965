"""The noise in the data, measured from the data."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import MEDIAN_DEVIATION_PER_SIGMA, Array, ratio
from recon.engines.problem.measured import Measured, PackedFrames, spread_lines
from recon.errors import InputError

# No voxel grid fits real projections better than about this share of the largest one.
MODEL_ERROR = 0.002
MOST_VIEWS, _MOST_LINES = 128, 4096


@dataclass(frozen=True)
class Noise:
    """A ray has variance `gain / weight + floor`, with a gain and a floor for each lane.

    The gain is 1 for photon counts, and other than 1 for detectors that scale their signal.
    """

    gain: Array
    floor: Array

    def variance(self, rays: Measured) -> Array:
        return ratio(self.gain, rays.weights) + self.floor


def find_noise(
    measured: Measured | PackedFrames, shape: tuple[int, ...], stated: float | None
) -> tuple[Array | float, Array | float]:
    """The gain and floor, of data of this shape."""
    if stated is not None:  # The good rays' variances have this mean.
        count, variances = measured.by_parts(_count_and_variance)
        return stated**2 * ratio(count, variances), 0.0
    if len(shape) > 1 and shape[-1] >= 3:
        by_view = np.arange(measured.shape[0] // shape[-1]).reshape(shape[0], -1)
        lines: Array = by_view[:: -(-shape[0] // MOST_VIEWS)].ravel()
        if len(lines) > _MOST_LINES and measured.kind != "emission":
            lines = spread_lines(measured, _MOST_LINES)
        return _measure(measured.lines(lines))
    if measured.kind == "line-integrals":
        raise InputError(
            "The noise cannot be measured on these data. Give its standard deviation with --noise."
        )
    return 1.0, 0.0


def _count_and_variance(rays: Measured, _: slice) -> Array:
    weights = np.broadcast_to(rays.weights, rays.shape)
    variances = ratio(1.0, weights).sum(axis=0, dtype=np.float64)
    return np.array([np.count_nonzero(weights, axis=0), variances])


def _measure(rays: Measured) -> tuple[Array, Array]:
    """Noise is what survives second differences along the detector."""
    lanes = rays.shape[1]
    data, variance = (
        np.broadcast_to(values, rays.shape).reshape(-1, rays.columns, lanes)
        for values in (rays.data, ratio(1.0, rays.weights))
    )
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
