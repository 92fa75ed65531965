"""Search a ladder of settings for the best, in the same number of tries for every method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from recon.summary import describe_settings

TRIES = 8


@dataclass(frozen=True)
class Ladder:
    """Settings in order, so that the score has one best along them."""

    name: str
    rungs: list[dict[str, Any]]
    start: int
    stride: int


@dataclass(frozen=True)
class Tuning:
    """What was tried, in the ladder's order. A score is None where the method failed."""

    name: str
    metric: str
    rungs: list[int]
    settings: list[str]
    scores: list[float | None]
    best: int  # Among those

    @property
    def chosen(self) -> str:
        return self.settings[self.best]

    @property
    def is_at_edge(self) -> bool:
        """A better setting may then lie beyond."""
        scored = [place for place, score in enumerate(self.scores) if score is not None]
        return self.best in (scored[0], scored[-1])


def tune(
    ladder: Ladder, score: Callable[[dict[str, Any]], float | None], metric: str, sign: int
) -> tuple[dict[str, Any], Tuning | None]:
    """The settings with the least `sign` times their score, or the first if none has a score."""
    scores: dict[int, float | None] = {}
    costs: dict[int, float] = {}
    rung: int | None = ladder.start
    while rung is not None and len(scores) < TRIES:
        found = scores[rung] = score(ladder.rungs[rung])
        costs[rung] = math.inf if found is None else sign * found
        rung = _next_rung(ladder, costs)
    best, tried = min(costs, key=costs.__getitem__), sorted(costs)
    if scores[best] is None:
        return ladder.rungs[ladder.start], None
    words = [describe_settings(ladder.rungs[k]) for k in tried]
    curve = Tuning(ladder.name, metric, tried, words, [scores[k] for k in tried], tried.index(best))
    return ladder.rungs[best], curve


def _next_rung(ladder: Ladder, costs: dict[int, float]) -> int | None:
    """Stride downhill until the best is bracketed, and then halve the gaps, nearest it first."""
    best, tried, last = min(costs, key=costs.__getitem__), sorted(costs), len(ladder.rungs) - 1
    if best == tried[0] > 0:
        return max(0, best - ladder.stride)
    if best == tried[-1] < last:
        return min(last, best + ladder.stride)
    gaps = [(low, high) for low, high in pairwise(tried) if high - low > 1]
    if not gaps:
        beyond = [k for k in (tried[0] - 1, tried[-1] + 1) if 0 <= k <= last]
        return min(beyond, key=lambda k: abs(k - best), default=None)
    low, high = min(
        gaps, key=lambda gap: (best not in gap, gap[0] - gap[1], costs[gap[0]] + costs[gap[1]])
    )
    return (low + high) // 2
