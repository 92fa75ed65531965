"""A user's own matrix or `LinearOperator`, as a `SystemMatrix`."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from recon.arrays import Array
from recon.compute.batch import MAX_LANES
from recon.errors import InputError
from recon.projector.matrix import SystemMatrix
from recon.projector.stored import StoredMatrix


class OperatorMatrix(SystemMatrix):
    """Some rows of a `LinearOperator`. A block costs as much as the whole operator."""

    widest_batch = MAX_LANES  # The operator may not be safe to call from several threads.

    def __init__(self, operator: LinearOperator, image_shape: tuple[int, ...], rows: Array) -> None:
        super().__init__(image_shape, (len(rows),))
        self._operator, self._rows = operator, rows

    def forward_into(self, x: Array, out: Array) -> None:
        for lane in range(x.shape[1]):
            out[:, lane] = self._operator.matvec(x[:, lane].copy())[self._rows]

    def adjoint_into(self, y: Array, out: Array) -> None:
        for lane in range(y.shape[1]):
            whole = np.zeros(self._operator.shape[0], y.dtype)
            np.add.at(whole, self._rows, y[:, lane])
            out[:, lane] = self._operator.rmatvec(whole)

    def _block(self, views: Array) -> "OperatorMatrix":
        block = OperatorMatrix(self._operator, self.image_shape, self._rows[views])
        block.nonnegative = self.nonnegative
        return block


def as_system_matrix(matrix: Any, image_shape: tuple[int, ...] | None = None) -> SystemMatrix:
    if isinstance(matrix, SystemMatrix):
        if image_shape not in (None, matrix.image_shape):
            raise InputError(f"This matrix has image_shape {matrix.image_shape}: omit it.")
        return matrix
    if not isinstance(matrix, LinearOperator) and not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    if len(matrix.shape) != 2 or 0 in matrix.shape or np.dtype(matrix.dtype).kind not in "biuf":
        raise InputError("The matrix must be a real 2-D array, sparse matrix or LinearOperator.")
    rays, unknowns = matrix.shape
    image_shape = tuple(image_shape or (unknowns,))
    if math.prod(image_shape) != unknowns:
        raise InputError(f"image_shape {image_shape} does not match the {unknowns} matrix columns.")
    if isinstance(matrix, LinearOperator):
        return _wrap_operator(matrix, image_shape)
    dtype = np.float32 if matrix.dtype == np.float32 else np.float64
    stored = sparse.csr_array(matrix, dtype=dtype, copy=True)
    stored.sum_duplicates()
    stored.eliminate_zeros()
    if not np.isfinite(stored.data).all():
        raise InputError("The matrix holds NaN or infinity. Replace those entries.")
    return StoredMatrix(stored, image_shape, (rays,))


def _wrap_operator(operator: LinearOperator, image_shape: tuple[int, ...]) -> OperatorMatrix:
    """Its entries are out of sight, so probe for negative ones with a few sparse vectors."""
    rays, unknowns = operator.shape
    try:
        operator.rmatvec(np.zeros(rays))
    except NotImplementedError:
        raise InputError("The LinearOperator has no adjoint. Give it an rmatvec.") from None
    wrapped = OperatorMatrix(operator, image_shape, np.arange(rays))
    probes = np.random.default_rng(0).random((unknowns, 8)) < np.geomspace(1 / unknowns, 1, 8)
    answers = wrapped.forward_batch(probes.astype(np.float64))
    wrapped.nonnegative = bool(answers.min() >= -1e-6 * np.abs(answers).max())
    return wrapped
