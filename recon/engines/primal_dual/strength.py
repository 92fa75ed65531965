"""mbir's automatic penalty, from what a sample of the views shows of the object and the noise."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Array, ratio
from recon.engines.fbp import plane_of
from recon.engines.penalty import exposure
from recon.engines.primal_dual.steps import has_detector
from recon.engines.problem import Problem

_LINES = 128
# Structure counts only as far as it exceeds this many times the noise's variance.
_SIGNIFICANT = 1.3
_SPIKE = 0.1  # Of the largest line integral
_DELTA = 0.1
FORCE = [None, None]


@dataclass(frozen=True)
class Appraisal:
    """Each has a value for each lane."""

    curvature: Array  # Of the data term at a typical voxel
    voxel_noise: Array  # Of one voxel, were its neighbours known
    noise_energy: Array  # A ray's variance times its weight
    contrast: Array  # The object's usual value over `voxel_noise`
    grain: Array  # About the distance between its edges, in voxels
    sampling: Array  # Views for each voxel across it

    def penalty(self, name: str, problem: Problem) -> tuple[Array, Array]:
        """The strength and delta."""
        knee = _DELTA / np.hypot(1, 2 / self.contrast.clip(0.05))
        pull = FORCE[0] or 1.4
        strength = {"huber": pull / knee, "tv": pull * self.voxel_noise, "quadratic": pull}[name]
        FORCE[1] = self
        return strength * self.curvature, knee * self.voxel_noise


def appraise(problem: Problem, weights: Array) -> Appraisal:
    """`weights` are the data term's curvatures on the rays."""
    columns = problem.matrix.data_shape[-1] if has_detector(problem) else len(problem.data)
    count, noise = len(problem.data) // columns, problem.noise
    wanted = _LINES * (4 if len(problem.matrix.data_shape) > 2 else 1)
    # Golden-ratio steps fall in step with neither the rows nor the views.
    lines = np.unique((np.arange(wanted) * 0.6180339887 % 1 * count).astype(int))

    def sample(values: Array, lane: int) -> Array:
        own = np.broadcast_to(values, problem.data.shape)[:, lane]
        return own.reshape(count, columns)[lines if count > wanted else slice(None)].astype(float)

    def measure(lane: int) -> tuple[float, ...]:
        precision = sample(noise.weights, lane)
        rays = sample(problem.data, lane), sample(weights, lane)
        return _measure(problem, *rays, ratio(noise.gain[0, lane], precision), noise.floor[0, lane])

    return Appraisal(*np.array([measure(lane) for lane in range(problem.lanes)]).T)


def _measure(
    problem: Problem, p: Array, weights: Array, variance: Array, floor: float
) -> tuple[float, ...]:
    """One lane's `Appraisal`, from (line, column)."""
    presence, seen = np.maximum(p, 0), exposure(problem.matrix)
    weight = float(ratio(np.sum(presence * weights), presence.sum()))
    spread = float(ratio(np.sum(presence * weights**2 * (variance + floor)), presence.sum()))
    voxel_noise = float(ratio(np.sqrt(seen * spread), seen * weight))
    scales = seen * weight, voxel_noise, float(ratio(spread, weight))
    totals, squares = p.sum(axis=1), np.sum(p * p - variance, axis=1)
    geometry, grid = plane_of(problem.matrix).geometry, problem.matrix.grid
    if not (has_detector(problem) and geometry and grid and min(totals.sum(), squares.sum(), voxel_noise) > 0):
        return *scales, 1.0, 30.0, 1.0

    # The object as a square of one value, whose shadow has this height and width.
    height, pixel = squares.sum() / totals.sum(), geometry.pitch / geometry.magnification
    width = min(float(ratio(totals @ totals, totals.sum())) / height, p.shape[1]) * pixel
    grain = squares.sum() / _edge_energy(p, variance, width / pixel) / (width / pixel)
    voxels = width / grid.voxel_size
    return *scales, height / width / voxel_noise, grain * pixel / grid.voxel_size, geometry.views / voxels


def _edge_energy(p: Array, variance: Array, width: float) -> float:
    """Sharp edges give second differences whose energy grows as the square of their span (Porod's
    law). Spans wider than the grain see too few edges, and the narrowest see only noise."""
    # Zingers and dead columns are no edges.
    usual = np.median([np.roll(p, 1, axis=1), p, np.roll(p, -1, axis=1)], axis=0)
    spikes = np.abs(p - usual) > _SPIKE * usual.max() + 5 * np.sqrt(np.median(variance))
    p, variance = np.where(spikes, usual, p), np.where(spikes, np.median(variance), variance)
    energies, span, usable = [], 1, variance > 0 if variance.any() else variance == 0
    while p.shape[1] > 2 * span and (span <= width / 8 or not energies):
        left, middle, right = np.s_[:, : -2 * span], np.s_[:, span:-span], np.s_[:, 2 * span :]
        whole = usable[left] & usable[middle] & usable[right]
        energy = np.sum((p[left] - 2 * p[middle] + p[right]) ** 2, where=whole)
        noise = np.sum(variance[left] + 4 * variance[middle] + variance[right], where=whole)
        energies.append(max(energy - _SIGNIFICANT * noise, 0) / span**2)
        # Means over twice the span.
        p, variance = (p[:, span:] + p[:, :-span]) / 2, (variance[:, span:] + variance[:, :-span]) / 4
        usable, span = usable[:, span:] & usable[:, :-span], 2 * span
    return max(*energies, float(np.sum(p * p)) / width**2)
