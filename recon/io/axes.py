"""The order of an array's axes, as `--axes` spells it."""

from dataclasses import dataclass
from typing import Any

from recon.errors import InputError, MissingFact
from recon.io.guard import check_limits
from recon.stack import ArrayStack

_AXES = ("view", "row", "column")


@dataclass(frozen=True)
class Reoriented:
    """Flats or darks that declare an order of their own."""

    array: Any
    axes: str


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
    stack = ArrayStack(array, tuple(names.index(axis) if axis in names else None for axis in _AXES))
    check_limits(what, stack.shape)
    return stack
