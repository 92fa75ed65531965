"""Closed convex sets, each with its Bregman projection."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import lsq_linear

from recon.arrays import Array, ratio
from recon.bregman.functions import Energy, Legendre, Quadratic, as_finite
from recon.bregman.roots import bisect_each, root_from_zero
from recon.errors import InputError


class ConvexSet(ABC):
    """For your own, supply `nearest`."""

    def project(self, z: ArrayLike, f: Legendre | None = None) -> Array:
        """The x in the set with the least D_f(x, z) (eq. 2). With no f, the orthogonal one."""
        f, point = f or Energy(), np.array(z, np.float64)
        if not f.is_interior(point):
            raise InputError(
                f"The point to project is not inside the domain of {type(f).__name__}."
            )
        return self.nearest(point, f)

    @abstractmethod
    def nearest(self, z: Array, f: Legendre) -> Array:
        """`project`, for a z that is known to be inside the domain of f."""


def _inside(x: Array, f: Legendre) -> Array:
    if not f.is_interior(x):
        raise InputError("The set does not meet the interior of the function's domain.")
    return x


def _no_projection(shape: ConvexSet, f: Legendre) -> InputError:
    return InputError(
        f"A {type(shape).__name__} needs a separable or Quadratic function, and "
        f"{type(f).__name__} is neither. Set `separable = True` on it if it is."
    )


class Point(ConvexSet):
    """x = point."""

    def __init__(self, point: ArrayLike) -> None:
        self.point = as_finite("The point", point)

    def nearest(self, z: Array, f: Legendre) -> Array:
        return _inside(np.broadcast_to(self.point, z.shape).copy(), f)


class Slab(ConvexSet):
    """lower <= <normal, x> <= upper."""

    def __init__(self, normal: ArrayLike, lower: float, upper: float) -> None:
        self.normal, self.lower, self.upper = as_finite("The normal", normal), lower, upper
        if not self.normal.any() or not lower <= upper:
            raise InputError("A slab needs a normal that is not 0, and lower <= upper.")

    def nearest(self, z: Array, f: Legendre) -> Array:
        """grad f(x) = grad f(z) + t normal, with the t that reaches the nearer face."""
        height = float(self.normal @ z)
        gap = min(max(height, self.lower), self.upper) - height
        if gap == 0:
            return z
        if np.any((self.normal != 0) & ~np.asarray(f.active)):
            raise InputError("The function has zero weight on a coordinate that the set involves.")
        direction, target = np.sign(gap) * self.normal, np.sign(gap) * (height + gap)
        if isinstance(f, Energy | Quadratic):
            move = f.inverse_gradient(direction)
            return z + abs(gap) / (direction @ move) * move

        involved = direction != 0
        corner = np.where(direction > 0, f.upper, f.lower)
        if not direction[involved] @ corner[involved] > target:
            raise InputError("The set does not meet the interior of the function's domain.")
        rising = direction > 0
        limit = np.min((f.dual_limit - f.gradient(z)[rising]) / direction[rising], initial=np.inf)

        def excess(t: float) -> float:
            return direction @ f.step(z, t * direction) - target if t else -abs(gap)

        return f.step(z, root_from_zero(excess, limit) * direction)


class Hyperplane(Slab):
    """<normal, x> = offset."""

    def __init__(self, normal: ArrayLike, offset: float) -> None:
        super().__init__(normal, offset, offset)


class HalfSpace(Slab):
    """<normal, x> <= offset."""

    def __init__(self, normal: ArrayLike, offset: float) -> None:
        super().__init__(normal, -np.inf, offset)


class Box(ConvexSet):
    """lower <= x <= upper, in every coordinate."""

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.lower, self.upper = np.array(lower, np.float64), np.array(upper, np.float64)
        if not np.all(self.lower <= self.upper):
            raise InputError("A box needs lower <= upper in every coordinate.")

    def nearest(self, z: Array, f: Legendre) -> Array:
        x = np.clip(z, self.lower, self.upper)
        if f.separable or np.array_equal(x, z):
            return _inside(x, f)
        if not isinstance(f, Quadratic):
            raise _no_projection(self, f)
        # H couples the coordinates, so clipping is wrong: this is bounded least squares.
        lower, upper = (np.broadcast_to(bound, z.shape) for bound in (self.lower, self.upper))
        if (free := lower < upper).any():
            target = f.factor @ (z - x * ~free)
            bounds = lower[free], upper[free]
            x[free] = lsq_linear(f.factor[:, free], target, bounds, "bvls", tol=1e-14).x
        return x


class Ball(ConvexSet):
    """|x - center| <= radius."""

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self.center, self.radius = as_finite("The centre", center), radius
        if not radius > 0:
            raise InputError("A ball needs a radius above 0. For one point, use Point.")

    def nearest(self, z: Array, f: Legendre) -> Array:
        """grad f(x) + t (x - center) = grad f(z), with the t that puts x on the sphere."""
        center = np.broadcast_to(self.center, z.shape)
        reach = float(np.linalg.norm(z - center))
        if reach <= self.radius:
            return z
        closest = np.clip(center, f.lower, f.upper)
        if np.linalg.norm(closest - center) >= self.radius:
            raise InputError("The set does not meet the interior of the function's domain.")
        slope = f.gradient(z)

        def pulled(t: float) -> Array:
            if isinstance(f, Energy):
                return center + ratio(f.weights, f.weights + t) * (z - center)
            if isinstance(f, Quadratic):
                return np.linalg.solve(f.matrix + t * np.eye(len(z)), slope + t * center)
            if not f.separable:
                raise _no_projection(self, f)
            with np.errstate(divide="ignore"):
                ends = np.minimum(z, closest), np.maximum(z, closest)
                return bisect_each(lambda x: f.gradient(x) + t * (x - center) - slope, *ends)

        def slack(t: float) -> float:
            return self.radius - (float(np.linalg.norm(pulled(t) - center)) if t else reach)

        return pulled(root_from_zero(slack))
