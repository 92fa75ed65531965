"""Strong stripes that stand alone, of any width, whether or not they last.

The object's edges move from view to view, so the median slope over many views keeps only what
stays. Summed, that is a smooth profile with the stripes on it. A blemish is a stretch that departs
from the parabola through its two flanks, by far more than the flanks do themselves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from recon.arrays import Array, group_means, ratio

_GROUPS = 48
_WIDTHS = (1, 2, 3, 5, 7, 10, 13, 17, 22, 28, 36, 46, 60, 80)
_NARROWEST_FLANK = 5
_GONE, _STILL_THERE = 0.4, 0.65  # Shares of a blemish's strength
# Least height over the misfit, and least edges over their spread: in all views, and in some.
_STEADY, _PASSING = (5.0, 0.7), (8.0, 1.5)


@dataclass(frozen=True)
class Blemish:
    columns: slice
    shape: Array
    score: float


def find_blemishes(ordered: Array, center: float, arc: float | None) -> list[Blemish]:
    """In (view, column), by angle. Given their `arc`, it looks in halves and quarters too."""
    groups = group_means(ordered, _GROUPS).astype(float)
    slopes, count = np.diff(groups, axis=1, prepend=groups[:, :1]), len(groups)
    found = list(_search(slopes, center, None))
    for parts in 2, 4:
        length = count // parts
        for start in range(0, count - length + 1, length // 2) if arc and length >= 8 else ():
            some = slice(start, start + length)
            passing = _search(slopes[some], center, (arc or 0) / parts)
            found += (one for one in passing if not _is_the_objects(one, slopes, some, center))
    taken, chosen = np.zeros(ordered.shape[1], bool), []
    for one in sorted(found, key=lambda one: -one.score):
        if not taken[one.columns].any():
            taken[one.columns.start - 2 : one.columns.stop + 2] = True
            chosen.append(one)
    return chosen


@cache
def _less_its_parabola(width: int, flank: int) -> Array:
    """Takes a window to what is left when the parabola through its flanks is taken off."""
    basis = np.vander(np.linspace(-1, 1, width + 2 * flank), 3)
    flanks = basis.copy()
    flanks[flank:-flank] = 0
    return (np.eye(len(basis)) - basis @ np.linalg.pinv(flanks)).T


def _search(slopes: Array, center: float, arc: float | None) -> Iterator[Blemish]:
    """`arc` is that of these views, if they are only some."""
    steady = np.median(slopes, axis=0)
    spread, profile = np.median(np.abs(slopes - steady), axis=0), steady.cumsum()
    tiny, (least_score, least_edges) = 1e-3 * np.abs(slopes).max(), _PASSING if arc else _STEADY
    for width in _WIDTHS:
        flank = max(_NARROWEST_FLANK, round(width / 2))
        if width > max(3, len(profile) / 10) or width + 2 * flank > len(profile):
            return
        windows = sliding_window_view(profile, width + 2 * flank)
        rest = windows @ _less_its_parabola(width, flank)
        heights = rest[:, flank:-flank].mean(axis=1)
        misfits = np.sqrt(np.mean(np.delete(rest, np.s_[flank:-flank], axis=1) ** 2, axis=1))
        scores = ratio(np.abs(heights), misfits + np.quantile(np.abs(heights), 0.3) + tiny)
        is_peak = scores == ndimage.maximum_filter1d(scores, width + 2)
        for at in np.flatnonzero(is_peak & (scores > least_score)).tolist():
            own, shape = slice(at + flank, at + flank + width), rest[at, flank:-flank]
            edges = np.diff(shape, prepend=0, append=0)
            stays = edges @ edges > least_edges * np.abs(edges) @ spread[own.start : own.stop + 1]
            # Over a short arc, a part of the object that is near the axis hardly moves.
            radius = abs(own.start + (width - 1) / 2 - center)
            would_move = not arc or radius * (1 - np.cos(np.radians(min(arc, 180)) / 2)) > width / 2
            mirror = round(2 * center - (own.stop - 1)) - flank
            if (
                stays
                and would_move
                and not _is_a_wall(windows[at], flank, heights[at])
                and not _is_mirrored(rest, at, mirror, 1 + width // 10)
            ):
                yield Blemish(own, shape, scores[at] / (2 if arc else 1))


def _is_the_objects(blemish: Blemish, slopes: Array, some: slice, center: float) -> bool:
    """A fault seen in `some` groups fades in place. An edge moves on; a ring has a mirror."""
    edges = np.diff(blemish.shape, prepend=0, append=0)
    start, reach = blemish.columns.start, len(edges) + 2

    def likeness(pattern: Array, first: int, reach: int) -> Array:
        """(group, place), which is 1 where the pattern is."""
        places = np.arange(first - reach, first + reach + len(pattern))
        near = np.where(
            (places >= 0) & (places < slopes.shape[1]), slopes[:, places % slopes.shape[1]], 0
        )
        return sliding_window_view(near, len(pattern), axis=1) @ pattern / (pattern @ pattern)

    around = likeness(edges, start, reach)
    if not len(gone := np.flatnonzero(around[:, reach] < _GONE)):
        mirror = round(2 * center - (blemish.columns.stop - 1))
        return bool(np.median(likeness(-edges[::-1], mirror, 1), axis=0).max() > _GONE)
    next_to_it = gone[np.argsort(np.abs(gone - (some.start + some.stop - 1) / 2))[:5]]
    return bool(np.median(around[next_to_it].max(axis=1)) > _STILL_THERE)


def _is_a_wall(window: Array, flank: int, height: float) -> bool:
    """The object's outline bends the profile, but does not stand above the line of each flank."""
    places = np.arange(len(window) - flank)
    for side in window, window[::-1]:
        line = np.polyval(np.polyfit(places[:flank], side[:flank], 1), places[flank:])
        if np.mean(side[flank:-flank] - line) / height < 0.3:
            return True
    return False


def _is_mirrored(rest: Array, at: int, mirror: int, reach: int) -> bool:
    near = rest[max(0, mirror - reach) : max(0, mirror + reach + 1), ::-1]
    return bool(
        np.sum((near - rest[at]) ** 2, axis=1).min(initial=np.inf) < 0.15 * rest[at] @ rest[at]
    )


def strengths(ordered: Array, blemish: Blemish) -> Array:
    """In each view. It is steady, unless it varies by more than the object beside it does."""
    edges = np.diff(blemish.shape, prepend=0, append=0)
    width, (views, columns), energy = len(blemish.shape), ordered.shape, edges @ edges

    def along(start: int) -> Array:
        seen = np.diff(ordered[:, start - 1 : start + width + 1], axis=1) @ edges / energy
        around = np.diff(ordered[:, max(0, start - 4) : start + width + 4], axis=1)
        other = ndimage.uniform_filter1d(np.sum(around**2, axis=1) - seen**2 * energy, 3).clip(0)
        clear = np.flatnonzero(other <= 2 * np.quantile(other, 0.4) + 0.1 * energy)
        seen = np.interp(np.arange(views), clear, seen[clear])  # Past the object's own edges
        return ndimage.median_filter(seen, max(3, views // 8) | 1, mode="reflect")

    own = along(blemish.columns.start)
    starts = [blemish.columns.start + side * (width + 3) for side in (-2, -1, 1, 2)]
    clutter = [along(at).var() for at in starts if 0 < at < columns - width] or [np.inf]
    trust = max(0.0, 1 - 3 * float(ratio(np.median(clutter), own.var())))
    level = np.median(own) if trust < 0.5 else own.mean()
    return (1 - trust) * (1.0 if 0.6 < level < 1.4 else level) + trust * own
