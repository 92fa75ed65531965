"""ASTRA's CPU projectors. ASTRA is GPLv3 and slow to load, so only this module imports it."""

import math
import weakref
from typing import Any

import numpy as np
import scipy
from numpy.typing import DTypeLike

from recon.arrays import Array, Csr, ratio
from recon.compute.batch import MAX_LANES
from recon.errors import InputError
from recon.geometry import FanBeam, Geometry, Volume
from recon.projector.back_end import BackEnd, Physics


def _import_astra() -> Any:
    try:
        import astra
    except ImportError as error:
        raise InputError(
            f"--projector astra needs the astra-toolbox package ({error}). "
            "Install it, or use the default projector."
        ) from None
    return astra


class AstraMatrix(BackEnd):
    """`linear` or `line` for parallel beam, and `line_fanflat` for fan beam."""

    projector = "astra"
    widest_batch = MAX_LANES

    def __init__(self, geometry: Geometry, volume: Volume, model: str, physics: Any = None) -> None:
        is_fan = geometry.pattern == "fan"
        super().__init__(geometry, volume, "length" if is_fan else model)
        self._astra = astra = _import_astra()
        vectors = geometry.vectors()[:, [0, 1, 3, 4, 6, 7]] / self.grid.voxel_size
        layout = "fanflat_vec" if is_fan else "parallel_vec"
        self._projector = astra.create_projector(
            "line_fanflat" if is_fan else "line" if model == "length" else "linear",
            astra.create_proj_geom(layout, geometry.columns, vectors),
            astra.create_vol_geom(*self.grid.shape),
        )
        weakref.finalize(self, astra.projector.delete, self._projector)

    @classmethod
    def accepts(cls, geometry: Geometry, physics: Physics | None) -> bool:
        return geometry.pattern in ("parallel", "fan") and physics is None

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

    def back_project_filtered(self, filtered: Array, wide: Geometry, out: Array) -> None:
        """A view's adjoint, divided by that of ones, interpolates the view."""
        matrix, x, y = self.on(wide), self.grid.x, self.grid.y
        out[:] = 0
        for view, angle in enumerate(np.radians(wide.angles)):
            block = matrix.block([view])
            weights = ratio(1.0, block.adjoint_batch(np.ones((1, 1), out.dtype)))
            if isinstance(wide, FanBeam):
                depth = y[:, None] * math.cos(angle) - x * math.sin(angle)
                weights /= (1 + depth / wide.source_distance).reshape(-1, 1) ** 2
            out += block.adjoint_batch(filtered[view]) * weights

    def tocsr(self, dtype: DTypeLike = np.float32) -> Csr:
        handle = self._astra.projector.matrix(self._projector)
        matrix = (
            scipy.sparse.csr_array(self._astra.matrix.get(handle), dtype=dtype)
            * self.grid.voxel_size
        )
        self._astra.matrix.delete(handle)
        matrix.sum_duplicates()
        matrix.data.clip(min=0, out=matrix.data)
        matrix.eliminate_zeros()
        return matrix.astype(dtype)
