"""The order of an array's axes, and the part of each that is kept."""

import re
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, MissingFact
from recon.io.base.guard import check_limits
from recon.stack import ArrayStack

_AXES = ("view", "row", "column")


def parse_axes(text: str | None, shape: tuple[int, ...]) -> list[str]:
    if len(shape) not in (2, 3):
        raise MissingFact(
            f"The projections have shape {shape}, but a scan has two or three axes. "
            "Name the right array with --dataset."
        )
    wanted = list(_AXES) if len(shape) == 3 else ["view", "column"]
    if text is None:
        return wanted
    names = [name.strip().lower().removesuffix("s") for name in str(text).split(",")]
    if sorted(names) != sorted(wanted):
        raise InputError(
            f"--axes {text} does not fit an array of shape {shape}. "
            f"Give {','.join(wanted)} in the order that the file has them."
        )
    return names


def as_stack(array: Any, names: list[str], what: object) -> ArrayStack:
    axes = tuple(names.index(axis) if axis in names else None for axis in _AXES)
    frames, rows, columns = (1 if axis is None else array.shape[axis] for axis in axes)
    check_limits(what, (frames, rows, columns))
    return ArrayStack(array, axes)


def parse_span(name: str, value: str | slice | int | None, count: int) -> slice:
    """`A:B` as in Python, or one index. Only views take a step."""
    span = value if isinstance(value, slice) else slice(None)
    if value is not None and not isinstance(value, slice):
        match = re.fullmatch(r"(-?\d+)?(:(-?\d+)?(?::(\d+))?)?", str(value).replace(" ", ""))
        if match is None or not match[0]:
            raise InputError(
                f"--{name} {value} is not a range. Write it like 10:20 (end excluded)."
            )
        start, stop, step = (None if text is None else int(text) for text in match.group(1, 3, 4))
        span = slice(start, stop if match[2] or start is None else (start + 1 or None), step)
    if span.step not in (None, 1) and (name != "views" or span.step < 1):
        raise InputError(f"--{name} {value} cannot have that step. Write it like 10:20.")
    start, stop, step = span.indices(count)
    if start >= stop or any(
        end is not None and abs(end) > count for end in (span.start, span.stop)
    ):
        raise InputError(
            f"--{name} {value} is empty or out of range. The scan has {count} {name}, so choose "
            f"within 0:{count}."
        )
    return slice(start, stop, step)


def parse_views(value: str | slice | int | None, count: int) -> Array:
    """One range, or several with commas between them. They are kept in the file's order."""
    parts = value.strip(", ").split(",") if isinstance(value, str) else [value]
    return np.unique(np.r_[tuple(parse_span("views", part, count) for part in parts)])
