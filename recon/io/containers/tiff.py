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
from recon.io.base.guard import check_claim, failing_on_log, reading
from recon.io.containers.npy import MappedArray
from recon.io.containers.pages import Codec, Page, begins_with
from recon.notes import warning

_HYPERSTACK = ("channels", "slices", "frames")
_MOST_COMPRESSION = 100_000


@contextmanager
def opened(path: Path) -> Iterator[tifffile.TiffFile]:
    def is_fault(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.ERROR or "failed" in record.getMessage()

    with reading(path), failing_on_log("tifffile", is_fault), tifffile.TiffFile(path) as file:
        yield file


def _decode(path: Path, indices: list[int]) -> Iterator[Array]:
    with opened(path) as file:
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
    with opened(path) as file:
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


CODEC = Codec(
    "TIFF", (".tif", ".tiff"), begins_with(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _pages
)
