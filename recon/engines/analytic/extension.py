"""Views carried on past edges that cut the object, where a drop to 0 would make a bright rim."""

import numpy as np
import scipy

from recon.arrays import Array, ratio
from recon.geometry import Geometry

# The area of a tail, as a share of its height times its length.
_FULLNESS = 0.69


def tail_lengths(sinogram: Array, geometry: Geometry) -> Array:
    """(view, side, lane), in columns, from (view, column, lane).

    First as for a disc about the axis with the view's values there and at the edge. Every view of
    an object holds the same total, so tails then grow to make up what a view lacks of the fullest.
    """
    columns = np.arange(geometry.columns)
    reaches = _reaches(geometry)[:, None]
    near_axis = np.abs(columns - geometry.axis_column) <= max(1, geometry.columns / 8)
    edges = sinogram[:, [0, -1]].clip(0)
    fall = ratio(edges, sinogram[:, near_axis].mean(axis=1, keepdims=True, dtype=float)) ** 2
    lengths = reaches * (1 / np.sqrt(1 - np.minimum(fall, 0.75)) - 1)
    if reaches.min() > 0.8 * reaches.max():  # An offset detector's views hold half the object.
        widths = np.cos(geometry.fan_angles_rad(columns)) ** 2
        totals = np.einsum("vcl,c->vl", sinogram, widths) + _FULLNESS * (edges * lengths).sum(
            axis=1
        )
        lack = np.maximum(np.quantile(totals, 0.9, axis=0) - totals, 0)
        lengths += ratio(lack, _FULLNESS * edges.sum(axis=1))[:, None]
    # Noise in the edge columns would make the lengths jump from view to view, and streak.
    order = np.argsort(geometry.angles % 360)
    window = 2 * (geometry.views // 30) + 1
    lengths[order] = scipy.ndimage.uniform_filter1d(
        np.minimum(lengths, reaches)[order], window, axis=0
    )
    return lengths.astype(sinogram.dtype)


def _reaches(geometry: Geometry) -> Array:
    return np.array([geometry.axis_column, geometry.columns - 1 - geometry.axis_column]) + 0.5


def tail_shape(lengths: Array, side: int, geometry: Geometry) -> Array:
    """(view, column past the edge, lane): a disc's shadow, from 1 at the edge to 0 at `lengths`."""
    reach = float(_reaches(geometry)[side])
    places = reach + np.arange(1, int(reach) + 1, dtype=lengths.dtype)[:, None]
    radius = reach + lengths[:, side, None]
    return np.sqrt(ratio(np.maximum(radius**2 - places**2, 0), radius**2 - reach**2))
