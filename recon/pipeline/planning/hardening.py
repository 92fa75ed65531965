"""Fit the beam-hardening curve of an object of one material."""

import numpy as np

from recon.arrays import Array
from recon.engines.solve import solve
from recon.errors import InputError
from recon.geometry import Geometry
from recon.pipeline.planning.layout import output_grid
from recon.prepare.alignment.opposites import turn_covered
from recon.projector import slice_matrix

# Cupping shifts the outline, so it is traced again once corrected.
_ROUNDS = 3


def fit_hardening(sample: Array, geometry: Geometry) -> tuple[float, float]:
    """c2 and c3 such that p + c2 p^2 + c3 p^3 is proportional to the thickness along each ray.

    Thicknesses are the projections of the segmented FBP of the sample's fullest slice.
    """
    from skimage.filters import threshold_otsu

    if turn_covered(geometry) is None:
        raise InputError(
            "--beam-hardening auto needs at least a half turn. Give the coefficients instead."
        )
    p = sample[sample.sum(axis=(1, 2)).argmax()]
    matrix = slice_matrix(geometry, output_grid(geometry, None, None))
    through = p > 0.1 * p.max()
    powers = p[through, None].astype(np.float64) ** np.arange(4)
    c2 = c3 = 0.0
    for _ in range(_ROUNDS):
        image = solve(matrix, p + c2 * p**2 + c3 * p**3, "fbp", filter="hann").x
        solid = image[image > max(threshold_otsu(image), 0)]
        if not solid.size:
            break
        # A soft edge keeps the partly filled voxels, so that thickness has no staircase.
        thickness = matrix.forward(np.clip((image / np.median(solid) - 0.2) / 0.6, 0, 1))[through]
        # The constant takes up an outline that is a little too wide or too narrow.
        terms = np.linalg.lstsq(powers, thickness)[0]
        misfit = np.linalg.norm(powers @ terms - thickness)
        if terms[1] <= 0 or misfit > 0.05 * np.linalg.norm(thickness):
            break
        c2, c3 = (terms[2:] / terms[1]).tolist()
    else:
        return round(c2, 5), round(c3, 5)
    raise InputError(
        "--beam-hardening auto found no object of one material. Give the coefficients instead."
    )
