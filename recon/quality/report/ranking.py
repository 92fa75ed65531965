"""Which method is better, and how sure that is."""

from dataclasses import dataclass

import numpy as np

from recon.quality.contest import CaseResult
from recon.quality.trial import Outcome

_HIGHER_IS_BETTER = ("psnr", "ssim", "mcc", "cnr_")
HEADLINE = {
    "rmse": "RMSE",
    "psnr": "PSNR (dB)",
    "ssim": "SSIM",
    "mcc": "Matthews",
    "held_out_error": "Held-out error",
    "noise": "Noise",
    "resolution": "Edge FWHM",
    "squared_bias": "Squared bias",
    "variance": "Variance",
}
_TITLES = {
    "rmse": "RMSE",
    "psnr": "PSNR",
    "ssim": "SSIM",
    "mcc": "Matthews correlation",
    "cnr": "contrast-to-noise",
    "held_out_error": "relative error on held-out views",
}


def title_of(metric: str) -> str:
    kind, _, region = metric.partition("_")
    return _TITLES.get(metric) or f"{_TITLES[kind]} in the region {region}"


def higher_is_better(metric: str) -> bool:
    return metric.startswith(_HIGHER_IS_BETTER)


@dataclass(frozen=True)
class Place:
    outcome: Outcome
    rank: int | None  # None if it failed, or has no such score
    too_close: bool = False  # Whether its interval overlaps that of the method above it


def rank(result: CaseResult, metric: str) -> list[Place]:
    sign = -1 if higher_is_better(metric) else 1
    scored = [outcome for outcome in result.outcomes if metric in outcome.scores]
    scored.sort(key=lambda outcome: sign * outcome.scores[metric].value)
    places: list[Place] = []
    for outcome in scored:
        own, number, close = outcome.scores[metric], len(places) + 1, False
        if places:
            above = places[-1].outcome.scores[metric]
            close = abs(own.value - above.value) <= (own.margin or 0) + (above.margin or 0)
            number = places[-1].rank or 0 if own.value == above.value else number
        places.append(Place(outcome, number, close))
    return places + [Place(o, None) for o in result.outcomes if metric not in o.scores]


def overall(results: list[CaseResult], metric: str) -> list[tuple[str, float, list[int | None]]]:
    """Each label, its mean rank, and its rank in each case. A failure counts as last."""
    ranks = [{place.outcome.label: place.rank for place in rank(s, metric)} for s in results]
    rows = [
        (
            label,
            float(np.mean([case[label] or len(case) for case in ranks])),
            [c[label] for c in ranks],
        )
        for label in ranks[0]
    ]
    return sorted(rows, key=lambda row: row[1])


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
