"""Stripes in a sinogram, which become rings in the slice.

A true ring about the axis makes a stripe too, but on both sides of the axis, where a fault of the
detector is on one. So every step keeps what the mirror columns share.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, ndimage

from recon.arrays import MEDIAN_DEVIATION_PER_SIGMA, Array, bridge_gaps, group_means, ratio
from recon.geometry import Geometry
from recon.prepare.cleaning.blemishes import find_blemishes, strengths

# Of the smooth profile: features narrower than about 2 pi * _STIFFNESS ** 0.25 columns are stripes.
_STIFFNESS = 30.0
_REWEIGHTINGS = 6
_ROUNDS = 3  # A blemish may hide another that is on its flank
_GROUPS = 24


def remove_stripes(sinogram: Array, geometry: Geometry) -> Array:
    """From (view, column): dead columns, lone blemishes, and then what every column has."""
    if min(sinogram.shape) < 5:
        return sinogram
    order, center = np.argsort(geometry.angles, kind="stable"), geometry.axis_column
    ordered = sinogram[order]
    ordered = bridge_gaps(ordered[None], ~dead_columns(ordered, center))[0]
    for _ in range(_ROUNDS):
        if not (found := find_blemishes(ordered, center, float(np.ptp(geometry.angles)))):
            break
        for one in found:
            ordered[:, one.columns] -= np.outer(strengths(ordered, one), one.shape)
    ordered -= _fine_stripes(ordered, center)
    ordered = bridge_gaps(ordered[None], ~_erratic(ordered, center))[0]
    ordered -= _mottle(ordered, center)
    return ordered[np.argsort(order)]


def steady_stripes(groups: Array, center: float) -> Array:
    """A quick estimate of each column's offset, from the means of groups of views."""
    stripes = np.zeros(groups.shape[1])
    if min(groups.shape) < 5:
        return stripes
    for one in find_blemishes(groups, center, None):
        stripes[one.columns] += one.shape
    stripes += _fine_stripes(groups - stripes, center)
    return stripes + _mottle(groups - stripes, center)


