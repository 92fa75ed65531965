"""Stacks of detector frames, read lazily."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from recon.arrays import Array, spans, widen

BYTES_AT_ONCE = 1 << 24


class Stack(ABC):
    """(frame, row, column). Index it like an array, or give it to `np.asarray`."""

    ndim = 3
    # Whether reading a few rows means decoding whole frames, or large parts of them.
    decodes_whole_frames = False
    # How many frames the file compresses together.
    frames_per_chunk = 1

    def __init__(self, shape: tuple[int, int, int], dtype: DTypeLike) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype).newbyteorder("=")

    @abstractmethod
    def read(self, frames: slice, rows: slice) -> Array:
        """All columns of a block. Both slices have a start, a stop and no step."""

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<stack of {self.dtype} frames, shape {self.shape}>"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.rows(slice(0, self.shape[1])), dtype)

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(part, slice | int | np.integer) for part in keys):
            return np.asarray(self)[key]
        frames, rows, *rest = (*keys, slice(None), slice(None))[:3]
        chosen = np.arange(self.shape[0])[frames], np.arange(self.shape[1])[rows]
        if not all(indices.size for indices in chosen):
            return np.broadcast_to(self.dtype.type(0), self.shape)[key]
        first, stop = int(chosen[1].min()), int(chosen[1].max()) + 1
        block = np.asarray(self.select(np.atleast_1d(chosen[0]), slice(first, stop)))
        block = block[:, chosen[1] - first][(..., *rest)]
        return block if chosen[0].ndim else block[0]

    def rows(self, rows: slice) -> Array:
        return self.read(slice(0, len(self)), rows)

    def frames_at_once(self, rows: int) -> int:
        """How many frames are small enough to hold in passing, given this many rows of each."""
        fitting = BYTES_AT_ONCE // (rows * self.shape[2] * self.dtype.itemsize)
        return max(1, fitting // self.frames_per_chunk) * self.frames_per_chunk

    def widened(self, margin: int) -> tuple["Stack", int]:
        """With up to `margin` rows on each side that a crop took off, and how many are before."""
        return self, 0

    def frame_spans(self, rows: int) -> list[slice]:
        return spans(len(self), self.frames_at_once(rows))

    def select(
        self,
        frames: Array | slice = slice(None),
        rows: slice = slice(None),
        columns: slice = slice(None),
    ) -> "Stack":
        return _Selection(self, np.arange(len(self))[frames], rows, columns)


class ArrayStack(Stack):
    """Anything that slices like a NumPy array. `axes` says where frames, rows and columns are.

    An axis that a 2-D array lacks is None.
    """

    def __init__(self, source: Any, axes: tuple[int | None, ...] = (0, 1, 2)) -> None:
        frames, rows, columns = (1 if axis is None else source.shape[axis] for axis in axes)
        super().__init__((frames, rows, columns), source.dtype)
        self._source, self._axes = source, axes
        if chunks := getattr(source, "compressed_chunks", None):
            self.decodes_whole_frames = axes[1] is not None and chunks[axes[1]] > 1
            self.frames_per_chunk = 1 if axes[0] is None else chunks[axes[0]]

    def read(self, frames: slice, rows: slice) -> Array:
        wanted = dict(zip(self._axes, (frames, rows, slice(0, self.shape[2])), strict=True))
        block = self._source[tuple(wanted[axis] for axis in range(len(self._source.shape)))]
        block = np.asarray(block, self.dtype).transpose([a for a in self._axes if a is not None])
        return np.expand_dims(block, [place for place, a in enumerate(self._axes) if a is None])


class _Selection(Stack):
    def __init__(self, parent: Stack, frames: Array, rows: slice, columns: slice) -> None:
        self._parent, self._frames, self._columns = parent, frames, columns
        self._rows = range(parent.shape[1])[rows]
        width = len(range(parent.shape[2])[columns])
        super().__init__((len(frames), len(self._rows), width), parent.dtype)
        self.decodes_whole_frames = parent.decodes_whole_frames
        self.frames_per_chunk = parent.frames_per_chunk

    def widened(self, margin: int) -> tuple[Stack, int]:
        parent, before = self._parent.widened(margin)
        own = slice(before + self._rows.start, before + self._rows.stop)
        wide = widen(own, margin, parent.shape[1])
        return _Selection(parent, self._frames, wide, self._columns), own.start - wide.start

    def read(self, frames: slice, rows: slice) -> Array:
        wanted, own = self._frames[frames], self._rows[rows]
        block = np.empty((len(wanted), len(own), self.shape[2]), self.dtype)
        gaps = np.diff(wanted)
        breaks = (gaps < 1) | (gaps > self.frames_per_chunk)
        breaks |= np.diff(wanted // self._parent.frames_at_once(len(own))) != 0
        for run in np.split(np.arange(len(wanted)), np.flatnonzero(breaks) + 1):
            first, last = int(wanted[run[0]]), int(wanted[run[-1]])
            part = self._parent.read(slice(first, last + 1), slice(own.start, own.stop))
            kept = part if len(part) == len(run) else part[wanted[run] - first]
            block[run[0] : run[-1] + 1] = kept[..., self._columns]
        return block


class UpsideDown(Stack):
    def __init__(self, parent: Stack) -> None:
        super().__init__(parent.shape, parent.dtype)
        self._parent, self.frames_per_chunk = parent, parent.frames_per_chunk
        self.decodes_whole_frames = parent.decodes_whole_frames

    def read(self, frames: slice, rows: slice) -> Array:
        height = self.shape[1]
        return self._parent.read(frames, slice(height - rows.stop, height - rows.start))[:, ::-1]


class BinnedStack(Stack):
    """Sums or means over blocks of pixels. Pixels left over at the far edges are dropped."""

    def __init__(self, parent: Stack, rows: int, columns: int, summed: bool) -> None:
        frames, height, width = parent.shape
        super().__init__((frames, height // rows, width // columns), np.float32)
        self._parent, self._bin, self._summed = parent, (rows, columns), summed
        self.decodes_whole_frames = parent.decodes_whole_frames
        self.frames_per_chunk = parent.frames_per_chunk

    def widened(self, margin: int) -> tuple[Stack, int]:
        parent, before = self._parent.widened(margin * self._bin[0])
        whole, spare = divmod(before, self._bin[0])
        return BinnedStack(parent.select(rows=slice(spare, None)), *self._bin, self._summed), whole

    def read(self, frames: slice, rows: slice) -> Array:
        (down, across), width = self._bin, self.shape[2]
        total = np.empty((frames.stop - frames.start, rows.stop - rows.start, width), np.float32)
        for part in spans(len(total), self._parent.frames_at_once(total.shape[1] * down)):
            own = slice(frames.start + part.start, frames.start + part.stop)
            fine = self._parent.read(own, slice(rows.start * down, rows.stop * down))
            blocks = fine[..., : width * across].reshape(len(fine), -1, down, width, across)
            with np.errstate(invalid="ignore", over="ignore"):
                total[part] = blocks.sum(axis=(2, 4), dtype=np.float32)
        return total if self._summed else np.divide(total, down * across, out=total)
