"""Numbers and words in text. Every reader asks here, and gets a whole value or None."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

Meaning = TypeVar("Meaning")

# Whether a turn is clockwise.
SENSES = dict.fromkeys(("cw", "clockwise"), True) | dict.fromkeys(
    ("ccw", "cc", "acw", "counterclockwise", "anticlockwise"), False
)

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
# 60,000 is sixty in Germany, and sixty thousand in Britain.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.ASCII)
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(e[-+]?\d+)?", re.ASCII)


def _bare(text: str) -> str:
    text = text.strip().lower().replace("\u2212", "-")
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        text = text[1:-1].strip()
    return re.sub(r"(?<=\d)d(?=[-+]\d)", "e", text)  # Fortran's exponent


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point, as it is typed for an option."""
    text = _bare(text)
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def decimal_marks(values: Iterable[str]) -> set[str]:
    """Those that a file's values prove it to use."""
    texts = (text for text in map(_bare, values) if not _AMBIGUOUS.fullmatch(text))
    return {match[1] for text in texts if (match := _DECIMAL.fullmatch(text))}


def parse_local_number(text: str, marks: set[str]) -> float | None:
    """A number in a file of any country, given the `decimal_marks` of that file."""
    text = _bare(text)
    if match := _AMBIGUOUS.fullmatch(text):
        is_decimal = marks == {","} if match[1] == "," else marks != {","}
        return float(text.replace(",", ".")) if is_decimal else None
    if match := _GROUPED.fullmatch(text):
        return parse_number(f"{match[1].replace(match[2], '')}.{match[3] or 0}")
    return parse_number(text.replace(",", "."))


def why_no_number(text: str) -> str:
    """For a message, after the name of the value."""
    if _AMBIGUOUS.fullmatch(_bare(text)):
        return f"{text!r}, which could have a decimal mark or thousands. Write it like 60000 or 6.5"
    return f"{text[:30]!r}, not a number. Correct it"


def squeezed(text: str) -> str:
    """A key or a word, without the case, quotes and spacing that writers vary."""
    return re.sub(r"[\s_!\"'-]", "", text).lower()


def parse_word(text: str, meanings: Mapping[str, Meaning]) -> Meaning | None:
    return meanings.get(squeezed(text))
