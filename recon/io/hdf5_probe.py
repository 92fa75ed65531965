"""A trial read of an HDF5 file's structure, in a child process.

The HDF5 library can loop for ever or crash on a damaged heap, and Python can interrupt neither.
"""

import contextlib
import itertools
import os
import signal
import warnings
from functools import lru_cache
from pathlib import Path

import h5py

from recon.errors import InputError
from recon.io.hdf5 import walk

# Processor time, so that a slow disk is not taken for a fault.
_SECONDS_FOR_AN_ITEM = 2.0
_MOST_ITEMS = 2000
_FAULTS = ("SIGPROF", "SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE")


def check(path: Path) -> None:
    status = path.stat()
    if hasattr(os, "fork") and not _survives(path.absolute(), status.st_size, status.st_mtime_ns):
        raise InputError(
            f"{path} is damaged: the HDF5 library hangs or crashes on it. "
            "Copy it again from its source."
        )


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
