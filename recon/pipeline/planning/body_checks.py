"""Does the body lie where the counts are, and inside the camera's orbit?"""

import numpy as np
from scipy import ndimage

from recon.arrays import Array, ratio
from recon.geometry import Grid
from recon.notes import warning
from recon.prepare.correction import correct
from recon.projector import slice_matrix
from recon.projector.back_end import Physics
from recon.scan import Scan

_SOFT_TISSUE = 0.005  # 1/mm, at the least, whatever the energy
_MARGIN_MM, _ROWS, _PASSES = 10.0, 16, 12
_IN_A_SLICE = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))
_FAINT, _MOST_OUTSIDE = 0.15, 0.08  # Of the usual activity, and of all of it


def check_body(scan: Scan, grid: Grid, physics: Physics | None) -> list[str]:
    if physics is None:
        return []
    rows = np.unique(((np.arange(_ROWS) + 0.5) * scan.rows / _ROWS).astype(int))
    activity, notes = _rough_activity(scan, grid, rows), []
    if physics.attenuation is None:
        body = activity > 0
    else:
        body = ndimage.binary_fill_holes(physics.attenuation[rows] > _SOFT_TISSUE, _IN_A_SLICE)
        margin = _MARGIN_MM / grid.voxel_size + 0.5
        near = [
            ndimage.distance_transform_edt(~one) <= margin if one.any() else one for one in body
        ]
        if (share := float(ratio(activity[~np.array(near)].sum(), activity.sum()))) > _MOST_OUTSIDE:
            notes.append(
                f"{share:.0%} of the counts come from outside the body in --attenuation, so the "
                "map seems misplaced, and the activity is wrong. Check that it is this scan's."
            )
    if (depth := _deepest_pass(scan, grid, rows, body, physics)) > 2 * _MARGIN_MM + grid.voxel_size:
        notes.append(
            f"The camera's orbit passes {depth:.0f} mm into the body. Check --radius, and where "
            "any map lies."
        )
    return [warning(note) for note in notes]


def _rough_activity(scan: Scan, grid: Grid, rows: Array) -> Array:
    """Less the faint halo of scatter and blur."""
    sinograms = np.concatenate([correct(scan, slice(k, k + 1)).bridged() for k in rows.tolist()])
    counts = ndimage.gaussian_filter1d(sinograms.clip(0), 0.7).swapaxes(0, 1)
    matrix = slice_matrix(scan.geometry, grid)
    activity = seen = matrix.adjoint(np.ones_like(counts))
    for _ in range(_PASSES):  # EMML
        activity = activity * ratio(matrix.adjoint(ratio(counts, matrix.forward(activity))), seen)
    ordered = np.sort(activity, axis=None)
    usual = ordered[np.searchsorted(ordered.cumsum(dtype=float), ordered.sum(dtype=float) / 4)]
    return activity * (activity > _FAINT * usual)


def _deepest_pass(scan: Scan, grid: Grid, rows: Array, body: Array, physics: Physics) -> float:
    radii = getattr(scan.geometry, "radii", None)
    if radii is None:
        return 0.0
    radii = (
        np.broadcast_to(radii[:, None], scan.shape[:2]) if physics.radii is None else physics.radii
    )
    # A couch is thin, and may end past the camera's side.
    solid, angles = (
        ndimage.binary_opening(body, np.ones((1, 5, 5))),
        np.radians(scan.geometry.angles),
    )
    deepest, reach = 0.0, scan.shape[2] * scan.geometry.pitch / 2
    for row, plane in zip(rows, solid, strict=True):
        down, across = np.nonzero(plane & ~ndimage.binary_erosion(plane))
        turned = np.exp(-1j * angles)[:, None] * (grid.x[across] + 1j * grid.y[down])
        depths = (turned.imag - radii[:, row, None])[np.abs(turned.real) < reach]
        deepest = max(deepest, depths.max(initial=0))
    return deepest
