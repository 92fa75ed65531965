"""The outline of a body, from the shadows that it casts."""

import numpy as np
from scipy import ndimage

from recon.arrays import Array, robust_deviation
from recon.geometry import Geometry, Grid

# Of the views that may cut into the body by chance.
_MISTAKEN_VIEWS = 0.04
_EDGE = 0.08


def shadow_edges(
    sinogram: Array, geometry: Geometry, level: float | None, share: float = _EDGE
) -> Array:
    """(view, side): the outermost columns above `share` of the body's usual `level`.

    Where the shadow runs off the detector, its edge is infinitely far.
    """
    order = np.argsort(geometry.angles % 360)
    smooth = np.empty_like(sinogram)
    smooth[order] = ndimage.gaussian_filter(
        sinogram[order], (geometry.views / 180, 0.7), mode="nearest"
    )
    level = usual_level(smooth) if level is None else level
    air = smooth[smooth < 0.1 * level]
    noise = robust_deviation(air - np.median(air)) if air.size else 0.0
    above = smooth > max(share * level, min(3.5 * noise, 0.2 * level))
    above = ndimage.binary_opening(above, np.ones((1, 2)), border_value=1) & above
    first, last = above.argmax(axis=1) - 0.5, geometry.columns - 0.5 - above[:, ::-1].argmax(axis=1)
    edges = np.stack(
        [np.where(above[:, 0], -np.inf, first), np.where(above[:, -1], np.inf, last)], axis=1
    )
    edges[~above.any(axis=1)] = np.inf, -np.inf
    return edges


def usual_level(sinograms: Array) -> float:
    """Of the rays through the body. Hot organs may be many times brighter, so not the largest."""
    inside = sinograms[sinograms > max(0.3 * sinograms.mean(), 0)]
    return float(np.median(inside)) if inside.size else np.inf


def hull(edges: Array, geometry: Geometry, grid: Grid, margin: float) -> Array:
    """The voxels within `margin` of every view's shadow, bar a few. It is convex."""
    known = np.isfinite(edges)
    normals, distances = edge_lines(np.where(known, edges, geometry.axis_column), geometry)
    outside = np.zeros(grid.shape)
    for view, side in np.argwhere(known):
        across = grid.x * np.cos(normals[view, side]) + grid.y[:, None] * np.sin(
            normals[view, side]
        )
        outside += (across - distances[view, side]) * (2 * side - 1) > margin
    outside += np.count_nonzero(edges[:, 0] == np.inf)
    return outside <= _MISTAKEN_VIEWS * geometry.views


def edge_lines(columns: Array, geometry: Geometry) -> tuple[Array, Array]:
    normals = np.radians(geometry.angles)[:, None] - geometry.fan_angles_rad(columns)
    return normals, geometry.axis_distances(columns)
