"""Interfile 3.3, in the standard's dialect and those of STIR and SIMIND."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, MissingFact
from recon.io.base.guard import check_limits, first_bytes, reading
from recon.io.base.tables import Quantity, read_rows
from recon.io.base.text import decode
from recon.io.scans.camera import Acquisition, Orbit, Window, axis_column, camera_format
from recon.notes import warning
from recon.options import Options
from recon.stamps import note_file
from recon.words import (
    SENSES,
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
_CENTRES = {"corrected": False, "singlevalue": True}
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
        # Some writers pad the data to a whole block.
        if (
            offset < 0
            or min(shape) < 0
            or not (held == claimed or (0 < held - claimed < 2048 and held % 512 == 0))
        ):
            raise InputError(
                f"{self.path} describes {shape[0]} frames of {shape[1]} x {shape[2]} ({claimed:,} "
                f"bytes), but its data file holds {held:,} bytes. {remedy}"
            )
        with reading(data):
            values = np.fromfile(data, dtype, math.prod(shape), offset=offset).reshape(shape)
        scale = self.number("image scaling factor[1]") or self.number("NUD/rescale slope") or 1
        shift = self.number("NUD/rescale intercept") or 0
        return values if (scale, shift) == (1, 0) else values * scale + shift


def read_interfile(path: Path, options: Options) -> Acquisition:
    header = Header(path)
    _refuse_other_scans(header)
    shape = options.frame_size or (header.count("matrix size [2]"), header.count("matrix size [1]"))
    heads = options.heads or header.count("number of detector heads", 1)
    windows = header.count("number of energy windows", 1)
    views = options.views_per_head or header.count("number of projections")
    total = header.count("total number of images")
    if total and total != windows * heads * views and not (options.heads or options.views_per_head):
        raise MissingFact(
            f"{path} gives {total} images in all, but {windows} window(s) x {heads} head(s) x "
            f"{views} projections. Say which is right with --heads or --views-per-head."
        )
    if heads > 64 or windows > 64:
        raise InputError(f"{path} claims {heads} heads and {windows} windows. Correct it.")
    if min(windows, heads, views) < 1:
        raise MissingFact(f"{path} gives no number of projections. Give --views-per-head.")
    remedy = "If the header is wrong, give --frame-size, --heads or --views-per-head."
    frames = header.read((windows * heads * views, shape[0], shape[1]), remedy)

    is_stir = not header.is_simind and (
        header.word("number format") == "float" or path.suffix == ".hs"
    )
    dialect = "SIMIND" if header.is_simind else "STIR" if is_stir else "3.3"
    scan = Acquisition(
        f"Interfile ({dialect})",
        frames.reshape(windows, -1, *shape),
        [],
        [_window(header, number, windows) for number in range(1, windows + 1)],
        zero_at_back=is_stir,
        kind="counts"
        if "transmission" in header.word("data description") + header.word("study type")
        else "emission",
        seconds=header.number("time per projection (sec)"),
    )
    scan.orbits = [_orbit(header, head, heads, views, scan.notes) for head in range(heads)]
    width, height = (header.number(f"scaling factor (mm/pixel) [{axis}]") for axis in (1, 2))
    is_off = header.meaning("centre of rotation", _CENTRES)
    shifts = [header.number("x_offset", head, heads) or 0 for head in range(heads * is_off)]
    center = axis_column(shape[1], shifts, width, scan.notes)
    scan.facts.update(pixel_size=width, pixel_height=height, center=center)
    if header.word("patient orientation") not in ("", "headin") or header.word(
        "patient rotation"
    ) not in ("", "supine"):
        scan.notes.append(
            warning(
                "The patient was not head-in and supine, but was taken so: check left and right."
            )
        )
    return scan


def _refuse_other_scans(header: Header) -> None:
    kind, what = header.word("type of data"), ""
    if kind in ("gspect", "gated") or header.count("number of time windows") > 1:
        what = "a gated scan"
    elif "pinhole" in header.word("collimator") + header.word("collimator type"):
        what = "a pinhole scan"
    elif is_image(header):
        what = "a reconstructed volume"
    elif kind not in ("", "tomographic"):
        what = "not a tomographic scan"
    if what:
        raise InputError(
            f"{header.path} is {what}. Give ungated projections from a parallel collimator."
        )


def is_image(header: Header) -> bool:
    """The standard's default is "reconstructed", but projections often leave the status out."""
    status = header.word("process status")
    return status == "reconstructed" or (not status and not header.all("extent of rotation"))


def _window(header: Header, number: int, windows: int) -> Window:
    low, high = (
        header.number(f"energy window {side} level [{number}]")
        or header.number(f"energy window {side} level", number - 1, windows)
        for side in ("lower", "upper")
    )
    return Window(low, high, high - low) if low and high and high > low else Window()


def _orbit(header: Header, head: int, heads: int, views: int, notes: list[str]) -> Orbit:
    clockwise = header.meaning("direction of rotation", SENSES, head, heads)
    start: float | None = header.number("start angle", head, heads) or 0.0
    if heads > 1 and len(header.all("start angle")) < heads:
        start = None
    elif header.is_simind and not clockwise and start:
        start = -start
    arc = header.number("extent of rotation", head, heads)

    radii, unit = header.numbers("radii", head, heads) or header.numbers("radius", head, heads), 1.0
    if header.is_simind:
        version = re.search(r"\d+", header.text("program version"))
        unit = 1.0 if version and int(version[0]) >= 8 else 10.0
        if name := header.text("non-uniform orbit file") or header.text("orbit file"):
            radii, unit = (
                read_rows(header.beside(name), Quantity("radius", ()))[:, 0].tolist(),
                10.0,
            )
        if radii and max(radii) > 100:  # No camera is a metre away: the header was converted.
            unit = 1.0
        notes.append(f"Took SIMIND's radius to be in {'cm' if unit == 10 else 'mm'} (--radius).")
    if len(radii) not in (0, 1, views):
        notes.append(
            warning(
                f"The header lists {len(radii)} radii for {views} views: none was used (--radius)."
            )
        )
        radii = []
    usable = radii and min(radii) > 0
    return Orbit(
        views,
        start,
        arc and abs(arc) / views,
        clockwise,
        np.array(radii) * unit if usable else None,
    )


FORMAT = camera_format("Interfile", is_interfile, read_interfile, "views_per_head", "frame_size")
