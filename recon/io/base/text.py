"""Text files as people and spreadsheets save them."""

import codecs
import re
from pathlib import Path

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.guard import first_bytes, note_file

_LARGEST = 1 << 26
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_COMMENT = re.compile(r"(#|%|//|!|^\s*;).*")
_UNIT = re.compile(r"(?<![a-z])(?:(rad)(?:ians?)?|deg(?:rees?)?)(?![a-z])|\u00b0", re.IGNORECASE)


def read_text(path: Path, fallback: str = "cp1252") -> str:
    raw = first_bytes(path, _LARGEST + 1)
    note_file(path)
    if len(raw) > _LARGEST:
        raise InputError(f"{path} is too large to be a list or settings. Check the name.")
    return decode(raw, path, fallback)


def decode(raw: bytes, path: Path, fallback: str = "cp1252") -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is cut off or is not text. Save it again as UTF-8.") from None
        text = raw.decode(fallback, "replace")  # Keys and numbers are ASCII in any code page.
    text = text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a\0")
    return re.sub(r"\r+\n|\r", "\n", text)


def read_numbers(path: Path) -> tuple[Array, str | None]:
    """One row or one column of numbers, and "deg" or "rad" if the file names a unit.

    A first column that only counts the lines is dropped.
    """
    text = read_text(path).replace("\u2212", "-")
    units = {"rad" if match[1] else "deg" for match in _UNIT.finditer(text)}
    lines: list[tuple[int, str]] = []
    header = ""
    for number, line in enumerate(text.split("\n"), start=1):
        line = _COMMENT.sub("", line)
        content = re.sub(r"[\"'\[\]]", " ", _UNIT.sub(" ", line)).strip(" \t,;")
        if content and not lines and not _NUMBER.match(content):
            header = line
        elif content:
            lines.append((number, content))
    if not lines:
        raise InputError(f"{path} holds no numbers. List one angle a line.")

    decimal_commas = _has_decimal_commas(path, [content for _, content in lines], header)
    rows = []
    for number, content in lines:
        fields = re.split(r"[\s,;|]+", content.replace(",", ".") if decimal_commas else content)
        if wrong := [field for field in fields if not _NUMBER.fullmatch(field)]:
            raise InputError(
                f"{path}, line {number}: {wrong[0][:30]!r} is not a number. Correct it, or start "
                "the line with #."
            )
        rows.append([float(field) for field in fields])
    return _one_list(path, rows), units.pop() if len(units) == 1 else None


def _counts_lines(values: list[float]) -> bool:
    return values[0] in (0, 1) and values == [values[0] + k for k in range(len(values))]


def _has_decimal_commas(path: Path, lines: list[str], header: str) -> bool:
    fields = [field for line in lines for field in re.split(r"[\s;|]+", line)]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?", f, re.IGNORECASE) for f in fields):
        return False
    pairs = [line.split(",") for line in lines]
    if len(lines) < 3 or len(fields) > len(lines) or any(len(pair) != 2 for pair in pairs):
        return True
    # "0,0  1,2  2,4" may be numbered lines, or the angles 0.0, 1.2 and 2.4.
    tails = [tail for _, tail in pairs]
    padded = any(len(tail) > 1 and tail.startswith("0") for tail in tails)
    if padded or len(set(tails)) == 1 or not _counts_lines([float(head) for head, _ in pairs]):
        return True
    if "," in header.strip(", "):
        return False
    raise InputError(
        f"{path}: {lines[1]!r} could be a line number and an angle, or have a decimal comma. "
        "List one angle a line, with a decimal point."
    )


def _one_list(path: Path, rows: list[list[float]]) -> Array:
    widths = {len(row) for row in rows}
    if len(rows) == 1 or widths == {1}:
        return np.array(rows).ravel()
    if widths == {2} and _counts_lines([row[0] for row in rows]):
        return np.array(rows)[:, 1]
    raise InputError(f"{path} has several rows and columns. Keep only the angles, one a line.")
