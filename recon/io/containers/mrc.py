"""MRC stacks, as electron microscopes write them."""

import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from recon.io.base.guard import check_limits, reading
from recon.io.containers.npy import MappedArray
from recon.io.containers.pages import Codec, Page

_IMOD_STAMP, _IMOD_SIGNED = 1146047817, 1
_MM_PER_ANGSTROM = 1e-7


def is_mrc(head: bytes) -> bool:
    """Older files have no mark, but do list their axes."""
    return head[208:212] in (b"MAP ", b"MAP\0") or head[64:76] == struct.pack("<3i", 1, 2, 3)


def _header(path: Path) -> Any:
    from mrcfile.mrcfile import MrcFile

    class MainHeader(MrcFile):
        def _read_extended_header(self) -> None:
            """It is not used, and mrcfile would allocate whatever size a damaged file claims."""

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with MainHeader(path, permissive=True, header_only=True) as file:
            return file.header.copy()


def _dtype(header: Any) -> np.dtype[Any]:
    """Bytes were unsigned before the 2014 standard, and IMOD says which its own are."""
    from mrcfile.utils import data_dtype_from_header

    if header.mode != 0:
        return data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, 152)
    is_signed = flags & _IMOD_SIGNED if stamp == _IMOD_STAMP else header.nversion >= 20140
    return np.dtype("i1" if is_signed else "u1")


def pixel_sizes(path: Path) -> tuple[float | None, ...]:
    """Width and height in mm. Programs that know none write 0 or 1."""
    with reading(path):
        header = _header(path)
        cells = (header.cella.x, header.mx), (header.cella.y, header.my)
        sizes = [float(length) / int(count) if count else 0.0 for length, count in cells]
    return tuple(
        size * _MM_PER_ANGSTROM if 0 < size < 1e9 and size != 1 else None for size in sizes
    )


def _pages(path: Path) -> list[Page]:
    with reading(path):
        header = _header(path)
        count, shape, dtype = int(header.nz), (int(header.ny), int(header.nx)), _dtype(header)
        check_limits(path, (count, *shape))
        first = MappedArray(path, header.nbytes + int(header.nsymbt), shape, dtype)
        held = np.dtype("f4") if dtype.str[1:] == "f2" else dtype.newbyteorder("=")
        return [
            Page(path, k, shape, held, mapped=one) for k, one in enumerate(first.repeated(count))
        ]


CODEC = Codec("MRC", (".mrc", ".mrcs", ".st", ".ali"), is_mrc, _pages)
