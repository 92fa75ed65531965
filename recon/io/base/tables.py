"""Columns of numbers in text: plain lists, tables with a header, and instruments' logs."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.text import read_text
from recon.words import decimal_marks, parse_local_number, why_no_number

_COMMENT = re.compile(r"(#|%|//|!|^\s*;).*")
_UNIT = re.compile(r"(?<![a-z])(?:(rad)(?:ians?)?|deg(?:rees?)?)(?![a-z])|\u00b0", re.IGNORECASE)
_STARTS_A_NUMBER = re.compile(r"[-+]?[.,]?\d")
_INDEX = re.compile(r"^\W*(index|idx|frame|view|proj|image|n[or]?\b|num|id\b|i\b|$)", re.IGNORECASE)
_SEPARATORS = "\t;|, "


@dataclass(frozen=True)
class Quantity:
    """What to take from a file. A header is searched for each pattern of `names` in turn."""

    noun: str
    names: tuple[str, ...]


ANGLES = Quantity("angle", ("angle|theta|winkel", r"rot|omega|phi|tilt|\b(deg|rad)|\u00b0"))


class Column(NamedTuple):
    values: Array
    unit: str  # "deg", "rad" or ""


class _Line(NamedTuple):
    number: int
    text: str


def read_column(path: Path, wanted: Quantity) -> Column:
    """One value for each frame, in the frames' order."""
    table = _Table(path, wanted)
    return table.by_header() or table.by_label() or table.as_list()


def read_named_column(path: Path, wanted: Quantity) -> Array | None:
    """The same, but only if a header names it."""
    return None if (found := _Table(path, wanted).by_header()) is None else found.values


def read_rows(path: Path, wanted: Quantity) -> Array:
    """(row, column) of a table that is all numbers, after any header."""
    return np.array(_Table(path, wanted).rows(rectangular=True))


