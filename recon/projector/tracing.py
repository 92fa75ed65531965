"""A geometry's rays in the grid's coordinates: all that the kernels know of a scan."""

import math
from typing import NamedTuple

import numpy as np

from recon.arrays import Array
from recon.geometry import FanBeam, Geometry, Grid

# Rays at most this many voxels apart at the axis give every voxel its share of each view.
_WIDEST_SPACING = 1.02
# A ray along a voxel boundary is shared evenly, whatever its rounding.
_NARROWEST_RAMP = 1e-4
# Oblique rays gain nothing from the full ramp, which only blurs them: in fan beam that costs up
# to 1.3 times the error of exact lengths. Parallel beam keeps it, to be ASTRA's `linear` matrix.
_FAN_NARROWING = 1.5


class Rays(NamedTuple):
    """A ray takes one step for each index of the array axis that it runs closer to.

    At step i it crosses the other axis at `start + i * slope`, and |slope| <= 1. A detector pixel
    wider than a voxel is the mean of `per_pixel` consecutive rays, which leaves no holes.

    A step's length is shared between two voxels by a linear ramp about their boundary, of width
    max(|slope|, widest_ramp - narrowing * |slope|). Width 1 is Joseph's interpolation, and width
    |slope| gives exact lengths.
    """

    paths: Array  # (ray, 2): start and slope
    axes: Array  # (ray,): the array axis that the ray steps along
    per_pixel: int
    size: int
    step_length: float  # Of a ray with slope 0, divided by per_pixel
    widest_ramp: float
    narrowing: float


def rays_per_pixel(geometry: Geometry, grid: Grid) -> int:
    return math.ceil(geometry.pitch_at_axis / grid.voxel_size / _WIDEST_SPACING)


def trace(geometry: Geometry, grid: Grid, exact_lengths: bool) -> Rays:
    per_pixel = rays_per_pixel(geometry, grid)
    columns = (np.arange(geometry.columns * per_pixel) + 0.5) / per_pixel - 0.5
    normals, distances = geometry.lines(columns)

    # With x = column - middle and y = middle - row, a ray is  column cos - row sin = reach.
    cos, sin = np.cos(normals), np.sin(normals)
    reach = distances / grid.voxel_size + (grid.size - 1) / 2 * (cos - sin)
    along_x = np.abs(sin) > np.abs(cos)
    major = np.where(along_x, -sin, cos)
    paths = np.stack([reach / major, np.where(along_x, -cos, sin) / major], axis=-1)
    return Rays(
        paths.reshape(-1, 2),
        along_x.astype(np.int8).ravel(),
        per_pixel,
        int(grid.size),
        grid.voxel_size / per_pixel,
        _NARROWEST_RAMP if exact_lengths else 1.0,
        _FAN_NARROWING if isinstance(geometry, FanBeam) else 0.0,
    )


def split_into_runs(rays: Rays, views: int) -> tuple[Array, Array]:
    """For each axis, the stretches of a view's rays that step along it.

    A run is (first ray, stop, +1 or -1), ordered so that its rays cross the grid's middle from
    low index to high. Runs are sorted by slope, so neighbours touch nearly the same voxels.
    """
    count = len(rays.axes)
    is_first = np.diff(rays.axes, prepend=-1) != 0
    is_first[:: count // views] = True
    first = np.flatnonzero(is_first)
    last = np.append(first[1:], count) - 1

    at_middle = np.array([1, (rays.size - 1) / 2])
    rising = rays.paths[last] @ at_middle >= rays.paths[first] @ at_middle
    runs = np.where(
        rising[:, None],
        np.stack([first, last + 1, np.ones_like(first)], axis=1),
        np.stack([last, first - 1, -np.ones_like(first)], axis=1),
    )
    order = np.argsort(rays.paths[(first + last) // 2, 1], kind="stable")
    runs, axes = runs[order], rays.axes[first[order]]
    return runs[axes == 0], runs[axes == 1]
