"""Weighted residuals of one block of rays, for `blockwise`."""

import numpy as np

from recon.arrays import Array
from recon.compute.batch import dot


def weighted_residual(out: Array, data: Array, prediction: Array, weights: Array) -> None:
    np.subtract(data, prediction, out=out)
    out *= weights


def squared_misfit(prediction: Array, data: Array, weights: Array) -> Array:
    residual = prediction - data
    return dot(residual * weights, residual)
