"""Quantities as people type them, in the product's units: mm, 1/mm and bytes."""

import math
import re

from recon.errors import InputError, check_finite, option
from recon.words import parse_number

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))

_MM_PER_UNIT = {
    "m": 1e3, "meter": 1e3, "metre": 1e3,
    "cm": 10.0, "centimeter": 10.0, "centimetre": 10.0,
    "mm": 1.0, "millimeter": 1.0, "millimetre": 1.0,
    "um": 1e-3, "\u03bcm": 1e-3, "micron": 1e-3, "micrometer": 1e-3, "micrometre": 1e-3,
    "nm": 1e-6, "nanometer": 1e-6, "nanometre": 1e-6,
    "\u00e5": 1e-7, "ang": 1e-7, "angstrom": 1e-7, "\u00e5ngstr\u00f6m": 1e-7, "pm": 1e-9,
}  # fmt: skip
_BYTES_PER_UNIT = {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", start=1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
_SECONDS_PER_UNIT = {
    "s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3,
    "us": 1e-6, "\u03bcs": 1e-6, "microsecond": 1e-6, "min": 60.0, "minute": 60.0,
}  # fmt: skip
_QUANTITY = re.compile(r"\s*([-+\u2212]?[\d.]+(?:e[-+]?\d+)?)\s*(.*?)\s*")
# In mm: from under an atom to over a beamline.
_SHORTEST, _LONGEST = 1e-9, 1e9


def _scale(unit: str, scales: dict[str, float]) -> float | None:
    unit = unit.strip().casefold()
    return scales.get(unit) or scales.get(unit.removesuffix("s") if len(unit) > 3 else "")


def mm_per(unit: str) -> float | None:
    return _scale(unit, _MM_PER_UNIT)


def seconds_per(unit: str) -> float | None:
    return _scale(unit, _SECONDS_PER_UNIT)


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number, and whatever follows it."""
    match = _QUANTITY.fullmatch(text.casefold())
    number = parse_number(match[1]) if match else None
    return None if match is None or number is None else (number, match[2])


def parse_length(name: str, value: float | str | None) -> float | None:
    if not isinstance(value, str):
        return None if value is None else check_length(name, value)
    if (parts := split_quantity(value)) and (scale := mm_per(parts[1] or "mm")):
        return check_length(name, parts[0] * scale)
    raise InputError(f"{option(name)} {value!r} is not a length. Write it like 0.2, 6.5um or 4cm.")


def check_length(name: str, value: float) -> float:
    if (mm := check_finite(name, value)) and not _SHORTEST <= abs(mm) <= _LONGEST:
        raise InputError(f"{option(name)} is {mm:g} mm, which no scanner has. Check its unit.")
    return mm


def mm_in_denominator(unit: str) -> float | None:
    """10 for 1/cm, /cm, cm^-1 or counts/cm. None unless the unit is per length."""
    squeezed = "".join(unit.casefold().split())
    match = re.fullmatch(
        r"(?:(?:1|counts)?/|per)(\w+)|([^\W\d]+)(?:\^|\*\*)?[({]?-1[)}]?", squeezed
    )
    return mm_per(match[1] or match[2]) if match else None


def parse_attenuation(text: str) -> float | None:
    """`0.015` or `0.15/cm` in 1/mm, or None if the text is neither."""
    number, unit = split_quantity(text) or (0.0, "?")
    scale = mm_in_denominator(unit) if unit else 1.0
    return None if scale is None else number / scale


def parse_bytes(name: str, value: float | str) -> int:
    if not isinstance(value, str):
        return int(check_finite(name, value))
    if (parts := split_quantity(value)) and parts[1] in _BYTES_PER_UNIT:
        return int(check_finite(name, parts[0] * _BYTES_PER_UNIT[parts[1]]))
    raise InputError(f"{option(name)} {value!r} is not a size. Write it like 2GB or 500MB.")


def format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
