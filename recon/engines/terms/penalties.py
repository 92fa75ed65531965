"""The table of penalties."""

from collections.abc import Callable
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.engines.problem.solver import Solver
from recon.engines.terms.denoiser import Denoise, Denoiser
from recon.engines.terms.huber import Huber, Quadratic
from recon.engines.terms.lattice import lattice_of
from recon.engines.terms.penalty import Penalty
from recon.engines.terms.relative_difference import RelativeDifference
from recon.engines.terms.total_variation import TotalVariation

PENALTIES: dict[str, type[Penalty]] = {
    "none": Quadratic,  # At a strength of 0
    "quadratic": Quadratic,
    "huber": Huber,
    "tv": TotalVariation,
    "rdp": RelativeDifference,
}


def penalty_kind(setting: str | Denoise | None) -> type[Penalty]:
    return Denoiser if callable(setting) else PENALTIES[setting or "none"]


def make_penalty(
    solver: Solver, strength: Callable[[], Array], delta: Callable[[], Array] | None = None
) -> Any:
    """The solver's penalty. The two functions choose what its settings leave open."""
    problem, settings = solver.problem, solver.settings
    kind, knee = penalty_kind(settings.penalty), problem.per_lane(np.inf)
    if settings.penalty == "none" or settings.strength == 0:
        return kind(lattice_of(problem), problem.per_lane(0), knee)
    chosen = solver.given_or_chosen("strength", strength)
    if kind.has_knee and delta is not None:
        knee = solver.given_or_chosen("delta", delta)
    return kind(lattice_of(problem), chosen, knee)
