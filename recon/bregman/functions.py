"""Legendre functions, and their Bregman distances."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from recon.arrays import Array
from recon.errors import InputError


def as_finite(name: str, values: ArrayLike) -> Array:
    array = np.array(values, np.float64)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    return array


class Legendre(ABC):
    """A strictly convex function whose gradient is invertible and steep at its domain's edge.

    For your own, supply the three abstract methods, and override whichever attributes differ.
    """

    # The domain lies in this box.
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    # Whether it is a sum of functions of one coordinate each.
    separable = False
    # Every dual vector below this has a preimage. Infinite for a super-coercive function.
    dual_limit = np.inf
    # The coordinates that it depends on. A projection leaves the others where they are.
    active: Array | bool = True

    @abstractmethod
    def __call__(self, x: Array) -> float: ...

    @abstractmethod
    def gradient(self, x: Array) -> Array: ...

    @abstractmethod
    def inverse_gradient(self, u: Array) -> Array:
        """The gradient of the conjugate function."""

    def distance(self, x: Array, z: Array) -> float:
        """D(x, z) = f(x) - f(z) - <grad f(z), x - z>  (eq. 1)."""
        return self(x) - self(z) - float(self.gradient(z) @ (x - z))

    def is_interior(self, x: Array) -> bool:
        return bool(np.all((x > self.lower) & (x < self.upper)))

    def step(self, x: Array, change: Array) -> Array:
        """The point whose gradient is that of x, plus `change`."""
        return np.where(self.active, self.inverse_gradient(self.gradient(x) + change), x)


class _Weighted(Legendre):
    """sum_j w_j phi(x_j). Zero weights are allowed, as the rows of a sparse matrix have them."""

    separable = True

    def __init__(self, weights: ArrayLike = 1.0) -> None:
        self.weights = as_finite("Weights", weights)
        if (self.weights < 0).any() or not self.weights.any():
            raise InputError("Weights must be 0 or more, and not all 0.")
        self.active = self.weights > 0

    def _sum(self, terms: Array) -> float:
        return float(np.sum(self.weights * np.where(self.active, terms, 0)))

    def _unweight(self, u: Array) -> Array:
        return u / np.where(self.active, self.weights, 1)


class Energy(_Weighted):
    """sum w x^2 / 2, with `weights` w. Its projections are the orthogonal ones."""

    def __call__(self, x: Array) -> float:
        return self._sum(x * x / 2)

    def gradient(self, x: Array) -> Array:
        return self.weights * x

    def inverse_gradient(self, u: Array) -> Array:
        return self._unweight(u)

    def distance(self, x: Array, z: Array) -> float:
        return self(x - z)


class Quadratic(Legendre):
    """x'Hx / 2, for a symmetric positive definite `matrix` H."""

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = as_finite("H", matrix)
        try:
            if not np.allclose(self.matrix, self.matrix.T):
                raise ValueError
            self.factor = linalg.cholesky(self.matrix)
        except ValueError:
            raise InputError("H must be square, symmetric and positive definite.") from None

    def __call__(self, x: Array) -> float:
        return float(x @ self.matrix @ x / 2)

    def gradient(self, x: Array) -> Array:
        return self.matrix @ x

    def inverse_gradient(self, u: Array) -> Array:
        return linalg.cho_solve((self.factor, False), u)

    def distance(self, x: Array, z: Array) -> float:
        return self(x - z)


class Entropy(_Weighted):
    """sum w (x log x - x), for x >= 0 and `weights` w. Its distance is Kullback-Leibler's."""

    lower = 0.0

    def __call__(self, x: Array) -> float:
        return self._sum(-special.entr(x) - x)

    def gradient(self, x: Array) -> Array:
        return special.xlogy(self.weights, x)

    def inverse_gradient(self, u: Array) -> Array:
        return np.maximum(np.exp(self._unweight(u)), np.finfo(float).tiny)

    def distance(self, x: Array, z: Array) -> float:
        return self._sum(special.kl_div(x, z))


class FermiDirac(_Weighted):
    """sum w [(x - lower) log(x - lower) + (upper - x) log(upper - x)], with `weights` w."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, weights: ArrayLike = 1.0) -> None:
        super().__init__(weights)
        self.lower, self.upper = as_finite("The box", lower), as_finite("The box", upper)
        if np.any(self.lower >= self.upper):
            raise InputError("The box needs lower < upper in every coordinate.")

    def __call__(self, x: Array) -> float:
        return self._sum(-special.entr(x - self.lower) - special.entr(self.upper - x))

    def gradient(self, x: Array) -> Array:
        return special.xlogy(self.weights, x - self.lower) - special.xlogy(
            self.weights, self.upper - x
        )

    def inverse_gradient(self, u: Array) -> Array:
        x = self.lower + (self.upper - self.lower) * special.expit(self._unweight(u))
        # Rounding must not land on a bound, where the gradient is infinite.
        return np.clip(x, np.nextafter(self.lower, np.inf), np.nextafter(self.upper, -np.inf))

    def distance(self, x: Array, z: Array) -> float:
        below = special.kl_div(x - self.lower, z - self.lower)
        return self._sum(below + special.kl_div(self.upper - x, self.upper - z))


class Burg(_Weighted):
    """-sum w log x, for x > 0 and `weights` w. Not super-coercive: its gradients are negative."""

    lower = 0.0
    dual_limit = 0.0

    def __call__(self, x: Array) -> float:
        return self._sum(-np.log(x)) if self.is_interior(x) else np.inf

    def gradient(self, x: Array) -> Array:
        return -self.weights / x

    def inverse_gradient(self, u: Array) -> Array:
        if np.any((u >= 0) & self.active):
            raise InputError(
                "A step left the range of the gradient of Burg's entropy, which is not "
                "super-coercive. Give it larger weights, or use Entropy."
            )
        return -1 / self._unweight(np.where(self.active, u, -1))

    def distance(self, x: Array, z: Array) -> float:
        return self._sum(x / z - 1 - np.log(x / z)) if self.is_interior(x) else np.inf
