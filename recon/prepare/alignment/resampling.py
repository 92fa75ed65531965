"""A scan as a steady stage and an upright detector would have recorded it.

Frames are resampled as they are read, so a slab needs only the rows that its slices cross. The
open beam does not move with the object, so it is divided out first, and turned but not shifted.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from recon.arrays import Array, spans
from recon.compute.jit import inline, kernel
from recon.compute.threads import thread_map
from recon.geometry import Panel
from recon.prepare.correction import ABSURD, mean_frame
from recon.scan import Scan
from recon.stack import ArrayStack, Stack

_TAPS, _PHASES = 6, 512


def needs_aligning(scan: Scan) -> bool:
    return not scan.origin.is_aligned and bool(_turn(scan).tilt or scan.origin.shifts is not None)


def _turn(scan: Scan) -> Panel:
    """A matrix that couples slices models the tilt itself."""
    panel = scan.geometry.panel(scan.rows)
    return replace(panel, tilt=0.0) if scan.geometry.couples_slices else panel


def rows_lost(scan: Scan) -> tuple[int, int]:
    """How many slices at each end reach past the detector, whose end rows then stand in."""
    reach = _reach(scan, _turn(scan))
    wide, before = scan.widened(math.ceil(reach))
    return max(0, round(reach - before)), max(0, round(reach - (wide.rows - scan.rows - before)))


def _reach(scan: Scan, panel: Panel) -> float:
    rows, columns = np.meshgrid([0, scan.rows - 1], [0, scan.shape[2] - 1])
    moved = 0 if scan.origin.shifts is None else np.abs(scan.origin.shifts[:, 1]).max()
    return float(np.abs(panel.untilt(rows, columns, inverse=True)[0] - rows).max() + moved)


def aligned(scan: Scan) -> Scan:
    return resampled(scan, _turn(scan)) if needs_aligning(scan) else scan


def resampled(scan: Scan, panel: Panel) -> Scan:
    """With its shifts undone, and this panel turned upright."""
    wide, before = scan.widened(math.ceil(_reach(scan, panel)) + _TAPS)
    shifts, background = scan.origin.shifts, scan.origin.background
    if np.ndim(background):
        background = np.asarray(_Resampled(ArrayStack(background), panel, shifts, "emission"))
    panel = replace(panel, row=panel.row + before)

    def moved(stack: Stack, by: Array | None) -> Stack:
        whole = _Resampled(stack, panel, by, scan.kind, wide.flats, wide.darks)
        return whole.select(rows=slice(before, before + scan.rows))

    flats = None if wide.flats is None else moved(wide.flats, None)
    origin = replace(scan.origin, is_aligned=True, background=background)
    return replace(
        scan, projections=moved(wide.projections, shifts), flats=flats, darks=None, origin=origin
    )


class _Resampled(Stack):
    def __init__(
        self,
        parent: Stack,
        panel: Panel,
        shifts: Array | None,
        kind: str,
        flats: Stack | None = None,
        darks: Stack | None = None,
    ) -> None:
        super().__init__(parent.shape, np.float32)
        self._parent, self._panel, self._flats, self._darks = parent, panel, flats, darks
        self._shifts = np.zeros((len(parent), 2)) if shifts is None else shifts
        self._kind, self.frames_per_chunk = kind, parent.frames_per_chunk

    def read(self, frames: slice, rows: slice) -> Array:
        _, height, width = self.shape
        shifts, count = self._shifts[frames], rows.stop - rows.start
        corners = np.meshgrid([rows.start, rows.stop - 1], [0, width - 1])
        down = self._panel.untilt(*corners, inverse=True)[0]
        first = math.floor(down.min() + min(shifts[:, 1].min(), 0)) - _TAPS
        stop = math.ceil(down.max() + max(shifts[:, 1].max(), 0)) + _TAPS
        band = slice(min(max(first, 0), height - 1), max(min(stop, height), 1))
        # From a pixel to its place on the detector: that of the first, and a row's and a column's.
        pixels = np.array([[rows.start], [0.0]]) + np.eye(3)[1:]
        places = np.array(self._panel.untilt(*pixels, inverse=True))
        places[:, 1:] -= places[:, :1]
        places[0, 0] -= band.start
        weights, is_positive = _weights(self._kind == "emission"), self._kind == "counts"

        def move(frame: Array, dark: Array, gain: Array, shift: Array, out: Array) -> None:
            line = np.empty(width, np.float32)
            _resample(frame, dark, gain, places, shift, weights, is_positive, line, out)

        dark, beam = self._references(band)
        gain, turned = 1 / beam, np.empty((count, width), np.float32)
        move(beam, np.zeros_like(beam), np.ones_like(beam), np.zeros(2), turned)
        block = np.empty((len(shifts), count, width), np.float32)

        def fill(task: tuple[Array, int]) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                frame, view = np.ascontiguousarray(task[0], np.float32), task[1]
                move(frame, dark, gain, np.array(shifts[view], float), block[view])
                block[view] *= turned

        for part in spans(len(block), self._parent.frames_at_once(band.stop - band.start)):
            own = slice(frames.start + part.start, frames.start + part.stop)
            thread_map(
                fill, list(zip(self._parent.read(own, band), range(len(block))[part], strict=True))
            )
        return block

    def _references(self, band: slice) -> tuple[Array, Array]:
        """The dark, and the open beam above it, which is NaN at a dead pixel."""
        dark = np.zeros((band.stop - band.start, self.shape[2]), np.float32)
        dark = dark if self._darks is None else mean_frame(self._darks, band)
        if self._flats is None:
            return dark, np.ones_like(dark)
        beam = mean_frame(self._flats, band) - dark
        return dark, np.where(beam > 1 / ABSURD, beam, np.float32(np.nan))


@cache
def _weights(is_linear: bool) -> Array:
    """(phase, tap) of Keys's fourth-order kernel. Lines keep few counts from going negative."""
    x = np.abs(np.arange(_PHASES + 1)[:, None] / _PHASES + 2 - np.arange(_TAPS))
    pieces = (4 / 3, -7 / 3, 0, 1), (-7 / 12, 3, -59 / 12, 5 / 2), (1 / 12, -2 / 3, 7 / 4, -3 / 2)
    keys = np.select([x < 1, x < 2, x < 3], [np.polyval(piece, x) for piece in pieces])
    return (np.maximum(1 - x, 0) if is_linear else keys).astype(np.float32)


