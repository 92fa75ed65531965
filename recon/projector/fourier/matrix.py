"""A view's spectrum is a radius of the image's spectrum, so a projection costs N^2 log N."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array, spans
from recon.compute import batch, fft
from recon.compute.fft import LANES, LINES, POINT
from recon.compute.threads import shares, thread_map
from recon.errors import InputError
from recon.geometry import Geometry, Grid
from recon.projector.fourier import gridding, transforms
from recon.projector.fourier.gridding import ACROSS, COLUMN_TAPS, DOWN, RING, ROW_TAPS
from recon.projector.matrix import SystemMatrix
from recon.projector.rays import rays_per_pixel

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# Linear interpolation passes sinc^2 of each frequency, and a little more through its aliases. With
# this power in place of 2, FBP is as sharp as it is on the other models, and no noisier.
_INTERPOLATION_POWER = 1.85


class FourierMatrix(SystemMatrix):
    """The lengths of rays in square voxels, without the frequencies that the detector's pixels cannot sample.

    Cutting those off makes a voxel's shadow ring, so some entries are slightly negative.
    `interpolating` makes the adjoint interpolate each view linearly, as FBP does.
    """

    geometry: Geometry
    grid: Grid
    nonnegative = False
    widest_batch = 1

    def __init__(self, geometry: Geometry, grid: Grid, interpolating: bool = False) -> None:
        super().__init__(grid.shape, (geometry.views, geometry.columns))
        self.geometry, self.grid, self._interpolating = geometry, grid, interpolating
        self.ringing = grid.voxel_size * min(1.0, grid.voxel_size / geometry.pitch)
        self._voxel = grid.voxel_size / geometry.pitch  # In pixels
        self._origin = round(grid.size / POINT) * LANES
        reach = max(self._origin, grid.size - self._origin, POINT)
        self._lengths = tuple(fft.fast_length(2 * reach * w.padding) for w in (DOWN, ACROSS))
        # The views' transform is periodic, and no shadow may wrap round onto the detector.
        sides = geometry.axis_column + 1, geometry.columns - geometry.axis_column
        shadow = (grid.size + 1) * self._voxel / math.sqrt(2)
        self._period = fft.fast_length(max(max(sides) + shadow, geometry.columns))
        # The views in a vector are far apart in angle, so that their taps do not overlap.
        by_angle = np.argsort(geometry.angles % 180, kind="stable")
        members = np.pad(by_angle, (0, -geometry.views % LINES), constant_values=-1)
        self._members = members.reshape(LANES, -1).T.reshape(-1, LINES).copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return FourierMatrix, (self.geometry, self.grid, self._interpolating)

    def _block(self, views: Array) -> "FourierMatrix":
        return FourierMatrix(self.geometry.select_views(views), self.grid)

    def tocsr(self, dtype: DTypeLike = np.float32) -> "csr_array":
        raise InputError('The Fourier model has no sparse entries to store. Use model="joseph".')

    def squared_entries(self) -> float:
        """About Joseph's, which keeps a penalty's automatic strength the same on both."""
        size, voxel = self.grid.size, self._voxel
        seen = size * min(size, 0.94 * self.geometry.columns / voxel)
        return self.views * seen * self.grid.voxel_size**2 * voxel * min(0.74, 0.9 * voxel)

    def smear(self, filtered: Array, wide: Geometry, out: Array) -> None:
        key = "smear", wide.columns, wide.center
        matrix = self.remember(key, lambda: FourierMatrix(wide, self.grid, interpolating=True))
        matrix.adjoint_into(filtered.reshape(matrix.shape[0], -1), out)

    def forward_into(self, x: Array, out: Array) -> None:
        batch.lane_by_lane(lambda image, views: self._project(image, views, False), x, out)

    def adjoint_into(self, y: Array, out: Array) -> None:
        batch.lane_by_lane(lambda views, image: self._project(image, views, True), y, out)

    @property
    def _shapes(self) -> tuple[tuple[int, int], tuple[int, int, int]]:
        """Of the spectrum and the radii. An odd count of strips spreads rows over the cache."""
        strips = -(-(self._lengths[1] // 2 + COLUMN_TAPS) // LANES) | 1
        spectrum = self._lengths[0] + ROW_TAPS, strips * POINT
        return spectrum, (2 * len(self._members), self._period // 2 + 1, POINT)

    @contextmanager
    def _workspace(self, dtype: np.dtype) -> Iterator[list[Array]]:
        """Each thread borrows one, since fresh memory would cost as much as the transforms."""
        idle = self.remember(("workspaces", dtype), list)
        try:
            arrays = idle.pop()
        except IndexError:
            arrays = [batch.empty(shape, dtype) for shape in self._shapes]
        yield arrays
        idle.append(arrays)

    def _project(self, image: Array, sinogram: Array, adjoint: bool) -> None:
        image, sinogram = image.reshape(self.image_shape), sinogram.reshape(self.data_shape)
        dtype, size, origin = image.dtype, len(image), self._origin
        scales, directions, factors = self.remember(("tables", dtype), partial(self._tables, dtype))
        down, across, along = (fft.make_plan(n, dtype) for n in (*self._lengths, self._period))

        def rows(span: slice) -> None:
            tops, buffers = (span.start * LINES, span.stop * LINES), fft.make_buffers(across, dtype)
            transforms.rows(tops, across, image, origin, scales, spectrum, buffers, adjoint)

        def columns(span: slice) -> None:
            points = fft.make_points(down, dtype)
            transforms.columns(
                (span.start, span.stop), down, size, origin, spectrum, points, adjoint
            )

        def views(span: slice) -> None:
            rest = sinogram, self._members, factors, radii, fft.make_buffers(along, dtype), adjoint
            transforms.views((span.start, span.stop), along, *rest)

        def interpolate(bands: list[slice], span: slice) -> None:
            fixed = directions, self._lengths, gridding.polynomials(dtype), spectrum, radii
            scratch = gridding.make_scratch(dtype)
            for band in bands[span]:
                gridding.interpolate((band.start, band.stop), *fixed, scratch, adjoint)

        with self._workspace(dtype) as (spectrum, radii):
            stages: list[tuple[Callable[[slice], None], int]] = [
                (rows, -(-size // LINES)),
                (columns, spectrum.shape[1] // POINT),
                *((partial(interpolate, bands), len(bands)) for bands in self._bands()),
                (views, len(self._members)),
            ]
            if adjoint:
                batch.fill(spectrum, 0)
            for stage, count in stages[:: -1 if adjoint else 1]:
                thread_map(stage, shares(count, image.size))

    def _bands(self) -> list[list[slice]]:
        """Two sets of bands of frequencies. Those of a set share no tap, so threads can add them
        to the spectrum at once, and in any order."""
        frequencies = self._period // 2 + 1
        if self._voxel > 1 + 1e-6:  # The radii wrap round the spectrum, and cross.
            return [[slice(0, frequencies)]]
        cells_to_a_frequency = self._voxel * min(self._lengths) / self._period
        bands = spans(frequencies, RING * math.ceil(2 * ROW_TAPS / cells_to_a_frequency / RING))
        return [bands[::2], bands[1::2]]

    def _tables(self, dtype: np.dtype) -> tuple[Array, Array, Array]:
        geometry, size, period = self.geometry, self.grid.size, self._period
        places = np.arange(size) - self._origin
        scales = [w.scales(places / n) for w, n in zip((DOWN, ACROSS), self._lengths, strict=True)]
        members = self._members.reshape(-1, 1, LANES)
        angles = np.radians(geometry.angles[members] % 360)
        steps = np.concatenate([-np.sin(angles), np.cos(angles)], axis=1) * self._voxel
        # The column on which the origin of the image's transform falls.
        shifts = geometry.axis_column + (self._origin - (size - 1) / 2) * steps.sum(axis=1)

        w = np.arange(period // 2 + 1)[:, None] / period
        # The two real transforms each double what they are given, and so does a half spectrum.
        gains = np.where((w > 0) & (w < 0.5), 0.5, 0.25) / period * self._voxel**2
        if self._interpolating:
            gains *= np.sinc(w) ** _INTERPOLATION_POWER / self._voxel**2
        else:
            gains *= geometry.pitch * np.sinc(w) / np.sinc(w / rays_per_pixel(geometry, self.grid))
        factors = batch.empty(self._shapes[1], dtype)

        def fill(views: int) -> None:
            turns = w * shifts[views]
            phases = ((turns.round() - turns) * (2 * np.pi)).astype(dtype)
            heights = (gains * (members[views] >= 0)).astype(dtype)
            for step in () if self._interpolating else steps[views]:
                heights *= np.sinc((w * step).astype(dtype))
            factors[views, :, :LANES] = heights * np.cos(phases)
            factors[views, :, LANES:] = heights * np.sin(phases)

        thread_map(fill, range(len(factors)))
        return np.array(scales, dtype), (steps / period).astype(dtype), factors
