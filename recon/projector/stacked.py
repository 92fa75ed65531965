"""Matrices of a whole volume, for problems whose slices are coupled."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array, spans
from recon.compute import batch
from recon.projector.matrix import SystemMatrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class StackedMatrix(SystemMatrix):
    """The same 2-D matrix on each slice: from (z, y, x) to (view, row, column)."""

    def __init__(self, plane: SystemMatrix, slices: int) -> None:
        views, *across = plane.data_shape
        super().__init__((slices, *plane.image_shape), (views, slices, *across))
        self.plane, self.slices = plane, slices
        self.nonnegative, self.grid = plane.nonnegative, plane.grid

    def _by_batches(self, apply: Callable[[Array], Array], values: Array, out: Array) -> None:
        for part in spans(self.slices, batch.MAX_LANES):
            result = apply(batch.pack(values[part], values.dtype))
            batch.unpack(result, part.stop - part.start, out.shape[1:], out[part])

    def _planes(self, x: Array, y: Array, lane: int) -> tuple[Array, Array]:
        return x[:, lane].reshape(self.image_shape), y[:, lane].reshape(self.data_shape).swapaxes(
            0, 1
        )

    def forward_into(self, x: Array, out: Array) -> None:
        for lane in range(x.shape[1]):
            self._by_batches(self.plane.forward_batch, *self._planes(x, out, lane))

    def adjoint_into(self, y: Array, out: Array) -> None:
        for lane in range(y.shape[1]):
            self._by_batches(self.plane.adjoint_batch, *self._planes(out, y, lane)[::-1])

    def _block(self, views: Array) -> "StackedMatrix":
        return StackedMatrix(self.plane.block(views), self.slices)

    def squared_entries(self) -> float:
        return self.plane.squared_entries() * self.slices

    def tocsr(self, dtype: DTypeLike = np.float32) -> "csr_array":
        from scipy import sparse

        blocks = sparse.block_diag([self.plane.tocsr(dtype)] * self.slices, format="csr")
        return blocks[
            np.arange(self.shape[0]).reshape(self.slices, self.views, -1).swapaxes(0, 1).ravel()
        ]
