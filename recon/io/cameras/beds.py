"""Several bed positions, as the scan that one tall camera would have made."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recon.arrays import Array, ratio
from recon.camera import Camera, Isotope, live_rows
from recon.errors import InputError
from recon.io.cameras.acquisition import Acquisition
from recon.notes import warning

_ON_A_ROW = 0.02  # Of a row. A bed that is nearer than this is not resampled


@dataclass(frozen=True)
class Bed:
    """Arrays have a view in their first axis."""

    counts: Array
    first_row: float = 0.0
    seconds: Array | None = None
    begins: Array | None = None
    radii: Array | None = None
    scatter: Array | None = None

    def reordered(self, views: Array) -> "Bed":
        arrays: dict[str, Any] = {name: v[views] for name, v in vars(self).items() if np.ndim(v)}
        return replace(self, **arrays)


def join_beds(beds: list[Bed], isotope: Isotope | None) -> tuple[Array, Array | float, Camera]:
    """Counts and scatter in frames as long as the earliest. Rows between the beds are NaN."""
    views, rows, _ = beds[0].counts.shape
    height = math.ceil(max(bed.first_row for bed in beds) + rows - _ON_A_ROW)
    is_timed = all(bed.seconds is not None for bed in beds)
    times = [np.ones(views) if not is_timed or bed.seconds is None else bed.seconds for bed in beds]
    frame = times[int(np.argmin([0 if bed.begins is None else bed.begins.min() for bed in beds]))][
        0
    ]
    places = [_placement(bed, height, is_alone=len(beds) == 1) for bed in beds]
    shares = [place.sum(axis=1) for place in places]

    def of_rays(values: list[Array]) -> Array:
        return np.sum([np.outer(*pair) for pair in zip(values, shares, strict=True)], axis=0)

    exposure = of_rays(times)
    exposure[:, np.sum(shares, axis=0) < 0.25] = 0

    def joined(frames: list[Array]) -> Array:
        if len(beds) == 1 and np.ptp(times[0]) == 0:
            return frames[0]
        total = sum(
            place @ one.astype(np.float32) for place, one in zip(places, frames, strict=True)
        )
        return total * ratio(frame, exposure).astype(np.float32)[..., None]

    counts, seen = joined([bed.counts for bed in beds]), np.flatnonzero(exposure[0])
    if len(seen) < seen[-1] + 1 - seen[0]:
        counts[:, np.setdiff1d(np.arange(seen[0], seen[-1]), seen)] = np.nan
    scatters = [bed.scatter for bed in beds if bed.scatter is not None]
    camera = Camera(float(frame) if is_timed else None, radii=_radii(beds, height))
    if isotope is not None and is_timed:
        begins = [np.zeros(views) if bed.begins is None else bed.begins for bed in beds]
        left = [t * isotope.remaining(at, t) for at, t in zip(begins, times, strict=True)]
        decay = np.where(exposure > 0, ratio(of_rays(left), exposure), 1)
        camera = replace(camera, decay=decay)
    camera = replace(camera, isotope=isotope.name if isotope else "")
    return counts, joined(scatters) if scatters else 0.0, camera


def _placement(bed: Bed, height: int, is_alone: bool) -> Array:
    """(row of the whole, own row): shares that keep the counts, and drop dead rows."""
    own, first = np.arange(bed.counts.shape[1]), bed.first_row
    first = round(first) if abs(first - round(first)) < _ON_A_ROW else first
    shares = np.maximum(1 - np.abs(np.arange(height)[:, None] - first - own), 0)
    return (shares if is_alone else shares * live_rows(bed.counts)).astype(np.float32)


def _radii(beds: list[Bed], height: int) -> Array | None:
    """Each row takes the orbit of the bed whose middle is nearest."""
    orbits = np.array([bed.radii for bed in beds if bed.radii is not None])
    if len(orbits) < len(beds) or np.ptp(orbits, axis=0).max() < 1:
        return None
    middles = np.array([bed.first_row + (bed.counts.shape[1] - 1) / 2 for bed in beds])
    return orbits[np.abs(np.arange(height)[:, None] - middles).argmin(axis=1)].T


def matching_views(angles: Array, wanted: Array) -> Array:
    """A bed often turns back the way that the one before it came."""
    gaps = np.abs((angles - wanted[:, None] + 180) % 360 - 180)
    if len(angles) == len(wanted) and gaps.diagonal().max() < 0.5:
        return np.arange(len(angles))
    views = gaps.argmin(axis=1)
    if gaps.min(axis=1).max() > 0.5 or len(set(views.tolist())) != len(angles):
        raise InputError("The bed positions were seen from different angles. Give one at a time.")
    return views


def split_by_table(scan: Acquisition) -> list[Acquisition]:
    """One for each place of the couch. Makers choose its sense, so the overlap must settle that."""
    tables, spacing = np.asarray(scan.of_views("table")), scan.facts["pixel_height"]
    if np.ptp(tables) < 1:
        return [scan]
    if not spacing:
        raise InputError("The file has several bed positions, but no pixel size. Export it again.")
    parts = [
        replace(
            scan,
            frames=scan.frames[:, tables == table],
            orbits=[orbit for orbit in scan.orbits if orbit.table == table],
            facts=dict(scan.facts),
        )
        for table in dict.fromkeys(tables.tolist())
    ]
    first, second = (_profile(part) for part in parts[:2])
    rows = (parts[1].orbits[0].table - tables[0]) / spacing
    upwards, downwards = (_mismatch(first, second, shift) for shift in (-rows, rows))
    sense = -1 if downwards < upwards / 2 else 1
    note = f"Took a greater table position to be nearer the {'head' if sense > 0 else 'feet'}"
    if min(upwards, downwards) < max(upwards, downwards) / 2:
        scan.notes.append(f"{note}, as the beds' overlap shows.")
    else:
        scan.notes.append(warning(f"{note}, but the data cannot tell: check the beds' order."))
    for part in parts:
        rise = sense * (part.orbits[0].table - tables[0])
        part.facts["patient_origin"] = np.add(scan.facts["patient_origin"], (0, 0, rise))
    return parts


def _profile(scan: Acquisition) -> Array:
    """(row, column): the count rate over all views, which is NaN in dead rows."""
    frames = np.nan_to_num(scan.frames.sum(axis=0, dtype=float))
    rates = frames.mean(axis=0) / (scan.orbits[0].seconds or 1)
    return np.where(live_rows(frames)[:, None], rates, np.nan)


def _mismatch(first: Array, second: Array, shift: float) -> float:
    """The second's top is `shift` rows below the first's. Plain rows give 1: no evidence."""
    rows = np.arange(len(first)) + round(shift)
    inside = (rows >= 0) & (rows < len(first))
    pair = np.array([first[rows[inside]], second[inside]])
    if not (pair := pair[:, np.isfinite(pair).all(axis=(0, 2))]).any():
        return 1.0
    detail, floor = pair - pair.mean(axis=1, keepdims=True), 1e-4 * np.sum(pair**2)
    return float((np.sum((pair[0] - pair[1]) ** 2) + floor) / (np.sum(detail**2) + floor))
