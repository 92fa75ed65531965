"""ASTRA's CPU projectors. ASTRA is GPLv3 and slow to load, so only this module imports it."""

import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from recon.arrays import Array, ratio
from recon.errors import InputError
from recon.geometry import FanBeam, Geometry, Grid
from recon.projector.matrix import SystemMatrix


def _import_astra() -> Any:
    try:
        import astra
    except ImportError as error:
        raise InputError(
            f"--projector astra needs the astra-toolbox package ({error}). "
            "Install it, or use the default projector."
        ) from None
    return astra


def _projection_geometry(astra: Any, geometry: Geometry, voxel_size: float) -> Any:
    """In voxel units, and in vector form, which can shift the detector."""
    angles = np.radians(geometry.angles)
    across = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    to_source = np.stack([np.sin(angles), -np.cos(angles)], axis=1)
    pixel = across * geometry.pitch / voxel_size
    middle = pixel * ((geometry.columns - 1) / 2 - geometry.axis_column)
    if not isinstance(geometry, FanBeam):
        vectors = np.hstack([to_source, middle, pixel])
        return astra.create_proj_geom("parallel_vec", geometry.columns, vectors)
    if geometry.curved:
        raise InputError("ASTRA has no curved detector. Use the default projector.")
    source = to_source * geometry.source_distance / voxel_size
    middle += source - to_source * geometry.detector_distance / voxel_size
    vectors = np.hstack([source, middle, pixel])
    return astra.create_proj_geom("fanflat_vec", geometry.columns, vectors)


class AstraMatrix(SystemMatrix):
    """`linear` or `line` for parallel beam, and `line_fanflat` for fan beam."""

    geometry: Geometry
    grid: Grid

    def __init__(self, geometry: Geometry, grid: Grid, exact_lengths: bool = False) -> None:
        super().__init__(grid.shape, (geometry.views, geometry.columns))
        self.geometry, self.grid, self._exact_lengths = geometry, grid, exact_lengths
        self._astra = astra = _import_astra()
        model = "line" if exact_lengths else "linear"
        self._projector = astra.create_projector(
            "line_fanflat" if isinstance(geometry, FanBeam) else model,
            _projection_geometry(astra, geometry, grid.voxel_size),
            astra.create_vol_geom(*grid.shape),
        )
        weakref.finalize(self, astra.projector.delete, self._projector)

    def _each_lane(self, project: Any, values: Array, shape: tuple[int, ...], out: Array) -> None:
        for lane in range(values.shape[1]):
            if lane and np.array_equal(values[:, lane], values[:, lane - 1]):  # A spare lane.
                out[:, lane] = out[:, lane - 1]
                continue
            plane = np.ascontiguousarray(values[:, lane], np.float32).reshape(shape)
            handle, result = project(plane, self._projector)
            self._astra.data2d.delete(handle)
            out[:, lane] = result.ravel() * self.grid.voxel_size

    def forward_into(self, x: Array, out: Array) -> None:
        self._each_lane(self._astra.create_sino, x, self.image_shape, out)

    def adjoint_into(self, y: Array, out: Array) -> None:
        self._each_lane(self._astra.create_backprojection, y, self.data_shape, out)

    def smear(self, filtered: Array, wide: Geometry, out: Array) -> None:
        """A view's adjoint, divided by that of ones, interpolates the view."""
        matrix, x, y = AstraMatrix(wide, self.grid, self._exact_lengths), self.grid.x, self.grid.y
        out[:] = 0
        for view, angle in enumerate(np.radians(wide.angles)):
            block = matrix.block([view])
            weights = ratio(1.0, block.adjoint_batch(np.ones((1, 1), out.dtype)))
            if isinstance(wide, FanBeam):
                depth = y[:, None] * math.cos(angle) - x * math.sin(angle)
                weights /= (1 + depth / wide.source_distance).reshape(-1, 1) ** 2
            out += block.adjoint_batch(filtered[view]) * weights

    def __reduce__(self) -> tuple[Any, ...]:
        return AstraMatrix, (self.geometry, self.grid, self._exact_lengths)

    def _block(self, views: Array) -> "AstraMatrix":
        return AstraMatrix(self.geometry.select_views(views), self.grid, self._exact_lengths)

    def tocsr(self, dtype: DTypeLike = np.float32) -> csr_array:
        handle = self._astra.projector.matrix(self._projector)
        matrix = csr_array(self._astra.matrix.get(handle), dtype=dtype) * self.grid.voxel_size
        self._astra.matrix.delete(handle)
        matrix.sum_duplicates()
        matrix.data.clip(min=0, out=matrix.data)
        matrix.eliminate_zeros()
        return matrix.astype(dtype)
