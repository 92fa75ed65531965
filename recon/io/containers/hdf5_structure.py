"""An HDF5 file's items, and a trial read of them in a child process.

The HDF5 library can loop for ever or crash on a damaged heap, and Python can interrupt neither.
"""

import contextlib
import itertools
import os
import signal
import warnings
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py

from recon.errors import InputError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
DEEPEST = 12
# Processor time, so that a slow disk is not taken for a fault.
_SECONDS_FOR_AN_ITEM = 2.0
_MOST_ITEMS = 2000
_FAULTS = ("SIGPROF", "SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE")


def walk(
    group: h5py.Group, prefix: str = "", seen: set[Any] | None = None
) -> Iterator[tuple[str, Any]]:
    """Every item once, through links too. Links to nowhere are passed over."""
    seen = set() if seen is None else seen
    for name in group:
        try:
            item = group[name]
        except (KeyError, OSError, RuntimeError):
            continue
        identity = item.file.filename, h5py.h5o.get_info(item.id).addr
        if identity not in seen:
            seen.add(identity)
            yield f"{prefix}/{name}", item
            if isinstance(item, h5py.Group) and prefix.count("/") < DEEPEST:
                yield from walk(item, f"{prefix}/{name}", seen)


def is_hdf5(path: Path, head: bytes) -> bool:
    """It may follow a user block, which is how MATLAB 7.3 marks its files."""
    if not any(head.startswith(_SIGNATURE, at) for at in (0, 512, 1024, 2048, 4096, 8192)):
        return False
    status = path.stat()
    if hasattr(os, "fork") and not _survives(path.absolute(), status.st_size, status.st_mtime_ns):
        raise InputError(
            f"{path} is damaged: the HDF5 library hangs or crashes on it. "
            "Copy it again from its source."
        )
    return True


@lru_cache(maxsize=64)
def _survives(path: Path, size: int, modified: int) -> bool:
    # Holding h5py's lock means that no other thread is inside the library when it is copied.
    with warnings.catch_warnings(), h5py._objects.phil:
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            child = os.fork()
        except OSError:  # No room for a child, so go without the trial.
            return True
        if child == 0:
            try:
                _read_structure(path)
            finally:
                os._exit(0)  # Errors that Python can catch are met again by the real read.
    try:
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except ChildProcessError:  # The host program ignores its children.
        return True
    return -code not in [getattr(signal, name) for name in _FAULTS]


def _read_structure(path: Path) -> None:
    for name in _FAULTS:
        signal.signal(getattr(signal, name), signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, _SECONDS_FOR_AN_ITEM)
    file = h5py.File(path, "r")
    for _, item in itertools.chain([("", file)], itertools.islice(walk(file), _MOST_ITEMS)):
        signal.setitimer(signal.ITIMER_PROF, _SECONDS_FOR_AN_ITEM)
        with contextlib.suppress(Exception):
            dict(item.attrs)
        with contextlib.suppress(Exception):
            if isinstance(item, h5py.Dataset) and item.size <= 1024:
                item[()]
