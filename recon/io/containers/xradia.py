"""Zeiss Xradia's .txrm and .xrm: pictures and numbers in the streams of an OLE file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.guard import MAX_LIST, check_claim, reading
from recon.io.containers.pages import Codec, Page, begins_with

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}


class _Scattered:
    """A picture in runs of sectors. Rows are read without parsing the file's tables again."""

    def __init__(self, path: Path, runs: Array, shape: tuple[int, int], dtype: Any) -> None:
        self._path, self._runs, self._shape, self._dtype = path, runs, shape, dtype

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        rows, row_bytes = range(self._shape[0])[key[0]], self._shape[1] * self._dtype.itemsize
        skipped, wanted, content = rows.start * row_bytes, (rows.stop - rows.start) * row_bytes, []
        with reading(self._path), self._path.open("rb") as file:
            for offset, length in self._runs.tolist():
                if wanted and skipped < length:
                    file.seek(offset + skipped)
                    content.append(file.read(taken := min(wanted, length - skipped)))
                    wanted -= taken
                skipped = max(0, skipped - length)
            values = np.frombuffer(b"".join(content), self._dtype)
            return values.reshape(rows.stop - rows.start, self._shape[1])[:: rows.step, key[1]]


class Streams:
    """By their lower-case paths, like imageinfo/angles."""

    def __init__(self, path: Path, ole: Any) -> None:
        self.path, self._ole = path.absolute(), ole
        self._entries = dict(self._walk(ole.root, ""))
        self._next = np.asarray(ole.fat)
        self._run_ends = np.flatnonzero(self._next != np.arange(1, len(self._next) + 1))
        if "imageinfo/imagewidth" not in self._entries:
            raise InputError(f"{path} is an OLE file, but not a Zeiss scan. Name the .txrm file.")

    def _walk(self, storage: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for entry in storage.kids:
            yield (name := prefix + entry.name.lower()), entry
            yield from self._walk(entry, name + "/")

    def content(self, name: str) -> bytes:
        if name not in self._entries:
            return b""
        check_claim(self.path, (self._entries[name].size,), 1, 8 * MAX_LIST)
        return self._ole.openstream(name).read()

    def numbers(self, name: str) -> Array:
        with np.errstate(invalid="ignore"):
            return np.frombuffer(self.content(name), "<f4").astype(float)

    def count(self, name: str) -> int:
        return int.from_bytes(self.content(name)[:4], "little")

    def pictures(self, pattern: str, type_name: str) -> dict[int, Page]:
        """Those whose names match, by the number that the pattern captures."""
        found = {
            int(match[1] or 0): name
            for name in self._entries
            if (match := re.fullmatch(pattern, name))
        }
        if not found:
            return {}
        if (code := self.count(type_name)) not in _TYPES:
            raise ValueError(f"its pictures are of an unknown type, {code}")
        shape = self.count("imageinfo/imageheight"), self.count("imageinfo/imagewidth")
        return {k: self._page(k, found[k], shape, np.dtype(_TYPES[code])) for k in sorted(found)}

    def frames(self) -> dict[int, Page]:
        if not (frames := self.pictures(r"imagedata\d+/image(\d+)", "imageinfo/datatype")):
            raise ValueError("it holds no image")
        return frames

    def _page(self, index: int, name: str, shape: tuple[int, int], dtype: Any) -> Page:
        entry = self._entries[name]
        if entry.size != shape[0] * shape[1] * dtype.itemsize:
            raise ValueError(f"{name} is not of {shape[0]} x {shape[1]} pixels")
        if entry.is_minifat:
            values: Any = np.frombuffer(self.content(name), dtype).reshape(shape)
        else:
            values = _Scattered(self.path, self._runs(entry), shape, dtype)
        return Page(self.path, index, shape, dtype, mapped=values)

    def _runs(self, entry: Any) -> Array:
        """(run, 2): offsets and lengths in bytes."""
        sector, left, size, runs = entry.isectStart, entry.size, self._ole.sectorsize, []
        check_claim(self.path, (left,), 1, held := self.path.stat().st_size)
        while left > 0:
            last = int(self._run_ends[np.searchsorted(self._run_ends, sector)])
            runs.append(((sector + 1) * size, min(left, (last + 1 - sector) * size)))
            check_claim(self.path, (sum(runs[-1]),), 1, held)
            sector, left = int(self._next[last]), left - runs[-1][1]
        return np.array(runs)


@contextmanager
def opened(path: Path) -> Iterator[Streams]:
    import olefile

    with reading(path), path.open("rb") as file:
        _check_header(path, file.read(76))
        yield Streams(path, olefile.OleFileIO(file, raise_defects=olefile.DEFECT_FATAL))


def _check_header(path: Path, head: bytes) -> None:
    """olefile allocates and loops on the header's word."""
    shift, small = np.frombuffer(head, "<u2", 2, 30)
    if shift not in (9, 12) or small != 6:
        raise ValueError("its sectors have an impossible size")
    tables = np.frombuffer(head, "<u4", 19)[[11, 16, 18]].sum(dtype=int)
    check_claim(path, (tables,), 1 << int(shift), path.stat().st_size)


def _pages(path: Path) -> list[Page]:
    with opened(path) as streams:
        return list(streams.frames().values())


CODEC = Codec("Zeiss", (".xrm",), begins_with(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), _pages)
