"""The error for bad input, and the checks that many modules share."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """A file, array or setting is at fault. The message names the cause and the remedy."""


class MissingFact(InputError):
    """The file is sound, but does not say something that an option can supply."""


class ClusterError(Exception):
    """A scheduler or its workers failed. The message names the cause and the remedy."""


def option(name: str) -> str:
    """A setting's name as it is typed on the command line."""
    return "--" + name.replace("_", "-")


def check_choice(what: str, value: object, choices: Iterable[str], listed: bool = True) -> None:
    valid = list(choices)
    if value not in valid:
        near = difflib.get_close_matches(str(value).lower(), valid, n=1, cutoff=0.5)
        guess = f" Did you mean {near[0]!r}?" if near else ""
        others = f"Choose from: {', '.join(valid)}." if listed else "See --help for the names."
        raise InputError(f"Unknown {what} {value!r}.{guess} {others}")


def check_count(name: str, value: object, most: int | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{option(name)} must be a whole number, 1 or more, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{option(name)} can be at most {most}, not {value}.")


def check_finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{option(name)} must be a finite number, not {value!r}.")
    return float(value)


def check_positive(name: str, value: object) -> None:
    if check_finite(name, value) <= 0:
        raise InputError(f"{option(name)} must be greater than 0, not {value}.")
