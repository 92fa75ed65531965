"""An Interfile header, and the data that it names."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.guard import check_limits, first_bytes, reading
from recon.io.base.text import decode
from recon.stamps import note_file
from recon.words import (
    Meaning,
    decimal_marks,
    parse_local_number,
    parse_word,
    squeezed,
    why_no_number,
)

_FORMATS = {
    "unsignedinteger": "u",
    "signedinteger": "i",
    "float": "f",
    "shortfloat": "f",
    "longfloat": "f",
}
_ORDERS = {"bigendian": ">", "big": ">", "littleendian": "<", "little": "<"}
_LARGEST_HEADER = 1 << 20


def is_interfile(path: Path, head: bytes) -> bool:
    return bool(re.match(rb"\W*(;.*\n\W*)*interfile", head.replace(b"\0", b"").lower()))


class Header:
    """Keys ignore case, spaces, underscores and "!". They repeat for each head."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, list[str]] = {}
        self._comments: dict[str, list[str]] = {}
        self.is_simind = False
        raw = first_bytes(note_file(path), _LARGEST_HEADER)
        if b"\0" not in raw[:4]:  # Data may follow the header.
            raw = re.split(rb"(?i)end\s*of\s*interfile|\x1a", raw)[0]
        for line in decode(raw, path).split("\n"):
            key, found, value = line.strip().lstrip(";#").partition(":=")
            if found and (value := value.split(";")[0].strip()):
                table = self._comments if line.strip().startswith((";", "#")) else self._values
                table.setdefault(squeezed(key), []).append(value)
        self._marks = decimal_marks(
            value
            for key, values in self._values.items()
            if "version" not in key
            for value in values
        )
        self.is_simind = "simind" in self.word("originating system")

    @property
    def is_stir(self) -> bool:
        is_like_it = self.word("number format") == "float" or self.path.suffix == ".hs"
        return is_like_it and not self.is_simind

    def all(self, key: str) -> list[str]:
        """SIMIND keeps useful values in comments."""
        key = squeezed(key)
        return self._values.get(key) or (self._comments.get(key, []) if self.is_simind else [])

    def text(self, key: str, head: int | None = None, heads: int = 1) -> str:
        """With no `head`, the key is the whole scan's."""
        values = self.all(key)
        if len(set(map(squeezed, values))) > heads:
            raise InputError(
                f"{self.path} gives '{key}' more than once, and differently. Keep one."
            )
        return values[min(head or 0, len(values) - 1)] if values else ""

    def word(self, key: str) -> str:
        return squeezed(self.text(key))

    def meaning(self, key: str, meanings: Mapping[str, Meaning], *which: int) -> Meaning:
        """The first of `meanings` is the default."""
        text = self.text(key, *which) or next(iter(meanings))
        if (found := parse_word(text, meanings)) is None:
            raise InputError(
                f"{self.path}: '{key}' is {text[:30]!r}. Write one of: {', '.join(meanings)}."
            )
        return found

    def number(self, key: str, *which: int) -> float | None:
        return self._parse(key, text) if (text := self.text(key, *which).strip("{ }")) else None

    def _parse(self, key: str, text: str) -> float:
        if (number := parse_local_number(text, self._marks)) is None or abs(number) > 1e15:
            raise InputError(f"{self.path}: '{key}' is {why_no_number(text)}.")
        return number

    def numbers(self, key: str, *which: int) -> list[float]:
        """A list, with or without braces. Commas may separate it, or be decimal."""
        text = self.text(key, *which).strip("{ }")
        is_decimal = re.fullmatch(r"\d+(,\d+)?(,?\s+\d+(,\d+)?)*", text)
        return [
            self._parse(key, t) for t in re.split(r",?\s+" if is_decimal else r"[\s,]+", text) if t
        ]

    def count(self, key: str, default: int = 0) -> int:
        if (number := self.number(key) or default) % 1:
            raise InputError(f"{self.path}: '{key}' is {number:g}, not a whole number. Correct it.")
        return int(number)

    def beside(self, name: str) -> Path:
        """Headers often carry a path from another computer."""
        for path in (self.path.parent / name, self.path.parent / re.split(r"[\\/]", name)[-1]):
            with reading(self.path):
                if name and path.is_file():
                    return note_file(path)
        # The name is not quoted, because it is often the patient's.
        raise InputError(f"A file that {self.path} names is missing. Put it beside the header.")

    def read(self, shape: tuple[int, int, int], remedy: str) -> Array:
        check_limits(self.path, shape)
        data, name = (
            self.beside(self.text("name of data file").strip('"')),
            self.word("number format") or "unsignedinteger",
        )
        size = self.count(
            "number of bytes per pixel", 8 if name == "longfloat" else 4 if "float" in name else 0
        )
        if name not in _FORMATS or size not in ((4, 8) if "float" in name else (1, 2, 4, 8)):
            raise InputError(
                f"{self.path} gives no usable number format and size. Correct the header."
            )
        for key in ("data compression", "data encode"):
            self.meaning(key, {"none": True})
        dtype = np.dtype(f"{self.meaning('imagedata byte order', _ORDERS)}{_FORMATS[name]}{size}")
        offset = self.count("data offset in bytes") or self.count("data offset in bytes[1]")
        offset = offset or 2048 * self.count("data starting block")
        held, claimed = data.stat().st_size - offset, math.prod(shape) * size
        is_padded = 0 < held - claimed < 2048 and held % 512 == 0
        # STIR puts all the energy windows in one file, and gives each a header with an offset.
        is_shared = self.is_stir and bool(self.all("data offset in bytes")) and held > claimed > 0
        is_shared = is_shared and held % claimed == offset % claimed == 0
        if offset < 0 or min(shape) < 0 or not (held == claimed or is_padded or is_shared):
            raise InputError(
                f"{self.path} describes {shape[0]} frames of {shape[1]} x {shape[2]} ({claimed:,} "
                f"bytes), but its data file holds {held:,} bytes. {remedy}"
            )
        with reading(data):
            values = np.fromfile(data, dtype, math.prod(shape), offset=offset).reshape(shape)
        scale = self.number("image scaling factor[1]") or self.number("NUD/rescale slope") or 1
        shift = self.number("NUD/rescale intercept") or 0
        return values if (scale, shift) == (1, 0) else values * scale + shift


def is_image(header: Header) -> bool:
    """The standard's default is "reconstructed", but projections often leave the status out."""
    status = header.word("process status")
    return status == "reconstructed" or (not status and not header.all("extent of rotation"))
