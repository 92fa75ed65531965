"""The weights and ramp filter of FBP and FDK (Kak and Slaney 1988, chapter 3)."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from recon.arrays import Array, spans
from recon.compute import batch
from recon.compute.convolve import Convolution
from recon.compute.threads import thread_map
from recon.engines.analytic.extension import tail_lengths, tail_shape
from recon.engines.analytic.redundancy import ray_weights
from recon.engines.problem.problem import Edges
from recon.geometry import FanBeam, Geometry, Grid

_LINES_AT_ONCE = 4 * batch.MAX_LANES


class Window(NamedTuple):
    """What the ramp is multiplied by. It ends at `cutoff` times the Nyquist frequency."""

    name: str
    cutoff: float | None = None

    def at(self, cycles_per_pixel: Array) -> Array:
        f = cycles_per_pixel / (self.cutoff or 1)
        shape = {
            "ramp": np.ones_like(f),
            "shepp-logan": np.sinc(f),
            "cosine": np.cos(np.pi * f),
            "hamming": 0.54 + 0.46 * np.cos(2 * np.pi * f),
            "hann": 0.5 + 0.5 * np.cos(2 * np.pi * f),
        }[self.name]
        return np.where(f <= 0.5, shape, 0)


class RampFilter:
    """Filtered views are `width` columns wide, and the axis falls on their column `center`."""

    def __init__(
        self,
        geometry: Geometry,
        grid: Grid,
        window: Window,
        edges: Edges,
        one_lane: bool = False,
        shares: Array | None = None,  # (view, column or 1), in the place of `ray_weights`
    ) -> None:
        self._geometry, self._edges = geometry, edges
        self._left, right = _margins(geometry, grid)
        self.width = self._left + geometry.columns + right
        self.center = geometry.axis_column + self._left
        span = geometry.columns * (2 if edges is Edges.EXTENDED else 1) + max(self._left, right)
        self._convolution = Convolution(2 * span, one_lane)
        self._response = _response(geometry, grid, window, self._convolution.length)[:, None]
        shares = ray_weights(geometry) if shares is None else shares
        self._weights = {np.dtype(float): shares * _obliquity(geometry)}

    def tails(self, sinogram: Array) -> Array | None:
        """What `apply` needs to know of all the views."""
        return tail_lengths(sinogram, self._geometry) if self._edges is Edges.EXTENDED else None

    def apply(self, sinogram: Array, tails: Array | None, views: slice, out: Array) -> None:
        """Filter these views of (view, column, lane) into `out`."""
        geometry, left, (_, columns, lanes) = self._geometry, self._left, sinogram.shape
        if sinogram.dtype not in self._weights:
            self._weights[sinogram.dtype] = self._weights[np.dtype(float)].astype(sinogram.dtype)
        sinogram, weights = sinogram[views], self._weights[sinogram.dtype][views]

        def extend(part: slice) -> None:
            assert tails is not None
            padded = np.zeros((len(out[part]), self._convolution.length, lanes), sinogram.dtype)
            np.multiply(
                sinogram[part], weights[part, :, None], out=padded[:, left : left + columns]
            )
            for side, (edge, outwards) in enumerate(((left, -1), (left + columns - 1, 1))):
                tail = padded[:, edge, None] * tail_shape(tails[views][part], side, geometry)
                padded[:, edge + outwards * np.arange(1, tail.shape[1] + 1)] = tail
            self._convolution.apply(padded, self._response, out[part])

        if tails is None:
            self._convolution.apply(sinogram, self._response, out, left, weights)
        else:
            thread_map(extend, spans(len(out), max(1, _LINES_AT_ONCE // lanes)))
        if self._edges is Edges.CUT:
            field = max(geometry.axis_column, columns - 1 - geometry.axis_column)
            out[:, np.abs(np.arange(self.width) - self.center) > field + 0.5] = 0


def widened(geometry: Geometry, grid: Grid) -> Geometry:
    """The detector that holds the filtered views."""
    left, right = _margins(geometry, grid)
    return replace(
        geometry, columns=left + geometry.columns + right, center=geometry.axis_column + left
    )


def _obliquity(geometry: Geometry) -> Array:
    """The source's speed across each ray: the fan angle's cosine, if the axis is not offset."""
    fan = geometry.fan_angles_rad(np.append(np.arange(geometry.columns), geometry.axis_column))
    return np.cos(fan[:-1] - fan[-1]) / np.cos(fan[-1])


def _margins(geometry: Geometry, grid: Grid) -> tuple[int, int]:
    """Columns to add on each side for the filter's tails, which make the grid's corners 0."""
    reach = grid.corner_radius
    if isinstance(geometry, FanBeam):
        angle = math.asin(reach / geometry.source_distance)
        reach = geometry.detector_distance * (angle if geometry.curved else math.tan(angle))
    reach = min(reach / geometry.pitch, 2 * geometry.columns)
    sides = geometry.axis_column, geometry.columns - 1 - geometry.axis_column
    left, right = (max(0, math.ceil(reach - side)) + 2 for side in sides)
    # An odd width keeps successive views out of each other's cache sets.
    return left, right + (left + right + geometry.columns + 1) % 2


def _response(geometry: Geometry, grid: Grid, window: Window, length: int) -> Array:
    """The ramp is sampled in space, since sampling |f| gets the mean value wrong."""
    spacing = geometry.pitch_at_axis
    lags = np.abs(fft.fftfreq(length, 1 / length)).round()
    odd = lags % 2 == 1
    distances = lags[odd]
    if isinstance(geometry, FanBeam) and geometry.curved:
        pitch_rad = geometry.pitch / geometry.detector_distance
        distances = np.sin(np.minimum(distances * pitch_rad, np.pi - pitch_rad)) / pitch_rad
    ramp = np.zeros(length)
    ramp[0], ramp[odd] = 0.25, -1 / (np.pi * distances) ** 2

    f = fft.rfftfreq(length)
    # A voxel wider than a pixel averages over its width; sampling its centre would alias.
    extra_width = math.sqrt(max((grid.voxel_size / spacing) ** 2 - 1, 0))
    return fft.rfft(ramp).real * window.at(f) * np.sinc(f * extra_width) / spacing
