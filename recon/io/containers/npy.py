"""NumPy's .npy and .npz. Only headers and raw bytes are read, so no pickle can load."""

import io
import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.archive import Archive
from recon.io.base.format import Format
from recon.io.base.guard import MAX_COMPRESSION, check_claim, reading


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """From a bounded copy, because NumPy allocates whatever length the header claims."""
    start = io.BytesIO(file.read(1 << 16))
    is_first_version = npy_format.read_magic(start) == (1, 0)
    read = (
        npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
    )
    header = read(start)
    file.seek(start.tell())
    return header


class MappedArray:
    """Raw bytes in a file. Mapped for each read only, so pages read do not stay resident."""

    def __init__(
        self, path: Path, offset: int, shape: tuple[int, ...], dtype: Any, fortran: bool = False
    ) -> None:
        self.path, self.shape, self.dtype = path.absolute(), shape, np.dtype(dtype)
        self._offset, self._fortran = offset, fortran
        check_claim(path, shape, self.dtype.itemsize, path.stat().st_size - offset)

    def repeated(self, count: int) -> list["MappedArray"]:
        """This array, and those like it that follow it in the file."""
        step = math.prod(self.shape) * self.dtype.itemsize
        check_claim(self.path, (count,), step, self.path.stat().st_size - self._offset)
        offsets = range(self._offset, self._offset + count * step, step)
        return [MappedArray(self.path, offset, self.shape, self.dtype) for offset in offsets]

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        with reading(self.path):
            order: Any = "F" if self._fortran else "C"
            return np.array(
                np.memmap(self.path, self.dtype, "r", self._offset, self.shape, order)[key]
            )


def open_npy(path: Path) -> Archive:
    with reading(path), path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        if dtype.kind not in "biuf":
            raise InputError(
                f"{path} holds {'pickled objects' if dtype.hasobject else dtype}, not real "
                "numbers. Save a plain numeric array."
            )
        return Archive(
            path, "NumPy", {"array": MappedArray(path, file.tell(), shape, dtype, fortran)}
        )


class _Member:
    """An array in a zip file, which can only be unpacked whole."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...], dtype: Any) -> None:
        self.path, self.shape, self.dtype = path.absolute(), shape, dtype
        self._name = name
        self._values: Array | None = None

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        if self._values is None:
            with (
                reading(self.path),
                zipfile.ZipFile(self.path) as zipped,
                zipped.open(self._name) as file,
            ):
                self._values = npy_format.read_array(file, allow_pickle=False)
        return self._values[key]


def open_npz(path: Path) -> Archive:
    arrays = {}
    with reading(path), zipfile.ZipFile(path) as zipped:
        for member in zipped.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with zipped.open(member) as file:
                shape, _, dtype = _header(file)
            if dtype.kind in "biuf":
                held = min(member.file_size, MAX_COMPRESSION * path.stat().st_size)
                check_claim(path, shape, dtype.itemsize, held)
                arrays[member.filename[:-4]] = _Member(path, member.filename, shape, dtype)
    return Archive(path, "NumPy archive", arrays)


FORMAT = Format(
    name="NumPy", recognise=lambda _, head: head[:6] == b"\x93NUMPY", open_arrays=open_npy
)
ZIPPED_FORMAT = Format(
    name="NumPy", recognise=lambda _, head: head[:2] == b"PK", open_arrays=open_npz
)
