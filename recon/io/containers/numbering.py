"""The order of a series' files, and what their names say of gaps, angles and mixed scans."""

import os
import re
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from recon.arrays import Array
from recon.notes import warning
from recon.summary import describe_runs

_NUMBER = re.compile(r"([-+]?)(\d+)(?:[.,p](\d+))?", re.ASCII)
_TIME = re.compile(r"(?<!\d)([0-5]\d[-_:hm]){2,}[0-5]\d(?!\d)")
_SHORTEST_SCAN = 8


@dataclass(frozen=True)
class Numbering:
    paths: list[Path]
    places: Array | None = None  # Of each file in the whole series, if some are missing
    angles: Array | None = None
    fault: str = ""  # Why they are not one scan. They may still be flats
    notes: list[str] = field(default_factory=list)


def template_of(path: Path) -> str:
    return _NUMBER.sub("#", path.stem)


def natural_order(path: Path) -> list[tuple[int, str]]:
    parts = re.split(r"([0-9]+)", str(path).lower())
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


@dataclass(frozen=True)
class _Field:
    """A number that varies from name to name."""

    values: Array
    is_angle: bool  # It has a sign or a fraction, which no counter does
    is_time: bool  # It may be hours, minutes or seconds

    @property
    def is_distinct(self) -> bool:
        return len(np.unique(self.values)) == len(self.values)

    @property
    def step(self) -> float | None:
        """That between most neighbours, if every other is a whole number of them."""
        gaps = np.diff(np.sort(self.values))
        if not self.is_distinct or (not self.is_angle and _is_a_clock(self.values)):
            return None
        steps = gaps / (usual := float(np.quantile(gaps, 0.5, method="lower")))
        is_even = np.allclose(steps, steps.round(), 0, 0.15 * self.is_angle) and steps.min() > 0.5
        return usual if is_even else None

    @property
    def starts_again(self) -> bool:
        rises = np.mean(np.diff(self.values) > 0) >= 0.5
        return bool(rises) and not (self.is_distinct or self.is_time)


def _is_a_clock(values: Array) -> bool:
    return bool(values.min() >= 10_000 and (values % 100 < 60).all() and np.ptp(values) > 60)


def _fields(paths: list[Path]) -> list[_Field]:
    home = Path(os.path.commonpath([path.absolute().parent for path in paths]))
    names = [str(path.absolute().relative_to(home).with_suffix("")) for path in paths]
    found = [list(_NUMBER.finditer(name)) for name in names]
    fields = []
    for column in zip(*found, strict=True) if len(set(map(len, found))) == 1 else ():
        signs, wholes, parts = zip(*(match.groups("") for match in column), strict=True)
        follows_a_mark = names[0][: column[0].start()].endswith(("_", " ", "=", "-"))
        is_signed = len(set(signs)) > 1 or (bool(signs[0]) and follows_a_mark)
        if len(set(wholes)) == 1 and not is_signed:  # In scan1.0001, the point only separates.
            texts, is_angle = [part[-15:] or "0" for part in parts], False
        else:
            texts = [f"{m[1] * is_signed}{m[2][-15:]}.{m[3] or 0}" for m in column]
            is_angle = is_signed or any(parts)
        if np.ptp(values := np.array(texts, float)):
            is_time = any(
                t.start() <= column[0].start(2) < t.end() for t in _TIME.finditer(names[0])
            )
            fields.append(_Field(values, is_angle and np.ptp(values) <= 1440, is_time))
    return fields


def number(paths: list[Path], references: list[Path]) -> Numbering:
    """`paths` share a template. Flats and darks, the `references`, may take some of the numbers."""
    paths = sorted(paths, key=natural_order)
    fields = _fields(paths) if len(paths) > 1 else []
    counters = [one for one in fields if one.step and not one.is_angle]
    angles = next((one for one in fields if one.is_angle and one.is_distinct), None)
    if len(paths) > 1 and not fields:
        return Numbering(paths, fault=describe_mixture(paths[0], paths[1]))
    repeating = [one for one in fields if one.starts_again or not (one.is_distinct or fields[1:])]
    if repeating and not counters:
        order = np.argsort(repeating[-1].values, kind="stable")
        twin = int(np.argmin(np.diff(repeating[-1].values[order])))
        return Numbering(paths, fault=describe_mixture(paths[order[twin]], paths[order[twin + 1]]))
    if (key := min(counters, key=lambda one: np.ptp(one.values), default=angles)) is None:
        return Numbering(paths)

    order = np.argsort(key.values)
    found = Numbering([paths[k] for k in order], angles=angles.values[order] if angles else None)
    if others := [one for one in fields if one is not key]:
        changes = np.flatnonzero(np.diff([one.values[order] for one in others]).any(axis=0))
        if len(changes) * _SHORTEST_SCAN < len(paths):
            pair = " to ".join(path.name for path in found.paths[changes[0] : changes[0] + 2])
            found.notes.append(
                warning(f"The names change from {pair}, but were taken as one scan.")
            )
    return _with_gaps(found, key, references) if key.step else found


def _with_gaps(found: Numbering, key: _Field, references: list[Path]) -> Numbering:
    values, step = np.sort(key.values), key.step or 1
    places = np.r_[0, np.cumsum(np.round(np.diff(values) / step))].astype(int)
    if places[-1] > 4 * len(values):
        jump = int(np.diff(places).argmax())
        return replace(found, fault=describe_mixture(found.paths[jump], found.paths[jump + 1]))
    absent = np.setdiff1d(np.arange(places[-1]), places)
    taken = [int(n[-15:]) for path in references for n in re.findall(r"[0-9]+", path.stem)[-1:]]
    # Flats with a counter of their own would also share numbers with the frames.
    is_shared = not key.is_angle and not np.isin(taken, values).any()
    is_reference = np.isin(values[0] + step * absent, taken) & is_shared
    if not len(missing := absent[~is_reference]):
        return found
    first = f"after {found.paths[int(np.searchsorted(places, missing[0])) - 1].name}"
    is_counted = step == 1 and not key.is_angle
    which = describe_runs((missing + int(values[0])).tolist()) if is_counted else first
    note = f"{len(missing)} files are missing from the series: {which}. The rest kept their angles."
    places -= np.searchsorted(absent[is_reference], places)
    return replace(found, places=places, notes=[*found.notes, warning(note)])


def describe_mixture(first: Path, second: Path) -> str:
    shared = len(list(takewhile(bool, map(str.__eq__, first.name, second.name))))
    start = re.match(rf".{{{shared}}}(\d+\D?|\D+)?", second.name)
    names = (first.name, second.name) if first.parent == second.parent else (first, second)
    return (
        f"holds more than one series, such as {names[0]} and {names[1]}. Name one with a pattern "
        f"in quotes, like '{second.with_name((start[0] if start else '') + '*')}'."
    )
