"""The table of methods. The command line, `recon methods` and the reports all read it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from recon.engines.analytic.fbp import Fbp
from recon.engines.feasibility.msgp import Art, Emart, Mart
from recon.engines.feasibility.split_feasibility import Sirt, SplitFeasibility
from recon.engines.gradient.cgls import Cgls
from recon.engines.gradient.fista import Fista
from recon.engines.interior.accelerated import ipa
from recon.engines.multiplicative.abmart import Abemml, Abmart
from recon.engines.multiplicative.bsrem import Bsrem
from recon.engines.multiplicative.emml_smart import Emml, Osem, Smart
from recon.engines.primal_dual.solver import FilteredPrimalDual
from recon.engines.problem.problem import Problem
from recon.engines.problem.solver import Solver
from recon.engines.terms.denoiser import Denoiser
from recon.engines.terms.penalty import Penalty, SmoothPenalty
from recon.engines.terms.relative_difference import RelativeDifference
from recon.engines.terms.total_variation import TotalVariation
from recon.errors import check_choice
from recon.options import Options
from recon.options.kinds import DATA_KINDS


@dataclass(frozen=True)
class Method:
    name: str
    family: str
    summary: str
    solver: Callable[[Problem, Options], Solver]
    # The settings that it takes, with their defaults. None leaves one unset, or to the data.
    settings: dict[str, Any]
    kinds: tuple[str, ...] = DATA_KINDS
    aliases: tuple[str, ...] = ()
    # Of the matrix: its "products" alone; its "rows", listed; row and column "sums" that bound its
    # norm; or "entries" of 0 or more.
    needs: str = "entries"
    tolerances: dict[str, float] = field(default_factory=dict)  # Where a rule's own does not suit
    usual_iterations: int | None = None  # Where its own rule stops it long before its limit
    penalties: tuple[type[Penalty], ...] = ()  # The kinds that it takes
    has_objective: bool = False
    packs_frames: bool = False  # Whether it takes `PackedFrames`, where slices are coupled
    # Working arrays for the memory plan: images, sinograms, and images for each subset.
    arrays: tuple[float, float, int] = field(kw_only=True)


def _iterative(iterations: int, **settings: Any) -> dict[str, Any]:
    shared = dict.fromkeys(("stop", "tolerance", "noise", "support", "start", "background"))
    return {"iterations": iterations, **shared, **settings}


_BOX = {"lower": None, "upper": None}
_SETS = {**_BOX, "fit": "data", "fit_width": None}
_PENALTY = {"strength": None, "penalty_3d": False}
_TRANSMISSION = ("counts", "line-integrals")

_TABLE = (
    Method(
        "fbp", "direct", "Filtered back projection. Fastest; needs many views and low noise.",
        Fbp, {"filter": "ramp", "cutoff": None, "background": None}, needs="products",
        arrays=(2.5, 6.5, 0),
    ),
    Method(
        "cgls", "least squares", "Conjugate gradients. Sharp in few iterations; no bounds.",
        Cgls, _iterative(20), needs="products", arrays=(4.5, 4.5, 0),
    ),
    Method(
        "landweber", "landweber", "Gradient descent on the squared error, within bounds.",
        SplitFeasibility, _iterative(200, **_BOX, step=1.0, accelerate=False, subsets=1),
        needs="products", arrays=(3.5, 4.5, 0),
    ),
    Method(
        "sirt", "landweber", "Landweber weighted by ray lengths. Robust; sharpens slowly.",
        Sirt, _iterative(200, **_SETS, step=1.0, accelerate=False, subsets=1),
        needs="sums", arrays=(5.5, 5.5, 0),
    ),
    Method(
        "sart", "landweber", "SIRT on one subset of views at a time. Fewer passes.",
        Sirt, _iterative(15, **_SETS, step=1.0, subsets=16), arrays=(5.5, 5.5, 0),
    ),
    Method(
        "art", "landweber", "Kaczmarz's method: one ray at a time.",
        Art, _iterative(5, **_BOX, step=0.25),
        needs="rows", arrays=(2.5, 5.5, 0),
    ),
    Method(
        "cq", "landweber", "Split feasibility: within bounds, and within the noise of the data.",
        SplitFeasibility,
        _iterative(60, **{**_SETS, "fit": "band"}, step=1.0, accelerate=True, subsets=1),
        needs="products", arrays=(3.5, 4.5, 0),
    ),
    Method(
        "emml", "multiplicative", "Maximum likelihood for emitted counts. Never negative.",
        Emml, _iterative(50), aliases=("mlem",), arrays=(6.5, 5.5, 0),
    ),
    Method(
        "osem", "multiplicative", "EMML on subsets of views. Quick, but need not converge.",
        Osem, _iterative(6, subsets=8), arrays=(6.5, 5.5, 3),
    ),
    Method(
        "rbi-emml", "multiplicative", "EMML on subsets, rescaled so that it converges.",
        Emml, _iterative(8, subsets=8, step=1.0), arrays=(6.5, 5.5, 3),
    ),
    Method(
        "bsrem", "multiplicative", "Penalised likelihood for emission. Smooth; keeps hot spots.",
        Bsrem, _iterative(20, subsets=8, penalty="rdp", **_PENALTY), arrays=(16.5, 9.5, 3),
        penalties=(RelativeDifference,),
    ),
    Method(
        "emart", "multiplicative", "EMML one ray at a time.",
        Emart, _iterative(5, step=None), arrays=(4.5, 6.5, 0),
    ),
    Method(
        "smart", "multiplicative", "Simultaneous MART: the solution of greatest entropy.",
        Smart, _iterative(50), arrays=(5.5, 5.5, 0),
    ),
    Method(
        "rbi-smart", "multiplicative", "SMART on subsets, rescaled so that it converges.",
        Smart, _iterative(8, subsets=8, step=1.0), arrays=(5.5, 5.5, 2),
    ),
    Method(
        "mart", "multiplicative", "Multiplicative ART: one ray at a time.",
        Mart, _iterative(5, step=None), arrays=(4.5, 6.5, 0),
    ),
    Method(
        "abmart", "multiplicative", "SMART strictly between a lower and an upper bound.",
        Abmart,
        _iterative(50, lower=0.0, upper=None, subsets=1, step=1.0), arrays=(9, 8.5, 2),
    ),
    Method(
        "abemml", "multiplicative", "EMML strictly between a lower and an upper bound.",
        Abemml,
        _iterative(50, lower=0.0, upper=None, subsets=1, step=1.0), arrays=(10, 9.5, 2),
    ),
    Method(
        "mbir", "primal-dual",
        "Penalised likelihood for transmission, within bounds, in few passes.",
        FilteredPrimalDual,
        _iterative(
            100, lower=0.0, upper=None, penalty="huber", delta=None, **_PENALTY, stop="change",
        ),
        kinds=_TRANSMISSION, needs="products", tolerances={"change": 3e-3}, usual_iterations=16,
        penalties=(SmoothPenalty, TotalVariation, Denoiser), has_objective=True,
        packs_frames=True, arrays=(8, 12, 0),
    ),
    Method(
        "ipa", "interior point", "The same by Byrne's algorithm, strictly within bounds. Slower.",
        ipa,
        _iterative(
            150, lower=0.0, upper=None, penalty="huber", delta=None, **_PENALTY,
            accelerate=True, subsets=1, stop="objective",
        ),
        kinds=_TRANSMISSION, penalties=(SmoothPenalty,), has_objective=True, arrays=(13, 16, 0),
    ),
    Method(
        "tv", "least squares", "Total variation within bounds, for few views or a limited angle.",
        Fista,
        _iterative(100, lower=0.0, upper=None, penalty="tv", **_PENALTY, binary=None),
        penalties=(TotalVariation,), has_objective=True, arrays=(10.5, 10, 0),
    ),
)  # fmt: skip

METHODS = {method.name: method for method in _TABLE}


def find_method(name: str) -> Method:
    known = {
        alias: method for method in METHODS.values() for alias in (method.name, *method.aliases)
    }
    name = str(name).lower().replace("_", "-")
    check_choice("method", name, known)
    return known[name]
