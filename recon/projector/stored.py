"""A matrix held as SciPy CSR: a geometry's, or a user's own."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array, Csr, spans
from recon.compute import simd
from recon.compute.batch import MAX_LANES
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.compute.threads import thread_map
from recon.projector.matrix import SystemMatrix

_ENTRIES_PER_TASK = 1 << 20


@kernel
def _multiply_rows(
    starts: Array, columns: Array, entries: Array, x: Array, out: Array, lanes: Width
) -> None:
    for row in range(len(out)):
        total = simd.zeros(x, lanes)
        for entry in range(starts[row], starts[row + 1]):
            value = simd.load(x, simd.item(columns, entry) * len(lanes), lanes)
            total = simd.fma(simd.item(entries, entry), value, total)
        simd.store(out, row * len(lanes), total)


def _multiply(matrix: Csr, x: Array, out: Array) -> None:
    def run(rows: slice) -> None:
        starts = matrix.indptr[rows.start : rows.stop + 1]
        _multiply_rows(starts, matrix.indices, matrix.data, x, out[rows], simd.width(x.shape[1]))

    thread_map(run, spans(len(out), max(1, len(out) * _ENTRIES_PER_TASK // max(matrix.nnz, 1))))


class StoredMatrix(SystemMatrix):
    widest_batch = MAX_LANES

    def __init__(
        self, matrix: Csr, image_shape: tuple[int, ...], data_shape: tuple[int, ...]
    ) -> None:
        super().__init__(image_shape, data_shape)
        self._matrix = matrix
        self.nonnegative = bool(matrix.data.min(initial=0) >= 0)

    @cached_property
    def _transpose(self) -> Csr:
        return self._matrix.T.tocsr()

    def forward_into(self, x: Array, out: Array) -> None:
        _multiply(self._matrix, x, out)

    def adjoint_into(self, y: Array, out: Array) -> None:
        _multiply(self._transpose, y, out)

    def _block(self, views: Array) -> "StoredMatrix":
        data_shape = (len(views), *self.data_shape[1:])
        return StoredMatrix(self._matrix[self.rows_of(views)], self.image_shape, data_shape)

    def tocsr(self, dtype: DTypeLike = np.float32) -> Csr:
        return self._matrix.astype(dtype)
