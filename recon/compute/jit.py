"""How kernels are compiled."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they go without reference counts, which cost atomic operations.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk.

    Numba caches beside the source, or in the user's cache folder if that is read-only. It
    notices edits to the kernel's own file only: after editing a helper, delete `__pycache__`.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable, so each process compiles.
        compiled._cache = cache = FunctionCache(function)
        cache._cache_file = _CheckedFiles(cache._cache_file)
        cache._guard_against_spurious_io_errors = lambda: suppress(Exception)
    return cast(Function, compiled)


class _CheckedFiles:
    """A cache is only a convenience, so whatever is wrong with it means compiling again.

    A full disk can leave the index pointing at another kernel's code, and damaged code would be
    run. Each entry therefore carries its key and a checksum.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        checksum, packed = self._files.load(key)
        if zlib.crc32(packed) != checksum:
            return None
        identity, data = pickle.loads(packed)
        return data if identity == (key, self._files._source_stamp) else None

    def save(self, key: Any, data: Any) -> None:
        packed = self._files._dump(((key, self._files._source_stamp), data))
        try:
            self._files._load_index()
        except Exception:  # Unpickling raises every kind.
            self.flush()
        self._files.save(key, (zlib.crc32(packed), packed))


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    no_wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **no_wrappers, **_OPTIONS)(function))
