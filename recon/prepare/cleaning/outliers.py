"""Zingers and dead pixels."""

import numpy as np
from scipy import ndimage

from recon.arrays import MEDIAN_DEVIATION_PER_SIGMA, Array
from recon.compute.threads import thread_map

_DEVIATIONS = 6.0


def remove_outliers(values: Array) -> tuple[Array, Array]:
    """Replace them, in (slice, view, column), by the median of their neighbours in the frame.

    A zinger stands out from those neighbours, and from the views before and after. A dead pixel
    stands far out from them in most views. Returns the result and what was replaced.
    """
    frames = thread_map(
        lambda view: ndimage.median_filter(values[:, view], (3, 5), mode="mirror"),
        range(values.shape[1]),
    )
    typical = np.stack(frames, axis=1)
    in_frame = values - typical
    around = np.pad(values, ((0, 0), (1, 1), (0, 0)), mode="reflect")
    before, after = values - around[:, :-2], values - around[:, 2:]

    # Noise grows with attenuation, so measure it near each column.
    jitter = np.median(np.abs(before + after), axis=1, keepdims=True) / (
        MEDIAN_DEVIATION_PER_SIGMA * 6**0.5
    )
    noise = ndimage.maximum_filter1d(ndimage.median_filter(jitter, (1, 1, 5)), 9, axis=2)
    peak = np.abs(typical).max(axis=(1, 2), keepdims=True)
    limit = _DEVIATIONS * noise + 0.03 * peak
    above = np.minimum(in_frame, np.minimum(before, after))
    below = np.maximum(in_frame, np.maximum(before, after))
    dead = np.median(np.abs(in_frame), axis=1, keepdims=True) > limit + 0.05 * peak
    replaced = (above > limit) | (below < -limit) | dead
    return np.where(replaced, typical, values), replaced
