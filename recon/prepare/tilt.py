"""Find a panel's tilt: the mean of a full turn's frames is its own mirror image about the axis."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize

from recon.arrays import Array, spans
from recon.errors import InputError
from recon.geometry import ConeBeam, Coverage
from recon.prepare.center import search_center
from recon.prepare.correction import correct
from recon.prepare.survey import rows_for_axis
from recon.scan import Scan

_WIDEST_TILT = 6.0
_MOST_SAMPLES = 400
_WEAKEST_MATCH = 0.7


def search_tilt(scan: Scan, cone: ConeBeam) -> float:
    """In degrees. This reads the whole scan once."""
    turn = Coverage.of(cone.angles, 360)
    if not turn.complete or scan.rows < 8:
        raise InputError("--tilt auto needs a full turn and 8 rows or more. Give the degrees.")
    mean = np.empty(scan.shape[1:])
    for rows in spans(scan.rows, 4):
        seen = correct(scan, rows)
        mean[rows] = turn.shares @ seen.bridged()
    stride = max(1, max(mean.shape) // _MOST_SAMPLES)
    edges = ndimage.gaussian_laplace(mean, 1.5 * stride, mode="nearest")
    rows, columns = np.mgrid[: cone.rows : stride, : cone.columns : stride]

    def mismatch(guess: Array) -> float:
        center, tilt = np.clip(guess, [0, -_WIDEST_TILT], [cone.columns - 1, _WIDEST_TILT])
        trial = replace(cone, center=float(center), tilt=float(tilt))
        sides = [trial.untilt(rows, side, inverse=True) for side in (columns, 2 * center - columns)]
        a, b = (ndimage.map_coordinates(edges, side, order=1, cval=np.nan) for side in sides)
        return float(np.nansum((a - b) ** 2) / (np.nansum(a**2 + b**2) + 1e-30))

    start = np.array([search_center(rows_for_axis(scan), cone).center, 0.0])
    start[1] = min(np.arange(-5, 5.1, 0.25), key=lambda tilt: mismatch(start + np.array([0, tilt])))
    simplex = start + np.array([[0, 0], [1, 0], [0, 0.3]])
    best = optimize.minimize(
        mismatch, start, method="Nelder-Mead", options={"initial_simplex": simplex}
    )
    if 1 - best.fun < _WEAKEST_MATCH or abs(best.x[1]) >= _WIDEST_TILT:
        raise InputError("The tilt was not found. Check --angles, or give --tilt in degrees.")
    return round(float(best.x[1]), 3)
