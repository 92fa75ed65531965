"""A round object's outline. Its three numbers can be had from a short arc, where a hull cannot."""

import numpy as np
import scipy

from recon.arrays import Array
from recon.geometry import Geometry, Grid
from recon.prepare.outline import edge_lines, usual_level

# The flank of a shadow starts at this share of its usual level, and is followed this far.
_FOOT, _FLANK_COLUMNS = 0.12, 6
_WORST_MISFIT_COLUMNS = 2.0


def fit_disc(sinogram: Array, geometry: Geometry) -> tuple[float, float, float] | None:
    """The x, y and radius of the circle that the shadows' edges touch, if there is one."""
    foot = _FOOT * usual_level(sinogram)
    left, right = _edges(sinogram, foot), geometry.columns - 1 - _edges(sinogram[:, ::-1], foot)
    normals, distances = edge_lines(np.stack([left, right], axis=1), geometry)
    known, sides = np.isfinite(distances), np.broadcast_to([-1, 1], distances.shape)
    terms = np.stack([np.cos(normals), np.sin(normals), sides], axis=-1)[known]
    if known.sum() < geometry.views or np.linalg.matrix_rank(terms) < 3:
        return None
    pixel = geometry.pitch_at_axis
    fit = scipy.optimize.least_squares(
        lambda disc: (terms @ disc - distances[known]) / pixel, np.zeros(3), loss="soft_l1"
    )
    is_round = np.quantile(np.abs(fit.fun), 0.9) < _WORST_MISFIT_COLUMNS and fit.x[2] > 0
    return (fit.x[0], fit.x[1], fit.x[2]) if is_round else None


def _edges(sinogram: Array, foot: float) -> Array:
    """Each view's first edge, or NaN. Near it, the square of a disc's shadow is a straight line."""
    inside = sinogram > foot
    starts = (inside[:, :-1] & inside[:, 1:]).argmax(axis=1)
    places = (starts[:, None] + np.arange(_FLANK_COLUMNS)).clip(max=sinogram.shape[1] - 1)
    flanks = np.take_along_axis(sinogram, places, axis=1).astype(float) ** 2
    slope, level = np.polyfit(np.arange(_FLANK_COLUMNS), flanks.T, 1)
    found = (starts > 0) & (slope > 0)
    before = np.divide(level, slope, out=np.full(len(starts), np.nan), where=found)
    return starts - before.clip(-1, 2)


def disc_mask(disc: tuple[float, float, float], grid: Grid) -> Array:
    """The voxels that are at least a quarter inside."""
    x, y, radius = disc
    return np.hypot(grid.x - x, grid.y[:, None] - y) <= radius + grid.voxel_size / 4
