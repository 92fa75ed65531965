"""Sums on tables of vectors: (view, 4, 3), as `Geometry.vectors` gives them."""

from typing import NamedTuple

import numpy as np

from recon.arrays import Array, ratio

_TOLERANCE = 2e-3  # Of a pixel, anywhere on the detector


def turned(vectors: Array, degrees: Array) -> Array:
    """Each view anticlockwise about z."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    level = (x + 1j * y) * np.exp(1j * np.radians(degrees))[:, None]
    return np.stack(np.broadcast_arrays(level.real, level.imag, z), axis=-1)


def rays_to(vectors: Array, is_cone: bool, down: Array, across: Array) -> tuple[Array, Array]:
    """(view, ..., 3): pixels this far from the detector's middle, and their rays' directions."""
    first, middle, u, v = (
        np.expand_dims(a, tuple(range(1, 1 + np.ndim(down)))) for a in vectors.swapaxes(0, 1)
    )
    pixels = middle + np.expand_dims(down, -1) * v + np.expand_dims(across, -1) * u
    return pixels, pixels - first if is_cone else np.broadcast_to(first, pixels.shape)


def nearest_the_axis(starts: Array, ways: Array) -> Array:
    """The point of each line that is nearest the z axis. An upright line's is nearest z = 0."""
    weights = np.array([1, 1, 1e-9])
    along = -np.sum(starts * ways * weights, axis=-1) / np.sum(ways**2 * weights, axis=-1)
    return starts + along[..., None] * ways


def shadows(vectors: Array, is_cone: bool, points: Array) -> tuple[Array, Array, Array]:
    """Of (view or 1, point, 3): rows and columns from the detector's middle, and magnifications."""
    first, middle, u, v = vectors.swapaxes(0, 1)
    frame = np.stack([v, u, middle - first if is_cone else first], axis=2)
    offsets = points - (first if is_cone else middle)[:, None]
    down, across, depth = np.linalg.solve(frame, offsets.swapaxes(1, 2)).swapaxes(0, 1)
    power = ratio(1, depth) if is_cone else np.ones_like(depth)
    return down * power, across * power, power


def agree(ours: Array, theirs: Array, is_cone: bool, shape: tuple[int, int]) -> bool:
    """Whether they have the same rays. A parallel beam's detector may lie anywhere along them."""
    down, across = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]]) * np.array(shape)[:, None] / 2
    pixels, ways = rays_to(theirs, is_cone, down, across)
    near, ways = nearest_the_axis(pixels, ways), ways / np.linalg.norm(ways, axis=-1, keepdims=True)
    reach = np.abs(near[..., :2]).max()
    for points in near - reach * ways / 2, near + reach * ways / 2:
        if not np.allclose(shadows(ours, is_cone, points)[:2], [[down], [across]], 0, _TOLERANCE):
            return False
    return True


class Screw(NamedTuple):
    """Every view is one view, turned about z and raised in proportion."""

    first: Array  # (4, 3), at angle 0
    rise: float  # For each degree

    @classmethod
    def of(
        cls, vectors: Array, angles: Array, is_cone: bool, shape: tuple[int, int]
    ) -> "Screw | None":
        span = float(np.ptp(angles))
        heights = vectors[[angles.argmin(), angles.argmax()], 1, 2]
        rise = float(np.diff(heights)[0]) / span if span else 0.0
        if abs(rise) * span < _TOLERANCE * np.linalg.norm(vectors[0, 3]):
            rise = 0.0
        first = cls(vectors[0], rise).vectors(-angles[:1], is_cone)[0]
        found = cls(first, rise)
        return found if agree(found.vectors(angles, is_cone), vectors, is_cone, shape) else None

    def vectors(self, angles: Array, is_cone: bool) -> Array:
        vectors = turned(self.first[None], angles)
        vectors[:, 1 - is_cone : 2, 2] += self.rise * angles[:, None]
        return vectors

    def lean(self, is_cone: bool) -> float:
        """Degrees between the beam and the plane z = 0."""
        way = np.cross(self.first[2], self.first[3]) if is_cone else self.first[0]
        return float(np.degrees(np.arcsin(abs(way[2]) / np.linalg.norm(way))))
