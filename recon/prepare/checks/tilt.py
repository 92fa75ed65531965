"""Do the sampled rows agree on the axis's column?"""

import math

import numpy as np
from scipy import fft, ndimage

from recon.arrays import Array, ratio
from recon.prepare.alignment.tilt import WIDEST_TILT, mirror_blends
from recon.prepare.survey import spread_rows
from recon.scan import Scan

_HARMFUL = 0.6  # Columns, in the end rows


def residual_tilt(scan: Scan, sample: Array) -> float | None:
    """Degrees beyond the geometry's own, if the rows clearly show some."""
    geometry, rows, columns = scan.geometry, spread_rows(scan.rows), scan.shape[2]
    if scan.rows < max(16, columns / 16) or (blends := mirror_blends(geometry)) is None:
        return None
    used = np.flatnonzero(blends.any(axis=(0, 1)))
    sides = np.einsum("spv,rvc->srpc", blends[..., used].astype(np.float32), sample[:, used])
    first, second = ndimage.gaussian_filter1d(
        sides, max(1.5, columns / 400), order=1, mode="nearest"
    )
    length = fft.next_fast_len(2 * columns, real=True)
    # Entry k of a row is its match about column k / 2.
    matches = -2 * fft.irfft(
        (fft.rfft(first, length) * fft.rfft(second, length)).sum(axis=1), length
    )
    energies = (first**2 + second**2).sum(axis=(1, 2))
    matches = ratio(matches, energies[:, None] + 0.1 * energies.mean())
    if np.sum(matches.max(axis=1) > 0.5) < 3:
        return None

    panel = geometry.panel(scan.rows)
    known = math.tan(math.radians(panel.tilt)) * panel.aspect * geometry.couples_slices
    widest = math.tan(math.radians(WIDEST_TILT)) * panel.aspect * scan.rows / 2
    ends = np.arange(-math.ceil(widest), math.ceil(widest) + 0.1, 0.25)
    middles = geometry.axis_column + np.arange(-1 - widest, widest + 1, 0.25)
    scores = np.zeros((len(ends), len(middles)))
    for row, match in zip(rows - panel.row, matches, strict=True):
        places = middles + (known + 2 * ends[:, None] / scan.rows) * row
        scores += np.interp(2 * places, np.arange(length), match)
    lost = matches.max(axis=1).sum() - scores.max(axis=1)  # By holding the rows to one line
    end, scale = (
        float(ends[lost.argmin()]),
        np.sum(1 - matches.max(axis=1)[matches.max(axis=1) > 0.5]),
    )
    if abs(end) < _HARMFUL or lost[len(ends) // 2] < 4 * lost.min() + 0.25 * scale:
        return None
    slope = (known + 2 * end / scan.rows) / panel.aspect
    return math.degrees(math.atan(slope)) - panel.tilt * geometry.couples_slices
