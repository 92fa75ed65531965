"""Angles from an option or a file, in degrees whatever they were in."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, MissingFact
from recon.io.assembly.frames import Frames
from recon.io.base.archive import read_list
from recon.io.base.paths import exists, split_reference
from recon.io.base.raw_scan import AngleList, RawScan, angles_from_array
from recon.io.base.tables import ANGLES, read_column
from recon.io.formats import holds_arrays, open_reference
from recon.options import Options
from recon.words import parse_number

_RANGE = re.compile(r"(.+?)(:|\.\.)(.+)")
_LARGEST = 1e9
_GOLDEN_STEPS_RAD = np.pi * np.array([(5**0.5 - 1) / 2, 3 - 5**0.5, 5**0.5 - 1, (3 - 5**0.5) / 2])


def angles_of_views(raw: RawScan, frames: Frames, path: Path, options: Options) -> Array:
    """A list may have an angle for each view, each frame, or each view that was planned."""
    views, kept, found = len(frames.projections), frames.is_projection, raw.angles
    places = np.arange(views)
    if raw.places is not None:
        places = raw.places if kept is None else (raw.places - np.cumsum(~kept))[kept]
    planned = max(int(places[-1]) + 1, raw.planned)
    if options.angles is not None:
        found = angles_from_option(options.angles, planned, path)
    elif found is None and raw.default_angles:
        found = angles_from_option(raw.default_angles, planned, path)
        raw.notes.append(f"The file has no angles: assumed --angles {raw.default_angles}.")
    elif found is None:
        raise MissingFact(
            f"{path} does not give the angles of its {views} views. Give them with --angles 0:180 "
            f"(end excluded), --angles 0..360 (end included) or --angles {_likely_list(path)}."
        )
    values = found.values
    if found.typed and planned > 2 * views:
        raise InputError(
            f"The numbers of the {views} frames of {path} span {planned}, so they may be of "
            "several scans. Name one with a pattern, or list each frame's angle in a file."
        )
    if len(values) == planned:
        values = values[places]
    elif kept is not None and len(values) == len(kept):
        values = values[kept]
    if len(values) != views:
        source = found.source or (path if options.angles is None else "--angles")
        raise InputError(
            f"{source} lists {len(values)} angles, but there are {views} views. Give one angle "
            f"for each view with --angles.{_why_too_many(values, frames.projections.shape)}"
        )
    return in_degrees(replace(found, values=values), options.angle_unit, raw.notes)


def _likely_list(scan: Path) -> str:
    folder = scan if scan.is_dir() else scan.parent
    names = ("*angle*", "*theta*", "*.ang", "*tlt")
    return str(next((path for name in names for path in folder.glob(name)), "FILE[:NAME]"))


def _why_too_many(values: Array, shape: tuple[int, ...]) -> str:
    if len(values) in shape[1:]:
        return " Or, if the views lie along another axis, give the order with --axes."
    return (len(values) > shape[0]) * (
        " If the list includes flats and darks, remove those lines, or give "
        f"--angles {values[0]:g}..{values[-1]:g} if the views are evenly spaced."
    )


def angles_from_option(given: Any, views: int, home: Path) -> AngleList:
    if not isinstance(given, str | os.PathLike):
        try:
            return AngleList(read_list(np.asarray(given, np.float64), "angles"))
        except (TypeError, ValueError):
            raise InputError("The angles must be a list of numbers, a range or a file.") from None
    if (match := _RANGE.fullmatch(os.fspath(given))) and not exists(given):
        start, stop = parse_number(match[1]), parse_number(match[3])
        if start is not None and stop is not None:
            if start == stop or max(abs(start), abs(stop)) > _LARGEST:
                raise InputError(f"--angles {given} is empty or huge. Write it like 0:180.")
            return AngleList(np.linspace(start, stop, views, match[2] == ".."), typed=True)
    path, _ = split_reference(given, home)
    if not exists(path):
        raise InputError(
            f"--angles {given} is neither a file nor a range. Write 0:180 (end excluded), "
            "0..360 (end included) or FILE[:NAME]."
        )
    if not holds_arrays(path):
        return AngleList(*read_column(path, ANGLES), source=path)
    return angles_from_array(open_reference(given, "--angles", home, rank=1), path)


def in_degrees(angles: AngleList, unit: str | None, notes: list[str]) -> Array:
    """`unit` is the user's word, which is final. A file's word is checked against its numbers."""
    if not np.isfinite(angles.values).all() or np.abs(angles.values).max() > _LARGEST:
        raise InputError("Some angles are NaN, infinite or huge. Give sound ones with --angles.")
    if unit is None:
        unit = _settle_unit(angles, notes)
    return np.degrees(angles.values) if unit == "rad" else angles.values


def _settle_unit(angles: AngleList, notes: list[str]) -> str:
    values = angles.values
    span = float(np.ptp(values))
    if span == 0 and len(values) > 1:
        raise InputError(f"Every angle is {values[0]:g}. Give the true ones with --angles.")
    stated = "deg" if angles.typed else angles.unit.lower().replace("\u00b0", "deg")[:3]
    if stated not in ("deg", "rad", ""):
        raise InputError(f"The angles are in {angles.unit!r}. Say deg or rad with --angle-unit.")
    if len(values) < 4:
        return stated or "deg"

    step = float(np.median(np.abs(np.diff(values))))
    half_turns_in_degrees = any(_is_multiple(arc, 180, step) for arc in (span, span + step))
    tiny = span <= 2 * np.pi * 1.05
    contradicted = {
        "deg": tiny and span + step > 3,
        "rad": half_turns_in_degrees and (span < 361 or _is_round(step)),
    }
    if contradicted.get(stated):
        raise InputError(
            f"The angles are given as {'degrees' if stated == 'deg' else 'radians'}, but they run "
            f"from {values.min():g} to {values.max():g}. Say which they are with --angle-unit "
            "deg or --angle-unit rad."
        )
    if stated:
        return stated

    golden = np.isclose(step, _GOLDEN_STEPS_RAD, rtol=1e-3).any()
    turns_in_radians = (
        _is_round(np.degrees(step)) and not _is_round(step) and not half_turns_in_degrees
    )
    if tiny or golden or turns_in_radians:
        notes.append(
            f"The angles have no unit and span {span:.4g}: taken as radians (--angle-unit)."
        )
        return "rad"
    if span < 90 and not _is_round(step):
        raise InputError(
            f"The angles have no unit and span {span:.4g}, which could be a short arc in degrees "
            "or several turns in radians. Say which with --angle-unit deg or --angle-unit rad."
        )
    return "deg"


def _is_multiple(arc: float, half_turn: float, step: float) -> bool:
    return arc > half_turn / 2 and abs(arc - round(arc / half_turn) * half_turn) <= step / 4


def _is_round(step: float) -> bool:
    return step > 0.009 and abs(step * 100 - round(step * 100)) < 2e-3