@kernel
def _resample(
    frame: Array,
    dark: Array,
    gain: Array,
    places: Array,
    shift: Array,
    weights: Array,
    is_positive: bool,
    line: Array,
    out: Array,
) -> None:
    """Down each column to the line that an upright row follows, and then along that line."""
    height, width = frame.shape
    slope = places[0, 2] / places[1, 2]
    for row in range(out.shape[0]):
        down = places[0, 0] + row * places[0, 1] + shift[1]
        across = places[1, 0] + row * places[1, 1] + shift[0]
        for column in range(width):
            below, phase = _split(down + (column - across) * slope, height)
            total = low = high = np.float32(0)
            for tap in range(_TAPS):
                at = min(max(below + tap - 2, 0), height - 1)
                value = (frame[at, column] - dark[at, column]) * gain[at, column]
                value = value if abs(frame[at, column]) < ABSURD else np.float32(np.nan)
                total += weights[phase, tap] * value
                low, high = value if tap == 2 else low, value if tap == 3 else high
            line[column] = _sound(total, low, high, phase, is_positive)
        for column in range(width):
            left, phase = _split(across + column * places[1, 2], width)
            total = np.float32(0)
            for tap in range(_TAPS):
                total += weights[phase, tap] * line[min(max(left + tap - 2, 0), width - 1)]
            high = line[min(left + 1, width - 1)]
            out[row, column] = _sound(total, line[left], high, phase, is_positive)


@inline
def _split(place: float, count: int) -> tuple[int, int]:
    place = min(max(place, 0.0), count - 1.0)
    return int(place), int((place - int(place)) * _PHASES + 0.5)


@inline
def _sound(value: Any, low: Any, high: Any, phase: int, is_positive: bool) -> Any:
    """A bad pixel spoils only the nearest, and no ringing takes the last counts from a shadow."""
    if math.isnan(value):
        value = low + (high - low) * np.float32(phase / _PHASES)
        return (low if 2 * phase < _PHASES else high) if math.isnan(value) else value
    least = min(low, high)
    return max(value, np.float32(0.5) * least) if is_positive and least > 0 else value
