"""The ESRF's EDF pictures."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.io.base.guard import MAX_COMPRESSION, check_claim, failing_on_log, reading
from recon.io.containers.npy import MappedArray
from recon.io.containers.pages import Codec, Page


def _is_edf(head: bytes) -> bool:
    return (
        head.lstrip().startswith(b"{")
        and b"dim_1" in head.lower()
        and b'"dim_1' not in head.lower()
    )


@contextmanager
def _frames(path: Path) -> Iterator[list[Any]]:
    from fabio.edfimage import EdfImage

    def is_fault(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.ERROR

    with reading(path), failing_on_log("fabio.edfimage", is_fault), EdfImage() as file:
        file.read(str(path))
        if file.incomplete_file or not file.nframes:
            raise ValueError("its image data are incomplete")
        yield list(file.frames())


def _decode(path: Path, indices: list[int]) -> Iterator[Array]:
    with _frames(path) as frames:
        for index in indices:
            yield frames[index].data


def _page(path: Path, index: int, frame: Any) -> Page:
    header = {key.lower(): str(value).lower() for key, value in frame.header.items()}
    shape, dtype = tuple(frame.shape), np.dtype(frame.dtype)
    if header.get("compression", "none").startswith("no") and "edf_binaryfilename" not in header:
        check_claim(path, shape, dtype.itemsize, frame.blobsize)
        order: Any = ">" if header.get("byteorder", "low").startswith("high") else "<"
        mapped = MappedArray(path, frame.start, shape, dtype.newbyteorder(order))
        return Page(path, index, shape, dtype.newbyteorder("="), mapped=mapped)
    check_claim(path, shape, dtype.itemsize, MAX_COMPRESSION * path.stat().st_size)
    return Page(path, index, shape, dtype.newbyteorder("="), _decode)


def _pages(path: Path) -> list[Page]:
    with _frames(path) as frames:
        return [_page(path.absolute(), index, frame) for index, frame in enumerate(frames)]


CODEC = Codec("EDF", (".edf",), _is_edf, _pages)
