"""The error for bad input, and the checks that many modules share."""

import difflib
import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

_FLAG = re.compile(
    r"(?<![^\s(])--(?!resume|help)(no-)?([a-z][a-z\d-]*+)(?![./]\w)"
    r"(?: (-?[\d:][\w:.,-]*(?<![.,:])|[a-z][\w:-]*(?<!:)))?"
)
# A word after one of these flags is its value, unless it is part of the sentence.
_TAKES_A_WORD = re.compile(
    "angle-unit|beam-hardening|center|fit|geometry|kind|method|model|penalty|projector|scatter"
    "|scheduler|stop|support|tilt|upper"
)
_NOT_A_VALUE = re.compile("and|or|too|that|is|in|with|must|needs|holds|has|belongs|was|early")
_MOST_LISTED = 8
_LARGEST = 1e30  # Anything more overflows in single precision


class InputError(ValueError):
    """A file, array or setting is at fault. The message names the cause and the remedy."""

    @property
    def message(self) -> str:
        """As it is written, with the command line's flags. `str` names Python's arguments."""
        return super().__str__()

    def __str__(self) -> str:
        return in_python(self.message)


class MissingFact(InputError):
    """The file is sound, but does not say something that an option can supply."""


class ClusterError(Exception):
    """A scheduler or its workers failed. The message names the cause and the remedy."""


def option(name: str) -> str:
    """A setting's name as it is typed on the command line."""
    return "--" + name.replace("_", "-")


def in_python(text: str) -> str:
    """With each flag, and any value after it, spelt as an argument."""

    def spell(match: re.Match[str]) -> str:
        is_off, flag, word = match.groups("")
        name, rest = flag.replace("-", "_"), word and f" {word}"
        if is_off:
            return f"{name}=False{rest}"
        if re.fullmatch(r"-?\d+(\.\d+)?(e-?\d+)?", word):
            return f"{name}={word}"
        is_named = _TAKES_A_WORD.fullmatch(flag) and not _NOT_A_VALUE.fullmatch(word)
        return f'{name}="{word}"' if word and (is_named or word < "a") else f"`{name}`{rest}"

    return _FLAG.sub(spell, text)


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    if value not in (valid := list(choices)):
        near = difflib.get_close_matches(str(value).lower(), valid, n=1, cutoff=0.5)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        if len(valid) <= _MOST_LISTED * (1 if near else 3):
            hint += f" Choose from: {', '.join(valid)}."
        raise InputError(f"Unknown {what} {value!r}.{hint or ' See the help for the names.'}")


def check_count(name: str, value: object, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{option(name)} must be a whole number, 1 or more, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{option(name)} can be at most {most}, not {value}.")
    return int(value)


def check_finite(name: str, value: Any) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < math.inf):
        raise InputError(f"{option(name)} must be a finite number, not {value!r}.")
    if abs(value) > _LARGEST:
        raise InputError(f"{option(name)} is too large to compute with. Check its exponent.")
    return float(value)


def check_positive(name: str, value: object) -> float:
    if (number := check_finite(name, value)) <= 0:
        raise InputError(f"{option(name)} must be greater than 0, not {value}.")
    return number
