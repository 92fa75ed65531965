"""What a camera's counts are worth: nothing from dead pixels, and becquerels from the rest."""

from dataclasses import replace

import numpy as np

from recon.camera import live_columns, live_rows
from recon.errors import InputError, MissingFact
from recon.notes import warning
from recon.options import Options
from recon.scan import Scan
from recon.summary import describe_runs

_BQ_PER_ML = 1e9  # In 1 MBq/mm^3


def frame_seconds(scan: Scan, options: Options) -> float | None:
    """Of a scan that is to be calibrated."""
    if options.sensitivity is None:
        return None
    if scan.kind != "emission" or scan.geometry.pattern != "parallel":
        raise InputError("--sensitivity is for emission through parallel holes. Check --kind.")
    if scan.geometry.pixel_size is None:
        raise InputError("--sensitivity needs the size of a pixel. Give --pixel-size.")
    if not (seconds := options.frame_duration or scan.origin.camera.seconds):
        raise MissingFact("--sensitivity needs the seconds of one view. Give --frame-duration.")
    return seconds


def calibrated(scan: Scan, options: Options) -> tuple[Scan, list[str]]:
    """A pixel counts the activity in the prism before it. Each view is one head's."""
    if (seconds := frame_seconds(scan, options)) is None:
        return scan, []
    camera, area = scan.origin.camera, scan.geometry.pitch * scan.geometry.slice_spacing
    gain = np.full(scan.shape[:2], _BQ_PER_ML / (options.sensitivity * seconds * area))
    decay = f"corrected for the decay of {camera.isotope} to the start of the scan"
    if camera.decay is None:
        lacking = "the file's frames have no times" if camera.isotope else "no --isotope is known"
        decay = f"not corrected for decay, as {lacking}"
    notes = [f"Values are Bq/mL, for views of {seconds:g} s, {decay}."]
    if options.attenuation is None:
        notes.append(warning("Without --attenuation, the activity is too low."))
    gain = gain if camera.decay is None else gain / camera.decay
    return replace(scan, origin=replace(scan.origin, gain=gain)), notes


def without_dead_pixels(scan: Scan, is_blurred: bool) -> tuple[Scan, list[str]]:
    """Without blur, a dead row spoils only its own slice, and may truly be empty."""
    if scan.kind != "emission":
        return scan, []
    parts = (
        scan.projections.read(part, slice(0, scan.rows))
        for part in scan.projections.frame_spans(scan.rows)
    )
    with np.errstate(invalid="ignore", over="ignore"):
        total = np.sum([np.nansum(part, axis=0, dtype=float) for part in parts], axis=0)[None]
    rows, columns = live_rows(total) | (not is_blurred), live_columns(total)
    dead = {
        "rows": [round(scan.origin.to_file_row(k)) for k in np.flatnonzero(~rows).tolist()],
        "columns": [
            round(scan.origin.to_file_column(k)) for k in np.flatnonzero(~columns).tolist()
        ],
    }
    if not (listed := [f"{name} {describe_runs(sorted(at))}" for name, at in dead.items() if at]):
        return scan, []
    note = f"The detector's {' and '.join(listed)} are dead, and were given no weight."
    return replace(scan, origin=replace(scan.origin, live=np.outer(rows, columns))), [note]
