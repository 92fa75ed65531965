"""Frames that are compressed whole, unpacked once so that slabs of rows are cheap."""

import shutil
import tempfile
import threading
import weakref
from typing import IO

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.stack import Stack
from recon.units import format_bytes

_KEPT_IN_MEMORY = 1 << 24


class StagedStack(Stack):
    """On the first read of some rows of many frames, copies its parent to a nameless file."""

    def __init__(self, parent: Stack) -> None:
        super().__init__(parent.shape, parent.dtype)
        self._parent, self.frames_per_chunk = parent, parent.frames_per_chunk
        self._row_bytes = self.shape[2] * self.dtype.itemsize
        self._copy: IO[bytes] | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Stack]]:
        return StagedStack, (self._parent,)

    def widened(self, margin: int) -> tuple[Stack, int]:
        parent, before = self._parent.widened(margin)
        return (self, 0) if parent.shape == self.shape else (StagedStack(parent), before)

    def _stage(self) -> IO[bytes]:
        frames, rows, _ = self.shape
        size, folder = frames * rows * self._row_bytes, tempfile.gettempdir()
        if size > _KEPT_IN_MEMORY and size > shutil.disk_usage(folder).free:
            raise InputError(
                f"Unpacking these compressed frames needs {format_bytes(size)}, more than is free "
                f"in {folder}. Set TMPDIR to a larger disk, or choose fewer --rows."
            )
        copy = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, copy.close)
        for part in self._parent.frame_spans(rows):
            copy.write(np.ascontiguousarray(self._parent.read(part, slice(0, rows))).data)
        return copy

    def read(self, frames: slice, rows: slice) -> Array:
        height, is_glance = rows.stop - rows.start, frames.stop - frames.start < min(len(self), 16)
        if self._copy is None and (height == self.shape[1] or is_glance):
            return self._parent.read(frames, rows)
        block = np.empty((frames.stop - frames.start, height, self.shape[2]), self.dtype)
        with self._lock:
            self._copy = self._copy or self._stage()
            for frame, plane in enumerate(block, start=frames.start):
                self._copy.seek((frame * self.shape[1] + rows.start) * self._row_bytes)
                plane.flat = np.frombuffer(self._copy.read(plane.nbytes), self.dtype)
        return block


def staged(stack: Stack) -> Stack:
    return StagedStack(stack) if stack.decodes_whole_frames else stack
