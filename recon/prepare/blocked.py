"""Views in which something else, such as the post of a load cell, stops the beam."""

import numpy as np
from scipy import ndimage

from recon.arrays import Array
from recon.scan import Scan

_OPAQUE = 3.5  # A line integral
_BLOCKED, _CLEAR = 0.4, 0.02  # Shares of a view's rays


def blocked_views(sample: Array) -> Array:
    """Of (slice, view, column), in the order that they were taken.

    A plate that is turned edge on also grows opaque, but gradually, so those views are kept.
    """
    few, views = sample[..., :: max(1, sample.shape[2] // 64)], sample.shape[1]
    blocked = np.zeros(views, bool)
    if views < 8 or not (few > _OPAQUE).any():
        return blocked
    means = few.mean(axis=(0, 2))
    usual = means <= np.quantile(means, 0.3)
    level = max(_OPAQUE, float(np.quantile(few[:, usual], 0.99)) + 1.5)
    shares, margin = (few > level).mean(axis=(0, 2)), max(2, views // 20)
    for (run,) in ndimage.find_objects(ndimage.label(shares > _CLEAR)[0]):
        beside = np.r_[means[max(0, run.start - margin) : run.start], means[run.stop :][:margin]]
        excess = beside.min(initial=np.inf) - means[usual].mean()
        is_sudden = excess < 0.25 * (means[run].max() - means[usual].mean())
        blocked[run] = is_sudden and shares[run].max() > _BLOCKED
    return blocked


def unblocked(scan: Scan, sample: Array) -> tuple[Scan, Array]:
    """Both without the views that the scan marks as blocked."""
    if (blocked := scan.origin.blocked) is None:
        return scan, sample
    return scan.select_views(~blocked), sample[:, ~blocked]
