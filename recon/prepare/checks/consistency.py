"""Could any object have cast these shadows? A coarse fit says, in a few milliseconds.

The object is a grid of Gaussian blobs, whose projections are known for any geometry. What is the
same in every view, or in every column, is left out: stripes and flicker would do as much.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from threadpoolctl import ThreadpoolController

from recon.arrays import Array, ratio, robust_deviation
from recon.geometry import FanBeam, Geometry

VIEWS = 56
_BLOBS = 6.5  # From the axis to the rim
_RIDGE, _STILL = 1e-5, 1e-7
_UNEXPLAINED = 0.6  # Of noise. The means and the blobs take up the rest
_ONLY_NOISE = 1.5  # Times its expected energy
# On matrices this small, NumPy's and SciPy's pools of threads only wait for each other.
_on_one_thread = ThreadpoolController().wrap(limits=1, user_api="blas")


def spread_views(geometry: Geometry) -> Array:
    order = np.argsort(geometry.angles, kind="stable")
    return order[np.unique(np.linspace(0, len(order) - 1, VIEWS).round().astype(int))]


@dataclass(frozen=True)
class Shadows:
    """A few views (slice, view, column), and the columns that the object falls on."""

    values: Array
    first: int
    last: int
    noise: float

    @classmethod
    def of(cls, values: Array) -> "Shadows":
        columns = values.shape[2]
        width = max(1, columns // 48)
        coarse = values[..., : columns // width * width].reshape(*values.shape[:2], -1, width)
        shadow = coarse.mean(axis=3).max(axis=(0, 1))
        lit = np.flatnonzero(shadow >= min(0.08 * shadow.max(), shadow.max()))
        last = columns if lit[-1] == len(shadow) - 1 else (lit[-1] + 1) * width
        bends = np.diff(values[:, ::8] - values[:, 1::8][:, :1], 2)
        return cls(
            values, int(lit[0]) * width, int(last) - 1, robust_deviation(bends) / np.sqrt(12)
        )

    @property
    def cut_sides(self) -> Array:
        return np.array([self.first == 0, self.last == self.values.shape[2] - 1])

    def misfit(self, geometry: Geometry) -> float:
        """The share of their variation that no object explains, about any likely axis.

        It is NaN, and so neither better nor worse than any other, if they vary only as noise.
        """
        angles, masses = np.radians(geometry.angles), self.values.sum(axis=0, dtype=float)
        middles = ratio(masses @ np.arange(geometry.columns), masses.sum(axis=1))
        turning = np.array([np.ones_like(angles), np.cos(angles), np.sin(angles)]).T
        fitted = float(np.clip(np.linalg.lstsq(turning, middles)[0][0], self.first, self.last))
        if geometry.center is None or abs(fitted - geometry.center) < 0.02 * (
            self.last - self.first
        ):
            return self.misfit_about(replace(geometry, center=fitted))
        return min(self.misfit_about(one) for one in (geometry, replace(geometry, center=fitted)))

    @_on_one_thread
    def misfit_about(self, geometry: Geometry) -> float:
        """The same about this geometry's axis, give or take a few hundredths of the object."""
        axis, cut, columns = geometry.axis_column, self.cut_sides, np.arange(geometry.columns)
        reach = max(axis - self.first, self.last - axis, 4) * (1.4 if cut.any() else 1.05)
        blur = 0.85 * reach / _BLOBS
        ends = np.array([self.first, self.last]) + np.where(cut, 2.5, -1.5) * [blur, -blur]
        places = np.arange(ends[0], max(ends[1], ends[0] + blur), 0.9 * blur)
        offsets = (columns[:, None] - places) / blur
        bell = np.exp(-(offsets**2) / 2)
        blurred = [
            (self.values @ weights.astype(np.float32)).transpose(1, 2, 0).astype(float)
            for weights in (bell, bell * offsets)
        ]
        data, slopes = map(_varying, blurred)
        noise = self.noise**2 * np.sum(bell**2) * data.size / len(places)
        if np.sum(data**2) <= max(_STILL * np.sum(blurred[0] ** 2), _ONLY_NOISE * noise):
            return math.nan
        basis = _varying(_blobs(geometry, places, reach, blur)).astype(float)
        gram = basis.T @ basis
        gram[np.diag_indices(len(gram))] += _RIDGE * gram.diagonal().max() + 1e-30
        both = np.hstack([data, slopes])
        explained = linalg.solve_triangular(linalg.cholesky(gram), basis.T @ both, trans="T")
        rest = (both.T @ both - explained.T @ explained).reshape(2, -1, 2, data.shape[1])
        (plain, cross), (_, bend) = np.trace(rest, axis1=1, axis2=3)
        nudge = np.clip(ratio(-cross, bend), -0.3, 0.3)
        misfit = plain + 2 * nudge * cross + nudge**2 * bend
        return float(max(misfit - _UNEXPLAINED * noise, misfit / 6) / np.sum(data**2))


def _varying(rays: Array) -> Array:
    """(ray, k), from (view, column, k)."""
    rays = rays - rays.mean(axis=0)
    return (rays - rays.mean(axis=1, keepdims=True)).reshape(-1, rays.shape[2])


def _blobs(geometry: Geometry, places: Array, reach: float, blur: float) -> Array:
    """(view, column, blob)."""
    steps = np.arange(-_BLOBS, _BLOBS + 0.1) / _BLOBS
    points = (steps + 1j * steps[:, None]).ravel()
    points = points[np.abs(points) < 1.03] * reach * geometry.pitch_at_axis
    normals, distances = geometry.lines(places)
    turned = np.exp(-1j * normals).astype(np.complex64)[..., None] * points.astype(np.complex64)
    width = np.array(blur * geometry.pitch_at_axis, np.float32)
    if isinstance(geometry, FanBeam):  # The detector's blur is wider far from the source.
        width = width * np.maximum(1 + turned.imag / np.float32(geometry.source_distance), 0.3)
    misses = (turned.real - distances.astype(np.float32)[:, None]) / width
    return np.exp(-np.minimum(misses**2, 60) / 2) * (blur * geometry.pitch_at_axis / width)
