"""PNG, JPEG and BMP pictures."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.io.base.guard import reading
from recon.io.containers.pages import Codec, Page, begins_with

_GREYS = {"1": "u1", "L": "u1", "I;16": "u2", "I;16B": "u2", "I": "i4", "F": "f4"}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from PIL import Image

    with reading(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with Image.open(path, formats=("PNG", "JPEG", "BMP")) as picture:
            yield picture


def _decode(path: Path, indices: list[int]) -> Iterator[Array]:
    with _opened(path) as picture:
        if picture.mode in _GREYS:
            values = np.asarray(picture, _GREYS[picture.mode])
        else:
            values = np.asarray(picture.convert("RGB")).mean(axis=2, dtype=np.float32)
    yield from [values] * len(indices)


def _pages(path: Path) -> list[Page]:
    with _opened(path) as picture:
        dtype = np.dtype(_GREYS.get(picture.mode, "f4"))
        note = "Took the mean of the pictures' colours. " * (picture.mode not in _GREYS)
        if picture.format == "JPEG" or note:
            note += "Values were taken as proportional to the light, with no gamma curve."
        return [Page(path.absolute(), 0, picture.size[::-1], dtype, _decode, note=note)]


CODECS = (
    Codec("PNG", (".png",), begins_with(b"\x89PNG"), _pages),
    Codec("JPEG", (".jpg", ".jpeg"), begins_with(b"\xff\xd8\xff"), _pages),
    Codec("BMP", (".bmp",), begins_with(b"BM"), _pages),
)
