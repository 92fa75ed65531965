"""Each method's main setting, and the values of it that tuning may try."""

from collections.abc import Callable
from typing import Any

from recon.engines.methods import find_method
from recon.options.solving import FILTERS
from recon.quality.outsiders import VALUE, Outsider
from recon.quality.tuning import Ladder

# Rungs are a factor of the square root of 2 apart, and a stride is a factor of 4.
_STRIDE = 4
_STRENGTHS = range(-14, 15)  # About the automatic one
_ITERATIONS = range(-24, 9)  # About the method's usual count
_CUTOFFS = (1.0, 0.85, 0.7, 0.6, 0.5, 0.42, 0.35, 0.3, 0.25, 0.21, 0.18, 0.15, 0.125, 0.1)


def ladder_for(settings: dict[str, Any], automatic_strength: Callable[[], float]) -> Ladder | None:
    """None if the user has set it, or there is none."""
    if isinstance(outsider := settings["method"], Outsider):
        rungs, count = [{VALUE: value} for value in outsider.values], len(outsider.values)
        return Ladder(VALUE, rungs, count // 2, max(1, count // 4)) if rungs else None
    method = find_method(settings["method"])
    if method.family == "direct":
        return _windows(settings.get("filter"), settings.get("cutoff"))
    penalty = settings.get("penalty", method.settings.get("penalty", "none"))
    if penalty != "none" and settings.get("strength") != 0:
        if "strength" in settings or not (usual := automatic_strength()):
            return None
        rungs = [{"strength": float(f"{usual * 2 ** (k / 2):.3g}")} for k in _STRENGTHS]
        return Ladder("strength", rungs, _STRENGTHS.index(0), _STRIDE)
    if settings.keys() & {"iterations", "stop", "tolerance"}:
        return None
    usual = method.usual_iterations or method.settings["iterations"]
    counts = sorted({max(1, round(usual * 2 ** (k / 2))) for k in _ITERATIONS})
    return Ladder("iterations", [{"iterations": k} for k in counts], counts.index(usual), _STRIDE)


def _windows(name: str | None, cutoff: float | None) -> Ladder | None:
    """From the sharpest: each filter in turn, and then the smoothest with ever lower cut-offs."""
    filters: list[dict[str, Any]] = [{"filter": one} for one in FILTERS]
    if cutoff is not None:
        return None if name else Ladder("filter", filters, 2, 2)
    if name is not None:
        return Ladder("cutoff", [{"cutoff": share} for share in _CUTOFFS], 0, _STRIDE)
    softer = [{**filters[-1], "cutoff": share} for share in _CUTOFFS[1:]]
    return Ladder("filter and cutoff", filters + softer, len(filters) - 1, _STRIDE)
