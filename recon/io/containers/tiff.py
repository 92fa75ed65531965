"""TIFF files of one page or many."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.guard import check_claim, reading
from recon.io.containers.npy import MappedArray
from recon.io.containers.pages import Codec, Page
from recon.notes import warning

_HYPERSTACK = ("channels", "slices", "frames")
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


def _decode(path: Path, indices: list[int]) -> Iterator[Array]:
    with _opened(path) as file:
        for index in indices:
            yield file.pages[index].asarray()


def _page(path: Path, index: int, stored: Any, byte_order: Any) -> Page:
    note = ""
    if getattr(stored.tags.get("Orientation"), "value", 1) in range(2, 9):
        note = warning("The frames are tagged as turned, but were read as stored (--flip, --axes).")
    page = Page(path, index, stored.shape, np.dtype(stored.dtype or object), _decode, note=note)
    size, counts = path.stat().st_size, stored.databytecounts
    if max(np.add(stored.dataoffsets, counts)) > size or not all(counts):
        raise ValueError("its image data are incomplete")
    if stored.is_final:
        dtype = page.dtype.newbyteorder(byte_order)
        return replace(page, mapped=MappedArray(path, stored.dataoffsets[0], page.shape, dtype))
    check_claim(path, page.shape, page.dtype.itemsize, _MOST_COMPRESSION * size)
    return page


def _pages(path: Path) -> list[Page]:
    path = path.absolute()
    with _opened(path) as file:
        whole = [
            (i, page) for i, page in enumerate(file.pages) if i == 0 or not page.aspage().is_reduced
        ]
        pages = [_page(path, i, page, file.byteorder) for i, page in whole]
        if not pages:
            raise ValueError("it holds no image")
        sizes = file.imagej_metadata or {}
        if len(axes := [name for name in _HYPERSTACK if sizes.get(name, 1) > 1]) > 1:
            raise InputError(f"{path} mixes {' and '.join(axes)}. Split it, and give one stack.")
        # ImageJ writes stacks over 4 GB as one page, with the other frames straight after it.
        if len(pages) == 1 and pages[0].mapped and (count := sizes.get("images", 1)) > 1:
            return [replace(pages[0], mapped=one) for one in pages[0].mapped.repeated(count)]
    return pages


CODEC = Codec("TIFF", (".tif", ".tiff"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _pages)
