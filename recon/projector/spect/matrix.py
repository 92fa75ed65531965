"""The matrix of a parallel-hole gamma camera, with attenuation and depth-dependent blur."""

import math
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from recon.arrays import Array, spans
from recon.compute import batch
from recon.compute.threads import thread_map
from recon.errors import InputError
from recon.geometry import Geometry, ParallelBeam
from recon.projector.back_end import BackEnd, Physics
from recon.projector.cone.lines import line_pitch
from recon.projector.rays.matrix import RayMatrix
from recon.projector.spect.kernels import BORDER, LANES, blur_levels, sweep_depths
from recon.projector.tracing import rays_per_pixel

# The adjoint sums this many groups of views apart, whatever the number of threads.
_GROUPS = 8
_MOST_LEVELS = 2000
_MOST_ENTRIES_TO_LIST = 2e8


class SpectMatrix(BackEnd):
    """From activity (z, y, x) to counts (view, row, column).

    Each voxel is attenuated along its straight path to the camera, which faces the axis from
    (-sin a, cos a), and then blurred by a Gaussian of sigma = slope * depth + sigma0. The blur is
    repeated [1, 4, 1] / 6, which has a Gaussian's first five moments and is shared by all depths.
    If pixels are not square, the blur along the longer side is as wide but more peaked. The
    patient goes on past the first and last rows, as the mirror image of what is within them.
    """

    geometry: ParallelBeam
    physics: Physics
    models = ("joseph",)
    couples_slices = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        geometry, grid, slices = self.geometry, self.grid, self.image_shape[0]
        if self.physics.blur and self.physics.blur[0] and geometry.radii is None:
            raise InputError(
                "--blur needs the distance from the axis to the collimator. Give --radius."
            )
        self._height = -(-slices // LANES) * LANES
        self._per_pixel = rays_per_pixel(geometry, grid)
        self._pitches = geometry.pitch / self._per_pixel, geometry.slice_spacing
        self._level_variance = min(self._pitches) ** 2 / 3
        if max(self._depth_levels(view)[-1] for view in range(self.views)) > _MOST_LEVELS:
            raise InputError(
                "--blur spreads a point over the detector. Give SLOPE,SIGMA0 like 0.016,1.5."
            )

    @classmethod
    def accepts(cls, geometry: Geometry, physics: Physics | None) -> bool:
        return geometry.pattern == "parallel" and physics is not None

    def working_bytes(self, slices: int, dtype: np.dtype) -> float:
        """The adjoint sums groups of views apart."""
        return 13 * line_pitch(slices) * self.grid.size**2 * dtype.itemsize

    def _depth_levels(self, view: int) -> Array:
        count = self.grid.size + 2 * math.ceil(0.21 * self.grid.size + 1)  # Covers the diagonal.
        radius = 0.0 if self.geometry.radii is None else self.geometry.radii[view]
        depths = radius + (np.arange(count) - (count - 1) / 2) * self.grid.voxel_size
        return self.physics.sigma(depths) ** 2 / self._level_variance

    def _bordered(self, volume: Array | float, dtype: np.dtype) -> Array:
        size = self.grid.size + 2
        bordered = batch.full((size, size, self._height), 0, dtype)
        self._interior(bordered)[:] = volume
        return bordered

    def _interior(self, bordered: Array) -> Array:
        return bordered[1:-1, 1:-1, : self.image_shape[0]].transpose(2, 0, 1)

    def _project_views(self, volume: Array, data: Array, views: slice, adjoint: bool) -> None:
        camera, dtype, fine = self.geometry, volume.dtype, self._per_pixel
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
                blur_levels(levels, variances, scratch, slices, adjoint)  # type: ignore[arg-type]
            frame = math.cos(angle), math.sin(angle), first, self._pitches[0] / voxel
            path = batch.full((rays, self._height), 0, dtype)
            sweep_depths(
                volume, self._of_all_views[dtype], frame, depth_levels, path, levels, adjoint
            )
            if not adjoint:
                blur_levels(levels, variances, scratch, slices, adjoint)  # type: ignore[arg-type]
                data[view] = seen.reshape(-1, fine, slices).mean(axis=1).T * voxel

    def _project(self, image: Array, data: Array, adjoint: bool) -> None:
        dtype, groups = data.dtype, spans(self.views, -(-self.views // _GROUPS))
        if dtype not in self._of_all_views:  # The opacity of each voxel
            attenuation = 0 if self.physics.attenuation is None else self.physics.attenuation
            self._of_all_views[dtype] = self._bordered(attenuation * self.grid.voxel_size, dtype)
        source = None if adjoint else self._bordered(image, dtype)

        def run(views: slice) -> Array:
            volume = self._bordered(0, dtype) if source is None else source
            self._project_views(volume, data, views, adjoint)
            return volume

        volumes = thread_map(run, groups)
        if adjoint:
            image[:] = self._interior(reduce(iadd, volumes))

    def squared_entries(self) -> float:
        plane = RayMatrix(self.geometry, self.volume, "joseph")
        return plane.squared_entries() * self.image_shape[0]

    def _check_listable(self) -> None:
        if math.prod(self.shape) > _MOST_ENTRIES_TO_LIST:
            raise InputError(
                "With --attenuation or --blur, this matrix is too large to take a ray at a time. "
                "Use sart, rbi-emml or rbi-smart with many --subsets."
            )
