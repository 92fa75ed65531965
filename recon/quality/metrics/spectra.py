"""Noise and resolution by spatial frequency (ICRU 87; AAPM TG-233). Frequencies are in cycles."""

import numpy as np
from scipy import fft, ndimage

from phantoms import Edge
from recon.arrays import Array
from recon.geometry import Grid

_SMALLEST_SQUARE = 8
_BINS_PER_VOXEL = 4
_FEWEST_VOXELS_OF_CLEARANCE = 3
_FREQUENCIES = 65


def largest_square(mask: Array) -> tuple[slice, slice] | None:
    reach = ndimage.distance_transform_cdt(np.pad(mask, 1), "chessboard")[1:-1, 1:-1]
    row, column = np.unravel_index(reach.argmax(), reach.shape)
    half = int(reach.max()) - 1
    if 2 * half + 1 < _SMALLEST_SQUARE:
        return None
    return np.s_[row - half : row + half + 1, column - half : column + half + 1]


def noise_power_spectrum(squares: Array, voxel_size: float) -> tuple[Array, Array]:
    """Frequencies above 0, and the mean power on a ring at each, from (draw, y, x).

    Its integral over the plane is the variance. Several draws lose their mean, which holds every
    artefact. One draw must be of a uniform region.
    """
    draws, side = squares.shape[:2]
    noise = squares - (
        squares.mean(axis=0, dtype=float) if draws > 1 else squares.mean(dtype=float)
    )
    power = np.sum(np.abs(fft.fft2(noise)) ** 2, axis=0) / max(draws - 1, 1)
    cycles = fft.fftfreq(side, 1 / side)
    radii, rings = np.hypot(cycles, cycles[:, None]), np.arange(1, side // 2 + 1)
    radius, power = (ndimage.mean(v, radii.round().astype(int), rings) for v in (radii, power))
    return radius / (side * voxel_size), power * (voxel_size / side) ** 2


class EdgeProfile:
    """The edge spread function of a circular edge, from the voxels' distances to it."""

    def __init__(self, grid: Grid, edge: Edge) -> None:
        past = np.hypot(grid.x - edge.center[0], grid.y[:, None] - edge.center[1]) - edge.radius
        clearance, self._width = min(edge.clearance, edge.radius), grid.voxel_size / _BINS_PER_VOXEL
        self.is_resolved = clearance >= _FEWEST_VOXELS_OF_CLEARANCE * grid.voxel_size
        self._near = np.abs(past) <= clearance
        self._past, self._clearance = past[self._near], clearance
        self._bins = np.unique(np.floor(self._past / self._width), return_inverse=True)[1]
        # Up to twice Nyquist's, since the circle samples the edge finely.
        self.frequencies = np.linspace(0, 1 / grid.voxel_size, _FREQUENCIES)

    def _binned(self, values: Array) -> Array:
        return np.bincount(self._bins, values) / np.bincount(self._bins)

    def contrast(self, image: Array) -> float:
        """Inside less outside."""
        values, far = image[self._near], self._clearance / 2
        return float(values[self._past < -far].mean() - values[self._past > far].mean())

    def transfer(self, image: Array) -> Array | None:
        """At each of `frequencies`. It includes the blur of the voxel itself."""
        radii, steps = self._binned(self._past), np.diff(self._binned(image[self._near]))
        middles = (radii[1:] + radii[:-1]) / 2
        # Far from the edge there is only noise, so the outer half is tapered.
        outer = np.clip(2 * np.abs(middles) / self._clearance - 1, 0, 1)
        spread = steps * np.cos(np.pi / 2 * outer) ** 2
        spectrum = np.abs(np.exp(-2j * np.pi * self.frequencies[:, None] * middles) @ spread)
        if not spectrum[0] > 0:
            return None
        # The bins and the differences each blur by a bin's width.
        return spectrum / spectrum[0] / np.sinc(self.frequencies * self._width) ** 2

    def half_frequency(self, image: Array) -> float | None:
        """Where the transfer first falls to a half."""
        transfer = self.transfer(image)
        if transfer is None or not (transfer <= 0.5).any():
            return None
        last = int(np.argmax(transfer <= 0.5))
        pair = [last, last - 1]
        return float(np.interp(0.5, transfer[pair], self.frequencies[pair]))
