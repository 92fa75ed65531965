"""Matrices of a whole volume, for problems whose slices are coupled."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array
from recon.projector.matrix import SystemMatrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class StackedMatrix(SystemMatrix):
    """The same 2-D matrix on each slice: from (z, y, x) to (view, row, column)."""

    widest_batch = 1

    def __init__(self, plane: SystemMatrix, slices: int) -> None:
        views, *across = plane.data_shape
        super().__init__((slices, *plane.image_shape), (views, slices, *across))
        self.plane, self.slices = plane, slices
        self.nonnegative, self.ringing, self.grid = plane.nonnegative, plane.ringing, plane.grid

    def _planes(self, x: Array, y: Array, lane: int) -> tuple[Array, Array]:
        return x[:, lane].reshape(self.image_shape), y[:, lane].reshape(self.data_shape).swapaxes(
            0, 1
        )

    def forward_into(self, x: Array, out: Array) -> None:
        for lane in range(x.shape[1]):
            self.plane.by_batches(self.plane.forward_batch, *self._planes(x, out, lane))

    def adjoint_into(self, y: Array, out: Array) -> None:
        for lane in range(y.shape[1]):
            self.plane.by_batches(self.plane.adjoint_batch, *self._planes(out, y, lane)[::-1])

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