class _Table:
    def __init__(self, path: Path, wanted: Quantity) -> None:
        self.path, self.wanted = path, wanted
        text = read_text(path).replace("\u2212", "-")
        self.all = [
            _Line(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(_SEPARATORS)
        ]
        live = (_Line(n, _COMMENT.sub("", line)) for n, line in self.all)
        self.live = [line for line in live if line.text.strip(_SEPARATORS)]

    def numbers(self, cells: list[_Line]) -> list[float]:
        texts = [_UNIT.sub("", cell.text).strip().removesuffix(":") for cell in cells]
        marks = decimal_marks(texts)
        # If every value has a comma, they are not all thousands.
        if not marks and not any("." in text for text in texts):
            marks = {","} if all("," in text or text == "0" for text in texts) else marks
        found = []
        for cell, text in zip(cells, texts, strict=True):
            if (number := parse_local_number(text, marks)) is None:
                raise InputError(
                    f"{self.path}, line {cell.number}: the {self.wanted.noun} is "
                    f"{why_no_number(text)}, or start the line with #."
                )
            found.append(number)
        return found

    def unit(self, *texts: str) -> str:
        """From the first of these that names any. Others must agree."""
        for text in texts:
            if units := {"rad" if match[1] else "deg" for match in _UNIT.finditer(text)}:
                return units.pop() if len(units) == 1 else ""
        return ""

    def by_header(self) -> Column | None:
        """A header may be in a comment, and columns that are not wanted may hold anything."""
        for number, line in self.all[:200]:
            if not self._places([re.sub(r"[^a-z \u00b0]", " ", line.lower())]):
                continue
            below = [row for row in self.live if row.number > number and row.text != line]
            for separator in _SEPARATORS if below else "":
                names = _names(line, separator)
                if len(names) < 2 or not (places := self._places(names)):
                    continue
                first, rest = _cells(below[0].text, separator), below
                if len(first) == len(names) and below[1:] and not re.search(r"\d", below[0].text):
                    names[places[0]] += f" {first[places[0]]}"  # A row of units
                    first, rest = _cells(below[1].text, separator), below[1:]
                rows = first, _cells(rest[:2][-1].text, separator)  # The first may be faulty.
                if any(_fits(row, names, places[0]) for row in rows):
                    return self._take(names, places, rest, separator)
        return None

    def _places(self, names: list[str]) -> list[int]:
        if any(_STARTS_A_NUMBER.match(name) or re.search(r"[:=]\s*-?\d", name) for name in names):
            return []
        for pattern in self.wanted.names:
            if found := [k for k, name in enumerate(names) if re.search(pattern, name.lower())]:
                return [
                    k for k in found if not re.search("index|number", names[k].lower())
                ] or found
        return []

    def _take(self, names: list[str], places: list[int], lines: list[_Line], mark: str) -> Column:
        if len(places) > 1:
            raise InputError(
                f"{self.path} has the columns {' and '.join(repr(names[k]) for k in places)}. "
                f"Keep the one with each frame's {self.wanted.noun}, or rename the rest."
            )
        rows, place = [_cells(line.text, mark) for line in lines], places[0]
        for line, row in zip(lines, rows, strict=True):
            if len(row) <= place or any(row[len(names) :]):
                raise InputError(
                    f"{self.path}, line {line.number} does not have the header's {len(names)} "
                    "columns. Correct it, or start the line with #."
                )
        cells = [_Line(line.number, row[place]) for line, row in zip(lines, rows, strict=True)]
        values, other = np.array(self.numbers(cells)), names[0 if place else 1]
        if mark == "," and len(names) == 2 and not _INDEX.match(other):
            self._refuse_a_title(lines, values)
        counts = [row[0 if place else 1 % len(row)].removesuffix(":") for row in rows]
        if _INDEX.match(other) and all(map(str.isdecimal, counts)):
            order = np.argsort(frames := np.array(counts, float), kind="stable")
            values = values[order] if (np.diff(frames[order]) == 1).all() else values
        return Column(values, self.unit(names[place], " ".join(cell.text for cell in cells)))

    def _refuse_a_title(self, lines: list[_Line], values: Array) -> None:
        """Under "Angles, measured", 1,5 is one number."""
        if len(lines) > 2 and all(re.fullmatch(r"-?\d+,\d+", text.strip()) for _, text in lines):
            joined = [float(text.replace(",", ".")) for _, text in lines]
            if np.ptp(np.diff(joined)) < np.ptp(np.diff(values)):
                raise self._two_readings(lines[1])

    def _two_readings(self, line: _Line) -> InputError:
        return InputError(
            f"{self.path}: {line.text.strip()!r} could be two columns, or have a decimal comma. "
            f"List one {self.wanted.noun} per line with a decimal point, or name the columns."
        )

    def by_label(self) -> Column | None:
        """A log, whose lines say "angle: 3.6" among other things."""
        label = rf"(?i)\b(?:{self.wanted.names[0]})(\s*[(\[]\w+[)\]])?\s*[:=]\s*([^\s;|]*)(\s+\w+)?"
        found = [(line, match) for line in self.live if (match := re.search(label, line.text))]
        if len(found) < 2 or len(found) < len(self.live) / 4:
            return None
        cells = []
        for line, match in found:
            value = match[2].strip('"').rstrip(",")
            is_separated = "," in line.text[: match.start()] or "." in value
            cells.append(_Line(line.number, value.split(",")[0] if is_separated else value))
        return Column(np.array(self.numbers(cells)), self.unit(found[0][1][0]))

    def rows(self, rectangular: bool = False) -> list[list[float]]:
        lines: list[_Line] = []
        for number, text in self.live:
            text = re.sub(r"[\"'\[\]]|(?<=\d):(?=\s)", " ", _UNIT.sub(" ", text)).strip(_SEPARATORS)
            if text and (lines or _is_data(text)):
                lines.append(_Line(number, text))
        if not lines:
            raise InputError(f"{self.path} holds no numbers. List one {self.wanted.noun} per line.")
        between = r"[\s;|]+" if self._has_decimal_commas(lines) else r"\s*[,;|]\s*|\s+"
        rows = [[_Line(n, cell) for cell in re.split(between, text)] for n, text in lines]
        if rectangular and len({len(row) for row in rows}) > 1:
            raise InputError(f"The lines of {self.path} differ in length. Correct it.")
        values = iter(self.numbers([cell for row in rows for cell in row]))
        return [[next(values) for _ in row] for row in rows]

    def _has_decimal_commas(self, lines: list[_Line]) -> bool:
        fields = [field for line in lines for field in re.split(r"[\s;|]+", line.text)]
        if not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", field) for field in fields):
            return False
        pairs = [line.text.split(",") for line in lines]
        if len(lines) < 3 or len(fields) > len(lines) or any(len(pair) != 2 for pair in pairs):
            return True
        # "0,0  1,2  2,4" may be numbered lines, or the angles 0.0, 1.2 and 2.4.
        if any(re.match(r"0\d|.*[eE]", tail) for _, tail in pairs):
            return True
        above = [text for number, text in self.all if number < lines[0].number][-1:]
        if above and "," not in above[0] and self._places(_names(above[0], ",")):
            return True  # A header with one name has one column.
        heads, tails = np.diff(np.array(pairs, float), axis=0).T
        is_a_column = tails.any() or len(pairs[0][1]) > 2
        if is_a_column and ((heads == 1).all() or np.ptp(tails) == 0):
            raise self._two_readings(lines[1])
        return True

    def as_list(self) -> Column:
        """One row or one column. A first column that only counts the lines is dropped."""
        rows, unit = self.rows(), self.unit(" ".join(line.text for line in self.all))
        widths = {len(row) for row in rows}
        if len(rows) == 1 or widths == {1}:
            return Column(np.array(rows).ravel(), unit)
        if widths == {2} and rows[0][0] in (0, 1) and (np.diff(rows, axis=0)[:, 0] == 1).all():
            return Column(np.array(rows)[:, 1], unit)
        raise InputError(
            f"{self.path} has several rows and columns, and no header that names the "
            f"{self.wanted.noun}. Add one, or keep only that column."
        )


def _is_data(line: str) -> bool:
    """A wide row of numbers is no header, even if its first cell is faulty."""
    is_number = [bool(_STARTS_A_NUMBER.match(cell)) for cell in re.split(r"[\s,;|]+", line)]
    return is_number[0] or (len(is_number) > 6 and all(is_number[1:]))


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip("\"'") for cell in line.split()]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
    except csv.Error:
        return []


def _names(line: str, separator: str) -> list[str]:
    """A unit that stands apart belongs to the name before it."""
    names: list[str] = []
    for cell in _cells(re.sub(r"^\s*(#+|%|//|!)\s*(?=\w)", "", line), separator):
        is_unit = re.fullmatch(r"[(\[].*[)\]]|in|grad", cell.lower()) or _UNIT.fullmatch(cell)
        if names and is_unit and not _INDEX.match(names[-1]):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    while names and not names[-1]:
        names.pop()
    return names


def _fits(row: list[str], names: list[str], place: int) -> bool:
    """Whether the first row under a header shows that it is one."""
    is_as_wide = len(row) >= len(names) and not any(row[len(names) :])
    return is_as_wide and any(row) and (not row[place] or bool(_STARTS_A_NUMBER.match(row[place])))
