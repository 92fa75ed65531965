"""Fit the beam-hardening curve of an object of one material."""

import numpy as np

from recon.arrays import Array
from recon.engines.solve import solve
from recon.errors import InputError
from recon.geometry import Geometry
from recon.pipeline.layout import output_grid
from recon.prepare.center import turn_covered
from recon.projector import build_matrix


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
    matrix = build_matrix(geometry, output_grid(geometry, None, None))
    image = solve(matrix, p, "fbp", filter="hann").x
    level = threshold_otsu(image)
    if (image > level).any():
        level = np.median(image[image > level])
        # A soft edge keeps the partly filled voxels, so that thickness has no staircase.
        thickness = matrix.forward(np.clip((image / level - 0.3) / 0.4, 0, 1))
        through = p > 0.1 * p.max()
        powers = p[through, None].astype(np.float64) ** np.arange(1, 4)
        c1, c2, c3 = np.linalg.lstsq(powers, thickness[through])[0]
        misfit = np.linalg.norm(powers @ (c1, c2, c3) - thickness[through])
        if c1 > 0 and misfit < 0.05 * np.linalg.norm(thickness[through]):
            return round(float(c2 / c1), 5), round(float(c3 / c1), 5)
    raise InputError(
        "--beam-hardening auto found no object of one material. Give the coefficients instead."
    )
