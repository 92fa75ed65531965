"""The largest eigenvalue of A'A, which limits a gradient step."""

import numpy as np
import scipy

from recon.arrays import Array, ratio
from recon.projector.matrix import SystemMatrix

_ROUNDS = 3


def squared_norm_bound(matrix: SystemMatrix) -> float:
    """An upper bound on lambda_max(A'A). The usual power estimate errs low, which is unsafe."""
    bound = _collatz_bound if matrix.nonnegative else _lanczos_bound
    return matrix.remember("squared norm", lambda: bound(matrix.for_one_slice()))


def _normal(matrix: SystemMatrix, v: Array) -> Array:
    return matrix.adjoint_batch(matrix.forward_batch(v.reshape(-1, 1))).ravel()


def _collatz_bound(matrix: SystemMatrix) -> float:
    """For A >= 0 and any v > 0, max (A'Av) / v is a bound, and power steps tighten it."""
    v, bound = np.ones(matrix.shape[1], np.float32), 0.0
    for _ in range(_ROUNDS):
        image = _normal(matrix, v)
        bound = float(ratio(image, v).max())
        v = ratio(image, image.max())
    return bound * (1 + 1e-5)


def _lanczos_bound(matrix: SystemMatrix) -> float:
    unknowns = matrix.shape[1]
    if unknowns == 1:
        return float(_normal(matrix, np.ones(1))[0])
    operator = scipy.sparse.linalg.LinearOperator(
        (unknowns, unknowns), lambda v: _normal(matrix, v), dtype=np.float64
    )
    start = np.random.default_rng(0).standard_normal(unknowns)
    return (
        float(
            scipy.sparse.linalg.eigsh(operator, 1, v0=start, tol=1e-4, return_eigenvectors=False)[0]
        )
        * 1.001
    )
