"""Ellipsoids, whose line integrals are known exactly, and phantoms made of them."""

import math
from dataclasses import dataclass

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.geometry import Geometry, Grid


@dataclass(frozen=True)
class Ellipsoid:
    """Adds `value` inside it. `angle` turns it anticlockwise about z, in degrees."""

    value: float
    center: tuple[float, float, float]
    semi_axes: tuple[float, float, float]
    angle: float = 0.0

    def __post_init__(self) -> None:
        if not all(length > 0 for length in self.semi_axes):
            raise InputError(f"Semi-axes must be greater than 0, not {self.semi_axes}.")

    def _section(self, z: float) -> tuple[float, float] | None:
        """The semi-axes of the ellipse in the plane z."""
        squared = 1 - ((z - self.center[2]) / self.semi_axes[2]) ** 2
        if squared <= 0:
            return None
        return self.semi_axes[0] * math.sqrt(squared), self.semi_axes[1] * math.sqrt(squared)

    def chords(self, normals_rad: Array, distances: Array, z: float) -> Array:
        """The length inside the shape of each line x cos(n) + y sin(n) = t in the plane z."""
        section = self._section(z)
        if section is None:
            return np.zeros(normals_rad.shape)
        a, b = section
        x, y, _ = self.center
        turned = normals_rad - math.radians(self.angle)
        half_shadow_squared = (a * np.cos(turned)) ** 2 + (b * np.sin(turned)) ** 2
        miss = distances - x * np.cos(normals_rad) - y * np.sin(normals_rad)
        return (
            2 * a * b * np.sqrt(np.maximum(half_shadow_squared - miss**2, 0)) / half_shadow_squared
        )

    def contains(self, x: Array, y: Array, z: float) -> Array:
        section = self._section(z)
        if section is None:
            return np.zeros(np.broadcast_shapes(x.shape, y.shape), bool)
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        x, y = x - self.center[0], y - self.center[1]
        along, across = x * cos + y * sin, y * cos - x * sin
        return (along / section[0]) ** 2 + (across / section[1]) ** 2 <= 1


def ellipse(
    value: float, center: tuple[float, float], semi_axes: tuple[float, float], angle: float = 0.0
) -> Ellipsoid:
    """The same ellipse in every slice."""
    return Ellipsoid(value, (*center, 0.0), (*semi_axes, math.inf), angle)


def _sub_samples(count: int) -> Array:
    return (np.arange(count) + 0.5) / count - 0.5


def _heights(rows: int, spacing: float) -> Array:
    return (np.arange(rows) - (rows - 1) / 2) * spacing


@dataclass(frozen=True)
class Phantom:
    """A sum of shapes, in mm and 1/mm. The middle detector row is at z = 0."""

    shapes: tuple[Ellipsoid, ...]

    def project(self, geometry: Geometry, rows: int = 1, samples: int = 4) -> Array:
        """Exact line integrals (view, row, column), each the mean of `samples` across its pixel."""
        projections = np.zeros((geometry.views, rows, geometry.columns))
        for shift in _sub_samples(samples):
            lines = geometry.lines(np.arange(geometry.columns) + shift)
            for row, z in enumerate(_heights(rows, geometry.slice_spacing)):
                for shape in self.shapes:
                    projections[:, row] += shape.value * shape.chords(*lines, z)
        return projections / samples

    def render(
        self, grid: Grid, rows: int = 1, spacing: float | None = None, samples: int = 4
    ) -> Array:
        """The volume (z, y, x), each voxel the mean of `samples` x `samples` points."""
        shifts = _sub_samples(samples) * grid.voxel_size
        x, y = (grid.x[:, None] + shifts).ravel(), (grid.y[:, None] + shifts).reshape(-1, 1)
        volume = np.zeros((rows, *grid.shape))
        for row, z in enumerate(_heights(rows, spacing or grid.voxel_size)):
            for shape in self.shapes:
                inside = shape.contains(x, y, z).reshape(grid.size, samples, grid.size, samples)
                volume[row] += shape.value * inside.mean(axis=(1, 3))
        return volume
