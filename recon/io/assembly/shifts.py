"""The shift of each view, from an option or the instrument's record."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.assembly.frames import Frames
from recon.io.base.format import read_whole
from recon.io.base.paths import split_reference
from recon.io.base.raw_scan import RawScan
from recon.io.base.shift_table import read_shifts
from recon.io.formats import holds_arrays, open_reference
from recon.notes import warning
from recon.options import Options
from recon.options.kinds import is_word


def shifts_of_views(
    raw: RawScan, frames: Frames, path: Path, options: Options, kept: Array
) -> Array | None:
    """(view, 2) in the file's pixels, for the views `kept`."""
    if is_word(options.shifts, "auto", "none"):
        return None
    if options.shifts is not None:
        return _for_each(_table(options.shifts, path), raw, frames, kept, "--shifts")
    if raw.shifts is None or not raw.shifts.any():
        return None
    try:
        shifts = _for_each(raw.shifts, raw, frames, kept, "The file's record of shifts")
    except InputError as error:
        raw.notes.append(warning(f"{error.message.split('. ')[0]}, so it was not used (--shifts)."))
        return None
    raw.notes.append("Took each view's shift from the instrument's record (--shifts none).")
    return shifts


def _table(given: Any, home: Path) -> Array:
    if isinstance(given, str | os.PathLike):
        if not holds_arrays(path := split_reference(given, home)[0]):
            return read_shifts(path)
        given = read_whole(path, open_reference(given, "--shifts", home))
    try:
        table = np.array(given, np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise InputError("--shifts must be auto, none, a file or an array of numbers.") from None
    table = table[:, None] if table.ndim == 1 else table
    table = table.T if len(table) <= 2 < table.shape[1] else table
    if table.ndim != 2 or table.shape[1] not in (1, 2):
        raise InputError(
            f"--shifts has shape {table.shape}. Give a column shift, and perhaps a row shift, "
            "for each view."
        )
    return np.pad(table, ((0, 0), (0, 2 - table.shape[1])))


def _for_each(table: Array, raw: RawScan, frames: Frames, kept: Array, what: str) -> Array:
    """It may list every view, every frame, every view that was planned, or those that are kept."""
    views, _, columns = frames.projections.shape
    if frames.is_projection is not None and len(table) == len(frames.is_projection):
        table = table[frames.is_projection]
    elif raw.places is not None and len(table) == max(raw.planned, raw.places[-1] + 1):
        table = table[raw.places]
    if len(table) not in (views, len(kept)):
        raise InputError(f"{what} has {len(table)} shifts for {views} views. Give one for each.")
    table = table[kept] if len(table) == views else table
    if not (np.abs(table) < max(frames.projections.shape[1], columns)).all():
        raise InputError(
            f"{what} has shifts that are NaN or off the detector. Give them in pixels."
        )
    return table
