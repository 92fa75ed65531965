"""Shapes whose line integrals are known exactly."""

import math
from dataclasses import dataclass

import numpy as np

from recon.arrays import Array
from recon.errors import InputError


@dataclass(frozen=True)
class Ellipsoid:
    """Adds `value` (attenuation, in 1/mm) and `activity` inside it.

    `center` and `semi_axes` are (x, y, z) in mm. It is turned anticlockwise about z by
    `angle` degrees.
    """

    value: float
    center: tuple[float, float, float]
    semi_axes: tuple[float, float, float]
    angle: float = 0.0
    activity: float = 0.0

    def __post_init__(self) -> None:
        if not all(length > 0 for length in self.semi_axes):
            raise InputError(f"Semi-axes must be greater than 0, not {self.semi_axes}.")
        numbers = self.value, self.angle, self.activity, *self.center, *self.semi_axes[:2]
        if not all(map(math.isfinite, numbers)):
            raise InputError(f"A shape's numbers must be finite: {self}.")

    def section(self, z: float) -> tuple[float, float] | None:
        """The semi-axes of the ellipse in the plane z."""
        squared = 1 - ((z - self.center[2]) / self.semi_axes[2]) ** 2
        if squared <= 0:
            return None
        return self.semi_axes[0] * math.sqrt(squared), self.semi_axes[1] * math.sqrt(squared)

    @property
    def reach(self) -> float:
        """Its greatest distance from the z axis."""
        around, turn = np.linspace(0, 2 * np.pi, 360), np.exp(1j * math.radians(self.angle))
        rim = self.semi_axes[0] * np.cos(around) + 1j * self.semi_axes[1] * np.sin(around)
        return float(np.abs(complex(*self.center[:2]) + turn * rim).max())

    def chords(self, cos: Array, sin: Array, distances: Array, z: float) -> Array | float:
        """The length inside the shape of each line x cos + y sin = distance, in the plane z."""
        section = self.section(z)
        if section is None:
            return 0.0
        a, b = section
        along = cos * math.cos(math.radians(self.angle)) + sin * math.sin(math.radians(self.angle))
        shadow = b * b + (a * a - b * b) * along**2  # The square of its half-width
        miss = distances - self.center[0] * cos - self.center[1] * sin
        return 2 * a * b * np.sqrt(np.maximum(shadow - miss**2, 0)) / shadow

    def _as_unit_shape(self, start: Array, ways: Array) -> tuple[Array, Array]:
        """Rays in coordinates where this shape is at the origin, with semi-axes of 1."""
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        frame = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) / self.semi_axes
        return (start - self.center) @ frame, ways @ frame

    def ray_chords(self, start: Array, ways: Array) -> Array:
        """The length inside the shape of each line through `start` along unit vectors (..., 3)."""
        return 2 * _through_ball(*self._as_unit_shape(start, ways))[1]

    def contains(self, x: Array, y: Array, z: float) -> Array:
        section = self.section(z)
        if section is None:
            return np.zeros(np.broadcast_shapes(x.shape, y.shape), bool)
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        x, y = x - self.center[0], y - self.center[1]
        along, across = x * cos + y * sin, y * cos - x * sin
        return (along / section[0]) ** 2 + (across / section[1]) ** 2 <= 1


class Cylinder(Ellipsoid):
    """The same parameters give a cylinder along z. The last semi-axis is half its height."""

    def section(self, z: float) -> tuple[float, float] | None:
        return self.semi_axes[:2] if abs(z - self.center[2]) <= self.semi_axes[2] else None

    def ray_chords(self, start: Array, ways: Array) -> Array:
        start, ways = self._as_unit_shape(start, ways)
        middle, half = _through_ball(start[..., :2], ways[..., :2])
        climb = np.where(ways[..., 2] == 0, 1e-200, ways[..., 2])
        level, reach = -start[..., 2] / climb, 1 / np.abs(climb)
        enter = np.maximum(middle - half, level - reach)
        return np.maximum(np.minimum(middle + half, level + reach) - enter, 0)


def _through_ball(start: Array, ways: Array) -> tuple[Array, Array]:
    """The t of each line `start + t * way` nearest the origin, and half its span in a unit ball."""
    speed = np.einsum("...k,...k", ways, ways)
    middle = -np.einsum("...k,...k", ways, start) / speed
    beyond = np.einsum("...k,...k", start, start) - 1
    return middle, np.sqrt(np.maximum(middle**2 - beyond / speed, 0))


def ellipse(
    value: float,
    center: tuple[float, float],
    semi_axes: tuple[float, float],
    angle: float = 0.0,
    activity: float = 0.0,
) -> Cylinder:
    """The same ellipse in every slice. The parameters are an `Ellipsoid`'s, without z."""
    return Cylinder(value, (*center, 0.0), (*semi_axes, math.inf), angle, activity)
