"""A view's spectrum is a radius of the image's spectrum, so a projection costs N^2 log N."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array, Csr
from recon.compute import batch, fft
from recon.compute.fft import LANES, LINES, POINT
from recon.compute.threads import shares, thread_count, thread_map, threads_for
from recon.errors import InputError
from recon.geometry import Geometry, Grid
from recon.projector.back_end import BackEnd, Physics
from recon.projector.fourier import gridding, transforms
from recon.projector.fourier.gridding import COLUMN_TAPS, PANEL_PITCH, PANEL_STEP, ROW_TAPS, Window
from recon.projector.tracing import rays_per_pixel

# Down and across. Each has an error of about 2e-4.
_WINDOWS = Window(ROW_TAPS, 1.25, 10.74), Window(COLUMN_TAPS, 2.0, 8.54)
# The error is aliases of what lies outside the grid. In FBP little does, so less padding serves.
_FBP_WINDOWS = _WINDOWS[0], Window(COLUMN_TAPS, 1.5, 7.8)
# Linear interpolation passes sinc^2 of each frequency, and a little more through its aliases. With
# this power in place of 2, FBP is as sharp as it is on the other models, and no noisier.
_INTERPOLATION_POWER = 1.85
# With fewer voxels times views than this, rays through a batch of slices are the faster.
_WORTH_A_TRANSFORM = 1 << 20


class _Workspace(NamedTuple):
    strips: Array
    radii: Array


class FourierMatrix(BackEnd):
    """The lengths of rays in square voxels, without the frequencies that pixels cannot sample.

    Cutting those off makes a voxel's shadow ring, so some entries are slightly negative.
    """

    models = ("fourier",)
    nonnegative = False
    traced_rays = 0
    _for_fbp = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        geometry, grid = self.geometry, self.grid
        self._voxel = grid.voxel_size / geometry.pitch  # In pixels
        self.ringing = grid.voxel_size * min(1.0, self._voxel)

        self._windows = _FBP_WINDOWS if self._for_fbp else _WINDOWS
        self._origin = round(grid.size / POINT) * LANES
        reach = max(self._origin, grid.size - self._origin, 2 * POINT)
        down, across = (fft.fast_length(2 * reach * window.padding) for window in self._windows)
        self._lengths, self._panels = (down, across), across // 2 // PANEL_STEP + 1
        # The views' transform is periodic, and no shadow may wrap round onto the detector.
        sides = geometry.axis_column + 1, geometry.columns - geometry.axis_column
        shadow = (grid.size + 1) * self._voxel / math.sqrt(2)
        self._period = fft.fast_length(max(max(sides) + shadow, geometry.columns))
        # Views that are near in angle share panels.
        by_angle = np.argsort(geometry.angles % 180, kind="stable")
        self._members = np.pad(by_angle, (0, -geometry.views % LINES), constant_values=-1)
        self._radii_shape = len(self._members) // LANES, self._period // 2 + 1, POINT
        # An odd count of points spreads the strips over the cache's sets.
        strips = self._panels * transforms.STRIPS_IN_A_PANEL
        self._strips_shape = strips, -(-grid.size // LINES) * LINES + 1, POINT

    @classmethod
    def accepts(cls, geometry: Geometry, physics: Physics | None) -> bool:
        return geometry.pattern == "parallel" and physics is None

    @classmethod
    def pays_off(cls, geometry: Geometry, grid: Grid) -> bool:
        return grid.size**2 * geometry.views >= _WORTH_A_TRANSFORM

    def tocsr(self, dtype: DTypeLike = np.float32) -> Csr:
        raise InputError('The Fourier model has no sparse entries to store. Use model="joseph".')

    def squared_entries(self) -> float:
        """About Joseph's, which keeps a penalty's automatic strength the same on both."""
        size, voxel = self.grid.size, self._voxel
        seen = size * min(size, 0.94 * self.geometry.columns / voxel)
        return self.views * seen * self.grid.voxel_size**2 * voxel * min(0.74, 0.9 * voxel)

    def working_bytes(self, slices: int, dtype: np.dtype) -> float:
        """Its tables, and a projection under way on each thread."""
        threads = min(slices, thread_count())
        radii, strips = math.prod(self._radii_shape), math.prod(self._strips_shape)
        panel = (
            self._lengths[0] * (PANEL_PITCH + POINT),
            2 * POINT * max(self._lengths[1], self._period),
        )
        return 6 * radii + dtype.itemsize * (radii + threads * (radii + strips + max(panel)))

    def filtering_bytes(self, wide: Geometry, slices: int, dtype: np.dtype) -> float:
        return _Interpolating(wide, self.volume, self.model).working_bytes(slices, dtype)

    def back_project_filtered(self, filtered: Array, wide: Geometry, out: Array) -> None:
        matrix = self.remember(wide, lambda: _Interpolating(wide, self.volume, self.model))
        matrix.adjoint_into(filtered.reshape(matrix.shape[0], -1), out)

    @contextmanager
    def _workspace(self, dtype: np.dtype) -> Iterator[_Workspace]:
        """Each projection borrows one, since fresh memory would cost as much as a transform."""
        idle = self.remember(("workspaces", dtype), list)
        try:
            space = idle.pop()
        except IndexError:
            space = _Workspace(
                *(batch.empty(s, dtype) for s in (self._strips_shape, self._radii_shape))
            )
        space.strips[:, self.grid.size :] = 0
        yield space
        idle.append(space)

    def _project(self, image: Array, data: Array, adjoint: bool) -> None:
        stages: list[Callable[..., None]]
        stages = [partial(self._rows, image), self._columns, partial(self._views, data)]
        with self._workspace(image.dtype) as space:
            for stage in reversed(stages) if adjoint else stages:
                stage(space, adjoint)

    def _rows(self, image: Array, space: _Workspace, adjoint: bool) -> None:
        dtype, plan = image.dtype, fft.make_plan(self._lengths[1], image.dtype)
        scales = self.remember(("scales", dtype), lambda: self._scales().astype(dtype))

        def run(span: slice) -> None:
            rest = self._origin, scales, space.strips, fft.make_buffers(plan, dtype), adjoint
            transforms.rows((span.start, span.stop), plan, image, *rest)

        thread_map(run, shares(-(-len(image) // LINES), image.size))

    def _columns(self, space: _Workspace, adjoint: bool) -> None:
        dtype, length, rows = (
            space.radii.dtype,
            self._lengths[0],
            (int(self.grid.size), self._origin),
        )
        plan, tables = fft.make_plan(length, dtype), gridding.weight_tables(*self._windows, dtype)
        samples, panels = self.remember("samples", self._samples), iter(range(self._panels))

        def drain(_: int) -> None:
            panel = batch.full((length + ROW_TAPS, PANEL_PITCH), 0, dtype)
            rest = samples, tables, space.radii, (panel, fft.make_points(plan, dtype)), adjoint
            for index in panels:
                transforms.columns(index, plan, rows, space.strips, *rest)

        thread_map(drain, range(threads_for(self.shape[1])))

    def _views(self, sinogram: Array, space: _Workspace, adjoint: bool) -> None:
        dtype, plan = sinogram.dtype, fft.make_plan(self._period, sinogram.dtype)
        factors = self.remember(("factors", dtype), partial(self._factors, dtype))
        groups = self._members.reshape(-1, LINES)

        def run(span: slice) -> None:
            rest = groups, factors, space.radii, fft.make_buffers(plan, dtype), adjoint
            transforms.views((span.start, span.stop), plan, sinogram, *rest)

        thread_map(run, shares(len(groups), sinogram.size))

    def _scales(self) -> Array:
        places = np.arange(self.grid.size) - self._origin
        return np.array(
            [w.scales(places / n) for w, n in zip(self._windows, self._lengths, strict=True)]
        )

    def _steps(self) -> Array:
        """(eight views, down or across, view): the columns that a voxel's step moves its shadow."""
        angles = np.radians(self.geometry.angles[self._members.reshape(-1, 1, LANES)] % 360)
        return np.concatenate([-np.sin(angles), np.cos(angles)], axis=1) * self._voxel

    def _samples(self) -> gridding.Samples:
        steps = self._steps() / self._period
        return gridding.list_samples(steps, self._radii_shape[1], self._lengths, self._panels)

    def _factors(self, dtype: np.dtype) -> Array:
        """What takes each sample of the image's spectrum to the view's."""
        geometry, steps, present = (
            self.geometry,
            self._steps(),
            self._members.reshape(-1, LANES) >= 0,
        )
        # The column on which the origin of the image's transform falls.
        shifts = geometry.axis_column + (self._origin - (self.grid.size - 1) / 2) * steps.sum(
            axis=1
        )
        w = np.arange(self._radii_shape[1])[:, None] / self._period
        # Half a spectrum counts twice. The two real transforms each double what they are given.
        gains = np.where((w > 0) & (w < 0.5), 0.5, 0.25) / self._period
        if self._for_fbp:
            gains *= np.sinc(w) ** _INTERPOLATION_POWER
        else:  # A wide pixel is the mean of several rays.
            aperture = np.sinc(w) / np.sinc(w / rays_per_pixel(geometry, self.grid))
            gains *= geometry.pitch * self._voxel**2 * aperture
        factors, gains = batch.empty(self._radii_shape, dtype), gains.astype(dtype)

        def fill(views: int) -> None:
            turns, heights = w * shifts[views], gains * present[views]
            phases = ((turns.round() - turns) * (2 * np.pi)).astype(dtype)
            for step in () if self._for_fbp else steps[views]:  # The voxel's own transform
                heights *= np.sinc((w * step).astype(dtype))
            factors[views, :, :LANES] = heights * np.cos(phases)
            factors[views, :, LANES:] = heights * np.sin(phases)

        thread_map(fill, range(len(factors)))
        return factors


class _Interpolating(FourierMatrix):
    """Its adjoint interpolates each view linearly, as FBP does."""

    _for_fbp = True
