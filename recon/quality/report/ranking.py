"""Which method is better, and how sure that is."""

import math
from dataclasses import dataclass

import numpy as np

from recon.quality.contest import CaseResult
from recon.quality.metrics.names import sign_of
from recon.quality.trial import Outcome


@dataclass(frozen=True)
class Place:
    outcome: Outcome
    rank: int | None  # None if it failed, or has no such score
    alike: tuple[str, ...] = ()  # The methods that the draws cannot tell it apart from


@dataclass(frozen=True)
class Standing:
    label: str
    mean_rank: float  # A failure counts as last
    places: list[Place]  # In each case


def rank(result: CaseResult) -> list[Place]:
    metric = result.case.rank_by
    scores = {o.label: o.scores[metric] for o in result.outcomes if metric in o.scores}
    costs = {label: sign_of(metric) * score.value for label, score in scores.items()}
    order = sorted(costs, key=costs.__getitem__)

    def place(outcome: Outcome) -> Place:
        if (own := outcome.label) not in scores:
            return Place(outcome, None)
        alike = tuple(k for k in order if k != own and scores[own].is_like(scores[k]))
        return Place(outcome, 1 + sum(cost < costs[own] for cost in costs.values()), alike)

    return sorted(map(place, result.outcomes), key=lambda place: place.rank or math.inf)


def overall(results: list[CaseResult]) -> dict[str, list[Standing]]:
    """For each metric, over the cases that rank by it, best first."""
    tables = {}
    for metric in dict.fromkeys(result.case.rank_by for result in results):
        cases = [rank(result) for result in results if result.case.rank_by == metric]
        standings = []
        for label in (place.outcome.label for place in cases[0]):
            places = [next(p for p in case if p.outcome.label == label) for case in cases]
            mean = float(np.mean([place.rank or len(cases[0]) for place in places]))
            standings.append(Standing(label, mean, places))
        tables[metric] = sorted(standings, key=lambda standing: standing.mean_rank)
    return tables


def best_first(results: list[CaseResult]) -> dict[str, list[str]]:
    """For each metric, the labels of the methods that have a score."""
    return {
        metric: [row.label for row in standings if any(place.rank for place in row.places)]
        for metric, standings in overall(results).items()
    }


def sharpness_name(outcomes: list[Outcome]) -> str | None:
    """What noise can be traded against here: "resolution", "contrast" or nothing."""
    for name in ("resolution", "contrast"):
        if any(value is not None for outcome in outcomes for value in outcome.curves.get(name, ())):
            return name
    return None


def trade_off(outcome: Outcome, name: str | None) -> list[tuple[float, float]]:
    """(noise, the named measure, or else the error) as the iterations go."""
    curves = outcome.curves
    other = curves[name] if name else [curves["error"][k - 1] for k in curves["checkpoints"]]
    return [
        (noise, value)
        for noise, value in zip(curves["noise"], other, strict=True)
        if value is not None
    ]


def at_matched_noise(outcomes: list[Outcome], name: str | None) -> tuple[float, dict[str, float]]:
    """The noise level that most methods pass through, and each one's measure as it last does."""
    paths = {outcome.label: trade_off(outcome, name) for outcome in outcomes}

    def crossings(level: float) -> dict[str, float]:
        found = {}
        for label, path in paths.items():
            for (n0, v0), (n1, v1) in zip([*path[:1], *path], path, strict=False):
                if min(n0, n1) <= level <= max(n0, n1):
                    found[label] = v1 if n0 == n1 else v0 + (v1 - v0) * (level - n0) / (n1 - n0)
        return found

    levels = sorted(path[-1][0] for path in paths.values() if path) or [0.0]
    level = max(levels, key=lambda level: len(crossings(level)))
    return level, crossings(level)
