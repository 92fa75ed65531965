"""Signs that a header leaves in doubt, settled by the data where they can tell."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import ndimage

from recon.arrays import Array
from recon.geometry import ConeBeam
from recon.notes import warning
from recon.prepare.alignment.center import CenterNotFound, search_center
from recon.prepare.alignment.resampling import aligned
from recon.prepare.blocked import unblocked
from recon.prepare.checks.geometry import GeometryCheck
from recon.prepare.correction import correct
from recon.prepare.survey import rows_for_axis, spread_rows
from recon.scan import Scan

_CLEARLY_SMOOTHER, _CLEARLY_CLOSER = 0.8, 0.6


def settle_signs(scan: Scan, sample: Array) -> tuple[Scan, list[str]]:
    """The scan, with any sign that the data clearly contradict turned round, and notes on those."""
    notes: list[str] = []
    if scan.origin.shifts is not None:
        scan = _settle_shifts(scan, scan.origin.shifts, sample, notes)
    may_turn = "reverse" in scan.origin.unsure and GeometryCheck.suits(scan)
    if may_turn and GeometryCheck(*unblocked(scan, sample)).prefers_reverse():
        scan = replace(scan, geometry=replace(scan.geometry, angles=-scan.geometry.angles))
        notes.append(
            "The data fit the other sense of rotation much better, so it was taken (--no-reverse)."
        )
    if "center_row" in scan.origin.unsure and isinstance(scan.geometry, ConeBeam):
        scan = _settle_source_row(scan, scan.geometry, notes)
    return scan, notes


def _settle_shifts(scan: Scan, shifts: Array, sample: Array, notes: list[str]) -> Scan:
    """Some programs list how views have moved, and others how to move them back."""
    order = np.argsort(scan.geometry.angles, kind="stable")
    rows = spread_rows(scan.rows)[np.argsort(sample.std(axis=(1, 2)))[-2:]].tolist()

    def signed(signs: tuple[int, ...]) -> Scan:
        return replace(scan, origin=replace(scan.origin, shifts=shifts * signs))

    def roughness(signs: tuple[int, ...]) -> float:
        steady = aligned(signed(signs))
        views = np.array([correct(steady, slice(row, row + 1)).bridged()[0, order] for row in rows])
        return float(np.sum(np.diff(ndimage.gaussian_filter1d(views, 2.0), 2, axis=1) ** 2))

    choices = ((1, -1) if moves else (1,) for moves in map(np.any, shifts.T))
    trials = {signs: roughness(signs) for signs in product(*choices)}
    best = min(trials, key=trials.__getitem__)
    if roughness((0, 0)) < _CLEARLY_SMOOTHER**3 * trials[best]:
        notes.append(
            warning("The views are steadier without these shifts. Try --shifts none, or auto.")
        )
    elif trials[best] < _CLEARLY_SMOOTHER * trials[1, 1]:
        which = " and ".join(
            name for name, sign in zip(("column", "row"), best, strict=True) if sign < 0
        )
        notes.append(
            f"The {which} shifts steady the views only with the other sign, so it was taken."
        )
        return signed(best)
    return scan


def _settle_source_row(scan: Scan, cone: ConeBeam, notes: list[str]) -> Scan:
    """A cone's rays have true opposites only level with the source."""
    other = 2 * ((scan.origin.middle_slice or 0) - scan.origin.first_slice) - cone.source_row
    if abs(other - cone.source_row) < 2 or not all(
        0 <= row < scan.rows for row in (other, cone.source_row)
    ):
        return scan
    scans = scan, replace(scan, geometry=replace(cone, center_row=other))
    try:
        stated, turned = (
            1 - search_center(rows_for_axis(aligned(one), 2), one.geometry).strength
            for one in scans
        )
    except CenterNotFound:
        return scan
    if turned >= _CLEARLY_CLOSER * stated - 1e-3:
        return scan
    row = scan.origin.to_file_row(other)
    notes.append(
        f"The data put the source level with row {row:g}, against the header's sign (--center-row)."
    )
    return scans[1]
