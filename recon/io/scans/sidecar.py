"""The settings file that a laboratory scanner writes beside its TIFF frames."""

import configparser
import math
import os
import re
from pathlib import Path

from recon.errors import InputError
from recon.io.base.guard import first_bytes, reading
from recon.io.base.paths import matches
from recon.io.base.text import decode, read_text
from recon.io.containers.tiff import TiffFrames, frames_of, tiffs_in

_SUFFIXES = (".xtekct", ".log")
_SIGNATURES = {"nikon": r"\[\s*xtekct\s*\]", "bruker": r"\[\s*acquisition\s*\].*object to source"}


def maker_of(path: Path) -> str | None:
    """Whose settings file this is, if it is one."""
    if not os.path.isfile(path) or not path.stat().st_size:  # noqa: PTH113
        return None
    try:
        text = " ".join(decode(first_bytes(path, 1 << 14), path).lower().split())
    except InputError:  # Any file may end in .log.
        return None
    return next((maker for maker, mark in _SIGNATURES.items() if re.search(mark, text)), None)


class Sidecar:
    """Sections and keys are matched whatever their case and spacing."""

    def __init__(self, path: Path) -> None:
        self.path, self.maker = path, maker_of(path)
        parser = configparser.ConfigParser(
            strict=False, interpolation=None, delimiters="=", inline_comment_prefixes=(";", "#")
        )
        lines = (line.strip() for line in read_text(path).split("\n"))
        with reading(path):
            parser.read_file(
                ["[top]", *(line for line in lines if re.match(r"\[.+\]|[^=]+=", line))]
            )
        self._values = {
            (_plain(section), _plain(key)): value.strip("\"'")
            for section in parser.sections()
            for key, value in parser[section].items()
        }
        self._section = "xtekct" if self.maker == "nikon" else "acquisition"

    def text(self, key: str, section: str | None = None) -> str:
        return self._values.get((_plain(section or self._section), _plain(key)), "")

    def number(self, key: str, section: str | None = None) -> float | None:
        if not (text := self.text(key, section)):
            return None
        try:
            number = float(text.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{self.path}: {key} is {text[:30]!r}, not a number. Correct it.")
        return number

    @property
    def prefix(self) -> str:
        """How the frames' names begin."""
        keys = ("InputName", "Name", "Filename Prefix")
        return next(filter(None, map(self.text, keys)), self.path.stem)

    def _numbered(self, paths: list[Path]) -> dict[int, Path]:
        for prefix in (self.prefix, self.path.stem, self.path.stem.removesuffix("_rec")):
            name = re.compile(re.escape(prefix) + r"[-_ ]?(\d+)", re.IGNORECASE)
            if found := {int(m[1]): path for path in paths if (m := name.fullmatch(path.stem))}:
                return dict(sorted(found.items()))
        return {}

    def describes(self, paths: list[Path]) -> bool:
        return bool(self._numbered(paths)) or [path.stem for path in paths] == [self.path.stem]

    def frames(self, paths: list[Path] | None) -> tuple[TiffFrames, list[int]]:
        """The projections, and the place of each in the scan."""
        if paths is None:
            folder = self.path.parent / self.text("InputFolderName").replace("\\", "/")
            paths = tiffs_in(folder if folder.is_dir() else self.path.parent)
        if numbered := self._numbered(paths):
            frames = frames_of(list(numbered.values()))
            first = min(*numbered, int(self.maker == "nikon"))
            if frames.shape[0] == len(numbered):
                return frames, [number - first for number in numbered]
        elif stacks := [path for path in paths if path.stem == self.path.stem]:
            frames = frames_of(stacks)
            return frames, list(range(frames.shape[0]))
        raise InputError(
            f"{self.path} describes frames named like {self.prefix}0001.tif, one to a file, but "
            "there are none beside it. Put them there."
        )

    def check_frames(
        self, frames: TiffFrames, keys: tuple[str, str], places: list[int], count_key: str
    ) -> list[str]:
        """Refuse frames of another size, and return a note if some are missing."""
        stated = [
            self.number(key) or size for key, size in zip(keys, frames.shape[1:], strict=True)
        ]
        if stated != list(frames.shape[1:]):
            raise InputError(
                f"{self.path} describes frames of {stated[0]:g} x {stated[1]:g} pixels, but they "
                f"have {frames.shape[1]} x {frames.shape[2]}. Use the frames as they were "
                "recorded, with --bin, --rows or --columns."
            )
        count = self.number(count_key) or 0
        if len(places) < count - 1 or len(places) <= places[-1]:
            return [f"Only {len(places)} of {count:g} frames were found. Each kept its own angle."]
        return []


def find_sidecar(path: Path) -> tuple[Sidecar, list[Path] | None] | None:
    """The settings file for a scan, and the frames to take if the user named some."""
    if maker_of(path):
        return Sidecar(path), None
    folder = path if path.is_dir() else path.parent
    with reading(folder):
        names = sorted(folder.iterdir()) if folder.is_dir() else []
    found = [Sidecar(name) for name in names if name.suffix.lower() in _SUFFIXES and maker_of(name)]
    paths = None if path.is_dir() else matches(path)
    if tiffs := found and (paths or tiffs_in(folder)):
        found = [
            sidecar
            for sidecar in found
            if sidecar.describes(tiffs) or (paths is None and sidecar.text("InputFolderName"))
        ]
    if len({sidecar.prefix for sidecar in found}) > 1:
        raise InputError(
            f"{folder} holds several scans: {', '.join(s.path.name for s in found)}. "
            "Name one of those files."
        )
    # Reconstruction software saves copies under longer names.
    return (min(found, key=lambda sidecar: len(sidecar.path.name)), paths) if found else None


def _plain(name: str) -> str:
    return "".join(name.lower().split())
