"""Filtered back projection, for parallel and fan beam."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from recon.arrays import Array, bridge_gaps, ratio, spans
from recon.compute import batch
from recon.compute.threads import thread_map
from recon.engines.extension import tail_lengths, tail_shape
from recon.engines.problem import Problem, Solver
from recon.engines.redundancy import ray_weights
from recon.engines.settings import Settings
from recon.geometry import FanBeam, Geometry, Grid
from recon.projector.matrix import SystemMatrix
from recon.projector.smear import smear

_VIEWS_AT_ONCE = 4


class Fbp(Solver):
    """Weight, filter with a ramp, and smear back (Kak and Slaney 1988, chapter 3)."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.x = problem.image()

    def step(self) -> None:
        problem, matrix = self.problem, self.problem.matrix
        geometry, grid = matrix.geometry, matrix.grid
        assert geometry is not None
        assert grid is not None
        sinogram = problem.data.reshape(geometry.views, geometry.columns, problem.lanes)
        if not problem.valid.all():  # A filter cannot skip a ray.
            valid = np.broadcast_to(problem.valid > 0, problem.data.shape).reshape(sinogram.shape)
            bridged = bridge_gaps(sinogram.transpose(2, 0, 1), valid.transpose(2, 0, 1))
            sinogram = bridged.transpose(1, 2, 0)
        weights = matrix.remember("fbp weights", lambda: _weights(geometry))
        margins = _margins(geometry, grid)
        tails = tail_lengths(sinogram, geometry) if problem.truncated else None
        span = geometry.columns * (2 if problem.truncated else 1) + max(margins)
        length = fft.next_fast_len(2 * span, real=True)
        response = _response(geometry, grid, self.settings.filter, length)
        filtered = _filter(sinogram, weights, response, length, margins, tails, geometry)
        center = geometry.axis_column + margins[0]
        if problem.truncated is False:  # Plain FBP: nothing outside the field that the scan sees.
            field = max(geometry.axis_column, geometry.columns - 1 - geometry.axis_column)
            filtered[:, np.abs(np.arange(filtered.shape[1]) - center) > field + 0.5] = 0
        if matrix.foreign is None:
            smear(filtered, geometry, center, grid, self.x)
        else:
            wide = replace(geometry, columns=filtered.shape[1], center=center)
            _smear_with_adjoint(filtered, matrix.foreign(wide), wide, grid, self.x)


def _weights(geometry: Geometry) -> Array:
    return ray_weights(geometry) * np.cos(geometry.fan_angles_rad(np.arange(geometry.columns)))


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


def _response(geometry: Geometry, grid: Grid, name: str | None, length: int) -> Array:
    """The ramp is sampled in space, since sampling |f| gets the mean value wrong."""
    spacing = geometry.pitch / geometry.magnification
    lags = np.abs(fft.fftfreq(length, 1 / length)).round()
    odd = lags % 2 == 1
    distances = lags[odd]
    if isinstance(geometry, FanBeam) and geometry.curved:
        pitch_rad = geometry.pitch / geometry.detector_distance
        distances = np.sin(np.minimum(distances * pitch_rad, np.pi - pitch_rad)) / pitch_rad
    ramp = np.zeros(length)
    ramp[0], ramp[odd] = 0.25, -1 / (np.pi * distances) ** 2

    f = fft.rfftfreq(length)
    window = {
        "shepp-logan": np.sinc(f),
        "cosine": np.cos(np.pi * f),
        "hamming": 0.54 + 0.46 * np.cos(2 * np.pi * f),
        "hann": 0.5 + 0.5 * np.cos(2 * np.pi * f),
    }.get(name or "ramp", 1.0)
    # A voxel wider than a pixel averages over its width; sampling its centre would alias.
    extra_width = math.sqrt(max((grid.voxel_size / spacing) ** 2 - 1, 0))
    return fft.rfft(ramp).real * window * np.sinc(f * extra_width) / spacing


def _filter(
    sinogram: Array,
    weights: Array,
    response: Array,
    length: int,
    margins: tuple[int, int],
    tails: Array | None,
    geometry: Geometry,
) -> Array:
    views, columns, lanes = sinogram.shape
    left, right = margins
    response = response.astype(sinogram.dtype)[:, None]
    filtered = batch.empty((views, left + columns + right, lanes), sinogram.dtype)

    def run(part: slice) -> None:
        values, shares = sinogram[part], weights[part, :, None].astype(sinogram.dtype)
        padded = np.zeros((len(values), length, lanes), sinogram.dtype)
        padded[:, left : left + columns] = values * shares
        if tails is not None:
            for side, (edge, outwards) in enumerate(((left, -1), (left + columns - 1, 1))):
                tail = padded[:, edge, None] * tail_shape(tails[part], side, geometry)
                padded[:, edge + outwards * np.arange(1, tail.shape[1] + 1)] = tail
        spectrum = fft.rfft(padded, axis=1)
        spectrum *= response
        filtered[part] = fft.irfft(spectrum, length, axis=1)[:, : filtered.shape[1]]

    thread_map(run, spans(views, _VIEWS_AT_ONCE * batch.MAX_LANES // lanes))
    return filtered


def _smear_with_adjoint(
    filtered: Array, matrix: SystemMatrix, geometry: Geometry, grid: Grid, out: Array
) -> None:
    """For a foreign projector: a view's adjoint, divided by that of ones, interpolates the view."""
    x, y = grid.x, grid.y[:, None]
    for view, angle in enumerate(np.radians(geometry.angles)):
        block = matrix.block([view])
        weights = ratio(1.0, block.adjoint_batch(np.ones((1, 1), out.dtype)))
        if isinstance(geometry, FanBeam):
            depth = 1 + (y * math.cos(angle) - x * math.sin(angle)) / geometry.source_distance
            weights /= depth.reshape(-1, 1) ** 2
        out += block.adjoint_batch(filtered[view]) * weights
