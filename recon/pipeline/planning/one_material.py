"""`--support disc` and `--upper solid`: bounds for an object cut from one material."""

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.geometry import Grid
from recon.options import Options
from recon.prepare.cleaning.steps import clean_rows
from recon.prepare.disc import disc_mask, fit_disc
from recon.prepare.survey import spread_rows
from recon.projector import slice_matrix
from recon.scan import Scan

# Some rays miss every hole. Noise lifts the very densest, so those are passed over.
_SOLID_QUANTILE = 0.95
# Shorter rays, as a share of the longest, depend too much on where the outline runs.
_SHORTEST = 0.3


def _sinogram(scan: Scan, options: Options, row: int) -> Array:
    return clean_rows(scan, options.changed(dtype="float32"), slice(row, row + 1))[0].bridged()[0]


def disc_support(scan: Scan, options: Options, grid: Grid) -> Array:
    """(z, y, x). A slice that is not round, or is empty, is left free."""
    discs = [fit_disc(_sinogram(scan, options, row), scan.geometry) for row in range(scan.rows)]
    if not any(discs):
        raise InputError(
            "--support disc found no round object whose edges are in view. Use --support auto."
        )
    return np.array([disc_mask(d, grid) if d else np.ones(grid.shape, bool) for d in discs])


def material_value(scan: Scan, options: Options, grid: Grid, support: Array) -> float:
    """The material's attenuation: the mean along the rays that cross the support and no hole."""
    matrix, means = slice_matrix(scan.geometry, grid), []
    masks = np.broadcast_to(support.reshape(len(support), -1), (scan.rows, grid.size**2))
    for row in spread_rows(scan.rows).tolist():
        lengths = matrix.forward(masks[row]).reshape(matrix.data_shape)
        long = lengths > _SHORTEST * lengths.max()
        means.append(_sinogram(scan, options, row)[long] / lengths[long])
    pooled = np.concatenate(means)
    if not pooled.size or (value := float(np.quantile(pooled, _SOLID_QUANTILE))) <= 0:
        raise InputError("--upper solid found no matter inside --support. Give a number.")
    return float(f"{value:.4g}")
