"""Pairs of views that see the same rays from opposite sides, and so mirror each other."""

from typing import NamedTuple

import numpy as np

from recon.arrays import Array, group_means
from recon.compute.threads import thread_map
from recon.geometry import Coverage, Geometry
from recon.prepare.alignment.seam import at_the_seam

_MOST_ANGLES, _MOST_PAIRS = 1024, 128


class Opposites(NamedTuple):
    """Each is (side, slice, pair, column). A fan's short scan has pairs in some columns only."""

    values: Array
    present: Array


def turn_covered(geometry: Geometry) -> str | None:
    """A "full" turn; one whose ends "overlap", or meet at a "seam"; or None if they do neither."""
    if geometry.views < 4 or geometry.pattern is None:
        return None
    turn = Coverage.of(geometry.angles, 360)
    if turn.complete:
        return "full"
    fan = np.ptp(np.degrees(geometry.fan_angles_rad(np.array([0, geometry.columns - 1]))))
    step = turn.arc / geometry.views
    # Half way out from the axis, opposite rays are 180 degrees less half the fan apart.
    if turn.arc - step + fan / 2 >= 180 + max(2 * step, fan / 4 if fan else 20):
        return "overlap"
    return "seam" if turn.arc >= 177 + fan / 2 else None


def opposites(sinograms: Array, geometry: Geometry, turn: str, fitted: bool = False) -> Opposites:
    """Of (slice, view, column). A seam's filters are `fitted` to the data at some cost."""
    cover = Coverage.of(geometry.angles, 360)
    along, index, repeats = np.unique(
        np.round((geometry.angles - cover.start) % 360, 4), return_inverse=True, return_counts=True
    )
    fan = np.degrees(geometry.fan_angles_rad(np.arange(geometry.columns)))
    count = min(max(2, round(len(along) * 180 / cover.arc)), _MOST_ANGLES)
    wanted = along[0] + np.arange(count) * 180 / count
    if turn == "overlap":
        first, last = along[0] - fan.max(), along[-1] - 180 - fan.min()
        wanted = np.arange(first, last, max(180 / count, (last - first) / _MOST_PAIRS))
    if turn != "seam":
        wanted = np.concatenate([wanted, wanted + 180])
    turned = wanted[:, None] + (fan if fan.any() else 0)  # Parallel views, from a fan's
    known = np.append(along, along[0] + 360) if turn == "full" else along
    turned = (turned - along[0]) % 360 + along[0] if turn == "full" else turned
    before, share = np.divmod(np.interp(turned, known, np.arange(len(known))), 1)
    places, share = before.astype(int), share.astype(np.float32)

    def sides(sinogram: Array) -> Array:
        merged = sinogram[np.argsort(index, kind="stable")]
        if len(along) < len(merged):
            merged = np.add.reduceat(merged, repeats.cumsum() - repeats) / repeats[:, None]
        low, high = (_take(merged, (places + k) % len(along)) for k in (0, 1))
        even = (low + (high - low) * share).astype(np.float32)
        if turn == "seam":
            return at_the_seam(even, fitted)
        return group_means(even.reshape(2, -1, geometry.columns), _MOST_PAIRS, axis=1)

    values = np.stack(thread_map(sides, list(sinograms)), axis=1)
    present = np.ones((2, 1, 1, geometry.columns), bool)
    if turn == "overlap":
        arcs = cover.segments
        is_seen = ((turned[..., None] + cover.start - arcs[:, 0]) % 360 <= arcs[:, 1]).any(axis=2)
        is_seen &= (turned >= along[0]) & (turned <= along[-1])
        present = np.broadcast_to(is_seen, (len(turned), geometry.columns))
        present = present.reshape(2, 1, -1, geometry.columns)
    return Opposites(values, present)


def _take(views: Array, places: Array) -> Array:
    return views[places[:, 0]] if places.shape[1] == 1 else np.take_along_axis(views, places, 0)
