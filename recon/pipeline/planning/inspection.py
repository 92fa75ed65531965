"""Look at a few rows of a scan: mend what can be mended, and warn of the rest."""

from dataclasses import replace

import numpy as np

from recon.arrays import Array
from recon.geometry import Coverage
from recon.notes import warning
from recon.pipeline.planning.axis import settle_axis
from recon.pipeline.planning.request import Request
from recon.prepare.alignment.center import CenterNotFound
from recon.prepare.alignment.resampling import aligned, needs_aligning, rows_lost
from recon.prepare.blocked import blocked_views, unblocked
from recon.prepare.checks.air import check_air
from recon.prepare.checks.consistency import Shadows, spread_views
from recon.prepare.checks.geometry import GeometryCheck
from recon.prepare.checks.jitter import jitter
from recon.prepare.checks.signs import settle_signs
from recon.prepare.checks.stripes import striped_columns
from recon.prepare.checks.tilt import residual_tilt
from recon.prepare.survey import is_offset, sample_rows, shows_an_object
from recon.scan import Scan
from recon.summary import describe_runs

_VAGUE = 1.0  # Columns
_LOST = 0.05  # Of the detector's width
_FAR_OFF = 0.2  # Of the detector's width, from its middle


def inspect(request: Request, doubts: bool) -> tuple[Request, Array]:
    """The request with an aligned scan that has its centre, and a sample of that scan's rows."""
    request, recorded = _mark_blocked(request, sample_rows(request.scan))
    scan, notes = check_air(request.scan, recorded, request.options)
    recorded = recorded if scan is request.scan else sample_rows(scan)
    scan, signs = settle_signs(scan, recorded)
    sample = sample_rows(aligned(scan)) if needs_aligning(scan) else recorded
    try:
        scan, how, error = settle_axis(scan, request.options.center, sample)
    except CenterNotFound as failure:
        if doubt := _doubt(aligned(scan), sample, is_lost=True):
            raise CenterNotFound(f"{failure.message} {doubt}") from None
        raise

    notes += signs + _ends(scan)
    request = replace(request, scan=aligned(scan), axis_source=how, axis_error=error)
    if doubts:
        stripes = None if request.options.remove_rings else _rings(scan, recorded)
        notes += [warning(one) for one in (_axis_doubt(request, scan, sample), stripes) if one]
    return _drop_blocked(request.noting(*notes), sample)


def _axis_doubt(request: Request, recorded: Scan, sample: Array) -> str | None:
    error, is_found = request.axis_error, request.axis_source == "found"
    spread = (error or 0) / abs(recorded.origin.column_step)
    is_lost = spread > _LOST * recorded.shape[2] or (is_found and _lacks_a_turn(recorded, sample))
    doubt = _doubt(request.scan, sample, is_lost)
    if spread > _VAGUE and not doubt:
        return f"The axis is uncertain by {error:.2g} columns. Check it with recon center."
    return doubt


def _mark_blocked(request: Request, sample: Array) -> tuple[Request, Array]:
    scan = request.scan
    if scan.kind == "emission" or not (blocked := blocked_views(sample)).any():
        return request, sample
    runs = describe_runs(scan.origin.times_of_views(len(blocked))[blocked].astype(int).tolist())
    note = f"Views {runs} are blocked, and were given no weight. Choose others with --views."
    scan = replace(scan, origin=replace(scan.origin, blocked=blocked))
    return replace(request, scan=scan).noting(warning(note)), sample_rows(scan)


def _drop_blocked(request: Request, sample: Array) -> tuple[Request, Array]:
    """FBP bridges bad rays, which suits only lines that no other view has seen."""
    if request.scan.origin.blocked is None or not request.choice.is_direct:
        return request, sample
    scan, rest = unblocked(request.scan, sample)
    is_whole = Coverage.of(scan.geometry.angles, 180).complete
    is_whole &= request.choice.settings.background is None and not is_offset(request.scan.geometry)
    return (replace(request, scan=scan), rest) if is_whole else (request, sample)


def _doubt(scan: Scan, sample: Array, is_lost: bool) -> str | None:
    """One fault in the geometry upsets every check, so only the likeliest is named."""
    lacks_a_turn = _lacks_a_turn(scan, sample)
    scan, sample = unblocked(scan, sample)
    views = spread_views(scan.geometry)
    if not GeometryCheck.suits(scan) or not shows_an_object(sample[:, views]):
        return None
    if size := jitter(sample, scan.geometry):
        size *= abs(scan.origin.column_step)
        return f"The views jump by about {size:.2g} columns. Try --shifts auto."
    if not is_lost and (tilt := residual_tilt(scan, sample)):
        more = " more" * bool(scan.geometry.panel(scan.rows).tilt)
        tilt *= np.sign(scan.origin.column_step)
        remedy = "Try --tilt auto" + ", on --geometry cone" * (scan.geometry.pattern == "fan")
        return f"The axis seems tilted by about {tilt:.2g} degrees{more}. {remedy}."
    if doubt := GeometryCheck(scan, sample).doubt(is_lost):
        return doubt
    if lacks_a_turn:
        return (
            "The axis is near an edge that the object crosses, and such an offset scan needs "
            "a full turn. Check --angles, --views and --center."
        )
    return None


def _lacks_a_turn(scan: Scan, sample: Array) -> bool:
    offset = scan.geometry.axis_column / max(1, scan.shape[2] - 1) - 0.5
    if abs(offset) <= _FAR_OFF or Coverage.of(scan.geometry.angles, 360).complete:
        return False
    scan, sample = unblocked(scan, sample)
    is_cut = (
        GeometryCheck.suits(scan)
        and Shadows.of(sample[:, spread_views(scan.geometry)]).cut_sides[int(offset > 0)]
    )
    return bool(is_cut)


def _rings(scan: Scan, sample: Array) -> str | None:
    if not len(columns := striped_columns(sample, scan.geometry)):
        return None
    where = sorted({round(scan.origin.to_file_column(column)) for column in columns.tolist()})
    return (
        f"Stripes, as in column {describe_runs(where, 3)}, will show as rings. Try --remove-rings."
    )


def _ends(scan: Scan) -> list[str]:
    if not needs_aligning(scan) or not any(lost := rows_lost(scan)):
        return []
    return [
        f"The first {lost[0]} and last {lost[1]} slices reach past the detector, so its end rows "
        "stand in for parts of them."
    ]
