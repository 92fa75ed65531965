"""Write HDF5 through our own file, because the library crashes when a write fails."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


class _Stoic(io.FileIO):
    """Keeps the first error to itself, and drops all that is written after it."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def writing(path: Path, append: bool = False) -> Iterator[h5py.File]:
    with _Stoic(path, "r+" if append else "w+") as target:
        try:
            with h5py.File(target, "r+" if append else "w") as file:
                yield file
        finally:
            if target.failure is not None:
                raise target.failure from None
