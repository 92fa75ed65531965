"""Columns that stand above or below both their neighbours in nearly every view."""

import numpy as np
from scipy import ndimage

from recon.arrays import Array, robust_deviation
from recon.geometry import Coverage, Geometry
from recon.prepare.cleaning.blemishes import find_blemishes

_VIEWS, _ROWS, _COLUMNS = 40, 4, 700
_SUREST = 8.0  # A blemish's score
_FAINTEST = 0.005  # Of the thickest ray
_STEADY, _PASSING = 0.8, 0.3  # Shares of the views: for any stripe, and for a column that fails


def striped_columns(sample: Array, geometry: Geometry) -> Array:
    """Their indices, in (slice, view, column). A true ring shows on both sides of the axis."""
    order, columns = np.argsort(geometry.angles), np.arange(geometry.columns)
    arc = Coverage.of(geometry.angles, 360).arc
    if geometry.views < 16 or arc < 90:
        return columns[:0]
    views = order[np.unique(np.linspace(0, len(order) - 1, _VIEWS).astype(int))]
    few = sample[:: -(-len(sample) // _ROWS), views]
    least = _FAINTEST * float(np.quantile(np.abs(few[..., :: max(1, len(columns) // 64)]), 0.99))
    mirrors = np.round(2 * geometry.axis_column - columns).astype(int)
    is_seen_twice = (mirrors >= 0) & (mirrors < len(columns))
    found = np.zeros(len(columns), bool)
    noise = robust_deviation(np.diff(few[:, ::8]))
    searches = [(reach, least, _STEADY) for reach in (1, 3, 8, 20)]
    for reach, level, share in [*searches, (2, max(3 * least, 5 * noise), _PASSING)]:
        if 24 * reach > len(columns):
            continue
        left, right = few[..., reach:-reach] - np.array(
            [few[..., : -2 * reach], few[..., 2 * reach :]]
        )
        # Near the axis, a part of the object hardly moves.
        travel = np.abs(columns - geometry.axis_column) * (1 - np.cos(np.radians(share * arc / 3)))
        for heights in np.minimum(left, right), -np.maximum(left, right):
            strong, weak = (
                np.pad((heights > limit).sum(axis=1) / len(views), ((0, 0), (reach, reach)))
                for limit in (level, level / 3)
            )
            opposite = ndimage.maximum_filter1d(weak, 5)[:, mirrors % len(columns)] * is_seen_twice
            is_stripe = (strong >= share) & (opposite < 0.75 * share)
            found |= (travel > 1.5 * reach) & is_stripe.any(axis=0)
    return np.flatnonzero(found) if found.any() else _wide(few, geometry.axis_column, least)


def _wide(few: Array, center: float, least: float) -> Array:
    """The middles of those that a slope of the object hides from their neighbours."""
    joined = -(-few.shape[2] // _COLUMNS)
    coarse = (
        few[..., : few.shape[2] // joined * joined].reshape(*few.shape[:2], -1, joined).mean(axis=3)
    )
    middles = [
        (one.columns.start + one.columns.stop) * joined // 2
        for sinogram in coarse[len(coarse) > 1 :: 2]
        for one in find_blemishes(sinogram, (center + 0.5) / joined - 0.5, None)
        if one.score > _SUREST and np.abs(one.shape).max() > 3 * least
    ]
    return np.unique(np.array(middles, int))
