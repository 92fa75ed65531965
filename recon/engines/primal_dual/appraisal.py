"""What a sample of the views shows of the object and the noise, before anything is solved."""

from typing import NamedTuple

import numpy as np

from recon.arrays import MEDIAN_DEVIATION_PER_SIGMA, Array, ratio
from recon.engines.primal_dual.steps import has_detector, ray_curvatures
from recon.engines.problem.measured import spread_lines
from recon.engines.problem.problem import Problem
from recon.engines.terms.scales import exposure

_LINES = 128
# As shares of the largest line integral: a ray through the object, and a lone ray's fault.
_THROUGH, _SPIKE = 0.1, 0.1
# Structure counts only as far as it exceeds this many times the noise's variance.
_SIGNIFICANT = 1.3
_LEAST_NOISE, _STARVED, _MOST_OVERWEIGHT = 0.02, 0.05, 3


class Appraisal(NamedTuple):
    """Each has a value for each lane. The defaults stand where no object can be made out."""

    curvature: Array  # Of the data term at a typical voxel
    voxel_noise: Array  # Of one voxel, were its neighbours known
    contrast: Array = np.array(1.0)  # The object's usual value over `voxel_noise`
    width: Array = np.array(200.0)  # Of the object, in voxels
    grain: Array = np.array(10.0)  # Its energy over that of its edges, as a length in voxels
    evenness: Array = np.array(1.0)  # 1 if all rays are as rough, and less if few hold the edges


def appraise(problem: Problem) -> Appraisal:
    wanted, noise = _LINES * (4 if len(problem.matrix.data_shape) > 2 else 1), problem.noise
    rays = problem.measured.lines(spread_lines(problem.measured, wanted))
    precisions, weights = rays.weights, ray_curvatures(rays, has_detector(problem))

    def sample(values: Array, lane: int) -> Array:
        return np.broadcast_to(values, rays.shape)[:, lane].reshape(-1, rays.columns).astype(float)

    def measure(lane: int) -> Appraisal:
        p, precision = sample(rays.data, lane), sample(precisions, lane)
        variance = ratio(noise.gain[0, lane], precision)
        if problem.stated_noise is None and has_detector(problem):
            variance *= _share_that_is_noise(p, variance)
            if rays.counts is not None:
                quantum = _quantum(sample(rays.counts, lane), precision > 0)
                variance = np.maximum(variance, ratio(quantum, precision))
        curvatures, felt = sample(weights, lane), variance
        if rays.counts is not None:
            # A dark ray among bright ones has their smoothed weight, which its noise never gets.
            felt = variance * np.minimum(ratio(_MOST_OVERWEIGHT * precision, curvatures), 1)
        found = _scales(problem, p, curvatures, felt + noise.floor[0, lane])
        return _with_object(found, problem, p, variance) if has_detector(problem) else found

    return Appraisal(*np.array([measure(lane) for lane in range(problem.lanes)]).T)


def _scales(problem: Problem, p: Array, weights: Array, variance: Array) -> Appraisal:
    """Means over the rays through the object. Arrays are (line, column), here and below."""
    presence, seen = np.maximum(p, 0), exposure(problem.matrix)
    weight = ratio(np.sum(presence * weights), presence.sum())
    spread = ratio(np.sum(presence * weights**2 * variance), presence.sum())
    noise = ratio(np.sqrt(seen * spread), seen * weight)
    return Appraisal(seen * weight, noise)


def _with_object(found: Appraisal, problem: Problem, p: Array, variance: Array) -> Appraisal:
    geometry, grid = problem.matrix.geometry, problem.matrix.grid
    assert geometry is not None
    assert grid is not None
    p, variance = _without_spikes(p, variance)
    totals, energy = p.sum(axis=1), np.sum(p * p - variance)
    if not min(totals.sum(), energy, found.voxel_noise) > 0:
        return found
    # The object as a square of one value, whose shadow has this height and width in pixels.
    height, pixel = energy / totals.sum(), geometry.pitch_at_axis
    width = np.clip(totals @ totals / energy, 1, p.shape[1])
    return found._replace(
        contrast=height / (width * pixel) / found.voxel_noise,
        width=width * pixel / grid.voxel_size,
        grain=energy / _edge_energy(p, variance, width) / width * pixel / grid.voxel_size,
        evenness=np.array(_evenness(p)),
    )


