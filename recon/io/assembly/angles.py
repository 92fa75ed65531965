"""Angles from an option or a file, in degrees whatever they were in."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.archive import read_list
from recon.io.base.paths import exists, split_reference
from recon.io.base.raw_scan import AngleList, angles_from_array
from recon.io.base.text import read_numbers
from recon.io.formats import holds_arrays, open_reference

_END = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_RANGE = re.compile(f"{_END}(:|\\.\\.){_END}")
_GOLDEN_STEPS_RAD = np.pi * np.array([(5**0.5 - 1) / 2, 3 - 5**0.5, 5**0.5 - 1, (3 - 5**0.5) / 2])


def angles_from_option(given: Any, views: int, home: Path) -> AngleList:
    if not isinstance(given, str | os.PathLike):
        try:
            return AngleList(read_list(np.asarray(given, np.float64), "angles"))
        except (TypeError, ValueError):
            raise InputError("The angles must be a list of numbers, a range or a file.") from None
    if match := _RANGE.fullmatch(os.fspath(given)):
        start, stop, included = float(match[1]), float(match[3]), match[2] == ".."
        if start == stop or not np.isfinite([start, stop]).all():
            raise InputError(f"--angles {given} is an empty range. Write it like 0:180.")
        return AngleList(np.linspace(start, stop, views, endpoint=included), typed=True)
    path, _ = split_reference(given, home)
    if not exists(path):
        raise InputError(
            f"--angles {given} is neither a file nor a range. Write 0:180 (end excluded), "
            "0..360 (end included) or FILE[:NAME]."
        )
    if not holds_arrays(path):
        values, unit = read_numbers(path)
        return AngleList(values, unit or "", source=path)
    return angles_from_array(open_reference(given, "--angles", home, rank=1), path)


def in_degrees(angles: AngleList, unit: str | None, notes: list[str]) -> Array:
    """`unit` is the user's word, which is final. A file's word is checked against its numbers."""
    if not np.isfinite(angles.values).all() or np.abs(angles.values).max() > 1e9:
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
