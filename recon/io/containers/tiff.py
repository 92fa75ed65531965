"""TIFF: one image, a multi-page file, or a series of files."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.archive import Archive, role
from recon.io.base.format import Format
from recon.io.base.guard import check_claim, check_limits, reading
from recon.io.base.paths import is_series, matches
from recon.io.containers.npy import MappedArray

_SUFFIXES = (".tif", ".tiff")
_MOST_COMPRESSION = 100_000


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """tifffile logs damage and carries on with fewer pages. Here it is an error."""
    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "failed" in record.getMessage():
            faults.append(record.getMessage().split("> ")[-1])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with reading(path), tifffile.TiffFile(path) as file:
            yield file
            if faults:
                raise ValueError(faults[0])
    finally:
        logger.removeFilter(note)


class _Page:
    def __init__(self, path: Path, index: int, page: Any, byte_order: str) -> None:
        if len(page.shape) != 2 or page.dtype is None or page.dtype.kind not in "biuf":
            raise InputError(f"{path} is not a greyscale image. Export one number a pixel.")
        self.path, self.index = path.absolute(), index
        self.shape, self.dtype = page.shape, page.dtype
        check_limits(path, (1, self.shape[0], self.shape[1]))
        size = path.stat().st_size
        if max(np.add(page.dataoffsets, page.databytecounts)) > size or not all(
            page.databytecounts
        ):
            raise ValueError("its image data are incomplete")
        self.mapped = None
        if page.is_final:
            dtype = self.dtype.newbyteorder(byte_order)
            self.mapped = MappedArray(path, page.dataoffsets[0], self.shape, dtype)
        elif page.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise InputError(f"{path} is compressed in a way that needs: pip install imagecodecs")
        else:
            check_claim(path, self.shape, self.dtype.itemsize, _MOST_COMPRESSION * size)


class TiffFrames:
    """Pages as (frame, row, column). Uncompressed ones are read a few rows at a time."""

    def __init__(self, pages: list[_Page]) -> None:
        first = pages[0]
        for page in pages:
            if page.shape != first.shape:
                raise InputError(
                    f"{page.path} holds a frame of {page.shape}, but {first.path.name} one of "
                    f"{first.shape}. Name only the projections, with a pattern like 'proj_*.tif'."
                )
        self._pages, self.shape = pages, (len(pages), *first.shape)
        self.dtype = np.result_type(*{page.dtype for page in pages})
        compressed = any(page.mapped is None for page in pages)
        self.compressed_chunks = (1, *first.shape) if compressed else None

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        pages = self._pages[key[0]]
        sizes = (len(range(size)[part]) for size, part in zip(self.shape, key, strict=True))
        block = np.empty(tuple(sizes), self.dtype)
        packed: dict[Path, list[int]] = {}
        for place, page in enumerate(pages):
            if page.mapped is None:
                packed.setdefault(page.path, []).append(place)
            else:
                block[place] = page.mapped[key[1:]]
        for path, places in packed.items():
            with _opened(path) as file:
                for place in places:
                    block[place] = file.pages[pages[place].index].asarray()[key[1:]]
        return block


def _pages(path: Path) -> list[_Page]:
    with _opened(path) as file:
        pages = [_Page(path, i, page, file.byteorder) for i, page in enumerate(file.pages)]
        if not pages:
            raise ValueError("it holds no image")
    return pages


def frames_of(paths: list[Path]) -> TiffFrames:
    return TiffFrames([page for path in paths for page in _pages(path)])


def is_tiff(path: Path, head: bytes) -> bool:
    return not head or head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def open_tiff(path: Path) -> Archive:
    if is_series(path):
        if not (paths := tiffs_in(path) if path.is_dir() else matches(path)) and not path.is_dir():
            raise InputError(f"No file matches {path}. Check the name.")
        return open_series(path, paths)
    with _opened(path) as file:
        # ImageJ writes stacks over 4 GB as one page, with the other frames straight after it.
        frames = (file.imagej_metadata or {}).get("images", 1)
        if (
            frames > 1
            and len(file.pages) == 1
            and (page := file.pages.first).is_final
            and page.dtype
        ):
            shape, dtype = (frames, *page.shape), page.dtype.newbyteorder(file.byteorder)
            return Archive(
                path, "TIFF", {"frames": MappedArray(path, page.dataoffsets[0], shape, dtype)}
            )
    pages = _pages(path)
    stack = TiffFrames(pages)
    return Archive(path, "TIFF", {"frames": stack if len(pages) > 1 else _Image(stack)})


class _Image:
    """A lone page is a sinogram or a flat, so it keeps two axes."""

    def __init__(self, stack: TiffFrames) -> None:
        self._stack, self.shape, self.dtype = stack, stack.shape[1:], stack.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return self._stack[(slice(None), *key)][0]


def tiffs_in(folder: Path) -> list[Path]:
    with reading(folder):
        return [path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES]


def open_series(name: Path, paths: list[Path]) -> Archive:
    """Files in natural order. Those named like flats or darks are set apart."""
    series: dict[str, list[Path]] = {}
    for path in sorted(paths, key=_natural_order):
        if not path.name.startswith("."):
            series.setdefault(re.sub(r"\d+", "#", path.stem), []).append(path)
    if not series:
        raise InputError(
            f"{name} holds no TIFF files. Name the folder or file with the projections."
        )

    groups: dict[str, list[Path]] = {}
    for stem, members in series.items():
        roles = {role(word) for word in re.split(r"[^a-z]+|field", stem.lower())} & {"flat", "dark"}
        kind = str(roles.pop()) if len(roles) == 1 and len(series) > 1 else "frames"
        if kind == "frames" and kind in groups:
            raise InputError(
                f"{name} holds more than one series, such as {groups[kind][0].name} and "
                f"{members[0].name}. Name one with a pattern in quotes, like "
                f"'{members[0].with_stem(re.sub(r'#.*', '*', stem))}'."
            )
        groups.setdefault(kind, []).extend(members)
    arrays = {kind: frames_of(members) for kind, members in groups.items()}
    return Archive(name, "TIFF series", arrays)


def _natural_order(path: Path) -> list[tuple[int, str]]:
    parts = re.split(r"(\d+)", str(path).lower())
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


FORMAT = Format(name="TIFF", recognise=is_tiff, open_arrays=open_tiff)
