"""The settings file that a laboratory scanner writes beside its frames."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from recon.errors import InputError
from recon.io.base.guard import MAX_FRAMES, first_bytes, reading
from recon.io.base.paths import matches
from recon.io.base.raw_scan import RawScan
from recon.io.base.text import decode, read_text
from recon.io.containers.series import frames_of, pictures_in
from recon.notes import warning
from recon.stamps import note_file
from recon.summary import describe_runs
from recon.words import (
    Meaning,
    decimal_marks,
    parse_local_number,
    parse_word,
    squeezed,
    why_no_number,
)

_SUFFIXES = (".xtekct", ".log", ".pca")
# How each maker's file is known, and its main section.
_MAKERS = {
    "nikon": (r"\[\s*xtekct\s*\]", "xtekct"),
    "bruker": (r"\[\s*acquisition\s*\].*object to source", "acquisition"),
    "waygate": (r"\[\s*geometry\s*\].*\bfdd\s*=", "geometry"),
}


def maker_of(path: Path) -> str | None:
    """Whose settings file this is, if it is one."""
    if not os.path.isfile(path) or not path.stat().st_size:  # noqa: PTH113
        return None
    try:
        text = " ".join(decode(first_bytes(path, 1 << 14), path).lower().split())
    except InputError:  # Any file may end in .log.
        return None
    return next((maker for maker, (mark, _) in _MAKERS.items() if re.search(mark, text)), None)


class Sidecar:
    """Sections and keys are matched whatever their case and spacing."""

    def __init__(self, path: Path) -> None:
        self.path, self.maker = path, maker_of(path) or ""
        self._values: dict[tuple[str, str], list[str]] = {}
        section = ""
        for line in read_text(path, glance=True).split("\n"):
            line = re.sub(r"(^|\s)[;#].*", "", line).strip()
            if heading := re.fullmatch(r"\[(.+)\]", line):
                section = squeezed(heading[1])
            elif (parts := line.partition("="))[1]:
                value = parts[2].strip().strip("\"'")
                self._values.setdefault((section, squeezed(parts[0])), []).append(value)
        self._section = _MAKERS[self.maker][1]
        self._marks = decimal_marks(
            value
            for (_, key), values in self._values.items()
            for value in values
            if "version" not in key
        )

    def text(self, key: str, section: str | None = None) -> str:
        values = self._values.get((squeezed(section or self._section), squeezed(key)), [""])
        if len(set(values)) > 1:
            raise InputError(f"{self.path} gives {key} as {' and '.join(values)}. Keep one.")
        return values[0]

    def number(self, key: str, section: str | None = None) -> float | None:
        if not (text := self.text(key, section)):
            return None
        if (number := parse_local_number(text, self._marks)) is None or abs(number) > 1e15:
            raise InputError(f"{self.path}: {key} is {why_no_number(text)}.")
        return number

    def word(self, key: str, meanings: Mapping[str, Meaning], default: Meaning) -> Meaning:
        if not (text := self.text(key)):
            return default
        if (meaning := parse_word(text, meanings)) is None:
            raise InputError(
                f"{self.path}: {key} is {text[:30]!r}. Write one of: {', '.join(meanings)}."
            )
        return meaning

    @property
    def prefix(self) -> str:
        """How the frames' names begin."""
        keys = ("InputName", "Name", "Filename Prefix")
        return next(filter(None, map(self.text, keys)), self.path.stem)

    def _numbered(self, paths: list[Path]) -> dict[int, Path]:
        for prefix in (self.prefix, self.path.stem, self.path.stem.removesuffix("_rec")):
            name = re.compile(re.escape(prefix) + r"[-_ ]?([0-9]{1,9})", re.IGNORECASE)
            found = sorted((int(m[1]), path) for path in paths if (m := name.fullmatch(path.stem)))
            if len(dict(found)) < len(found):
                raise InputError(f"Two frames beside {self.path} have one number. Move one away.")
            if found:
                return dict(found)
        return {}

    def describes(self, paths: list[Path]) -> bool:
        return bool(self._numbered(paths)) or [path.stem for path in paths] == [self.path.stem]

    def scan(self, format: str, paths: list[Path] | None, first_number: int) -> RawScan:
        """The projections, and the place of each."""
        note_file(self.path)
        if paths is None:
            folder = self.path.parent / self.text("InputFolderName").replace("\\", "/")
            paths = pictures_in(folder if folder.is_dir() else self.path.parent)
        if numbered := self._numbered(paths):
            frames = frames_of(list(numbered.values()))
            places = np.array(list(numbered)) - min(*numbered, first_number)
            if frames.shape[0] == len(numbered):
                return RawScan(format, frames, places=places, kind="counts")
        elif stacks := [path for path in paths if path.stem == self.path.stem]:
            frames = frames_of(stacks)
            return RawScan(format, frames, places=np.arange(frames.shape[0]), kind="counts")
        raise InputError(
            f"{self.path} describes frames named like {self.prefix}0001.tif, one to a file, but "
            "there are none beside it. Put them there."
        )

    def check_frames(self, raw: RawScan, *stated: float | None) -> None:
        """Against the stated frames, rows and columns. Refuses another size, and warns of gaps."""
        assert raw.places is not None
        count, rows, columns = (
            int(claim or size) for claim, size in zip(stated, raw.frames.shape, strict=True)
        )
        if (rows, columns) != raw.frames.shape[1:]:
            raise InputError(
                f"{self.path} describes frames of {rows} x {columns} pixels, but they have "
                f"{raw.frames.shape[1]} x {raw.frames.shape[2]}. Use the frames as they were "
                "recorded, with --bin, --rows or --columns."
            )
        found, span = len(raw.places), int(raw.places[-1]) + 1
        if max(span, count) > MAX_FRAMES:
            raise InputError(f"{self.path} or its frames count past {MAX_FRAMES:,}. Check them.")
        if found < count - 1 or found < span:  # Some count a last frame that repeats the first.
            raw.planned = max(count, span)
            gone = describe_runs(np.setdiff1d(np.arange(raw.planned), raw.places).tolist())
            raw.notes.append(
                warning(
                    f"Only {found} of {raw.planned} frames were found: views {gone} are missing. "
                    "Each kept its own angle."
                )
            )


def find_sidecar(path: Path) -> tuple[Sidecar, list[Path] | None] | None:
    """The settings file for a scan, and the frames to take if the user named some."""
    if maker_of(path):
        return Sidecar(path), None
    folder = path if path.is_dir() else path.parent
    with reading(folder):
        names = sorted(folder.iterdir()) if folder.is_dir() else []
    found = [Sidecar(name) for name in names if name.suffix.lower() in _SUFFIXES and maker_of(name)]
    paths = None if path.is_dir() else matches(path)
    if pictures := found and (paths or pictures_in(folder)):
        found = [
            sidecar
            for sidecar in found
            if sidecar.describes(pictures) or (paths is None and sidecar.text("InputFolderName"))
        ]
    if len({sidecar.prefix for sidecar in found}) > 1:
        raise InputError(
            f"{folder} holds several scans: {', '.join(s.path.name for s in found)}. "
            "Name one of those files."
        )
    # Reconstruction software saves copies under longer names.
    return (min(found, key=lambda sidecar: len(sidecar.path.name)), paths) if found else None