def _thirds(values: Array, span: int) -> tuple[Array, Array, Array]:
    return values[:, : -2 * span], values[:, span:-span], values[:, 2 * span :]


def _second_differences(p: Array, variance: Array, span: int) -> tuple[Array, Array]:
    """Their squares, and the noise's part in them, which is 0 beside a bad ray."""
    (left, middle, right), (before, own, after) = _thirds(p, span), _thirds(variance, span)
    are_good = (before > 0) & (own > 0) & (after > 0)
    return (left - 2 * middle + right) ** 2, (before + 4 * own + after) * are_good


def _share_that_is_noise(p: Array, variance: Array) -> float:
    """Fine structure passes for noise. Unlike noise it is absent from air, and its second
    differences grow with their span. Only as much as both signs agree on is taken off."""

    def roughness(span: int, in_air: bool) -> float:
        squares, noise = _second_differences(p, variance, span)
        level = np.sum(_thirds(p, span), axis=0)
        chosen = ((level < _THROUGH * level.max()) == in_air) & (noise > 0)
        return float(np.median(squares[chosen] / noise[chosen])) if chosen.mean() > 0.01 else np.inf

    fine, coarse, air = roughness(1, False), roughness(2, False), roughness(1, True)
    if not 0 < fine < np.inf:
        return 1.0
    return float(np.clip(max(air, fine - (coarse - fine) / 2) / fine, _LEAST_NOISE, 1))


def _quantum(counts: Array, good: Array) -> float:
    """Where many rays count 0, differences hide the noise, but the least count is a photon."""
    is_starved = np.count_nonzero(good & (counts == 0)) > _STARVED * np.count_nonzero(good)
    return float(counts[counts > 0].min()) if is_starved and counts.any() else 0.0


def _without_spikes(p: Array, variance: Array) -> tuple[Array, Array]:
    """Zingers and dead columns are no edges."""
    before, _, after = _thirds(np.pad(p, ((0, 0), (1, 1)), mode="edge"), 1)
    median, usual = (
        p.clip(np.minimum(before, after), np.maximum(before, after)),
        np.median(variance),
    )
    spikes = np.abs(p - median) > _SPIKE * median.max() + 5 * np.sqrt(usual)
    return np.where(spikes, median, p), np.where(spikes, usual, variance)


def _edge_energy(p: Array, variance: Array, width: float) -> float:
    """Sharp edges give second differences whose energy grows as the square of their span (Porod's
    law). Spans wider than the grain see too few edges, and the narrowest see only noise."""
    most, span = float(np.sum(p * p)) / width**2, 1
    while p.shape[1] > 2 * span and span <= max(width / 8, 1):
        squares, noise = _second_differences(p, variance, span)
        energy = np.sum(squares, where=(noise > 0) | (not variance.any()))
        most = max(most, (energy - _SIGNIFICANT * noise.sum()) / span**2)
        # Means over twice the span.
        first, second = variance[:, span:], variance[:, :-span]
        variance = (first + second) / 4 * ((first > 0) & (second > 0))
        p, span = (p[:, span:] + p[:, :-span]) / 2, 2 * span
    return most


def _evenness(p: Array) -> float:
    """The median of the squared second differences over their mean, as a share of that of noise."""
    left, middle, right = _thirds((p[:, 1:] + p[:, :-1]) / 2, 2)
    squares = (left - 2 * middle + right)[middle > _THROUGH * middle.max()] ** 2
    if not squares.any():
        return 1.0
    return float(np.median(squares) / squares.mean()) / MEDIAN_DEVIATION_PER_SIGMA**2
