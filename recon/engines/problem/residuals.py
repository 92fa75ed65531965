"""Weighted residuals of batches. Weights may be shared."""

from recon.arrays import Array
from recon.compute import simd
from recon.compute.batch import vectorwise
from recon.compute.jit import kernel
from recon.compute.simd import Width


def weighted_residual(out: Array, data: Array, prediction: Array, weights: Array) -> None:
    vectorwise(_weighted_residual, 0, out, data, prediction, weights)


def squared_misfit(prediction: Array, data: Array, weights: Array) -> Array:
    """For each lane."""
    return vectorwise(_squared_misfit, 1, prediction, data, weights)[0]


@kernel
def _weighted_residual(
    out: Array, data: Array, prediction: Array, weights: Array, _: Array, lanes: Width
) -> None:
    for ray in range(len(out)):
        at = ray * len(lanes)
        residual = simd.load(data, at, lanes) - simd.load(prediction, at, lanes)
        simd.store(out, at, residual * simd.load_row(weights, ray, lanes))


@kernel
def _squared_misfit(
    prediction: Array, data: Array, weights: Array, sums: Array, lanes: Width
) -> None:
    total = simd.zeros(sums, lanes)
    for ray in range(len(data)):
        at = ray * len(lanes)
        residual = simd.load(prediction, at, lanes) - simd.load(data, at, lanes)
        total = total + simd.widen(residual * simd.load_row(weights, ray, lanes) * residual)
    simd.store(sums, 0, total)
