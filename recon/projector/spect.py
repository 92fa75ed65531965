"""The matrix of a parallel-hole gamma camera, with attenuation and depth-dependent blur."""

import copy
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array, spans
from recon.compute import batch
from recon.compute.threads import thread_map
from recon.errors import InputError
from recon.geometry import Geometry, Grid, ParallelBeam
from recon.projector.matrix import SystemMatrix
from recon.projector.rays import rays_per_pixel
from recon.projector.spect_kernels import BORDER, LANES, blur_levels, sweep_depths
from recon.projector.streamed import StreamedMatrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The adjoint sums this many groups of views apart, whatever the number of threads.
_GROUPS = 8
_MOST_LEVELS = 2000
_MOST_ENTRIES_TO_LIST = 2e8


class SpectMatrix(SystemMatrix):
    """From activity (z, y, x) to counts (view, row, column).

    Each voxel is attenuated along its straight path to the camera, which faces the axis from
    (-sin a, cos a), and then blurred by a Gaussian of sigma = slope * depth + sigma0. The blur is
    repeated [1, 4, 1] / 6, which has a Gaussian's first five moments and is shared by all depths.
    If pixels are not square, the blur along the longer side is as wide but more peaked.
    """

    grid: Grid

    def __init__(
        self,
        geometry: Geometry,
        grid: Grid,
        slices: int,
        attenuation: Array | None = None,
        blur: tuple[float, float] | None = None,
    ) -> None:
        if not isinstance(geometry, ParallelBeam):
            raise InputError(
                "--attenuation and --blur need a parallel-hole collimator. Leave them out."
            )
        if blur is not None and blur[0] and geometry.radii is None:
            raise InputError(
                "--blur needs the distance from the axis to the collimator. Give --radius."
            )
        super().__init__((slices, *grid.shape), (geometry.views, slices, geometry.columns))
        self.camera, self.grid, self._blur = geometry, grid, blur or (0.0, 0.0)
        self._height = -(-slices // LANES) * LANES
        self._per_pixel = rays_per_pixel(geometry, grid)
        self._pitches = geometry.pitch / self._per_pixel, geometry.slice_spacing
        self._level_variance = min(self._pitches) ** 2 / 3
        self._attenuation = np.zeros((1, 1, 1)) if attenuation is None else attenuation
        self._opacities: dict[np.dtype, Array] = {}
        if max(self._depth_levels(view)[-1] for view in range(self.views)) > _MOST_LEVELS:
            raise InputError(
                "--blur spreads a point over the detector. Give SLOPE,SIGMA0 like 0.016,1.5."
            )

    def with_camera(self, camera: ParallelBeam) -> "SpectMatrix":
        """Other views of the same object."""
        other = copy.copy(self)
        SystemMatrix.__init__(other, self.image_shape, (camera.views, *self.data_shape[1:]))
        other.camera = camera
        return other

    def _block(self, views: Array) -> "SpectMatrix":
        return self.with_camera(self.camera.select_views(views))

    def _depth_levels(self, view: int) -> Array:
        count = self.grid.size + 2 * math.ceil(0.21 * self.grid.size + 1)  # Covers the diagonal.
        radius = 0.0 if self.camera.radii is None else self.camera.radii[view]
        depths = radius + (np.arange(count) - (count - 1) / 2) * self.grid.voxel_size
        return (self._blur[0] * depths.clip(0) + self._blur[1]) ** 2 / self._level_variance

    def _bordered(self, volume: Array | float, dtype: np.dtype) -> Array:
        size = self.grid.size + 2
        bordered = batch.full((size, size, self._height), 0, dtype)
        self._interior(bordered)[:] = volume
        return bordered

    def _interior(self, bordered: Array) -> Array:
        return bordered[1:-1, 1:-1, : self.image_shape[0]].transpose(2, 0, 1)

    def _project(self, volume: Array, data: Array, views: slice, adjoint: bool) -> None:
        camera, dtype, fine = self.camera, volume.dtype, self._per_pixel
        slices, voxel = self.image_shape[0], self.grid.voxel_size
        rays = camera.columns * fine + 2 * BORDER
        first = ((0.5 - BORDER) / fine - 0.5 - camera.axis_column) * camera.pitch / voxel
        variances = tuple(self._level_variance / pitch**2 for pitch in self._pitches)
        scratch = batch.full((rays + 2, self._height + 2 * BORDER), 0, dtype)
        for view in range(views.start, views.stop):
            depth_levels, angle = self._depth_levels(view), math.radians(camera.angles[view] % 360)
            levels = batch.full((int(depth_levels[-1]) + 2, *scratch.shape), 0, dtype)
            seen = levels[0, 1 + BORDER : -1 - BORDER, BORDER : BORDER + slices]
            if adjoint:
                seen[:] = data[view].T.repeat(fine, axis=0) * (voxel / fine)
                blur_levels(levels, variances, scratch, adjoint)  # type: ignore[arg-type]
            frame = math.cos(angle), math.sin(angle), first, self._pitches[0] / voxel
            path = batch.full((rays, self._height), 0, dtype)
            sweep_depths(volume, self._opacities[dtype], frame, depth_levels, path, levels, adjoint)
            if not adjoint:
                blur_levels(levels, variances, scratch, adjoint)  # type: ignore[arg-type]
                data[view] = seen.reshape(-1, fine, slices).mean(axis=1).T * voxel

    def _groups(self, dtype: np.dtype) -> list[slice]:
        if dtype not in self._opacities:
            self._opacities[dtype] = self._bordered(self._attenuation * self.grid.voxel_size, dtype)
        return spans(self.views, -(-self.views // _GROUPS))

    def forward_into(self, x: Array, out: Array) -> None:
        for lane in range(x.shape[1]):
            self._forward(
                x[:, lane].reshape(self.image_shape), out[:, lane].reshape(self.data_shape)
            )

    def _forward(self, x: Array, data: Array) -> None:
        volume = self._bordered(x, x.dtype)
        thread_map(lambda views: self._project(volume, data, views, False), self._groups(x.dtype))

    def adjoint_into(self, y: Array, out: Array) -> None:
        for lane in range(y.shape[1]):
            out[:, lane].reshape(self.image_shape)[:] = self._adjoint(
                y[:, lane].reshape(self.data_shape)
            )

    def _adjoint(self, data: Array) -> Array:
        def run(views: slice) -> Array:
            volume = self._bordered(0, data.dtype)
            self._project(volume, data, views, True)
            return volume

        total, *others = thread_map(run, self._groups(data.dtype))
        for other in others:
            total += other
        return self._interior(total)

    def squared_entries(self) -> float:
        return StreamedMatrix(self.camera, self.grid).squared_entries() * self.image_shape[0]

    def row_blocks(self, dtype: DTypeLike) -> Iterator[tuple[slice, "csr_array"]]:
        """A row is the back projection of one pixel, so this suits only small problems."""
        from scipy import sparse

        if math.prod(self.shape) > _MOST_ENTRIES_TO_LIST:
            raise InputError(
                "With --attenuation or --blur, this matrix is too large to take a ray at a time. "
                "Use sart, rbi-emml or rbi-smart with many --subsets."
            )
        per_view = self.shape[0] // self.views
        for view in range(self.views):
            single = self.block([view])
            pixels = (np.eye(per_view, 1, -pixel, dtype=dtype) for pixel in range(per_view))
            rows = [sparse.csr_array(single.adjoint_batch(pixel).T) for pixel in pixels]
            yield slice(view * per_view, (view + 1) * per_view), sparse.vstack(rows, format="csr")

    def tocsr(self, dtype: DTypeLike = np.float32) -> "csr_array":
        from scipy import sparse

        return sparse.vstack([rows for _, rows in self.row_blocks(dtype)], format="csr")
