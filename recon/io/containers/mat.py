"""MATLAB files. Arrays have the shapes that MATLAB shows, and struct fields are `name.field`."""

import io
import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy

from recon.arrays import Array
from recon.io.base.archive import Archive
from recon.io.base.format import Format
from recon.io.base.guard import reading
from recon.io.containers.hdf5 import Hdf5Array, as_text, numeric, opened
from recon.io.containers.hdf5_structure import is_hdf5, walk

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17


def open_mat5(path: Path) -> Archive:
    archive = Archive(path, "MAT", {})
    with reading(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        content = path.read_bytes()
        order = "<" if content[126:128] == b"IM" else ">"
        for kind, body in _elements(memoryview(content)[_HEADER:], order):
            _check_element(kind, body, order)
        for name, value in scipy.io.loadmat(io.BytesIO(content)).items():
            if not name.startswith("__"):
                _flatten(name, value, archive)
    return archive


def _elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    found, at = [], 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # The short form packs up to four bytes beside the tag.
            kind, size, start, following = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start = at + 8
            following = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(following, len(data)):
            raise ValueError("an element runs past the end")
        found.append((kind, data[start : start + size]))
        at = following
    return found


def _check_element(kind: int, body: memoryview, order: str) -> None:
    """SciPy trusts type codes and sizes: a wrong one can crash the process or exhaust memory."""
    if kind in _PLAIN_TYPES or (kind == _MATRIX and not body):
        return
    if kind not in (_MATRIX, _COMPRESSED):
        raise ValueError(f"unknown element type {kind}")
    parts = _elements(memoryview(zlib.decompress(body)) if kind == _COMPRESSED else body, order)
    if kind == _MATRIX:
        _check_matrix(parts, len(body), order)
    for part in parts:
        _check_element(*part, order)


def _check_matrix(parts: list[tuple[int, memoryview]], size: int, order: str) -> None:
    flags = struct.unpack_from(order + "I", parts[0][1])[0]
    family, is_complex = flags & 0xFF, bool(flags & 0x800)
    if family in (_FUNCTION, _OPAQUE):
        return
    dimensions = np.frombuffer(parts[1][1], order + "i4").tolist()
    if min(dimensions) < 0 or (family != _SPARSE and math.prod(dimensions) > size):
        raise ValueError(f"an array claims the shape {tuple(dimensions)}")
    if family not in (_CELL, _STRUCT, _OBJECT):
        expected = (6 if family == _SPARSE else 4) + (is_complex and family != _CHAR)
        if len(parts) != expected or any(kind not in _PLAIN_TYPES for kind, _ in parts):
            raise ValueError("an array's parts do not match its header")


def _flatten(name: str, value: Any, archive: Archive) -> None:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            _flatten(f"{name}.{field}", value[field].item(), archive)
    elif value.dtype.kind in "biuf":
        archive.arrays[name] = value
    elif value.dtype.kind == "U":
        archive.labels[name] = "".join(value.ravel())


class _Transposed:
    """Version 7.3 is HDF5 with the axes in reverse."""

    def __init__(self, stored: Hdf5Array) -> None:
        self._stored, self.shape, self.dtype = stored, stored.shape[::-1], stored.dtype
        self.compressed_chunks = stored.compressed_chunks and stored.compressed_chunks[::-1]

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return self._stored[key[::-1]].T


def open_mat73(path: Path) -> Archive:
    archive = Archive(path, "MAT", {})
    with opened(path) as file:
        for place, item in walk(file):
            if place.startswith("/#") or not isinstance(item, h5py.Dataset):
                continue
            name, array = place[1:].replace("/", "."), numeric(item)
            if array is None or item.attrs.get("MATLAB_empty"):
                continue
            if as_text(item.attrs.get("MATLAB_class")) != "char":
                archive.arrays[name] = _Transposed(array)
            elif item.size < 1024:
                archive.labels[name] = "".join(map(chr, item[()].ravel()))
    return archive


FORMAT_5 = Format(
    name="MAT",
    recognise=lambda path, head: head[124:128] in (b"\0\1IM", b"\1\0MI"),
    open_arrays=open_mat5,
)
FORMAT_73 = Format(
    name="MAT",
    recognise=lambda path, head: head.startswith(b"MATLAB") and is_hdf5(path, head),
    open_arrays=open_mat73,
)
