"""Find a point in several convex sets."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from recon.arrays import Array
from recon.bregman.functions import Energy, Entropy, FermiDirac, Legendre, Quadratic, as_finite
from recon.bregman.iteration import Observer, Run, starting_point, sweep
from recon.bregman.roots import bisect_each
from recon.bregman.sets import ConvexSet
from recon.errors import InputError

# For each h, the f whose Hessian it bounds when their weights are equal.
_DOMINATED = {FermiDirac: (FermiDirac, Entropy), Entropy: (Entropy,), Energy: (Energy, Quadratic)}


class DominanceError(InputError):
    """D_h >= D_f does not hold, so the convergence theorems do not apply."""


def sgp(
    sets: Sequence[ConvexSet],
    f: Legendre,
    start: ArrayLike,
    *,
    iterations: int = 1000,
    tolerance: float = 1e-12,
    callback: Observer | None = None,
) -> Run:
    """Bregman's successive generalised projections (eq. 3): project on `sets` in turn, in D_f.

    Examples
    --------
    >>> from recon.bregman import Entropy, Hyperplane, sgp
    >>> sgp([Hyperplane([1, 1], 1)], Entropy(), start=[1, 3]).x.round(6)
    array([0.25, 0.75])
    """
    steps = [partial(convex.nearest, f=f) for convex in sets]
    return sweep([*steps], starting_point(start, f), iterations, tolerance, callback)


def msgp(
    sets: Sequence[ConvexSet],
    functions: Sequence[Legendre],
    h: Legendre,
    start: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    iterations: int = 1000,
    tolerance: float = 1e-12,
    callback: Observer | None = None,
) -> Run:
    """Multidistance SGP (eq. 7). With p the projection of x on `sets[i]` in `functions[i]`,

        grad h(x+) = grad h(x) + c_i (grad f_i(p) - grad f_i(x)).

    It converges if D_h >= c_i D_fi. Left out, the `scales` c_i are the largest that `safe_scale`
    knows. For hyperplanes, the limit is the solution nearest to the start in D_h (Theorem 3.1).
    """
    _check_pairs(sets, functions)
    x = starting_point(start, h)
    if np.isfinite(h.dual_limit):
        raise InputError(f"h must be super-coercive, and {type(h).__name__} is not. Use sgp.")
    known = [safe_scale(h, f) for f in functions]
    if scales is None and None in known:
        name = type(functions[known.index(None)]).__name__
        raise DominanceError(
            f"No scale is known that makes {type(h).__name__} dominate {name}. Choose another h, "
            "or give scales=, which are then checked at every step."
        )
    chosen = np.broadcast_to(as_finite("Scales", known if scales is None else scales), len(sets))  # type: ignore[arg-type]
    if (chosen <= 0).any():
        raise InputError("Scales must be greater than 0.")

    def step(index: int, x: Array) -> Array:
        f, scale = functions[index], chosen[index]
        following = h.step(x, scale * (f.gradient(sets[index].nearest(x, f)) - f.gradient(x)))
        if not scale <= (known[index] or 0) * (1 + 1e-12):
            _check_dominance(h, f, scale, following, x, index, known[index])
        return following

    steps = [partial(step, index) for index in range(len(sets))]
    return sweep([*steps], x, iterations, tolerance, callback)


def _check_pairs(sets: Sequence[ConvexSet], functions: Sequence[Legendre]) -> None:
    if len(sets) != len(functions) or not sets:
        raise InputError(
            f"There are {len(sets)} sets and {len(functions)} functions. Give one each."
        )


def _check_dominance(
    h: Legendre, f: Legendre, scale: float, x: Array, z: Array, index: int, safe: float | None
) -> None:
    if f.is_interior(x):
        rounding = 1e-12 * (abs(h(x)) + scale * abs(f(x)) + np.abs(h.gradient(z)) @ np.abs(x))
        if scale * f.distance(x, z) <= h.distance(x, z) + rounding:
            return
    remedy = "Lower its scale" if safe is None else f"Use a scale of at most {safe:.6g}"
    raise DominanceError(f"D_h does not dominate {scale:g} times D_f for set {index}. {remedy}.")


def safe_scale(h: Legendre, f: Legendre) -> float | None:
    """A c for which D_h >= c D_f throughout the domain of h, or None if none is known."""
    if f is h:
        return 1.0
    if not (np.all(np.greater_equal(h.lower, f.lower)) and np.all(np.less_equal(h.upper, f.upper))):
        return None
    # In each case below, Hess h >= diag(curvature) * (Hess f / f's weights).
    if isinstance(h, FermiDirac) and type(f) in (Energy, Quadratic):
        curvature = 4 * h.weights / (h.upper - h.lower)
    elif isinstance(h, FermiDirac | Entropy | Energy) and type(f) in _DOMINATED.get(type(h), ()):
        curvature = h.weights
    elif isinstance(h, Quadratic) and isinstance(f, Energy | Quadratic):
        matrix = f.matrix if isinstance(f, Quadratic) else np.eye(len(h.matrix)) * f.weights
        return float(1 / linalg.eigvalsh(matrix, h.matrix)[-1])
    else:
        return None

    if not np.all(curvature > 0):
        return None
    if isinstance(f, Quadratic):
        return float(1 / linalg.eigvalsh(f.matrix, np.eye(len(f.matrix)) * curvature)[-1])
    return float(1 / np.max(f.weights / curvature))  # type: ignore[attr-defined]


def multiprojection(
    sets: Sequence[ConvexSet],
    functions: Sequence[Legendre],
    start: ArrayLike,
    *,
    weights: ArrayLike = 1.0,
    iterations: int = 1000,
    tolerance: float = 1e-12,
    callback: Observer | None = None,
) -> Run:
    """The simultaneous method of Censor and Elfving (1994). With p_i the projection of x on
    `sets[i]` in `functions[i]`, and `weights` w,

        sum_i w_i grad f_i(x+) = sum_i w_i grad f_i(p_i).

    It needs no dominating function, but must solve that equation at every step.
    """
    _check_pairs(sets, functions)
    shares = np.broadcast_to(as_finite("Weights", weights), len(sets))
    if (shares <= 0).any():
        raise InputError("Weights must be greater than 0.")

    def total_gradient(points: Sequence[Array]) -> Array:
        terms = zip(shares, functions, points, strict=True)
        return np.sum([share * f.gradient(point) for share, f, point in terms], axis=0)

    def step(x: Array) -> Array:
        points = [convex.nearest(x, f) for convex, f in zip(sets, functions, strict=True)]
        target = total_gradient(points)

        def residual(point: Array) -> Array:
            return total_gradient([point] * len(sets)) - target

        if not all(f.separable for f in functions):
            return _newton(residual, x, functions)
        low, high = np.min(points, axis=0), np.max(points, axis=0)
        for f in functions:
            low, high = np.maximum(low, f.lower), np.minimum(high, f.upper)
        with np.errstate(divide="ignore"):
            return bisect_each(residual, low, high)

    return sweep([step], starting_point(start, *functions), iterations, tolerance, callback)


def _newton(residual: Callable[[Array], Array], x: Array, functions: Sequence[Legendre]) -> Array:
    """Damped, so that it stays inside every domain. The Jacobian is by finite differences."""
    for _ in range(100):
        error = residual(x)
        room = np.min([np.minimum(x - f.lower, f.upper - x) for f in functions], axis=0)
        nudges = 1e-6 * np.minimum(room, np.abs(x).max() or 1.0)
        columns = [(residual(x + nudge) - error) / nudge.sum() for nudge in np.diag(nudges)]
        move = -np.linalg.solve(np.transpose(columns), error)
        for _ in range(60):
            inside = all(f.is_interior(x + move) for f in functions)
            if inside and np.linalg.norm(residual(x + move)) < np.linalg.norm(error):
                break
            move /= 2
        else:
            return x  # Rounding allows no better.
        x = x + move
    return x
