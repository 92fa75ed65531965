"""The one view that the two ends of a half turn share.

Joined to its mirror image, a half turn must make a sinogram, whose 2-D spectrum is empty outside
a double wedge (Vo et al. 2014). What it puts there alone is the jump at each end, so the filters
here are those that match these jumps.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from recon.arrays import Array, ratio


def at_the_seam(half_turn: Array, fitted: bool) -> Array:
    """(2, 1, column): that view as each end foretells it, from evenly spaced (view, column)."""
    views, columns = half_turn.shape
    length = fft.next_fast_len(2 * columns, real=True)
    slopes = fft.rfft(np.diff(half_turn, axis=1), length)
    start = (
        _fitted_filter(slopes, fft.rfftfreq(length) * np.pi * columns)
        if fitted
        else _wedge_filter(views, columns, length)
    )
    ends = [np.einsum("vf,vf->f", weights, slopes) for weights in (start, start[::-1])]
    return np.pad(fft.irfft(ends, length)[:, : columns - 1].cumsum(axis=1), ((0, 0), (1, 0)))[
        :, None
    ]


@lru_cache(maxsize=2)
def _wedge_filter(views: int, columns: int, length: int) -> Array:
    wedge = (fft.rfftfreq(length) * np.pi * columns + 2).astype(np.float32)
    return _matched(
        (np.arange(views + 1)[:, None] > wedge) * wedge * np.float32(np.pi**2 / 2 / views)
    )


def _fitted_filter(slopes: Array, wedge: Array) -> Array:
    """Where the object is fainter than the noise, the inside of the wedge is as good as empty."""
    views = len(slopes)
    taper = np.hanning(views + 2)[1:-1, None].astype(np.float32)
    power = np.abs(fft.fft((slopes - slopes.mean(axis=0)) * taper, 2 * views, axis=0)) ** 2
    harmonics = np.arange(views + 1)
    power = ndimage.uniform_filter(power[harmonics] + power[-harmonics], (9, 25), mode="mirror")
    trust = ratio(1, (ratio(power, power.max()) + 1e-7) ** 2)
    # An outline that is a little off the axis is faint in each harmonic, but pulls as one.
    start = _matched(trust * (harmonics[:, None] > np.minimum(12 + wedge / 6, views / 2)))
    return ratio(start, start.sum(axis=0))


def _matched(trust: Array) -> Array:
    """(view, frequency), from the weight of each (harmonic of the whole turn, frequency)."""
    views = len(trust) - 1
    angles = np.arange(views + 1, dtype=np.float32)[:, None] * np.float32(np.pi / 2 / views)
    jump = ratio(1, np.sin(angles)) * np.exp(1j * (angles - np.pi / 2))
    return fft.irfft((jump * trust).astype(np.complex64), 2 * views, axis=0)[:views]