def dead_columns(sinogram: Array, center: float) -> Array:
    """Those that do not follow the object, or are far noisier than their neighbours."""
    flicker = np.abs(np.diff(sinogram, axis=0)).mean(axis=0)
    usual = ndimage.median_filter(flicker, 41, mode="mirror")
    suspect = (flicker < 0.2 * usual) | (flicker > 4 * usual)
    if not suspect.any() or suspect.all():
        return np.zeros(len(flicker), bool)
    few = sinogram[:: max(1, len(sinogram) // 64)]
    departure = np.median(np.abs(few - bridge_gaps(few[None], ~suspect)[0]), axis=0)
    is_alone = _mirror_columns(departure, center).max(axis=0) < departure / 2
    return (departure > 3 * usual + 1e-3 * np.abs(few).max()) & (is_alone | (flicker == 0))


def _erratic(sinogram: Array, center: float) -> Array:
    """Columns that depart from their neighbours by an amount that varies: dead in part."""
    middle = ndimage.median_filter(sinogram, (1, 5), mode="mirror")
    departure = (sinogram - middle).std(axis=0)
    usual = ndimage.median_filter(departure, 21, mode="mirror")
    opposite = _mirror_columns(ndimage.maximum_filter1d(departure, 3), center).max(axis=0)
    return departure > np.maximum(3 * usual + 0.005 * np.abs(middle).max(), 2 * opposite)


def _fine_stripes(sinogram: Array, center: float) -> Array:
    """The median curvature keeps only what stays. Summed twice, it is stripes on a trend."""
    bends = np.diff(sinogram.astype(np.float64), 2, axis=1)
    curvature = np.median(bends, axis=0)
    profile = np.pad(curvature, (2, 0)).cumsum().cumsum()
    offsets = profile - _robust_trend(profile, center)
    noise = np.quantile(np.abs(offsets), 0.6)
    mirrored = _mirror_columns(offsets, center)
    shared = np.clip(
        offsets, 2 * mirrored.min(axis=0).clip(max=0), 2 * mirrored.max(axis=0).clip(0)
    )
    # Weak stripes mirror each other by chance, so only strong features and their skirts count.
    offsets -= shared * ndimage.maximum_filter1d(np.abs(shared) > 3 * noise, 5)
    return offsets * _trust(bends, curvature)


def _trust(bends: Array, curvature: Array) -> Array:
    """Where a dense part lingers, near the axis or at a turn, even the median is the object's."""
    spread = np.pad(
        np.median(np.abs(bends[:: -(-len(bends) // 64)] - curvature), axis=0), 1, "edge"
    )
    clutter = ndimage.gaussian_filter1d(np.maximum(spread - 1.5 * np.median(spread), 0), 3)
    stripes = np.mean(np.minimum(curvature**2, 9 * np.median(curvature**2)))
    return ratio(stripes + 1e-30, stripes + clutter**2 + 1e-30)


def _robust_trend(profile: Array, center: float) -> Array:
    """Whittaker's smoother, reweighted so that it passes under strong stripes without bending.

    Mirror columns get one weight, so that it treats both sides of a true ring alike.
    """
    count = len(profile)
    bands = _STIFFNESS * np.array(
        [
            np.ones(count),
            np.r_[0, -2, np.full(count - 3, -4), -2],
            np.r_[1, 5, np.full(count - 4, 6), 5, 1],
        ]
    )
    weights = np.ones(count)
    for _ in range(_REWEIGHTINGS):
        trend = linalg.solveh_banded(bands + np.outer([0, 0, 1], weights), weights * profile)
        departure = np.abs(profile - trend)
        usual = 4 * np.median(departure) + 1e-4 * departure.max() + 1e-30
        departure = np.maximum(departure, _mirror_columns(departure, center).mean(axis=0))
        weights = 1 / (1 + (departure / usual) ** 2)
    return trend


def _mirror_columns(values: Array, center: float) -> Array:
    """The mirror of a column falls between two, so this gives both. Off the detector it gives 0."""
    mirrors = 2 * center - np.arange(len(values))
    sides = np.array([np.floor(mirrors), np.ceil(mirrors)], int)
    return np.where((sides >= 0) & (sides < len(values)), values[sides % len(values)], 0)


def _mottle(ordered: Array, center: float) -> Array:
    """Broad, weak stripes that cover the detector, by a Wiener filter at each scale.

    Their power is what views far apart share. What is much stronger than that is the object's.
    """
    groups, total = group_means(ordered, _GROUPS).astype(float), np.zeros(ordered.shape[1])
    blur = ndimage.gaussian_filter1d
    for scale, band in _bands(groups):
        level = np.median(band, axis=0)
        spread = np.median(np.abs(band - level), axis=0) / MEDIAN_DEVIATION_PER_SIGMA
        level += np.clip(band - level, -1.5 * spread, 1.5 * spread).mean(axis=0)
        a, b, c, d = (np.median(quarter, axis=0) for quarter in np.array_split(band, 4))
        stripes = max(np.median(blur((a * c + b * d) / 2, 2 * scale)), 0)
        looks = np.clip(np.sqrt(len(level) / scale), 2, len(groups))
        clutter, power = 2 * blur(spread**2, 2 * scale) / looks, blur(level**2, scale)
        odd = blur((level - _mirror_columns(level, center).mean(axis=0)) ** 2, 2 * scale)
        excess = np.maximum(power - 3 * stripes, 0) * np.where(odd < power / 2, 4, 1.5)
        total += level * ratio(stripes, stripes + clutter + excess)
    return total


def _bands(groups: Array) -> Iterator[tuple[int, Array]]:
    """The detail between one scale and the next, up to a fortieth of the detector."""
    before = groups
    for scale in (scale for scale in (1, 2, 4, 8, 16, 32) if 40 * scale <= groups.shape[1]):
        margin = 4 * scale
        wide = np.pad(groups, ((0, 0), (margin, margin)), "reflect", reflect_type="odd")
        once = ndimage.gaussian_filter1d(wide, scale, mode="nearest")
        # Twice over, so that a parabola has no detail.
        after = (2 * once - ndimage.gaussian_filter1d(once, scale, mode="nearest"))[
            :, margin:-margin
        ]
        yield scale, before - after
        before = after
