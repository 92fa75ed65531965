"""Any file of named arrays, whatever its format."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, MissingFact
from recon.io.base.guard import MAX_LIST

_MOST_LISTED = 12


@dataclass
class Archive:
    """`arrays` holds NumPy arrays, or lazy ones with `shape`, `dtype` and slicing."""

    path: Path
    format: str
    arrays: dict[str, Any]
    labels: dict[str, str] = field(default_factory=dict)  # Text fields, by name
    seconds: float | None = None  # The exposure of a frame
    notes: list[str] = field(default_factory=list)

    def get(self, name: str) -> Any:
        for spelling in (name, name.replace("/", ".").strip(".")):
            if spelling in self.arrays:
                return self.arrays[spelling]
        raise self.missing(name)

    def missing(self, name: str) -> InputError:
        return InputError(f"{self.path} has no array {name!r}. It has: {self.listing()}.")

    def listing(self, names: list[str] | None = None) -> str:
        names = names or sorted(self.arrays, key=lambda name: -_rank(self.arrays[name]))
        shown = [f"{_legible(name)} {self.arrays[name].shape}" for name in names[:_MOST_LISTED]]
        return ", ".join(shown + ["..."] * (len(names) > _MOST_LISTED)) or "no numeric arrays"

    def pick(self, name: str | None, remedy: str, rank: int | None = None) -> Any:
        """The array of that name, or else the only one that could be meant."""
        if name:
            return self.get(name)
        ranks = {key: _rank(array) for key, array in self.arrays.items()}
        if rank not in ranks.values():
            rank = max(ranks.values(), default=0)
        fitting = [key for key in ranks if ranks[key] == rank]
        if len(fitting) > 1 and rank != 1:
            fitting = [key for key in fitting if role(key) is None] or fitting
        if len(fitting) != 1:
            raise MissingFact(
                f"Say which array of {self.path} to use, with {remedy}. "
                f"It has: {self.listing(fitting)}."
            )
        return self.arrays[fitting[0]]


_ROLES = {
    "angles": ("theta", "angle", "angles", "rotation_angle", "rotation_angles"),
    "flat": ("flat", "flats", "white", "data_white", "blank"),
    "dark": ("dark", "darks", "data_dark"),
    "keys": ("image_key",),
}


def role(name: str) -> str | None:
    """What an array is, if it has one of the usual names."""
    last = name.replace("/", ".").rsplit(".", 1)[-1].lower()
    return next((known for known, names in _ROLES.items() if last in names), None)


def _legible(name: str) -> str:
    """A damaged header can make a name of any bytes."""
    return "".join(letter if letter.isprintable() else "?" for letter in name[:200])


def _rank(array: Any) -> int:
    return sum(size > 1 for size in array.shape)


def read_list(array: Any, what: str) -> Array:
    size = int(np.prod(array.shape, dtype=object))
    if _rank(array) > 1 or not 0 < size <= MAX_LIST:
        raise InputError(f"The {what} must be a list of numbers, not an array of {array.shape}.")
    with np.errstate(invalid="ignore"):
        return np.asarray(array[(slice(None),) * len(array.shape)], np.float64).ravel()
