"""Interfile 3.3, in the standard's dialect and those of STIR and SIMIND."""

import math
import re
from pathlib import Path

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, MissingFact
from recon.io.base.guard import check_limits, first_bytes, note_file, reading
from recon.io.base.text import decode
from recon.io.scans.camera import Acquisition, Orbit, Window, camera_format
from recon.options import Options

_FORMATS = {
    "unsignedinteger": "u",
    "signedinteger": "i",
    "float": "f",
    "shortfloat": "f",
    "longfloat": "f",
}
_LARGEST_HEADER = 1 << 20


def is_interfile(path: Path, head: bytes) -> bool:
    return bool(re.match(rb"\W*(;.*\n\W*)*interfile", head.replace(b"\0", b"").lower()))


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_!]", "", text).lower()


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
                table = self._comments if line.strip().startswith(";") else self._values
                table.setdefault(_squeezed(key), []).append(value)
        self.is_simind = "simind" in self.word("originating system")

    def all(self, key: str) -> list[str]:
        """SIMIND keeps useful values in comments."""
        key = _squeezed(key)
        return self._values.get(key) or (self._comments.get(key, []) if self.is_simind else [])

    def text(self, key: str, head: int = 0) -> str:
        values = self.all(key)
        return values[min(head, len(values) - 1)] if values else ""

    def word(self, key: str, head: int = 0) -> str:
        return _squeezed(self.text(key, head))

    def numbers(self, key: str, head: int = 0) -> list[float]:
        try:
            found = [float(part) for part in re.split(r"[\s,{}]+", self.text(key, head)) if part]
        except ValueError:
            found = [math.nan]
        if not all(abs(number) < 1e15 for number in found):
            raise InputError(f"{self.path}: '{key}' is not a number. Correct it.")
        return found

    def number(self, key: str, head: int = 0) -> float | None:
        return next(iter(self.numbers(key, head)), None)

    def count(self, key: str, default: int = 0) -> int:
        return int(self.number(key) or default)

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
            self.beside(self.text("name of data file")),
            self.word("number format") or "unsignedinteger",
        )
        size = self.count(
            "number of bytes per pixel", 8 if name == "longfloat" else 4 if "float" in name else 0
        )
        if name not in _FORMATS or size not in ((4, 8) if "float" in name else (1, 2, 4, 8)):
            raise InputError(
                f"{self.path} gives no usable number format and size. Correct the header."
            )
        little = self.word("imagedata byte order") == "littleendian"
        dtype = np.dtype(f"{'<' if little else '>'}{_FORMATS[name]}{size}")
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
            return np.fromfile(data, dtype, math.prod(shape), offset=offset).reshape(shape)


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
        [_window(header, number) for number in range(1, windows + 1)],
        zero_at_back=is_stir,
        kind="counts"
        if "transmission" in header.word("data description") + header.word("study type")
        else "emission",
        seconds=header.number("time per projection (sec)"),
    )
    scan.orbits = [_orbit(header, head, heads, views, scan.notes) for head in range(heads)]
    width, height = (header.number(f"scaling factor (mm/pixel) [{axis}]") for axis in (1, 2))
    shift = header.number("x_offset") if header.word("centre of rotation") == "singlevalue" else 0
    center = (shape[1] - 1) / 2 + ((shift or 0) / width if width else 0)
    scan.facts.update(pixel_size=width, pixel_height=height, center=center)
    if header.word("patient orientation") not in ("", "headin") or header.word(
        "patient rotation"
    ) not in ("", "supine"):
        scan.notes.append(
            "The patient was not head-in and supine, but was taken so: check left and right."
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


def _window(header: Header, number: int) -> Window:
    low, high = (
        header.number(f"energy window {side} level [{number}]")
        or header.number(f"energy window {side} level", number - 1)
        for side in ("lower", "upper")
    )
    return Window(low, high, high - low) if low and high and high > low else Window()


def _orbit(header: Header, head: int, heads: int, views: int, notes: list[str]) -> Orbit:
    clockwise = header.word("direction of rotation", head) not in ("ccw", "cc")
    start: float | None = header.number("start angle", head) or 0.0
    if heads > 1 and len(header.all("start angle")) < heads:
        start = None
    elif header.is_simind and not clockwise and start:
        start = -start
    arc = header.number("extent of rotation", head)

    radii, unit = header.numbers("radii", head) or header.numbers("radius", head), 1.0
    if header.is_simind:
        version = re.search(r"\d+", header.text("program version"))
        unit = 1.0 if version and int(version[0]) >= 8 else 10.0
        if name := header.text("non-uniform orbit file") or header.text("orbit file"):
            with reading(header.path):
                radii, unit = np.loadtxt(header.beside(name), ndmin=2)[:, 0].tolist(), 10.0
        if radii and max(radii) > 100:  # No camera is a metre away: the header was converted.
            unit = 1.0
        notes.append(f"Took SIMIND's radius to be in {'cm' if unit == 10 else 'mm'} (--radius).")
    if len(radii) not in (0, 1, views):
        notes.append(
            f"The header lists {len(radii)} radii for {views} views: none was used (--radius)."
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
