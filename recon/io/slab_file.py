"""A volume file that is filled slab by slab, and that no kill or full disk can corrupt.

The HDF5 library never touches it. The library lays the file out in memory, where every slice has
a fixed place, and plain writes do the rest. Each of them can be repeated.
"""

import io
import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from recon.arrays import Array
from recon.io.base.provenance import Provenance
from recon.io.volumes.nexus import creating, write_provenance


class SlabFile:
    def __init__(self, path: Path, shape: tuple[int, int, int]) -> None:
        self.path, self._shape = path, shape
        self._blank, self.offsets = self._lay_out(lambda file: None)

    def _lay_out(self, describe: Callable[[h5py.File], None]) -> tuple["_Sketch", list[int]]:
        sketch, offsets = _Sketch(), [0] * self._shape[0]
        with creating(sketch, self._shape) as data:
            data.id.chunk_iter(lambda at: offsets.__setitem__(at.chunk_offset[0], at.byte_offset))
            describe(data.file)
        return sketch, offsets

    def open(self) -> None:
        """Make the file, or keep its slices. Either way it is marked incomplete."""
        self.path.touch()
        self._blank.copy_to(self.path)

    def write(self, rows: slice, slab: Array) -> None:
        with self.path.open("r+b") as file:
            for offset, plane in zip(self.offsets[rows], slab, strict=True):
                _write_plane(file, offset, plane)
            file.flush()
            os.fsync(file.fileno())

    def read(self, z: int) -> Array:
        _, height, width = self._shape
        values = np.fromfile(self.path, np.float32, height * width, offset=self.offsets[z])
        return values.reshape(height, width)

    def complete(self, provenance: Provenance, job_digest: str) -> None:
        sketch, offsets = self._lay_out(lambda file: write_provenance(file, provenance, job_digest))
        assert offsets == self.offsets
        sketch.copy_to(self.path)


def _write_plane(file: IO[bytes], offset: int, plane: Array) -> None:
    file.seek(offset)
    file.write(np.ascontiguousarray(plane, np.float32).data)


class _Sketch(io.RawIOBase):
    """A sparse file in memory, which knows exactly which of its bytes were written."""

    _PAGE = 1 << 12

    def __init__(self) -> None:
        self._pages: dict[int, bytearray] = defaultdict(lambda: bytearray(self._PAGE))
        self._written: list[tuple[int, int]] = []
        self._place = self._size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def truncate(self, size: int | None = None) -> int:
        self._size = self._place if size is None else size
        return self._size

    def _exchange(self, buffer: Any, writing: bool) -> int:
        rest = memoryview(buffer).cast("B")
        total = len(rest)
        while rest:
            page, start = divmod(self._place, self._PAGE)
            held = memoryview(self._pages[page])[start : start + len(rest)]
            if writing:
                held[:] = rest[: len(held)]
            else:
                rest[: len(held)] = held
            rest, self._place = rest[len(held) :], self._place + len(held)
        return total

    def readinto(self, buffer: Any) -> int:
        return self._exchange(buffer, writing=False)

    def write(self, buffer: Any) -> int:
        count = self._exchange(buffer, writing=True)
        self._written.append((self._place - count, count))
        self._size = max(self._size, self._place)
        return count

    def copy_to(self, path: Path) -> None:
        """From the end, so that the mark of completeness, near the start, comes last."""
        with path.open("r+b") as file:
            for offset, count in sorted(set(self._written), reverse=True):
                self.seek(offset)
                file.seek(offset)
                file.write(self.read(count))
            file.truncate(self._size)
            file.flush()
            os.fsync(file.fileno())
