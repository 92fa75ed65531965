"""Does the whole picture jump from view to view?"""

import numpy as np
from scipy import ndimage

from recon.arrays import Array, ratio
from recon.geometry import Geometry

_RUNS, _HARMFUL = 24, 0.5  # Of four views each; and columns


def jitter(sample: Array, geometry: Geometry) -> float | None:
    """Its root mean square in columns, if shifts are most of what makes the views uneven.

    A turning object also strays from the mean of its neighbours, but the same way in the next view.
    """
    order = np.argsort(geometry.angles, kind="stable")
    runs = order[np.linspace(0, len(order) - 4, _RUNS).astype(int)[:, None] + np.arange(4)]
    steps = np.diff(geometry.angles[runs])
    if not len(runs := runs[np.ptp(steps, axis=1) <= 0.05 * steps.mean(axis=1)]):
        return None
    views = ndimage.gaussian_filter1d(
        sample[1::2, runs] if len(sample) > 2 else sample[:, runs], 2.5
    )
    bends, slopes = np.diff(views, 2, axis=2) / 2, np.gradient(views[:, :, 1:3], axis=3)
    bends -= bends.mean(axis=3, keepdims=True)
    pulls = np.sum(bends * slopes, axis=(0, 3))
    shifts = ratio(pulls, np.sum(slopes**2, axis=(0, 3)))
    size = float(np.sqrt(max(0, -np.mean(shifts[:, 0] * shifts[:, 1]))))
    return size if size > _HARMFUL and np.sum(shifts * pulls) > 0.3 * np.sum(bends**2) else None
