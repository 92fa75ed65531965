"""Quantities as people type them, in the product's units: mm, 1/mm and bytes."""

import math
import re

from recon.errors import InputError, check_finite, option

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))

_MM_PER_UNIT = {
    "m": 1e3, "meter": 1e3, "metre": 1e3,
    "cm": 10.0, "centimeter": 10.0, "centimetre": 10.0,
    "mm": 1.0, "millimeter": 1.0, "millimetre": 1.0,
    "um": 1e-3, "\u03bcm": 1e-3, "micron": 1e-3, "micrometer": 1e-3, "micrometre": 1e-3,
    "nm": 1e-6, "nanometer": 1e-6, "nanometre": 1e-6,
}  # fmt: skip
_BYTES_PER_UNIT = {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", start=1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*?)\s*")


def mm_per(unit: str) -> float | None:
    unit = unit.strip().casefold()
    return _MM_PER_UNIT.get(unit) or _MM_PER_UNIT.get(unit[:-1] if len(unit) > 3 else "")


def _split(text: str) -> tuple[float, str] | None:
    match = _QUANTITY.fullmatch(text.casefold())
    if match is None or not math.isfinite(float(match[1])):
        return None
    return float(match[1]), match[2]


def parse_length(name: str, value: float | str | None) -> float | None:
    if not isinstance(value, str):
        return None if value is None else check_finite(name, value)
    if (parts := _split(value)) and (scale := mm_per(parts[1] or "mm")):
        return parts[0] * scale
    raise InputError(f"{option(name)} {value!r} is not a length. Write it like 0.2, 6.5um or 4cm.")


def mm_in_denominator(unit: str) -> float | None:
    """10 for 1/cm, /cm, cm^-1 or counts/cm. None unless the unit is per length."""
    squeezed = "".join(unit.casefold().split())
    match = re.fullmatch(
        r"(?:(?:1|counts)?/|per)(\w+)|([^\W\d]+)(?:\^|\*\*)?[({]?-1[)}]?", squeezed
    )
    return mm_per(match[1] or match[2]) if match else None


def parse_attenuation(text: str) -> float | None:
    """`0.015` or `0.15/cm` in 1/mm, or None if the text is neither."""
    number, unit = _split(text) or (0.0, "?")
    scale = mm_in_denominator(unit) if unit else 1.0
    return None if scale is None else number / scale


def parse_bytes(name: str, value: float | str) -> int:
    if not isinstance(value, str):
        return int(check_finite(name, value))
    if (parts := _split(value)) and parts[1] in _BYTES_PER_UNIT:
        return int(parts[0] * _BYTES_PER_UNIT[parts[1]])
    raise InputError(f"{option(name)} {value!r} is not a size. Write it like 2GB or 500MB.")


def format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
