"""The files that a job reads, and whether they are still what they were."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from recon.errors import InputError

_LARGEST_HASHED = 1 << 16


class Stamp(NamedTuple):
    status: tuple[int, ...]  # Changes when the file is written or replaced
    content: str  # Stays when it is copied with its times. Hashing a scan would cost a pass


Stamps = Mapping[Path, Stamp]

_FILES_READ: ContextVar[dict[Path, Stamp] | None] = ContextVar("files read", default=None)


def _status(path: Path) -> tuple[int, ...]:
    try:
        found = path.stat()
    except OSError:
        return ()
    return found.st_size, found.st_mtime_ns, found.st_ino


def stamp(path: Path) -> Stamp:
    status = _status(path)
    if status and status[0] <= _LARGEST_HASHED:
        with suppress(OSError):
            return Stamp(status, hashlib.sha256(path.read_bytes()).hexdigest())
    return Stamp(status, str(status[:2]))


@contextmanager
def noting_files() -> Iterator[dict[Path, Stamp]]:
    """Yields the files that are read in the block, in order, each as it was when first read."""
    outer, files = _FILES_READ.get(), dict[Path, Stamp]()
    token = _FILES_READ.set(files)
    try:
        yield files
    finally:
        _FILES_READ.reset(token)
        if outer is not None:
            outer.update(files | outer)


def note_file(path: Path) -> Path:
    path = path.absolute()
    if (files := _FILES_READ.get()) is not None and path not in files and path.is_file():
        files[path] = stamp(path)
    return path


def changed(files: Stamps) -> list[Path]:
    return [path for path, then in files.items() if _status(path) != then.status]


class InputChanged(InputError):
    pass


def check_unchanged(files: Stamps) -> None:
    if found := changed(files):
        raise InputChanged(
            f"{found[0]} changed during the run, so the result would mix two inputs. "
            "Start again when it is final."
        )
