"""FITS pictures and cubes, as neutron cameras write them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.io.base.guard import MAX_COMPRESSION, check_claim, check_limits, reading
from recon.io.containers.npy import MappedArray
from recon.io.containers.pages import Codec, Page, begins_with

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


@contextmanager
def _images(path: Path) -> Iterator[list[Any]]:
    from astropy.io import fits

    with reading(path), warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        with fits.open(file, memmap=False, do_not_scale_image_data=True) as units:
            yield [unit for unit in units if unit.is_image and len(unit.shape) >= 2]


class _Scaled:
    """FITS has no unsigned words: it stores them less an offset."""

    def __init__(self, stored: Any, header: Any) -> None:
        self._stored, self._blank = stored, header.get("BLANK") if header["BITPIX"] > 0 else None
        self._scale, self._zero = float(header.get("BSCALE", 1)), float(header.get("BZERO", 0))
        plain = {(0, bits): name for bits, name in _TYPES.items()} | {(32768, 16): "u2"}
        is_plain = self._scale == 1 and self._blank is None
        name = plain.get((self._zero, header["BITPIX"]), "f4") if is_plain else "f4"  # type: ignore[arg-type]
        self.dtype = np.dtype(name).newbyteorder("=")

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        stored = self._stored[key]
        with np.errstate(all="ignore"):
            values = stored * self._scale + self._zero if self._scale != 1 or self._zero else stored
            if self._blank is not None:
                values = np.where(stored == self._blank, np.nan, values)
            return values.astype(self.dtype)


def _unpack(path: Path, indices: list[int]) -> Iterator[Array]:
    with _images(path) as (image, *_):
        for index in indices:
            stored = image.section[(index,) * (len(image.shape) - 2) or ...]
            yield _Scaled(stored, image.header)[:, :]


def _pages(path: Path) -> list[Page]:
    path = path.absolute()
    with _images(path) as images:
        if not images:
            raise ValueError("it holds no image")
        image, header = images[0], images[0].header
        count, shape = int(np.prod(image.shape[:-2])), image.shape[-2:]
        check_limits(path, (count, shape[0], shape[1]))
        note = "Took only the first image of each FITS file." * (len(images) > 1)
        dtype, place = _Scaled(None, header).dtype, image.fileinfo()
        if hasattr(image, "compression_type"):
            check_claim(path, (place["datLoc"] + place["datSpan"],), 1, path.stat().st_size)
            check_claim(path, image.shape, 1, MAX_COMPRESSION * path.stat().st_size)
            return [Page(path, k, shape, dtype, _unpack, note=note) for k in range(count)]
        first = MappedArray(path, place["datLoc"], shape, _TYPES[header["BITPIX"]])
        return [
            Page(path, k, shape, dtype, mapped=_Scaled(one, header), note=note)
            for k, one in enumerate(first.repeated(count))
        ]


CODEC = Codec("FITS", (".fits", ".fit", ".fts"), begins_with(b"SIMPLE  ="), _pages)
