"""Views cut into patches, each with a screen that is parallel to one set of voxel planes.

From a point source, such a plane falls on the screen only scaled and moved, which is quick to do a
line at a time. One warp then takes the screen to the detector (Lacroute and Levoy 1994).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.geometry import VectorBeam, Volume

# For each axis of (z, y, x) that planes may be square to: the screen's rows and columns.
SCREEN_AXES = (1, 2), (0, 2), (0, 1)
_STEEPEST, _SMALLEST = 2.2, 2  # Voxels that a ray moves between planes; pixels along a patch
# A screen's pixel is as large as a voxel, but within these multiples of the detector's own.
# A coarser screen is quicker, but its blur makes iterative methods ring at edges.
_FINEST, _COARSEST = 0.5, 0.75
_WIDEST_GAP = 1.9  # In the screen's pixels, between the rays that sample it


class Patch(NamedTuple):
    view: int
    axis: int
    pixels: tuple[int, int, int, int]  # Its first row and the one past it, and the same of columns
    samples: tuple[int, int]  # Rays down and across each pixel
    shape: tuple[int, int]  # Of the screen
    # 3 x 3: from (row, column, 1) to the screen's, times the planes that the ray's vector crosses.
    warp: Array
    ways: Array  # 3 x 3: from the same to the ray in mm
    # For its rows and columns: at plane p they begin at [0] + p [1], and are [2] + p [3] wide.
    placing: Array
    depth: float  # Of the screen, in planes from the source


def in_voxels(beam: VectorBeam, volume: Volume) -> tuple[Array, Array]:
    """The vectors along (z, y, x), where voxel k spans k to k + 1; and the mm in each such unit."""
    grid = volume.grid
    sizes = np.array([beam.spacing, -grid.voxel_size, grid.voxel_size])
    first = np.array(
        [(beam.first_slice() + volume.slices.start) * beam.spacing, grid.y[0], grid.x[0]]
    )
    parts = beam.parts[..., ::-1] / sizes
    parts[:, 1 - beam.is_cone : 2] += 0.5 - first / sizes
    parts[:, 1] -= (beam.rows - 1) / 2 * parts[:, 3] + (beam.columns - 1) / 2 * parts[:, 2]
    return parts, sizes


def patches_of(beam: VectorBeam, volume: Volume) -> list[Patch]:
    parts, sizes = in_voxels(beam, volume)
    whole, shape = (0, beam.rows, 0, beam.columns), np.array(volume.shape)
    return [
        patch
        for view, own in enumerate(parts)
        for patch in _cut(view, own, beam.is_cone, whole, sizes, shape)
    ]


def _cut(
    view: int,
    parts: Array,
    is_cone: bool,
    pixels: tuple[int, int, int, int],
    sizes: Array,
    shape: Array,
) -> Iterator[Patch]:
    first, corner, u, v = parts
    on_detector = np.array([v, u, corner]).T
    ways = on_detector - np.outer(first, (0, 0, 1)) if is_cone else np.outer(first, (0, 0, 1))
    top, bottom, left, right = pixels
    corners = np.array([[top, top, bottom, bottom], [left, right, left, right], [1.5] * 4]) - 0.5
    rays = ways @ corners
    along = rays * np.sign(rays.sum(axis=1, keepdims=True))
    slopes = (np.abs(rays).max(axis=0) / np.maximum(along, 1e-300)).max(axis=1)
    axis = int(slopes.argmin())
    if slopes[axis] > _STEEPEST and max(bottom - top, right - left) > _SMALLEST:
        is_tall = (bottom - top) * np.linalg.norm(v) > (right - left) * np.linalg.norm(u)
        row, column = (top + bottom) // 2, (left + right) // 2
        halves = (top, row, left, right), (row, bottom, left, right)
        if (not is_tall and right - left > 1) or bottom - top == 1:
            halves = (top, bottom, left, column), (top, bottom, column, right)
        for half in halves:
            yield from _cut(view, parts, is_cone, half, sizes, shape)
        return
    if slopes[axis] > 20 * _STEEPEST:
        raise InputError(f"A pixel of view {view} is too wide, seen from its source (--vectors).")

    others, middle = list(SCREEN_AXES[axis]), corners.mean(axis=1)
    way, start = ways @ middle, first if is_cone else on_detector @ middle
    level = sizes**2 * (1e-9, 1, 1)  # The screen stands where the middle ray passes the middle.
    reach = np.sum((shape / 2 - start) * way * level) / np.sum(way**2 * level)
    plane = start[axis] + (reach if reach > 0 or not is_cone else 1) * way[axis]
    depth = plane - start[axis] if is_cone else 1.0
    if is_cone:
        warp = np.outer(first[others], ways[axis]) + depth * ways[others]
    else:
        gaps = np.array([0, 0, plane]) - on_detector[axis]
        warp = way[axis] * on_detector[others] + np.outer(way[others], gaps)

    places = warp @ corners / rays[axis]
    quad = places.reshape(2, 2, 2)
    steps = np.array(
        [
            np.diff(quad, axis=1)[:, 0] / (bottom - top),
            np.diff(quad, axis=2)[..., 0] / (right - left),
        ]
    )
    spans = np.linalg.norm(steps.mean(axis=2), axis=0)
    pitches = np.clip(1.0, _FINEST * spans, _COARSEST * spans)
    edges = places.min(axis=1) - 2 * pitches
    down, across = np.ceil((places.max(axis=1) - edges) / pitches).astype(int) + 2
    gaps = np.abs(steps / pitches[:, None]).max(axis=(1, 2))
    warp = np.vstack(
        [(warp - np.outer(edges + pitches / 2, ways[axis])) / pitches[:, None], ways[axis]]
    )
    if is_cone:
        scale, leaning = np.array([0.5 - first[axis], 1]) / depth, edges - first[others]
        placing = np.c_[
            np.outer(leaning, scale) + np.outer(first[others], (1, 0)), np.outer(pitches, scale)
        ]
    else:
        leaning = way[others] / way[axis]
        placing = np.c_[edges + leaning * (0.5 - plane), leaning, pitches, np.zeros(2)]
    samples = math.ceil(gaps[0] / _WIDEST_GAP), math.ceil(gaps[1] / _WIDEST_GAP)
    yield Patch(
        view,
        axis,
        pixels,
        samples,
        (int(down), int(across)),
        warp,
        ways * sizes[:, None],
        placing,
        depth,
    )
