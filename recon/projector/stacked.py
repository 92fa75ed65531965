"""One matrix for a whole volume, for penalties that couple its slices."""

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
    """The same 2-D matrix on each slice. Slices are the last axis of its image and its data."""

    def __init__(self, plane: SystemMatrix, slices: int) -> None:
        super().__init__((*plane.image_shape, slices), (*plane.data_shape, slices))
        self._plane, self._slices = plane, slices
        self.nonnegative = plane.nonnegative

    def _by_batches(self, apply: Callable[[Array], Array], values: Array, out: Array) -> None:
        planes = values.reshape(-1, self._slices * values.shape[1])
        results = out.reshape(-1, planes.shape[1])
        for part in spans(planes.shape[1], batch.MAX_LANES):
            result = apply(batch.pack(planes[:, part].T, values.dtype))
            batch.blockwise(np.copyto, results[:, part], result[:, : part.stop - part.start])

    def forward_into(self, x: Array, out: Array) -> None:
        self._by_batches(self._plane.forward_batch, x, out)

    def adjoint_into(self, y: Array, out: Array) -> None:
        self._by_batches(self._plane.adjoint_batch, y, out)

    def _block(self, views: Array) -> "StackedMatrix":
        return StackedMatrix(self._plane.block(views), self._slices)

    def squared_entries(self) -> float:
        return self._plane.squared_entries() * self._slices

    def tocsr(self, dtype: DTypeLike = np.float32) -> "csr_array":
        from scipy import sparse

        identity = sparse.eye_array(self._slices, dtype=dtype)
        return sparse.kron(self._plane.tocsr(dtype), identity, format="csr")
