"""What was measured along each ray: in batches, or packed into one copy of the frames."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recon.arrays import Array, ratio, spans
from recon.compute import batch
from recon.compute.threads import thread_map
from recon.scan import Sinograms

_RAYS_IN_A_PART = 1 << 17

# Given some rays and where they lie among all. It may return sums for each lane.
Visit = Callable[["Measured", slice], Any]


@dataclass(frozen=True)
class Measured:
    """Batches of one dtype. Those other than `data` may be shared (see `batch`)."""

    kind: str
    columns: int  # Rays in a line of the detector
    data: Array  # Line integrals, or emitted counts. 0 on bad rays
    valid: Array  # 1 for a good ray, 0 for a bad one
    background: Array  # Added to Ax in the model of `data`
    # For transmitted counts only, whose mean is blank * exp(-Ax) + stray.
    counts: Array | None
    blank: Array | None
    stray: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.data.dtype

    @property
    def has_counts(self) -> bool:
        return self.counts is not None

    @property
    def weights(self) -> Array:
        """Each ray's inverse variance, were its counts Poisson's. 0 on bad rays."""
        if self.counts is not None and self.blank is not None:
            signal = self.blank * np.exp(-self.data)
            return ratio(signal * signal, signal + self.stray) * self.valid
        if self.kind == "emission":
            # A ray that counted nothing is not exact: give it the variance of the smallest count.
            least = self.data.min(axis=0, where=self.data > 0, initial=np.inf)
            return 1 / np.maximum(self.data, least) * self.valid
        return self.valid

    def rays(self, rows: slice | Array) -> "Measured":
        arrays = {name: batch.cut(held, rows, len(self.data)) for name, held in vars(self).items()}
        return Measured(**arrays)

    def lines(self, lines: Array) -> "Measured":
        return self.rays((lines[:, None] * self.columns + np.arange(self.columns)).ravel())

    def by_parts(self, visit: Visit) -> Any:
        return visit(self, slice(0, len(self.data)))

    def integrals(self) -> "Measured":
        """All the rays, with no counts."""
        return replace(self, counts=None, blank=None)


class PackedFrames:
    """Transmission through a whole volume, with one number for each ray: its counts, or else its
    line integral, or NaN if it is bad. The rest of a `Measured` is made a few lines at a time,
    which costs little beside tracing those rays through a volume."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, stray: Array) -> None:
        """`shape` is (views, rows, columns), and `stray` is (rows or 1, rays of a row or 1)."""
        views, rows, self.columns = shape
        self.shape, self.dtype, self.kind = (views * rows * self.columns, 1), dtype, ""
        self._values, self._darkest = np.empty(shape, dtype), np.empty(rows, dtype)
        self._blank: Array | None = None
        sides = (views, self.columns) if stray.shape[1] > 1 else (1, 1)
        self._stray = stray.reshape(len(stray), *sides).swapaxes(0, 1)

    @property
    def has_counts(self) -> bool:
        return self._blank is not None

    def fill(self, rows: slice, seen: Sinograms) -> None:
        """With these rows. The stray counts are already out of their `values`."""
        self.kind, own = seen.kind, self._values[:, rows].swapaxes(0, 1)
        own[:] = seen.values if seen.counts is None else seen.counts
        if not seen.valid.all():
            own[~seen.valid] = np.nan
        if seen.blank is not None:
            if self._blank is None:
                self._blank = np.empty((seen.blank.shape[1], *self._values.shape[1:]), self.dtype)
            self._blank[:, rows] = seen.blank.swapaxes(0, 1)
            self._darkest[rows] = seen.values.max(axis=(1, 2))

    def lines(self, lines: Array) -> Measured:
        view, row = np.divmod(lines, self._values.shape[1])

        def cut(frames: Array) -> Array:
            if frames.size == 1:
                return frames.reshape(1, 1).astype(self.dtype)
            own = np.broadcast_to(frames, self._values.shape)[view, row]
            return own.astype(self.dtype, copy=False).reshape(-1, 1)

        values, one = cut(self._values), np.ones((1, 1), self.dtype)
        valid, none = one, 0 * one
        if (is_bad := np.isnan(values)).any():
            valid, values[is_bad] = (~is_bad).astype(self.dtype), 0
        if self._blank is None:
            return Measured(self.kind, self.columns, values, valid, none, None, None, none)
        blank, stray = cut(self._blank), cut(self._stray)
        # A ray that counted nothing is as dark as the darkest of its row (see `line_integrals`).
        passed = ratio(values - stray, blank).reshape(len(lines), -1)
        np.maximum(passed, np.exp(-self._darkest[row, None]), out=passed)
        data = np.log(passed, out=passed).reshape(-1, 1)
        data *= -valid
        return Measured(self.kind, self.columns, data, valid, none, values, blank, stray)

    def by_parts(self, visit: Visit) -> Any:
        def run(part: slice) -> Any:
            rows = slice(part.start * self.columns, part.stop * self.columns)
            return visit(self.lines(np.arange(part.start, part.stop)), rows)

        parts = spans(self.shape[0] // self.columns, max(1, _RAYS_IN_A_PART // self.columns))
        sums = thread_map(run, parts)
        return None if sums[0] is None else np.sum(sums, axis=0, dtype=np.float64)

    def integrals(self) -> Measured:
        data, valid = batch.empty(self.shape, self.dtype), np.empty(self.shape, bool)

        def fill(part: Measured, rows: slice) -> None:
            data[rows], valid[rows] = part.data, part.valid

        self.by_parts(fill)
        weights = (valid[:1] if valid.all() else valid).astype(self.dtype)
        none = np.zeros((1, 1), self.dtype)
        return Measured(self.kind, self.columns, data, weights, none, None, None, none)


def spread_lines(measured: Measured | PackedFrames, most: int) -> Array:
    """Golden-ratio steps fall in step with neither the rows nor the views."""
    count = measured.shape[0] // measured.columns
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * 0.6180339887 % 1 * count).astype(int))
