"""What a gamma camera sees of a volume, worked out plainly and apart from recon's projector."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse, special

from recon.arrays import Array
from recon.geometry import Grid, ParallelBeam


def camera_views(
    activity: Array,
    attenuation: Array | None,
    grid: Grid,
    camera: ParallelBeam,
    sigma: Callable[[Array], Array],
) -> Array:
    """(view, row, column) from volumes with a slice for each row, and a grid finer than the pixels.

    `sigma` is the blur at each depth, in mm. Past their ends, the volumes go on unchanged.
    """
    slices, step = len(activity), grid.voxel_size
    parts = [activity] if attenuation is None else [activity, attenuation * step]
    voxels = np.concatenate(parts).reshape(len(parts) * slices, -1).T.astype(np.float32, order="C")
    reach = np.hypot(grid.x, grid.y[:, None]).ravel()[voxels.any(axis=1)].max(initial=0) + step
    places = np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1) * step
    edges = (np.arange(camera.columns + 1) - 0.5 - camera.axis_column) * camera.pitch
    radii = np.zeros(camera.views) if camera.radii is None else camera.radii
    views, last = np.empty((camera.views, slices, camera.columns), np.float32), None
    for view, angle, radius in zip(views, np.radians(camera.angles), radii, strict=True):
        if radius != last:
            widths, last = sigma(radius + places), radius
            across = _shares(edges, places, step, widths) * np.float32(step * step / camera.pitch)
            down = _between_rows(slices, widths / camera.slice_spacing)
        points = (places - 1j * places[:, None]) * np.exp(1j * angle)  # (depth, offset)
        seen = (_sampler(points.ravel(), grid) @ voxels).reshape(*points.shape, len(parts), slices)
        emitted, own = seen[:, :, 0], seen[:, :, -1]
        if attenuation is not None:
            emitted = emitted * np.exp(own / 2 - own.cumsum(axis=0))
        view[:] = (across @ emitted @ down).sum(axis=0).T
    return views


def _sampler(points: Array, grid: Grid) -> sparse.csr_array:
    """Bilinear interpolation at each x + iy."""
    size = grid.size
    places = (size - 1) / 2 + np.array([-points.imag, points.real]) / grid.voxel_size
    corners = np.floor(places)[..., None] + np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[:, None]
    weights = (1 - np.abs(corners - places[..., None])) * ((corners >= 0) & (corners < size))
    row, column = corners.clip(0, size - 1).astype(int)
    entries = weights.prod(axis=0).ravel().astype(np.float32), (row * size + column).ravel()
    return sparse.csr_array((*entries, 4 * np.arange(len(points) + 1)), (len(points), size**2))


def _shares(edges: Array, places: Array, step: float, widths: Array) -> Array:
    """(depth, pixel, sample): how much of a blurred sample falls in each pixel."""
    spread = np.hypot(widths, step / 4)[:, None, None]
    return np.diff(special.ndtr((edges[:, None] - places) / spread), axis=1).astype(np.float32)


def _between_rows(count: int, widths: Array) -> Array:
    """(depth, slice, row)."""
    unit = np.eye(count, dtype=np.float32)
    return np.array([ndimage.gaussian_filter1d(unit, max(w, 0.01), mode="nearest") for w in widths])
