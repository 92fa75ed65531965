"""The split feasibility problem: find x in K with Ax in Q."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from recon.arrays import Array
from recon.bregman.iteration import Observer, Run, starting_point, sweep
from recon.bregman.sets import ConvexSet
from recon.errors import InputError

_DENSE_UP_TO = 200


def _operator(matrix: Any, x: Array) -> LinearOperator:
    operator = aslinearoperator(matrix if hasattr(matrix, "shape") else np.array(matrix, float))
    if operator.shape[1] != len(x):
        raise InputError(f"A has {operator.shape[1]} columns, but the start has {len(x)} values.")
    return operator


def _largest_eigenvalue(operator: LinearOperator) -> float:
    """Of A'A."""
    normal, size = operator.T @ operator, operator.shape[1]
    if size <= _DENSE_UP_TO:
        return float(linalg.eigvalsh(normal @ np.eye(size))[-1])
    return float(eigsh(normal, 1, v0=np.random.default_rng(0).random(size), tol=1e-10)[0][0])


def _check_step(step: float) -> None:
    if not 0 < step < 2:
        raise InputError(f"step = {step} is unsafe. It must be above 0 and below 2.")


def split_feasibility(
    matrix: Any,
    k: ConvexSet,
    q: ConvexSet,
    start: ArrayLike,
    *,
    step: float = 1.0,
    iterations: int = 1000,
    tolerance: float = 1e-12,
    callback: Observer | None = None,
) -> Run:
    """x+ = P_K(x + g A'(P_Q(Ax) - Ax)), with g = step / lambda_max(A'A)  (eq. 28).

    It converges for 0 < step < 2 and any shape of A. With no solution, it finds the x in K whose
    Ax is nearest to Q. A is `matrix`: an array, a sparse matrix or a `LinearOperator`.
    """
    _check_step(step)
    x = starting_point(start)
    operator = _operator(matrix, x)
    length = step / (_largest_eigenvalue(operator) or 1.0)

    def advance(x: Array) -> Array:
        image = operator @ x
        return k.project(x + length * operator.rmatvec(q.project(image) - image))

    return sweep([advance], x, iterations, tolerance, callback)


def split_feasibility_tall(
    matrix: Any,
    k: ConvexSet,
    q: ConvexSet,
    start: ArrayLike,
    *,
    step: float = 1.0,
    iterations: int = 1000,
    tolerance: float = 1e-12,
    callback: Observer | None = None,
) -> Run:
    """The chapter's case 3 (eq. 40), for a small `matrix` A of full column rank. With B = (A'A)^-1,

        x+ = B A' P_Q(A v),   v = x + g B (P_K(x) - x),   g = step * lambda_min(A'A),

    for 0 < step < 2. Iterates enter K only in the limit. If Q is one point, the first step gives
    plain least squares and K has no effect, so give Q some width.
    """
    _check_step(step)
    x = starting_point(start)
    dense = _operator(matrix, x) @ np.eye(len(x))
    left, singular, right = linalg.svd(dense, full_matrices=False)
    if (
        len(singular) < len(x)
        or singular[-1] <= singular[0] * max(dense.shape) * np.finfo(float).eps
    ):
        raise InputError("Case 3 needs A to have full column rank. Use split_feasibility.")
    damping = step * (singular[-1] / singular) ** 2

    def advance(x: Array) -> Array:
        v = x + right.T @ (damping * (right @ (k.project(x) - x)))
        return right.T @ (left.T @ q.project(dense @ v) / singular)

    return sweep([advance], x, iterations, tolerance, callback)
