"""Stripes in a sinogram, which become rings in the slice."""

import numpy as np
from scipy import linalg, ndimage

from recon.arrays import Array, bridge_gaps

# Of the smooth profile: features narrower than about 2 pi * _STIFFNESS ** 0.25 columns are stripes.
_STIFFNESS = 30.0
_REWEIGHTINGS = 6


def remove_stripes(sinogram: Array, center: float) -> Array:
    """Take each column's steady offset from (view, column), and interpolate over erratic columns.

    A true ring about the axis makes a stripe too, but on both sides of the axis, where a fault
    of the detector is on one. So whatever the mirror column shares is kept.
    """
    if sinogram.shape[1] < 5:
        return sinogram
    offsets = _offsets(sinogram)
    noise = np.quantile(np.abs(offsets), 0.6)
    mirrored = _mirror_columns(offsets, center)
    shared = np.clip(
        offsets, 2 * mirrored.min(axis=0).clip(max=0), 2 * mirrored.max(axis=0).clip(0)
    )
    # Weak stripes mirror each other by chance, so only strong features and their skirts count.
    offsets -= shared * ndimage.maximum_filter1d(np.abs(shared) > 3 * noise, 5)
    levelled = sinogram - offsets.astype(sinogram.dtype)
    return bridge_gaps(levelled[None], ~_erratic(levelled, center))[0]


def _offsets(sinogram: Array) -> Array:
    """The object's edges move from view to view, so the median curvature keeps only what stays.

    Summed twice, that is the stripes on top of a smooth profile.
    """
    curvature = np.median(np.diff(sinogram.astype(np.float64), 2, axis=1), axis=0)
    profile = np.pad(curvature, (2, 0)).cumsum().cumsum()
    return profile - _robust_trend(profile)


def _robust_trend(profile: Array) -> Array:
    """Whittaker's smoother, reweighted so that it passes under strong stripes without bending."""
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
        weights = 1 / (
            1 + (departure / (4 * np.median(departure) + 1e-4 * departure.max() + 1e-30)) ** 2
        )
    return trend


def _mirror_columns(values: Array, center: float) -> Array:
    """The mirror of a column falls between two, so this gives both. Off the detector it gives 0."""
    mirrors = 2 * center - np.arange(len(values))
    sides = np.array([np.floor(mirrors), np.ceil(mirrors)], int)
    return np.where((sides >= 0) & (sides < len(values)), values[sides % len(values)], 0)


def _erratic(sinogram: Array, center: float) -> Array:
    """Columns that depart from their neighbours by an amount that varies: dead, or partly so."""
    middle = ndimage.median_filter(sinogram, (1, 5), mode="mirror")
    departure = (sinogram - middle).std(axis=0)
    usual = ndimage.median_filter(departure, 21, mode="mirror")
    opposite = _mirror_columns(ndimage.maximum_filter1d(departure, 3), center).max(axis=0)
    return departure > np.maximum(3 * usual + 0.005 * np.abs(middle).max(), 2 * opposite)
