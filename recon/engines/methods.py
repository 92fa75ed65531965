"""The table of methods. The command line, `recon methods` and the reports all read it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from recon.engines.boxed import BoxedMultiplicative
from recon.engines.bsrem import Bsrem
from recon.engines.cgls import Cgls
from recon.engines.fbp import Fbp
from recon.engines.ipa import ipa
from recon.engines.landweber import SplitFeasibility
from recon.engines.multiplicative import Multiplicative
from recon.engines.primal_dual.solver import FilteredPrimalDual
from recon.engines.problem import Problem, Solver
from recon.engines.row_action import ART, EMART, MART, RowAction
from recon.engines.settings import Settings
from recon.engines.tv import TotalVariation
from recon.errors import check_choice
from recon.scan import KINDS


@dataclass(frozen=True)
class Method:
    name: str
    family: str
    summary: str
    solver: Callable[[Problem, Settings], Solver]
    # The settings that it takes, with their defaults. None leaves one unset, or to the data.
    settings: dict[str, Any]
    kinds: tuple[str, ...] = KINDS
    aliases: tuple[str, ...] = ()
    # Of the matrix: its "products" alone; its "rows", listed; row and column "sums" that bound its
    # norm; or "entries" of 0 or more.
    needs: str = "entries"
    tolerances: dict[str, float] = field(default_factory=dict)  # Where a rule's own does not suit
    usual_iterations: int | None = None  # Where its own rule stops it long before its limit
    # Working arrays for the memory plan: images, sinograms, and images for each subset.
    arrays: tuple[float, float, int] = field(kw_only=True)


def _iterative(iterations: int, **settings: Any) -> dict[str, Any]:
    shared = dict.fromkeys(("stop", "tolerance", "noise", "support", "start", "background"))
    return {"iterations": iterations, **shared, **settings}


_BOX = {"lower": None, "upper": None}
_SETS = {**_BOX, "fit": "data", "fit_width": None}
_PENALTY = {"strength": None, "penalty_3d": False}
_TRANSMISSION = ("counts", "line-integrals")

_plain = partial(SplitFeasibility, normalised=False)
_normalised = partial(SplitFeasibility, normalised=True)
_arithmetic = partial(Multiplicative, geometric=False)
_geometric = partial(Multiplicative, geometric=True)

_TABLE = (
    Method(
        "fbp", "direct", "Filtered back projection. Fastest; needs many views and low noise.",
        Fbp, {"filter": "ramp", "background": None}, needs="products", arrays=(2.5, 6.5, 0),
    ),
    Method(
        "cgls", "least squares", "Conjugate gradients. Sharp in few iterations; no bounds.",
        Cgls, _iterative(20), needs="products", arrays=(4.5, 4.5, 0),
    ),
    Method(
        "landweber", "landweber", "Gradient descent on the squared error, within bounds.",
        _plain, _iterative(200, **_BOX, step=1.0, accelerate=False, subsets=1),
        needs="products", arrays=(3.5, 4.5, 0),
    ),
    Method(
        "sirt", "landweber", "Landweber weighted by ray lengths. Robust; sharpens slowly.",
        _normalised, _iterative(200, **_SETS, step=1.0, accelerate=False, subsets=1),
        needs="sums", arrays=(5.5, 5.5, 0),
    ),
    Method(
        "sart", "landweber", "SIRT on one subset of views at a time. Fewer passes.",
        _normalised, _iterative(15, **_SETS, step=1.0, subsets=16), arrays=(5.5, 5.5, 0),
    ),
    Method(
        "art", "landweber", "Kaczmarz's method: one ray at a time.",
        partial(RowAction, rule=ART), _iterative(5, **_BOX, step=0.25),
        needs="rows", arrays=(2.5, 5.5, 0),
    ),
    Method(
        "cq", "landweber", "Split feasibility: within bounds, and within the noise of the data.",
        _plain, _iterative(60, **{**_SETS, "fit": "band"}, step=1.0, accelerate=True, subsets=1),
        needs="products", arrays=(3.5, 4.5, 0),
    ),
    Method(
        "emml", "multiplicative", "Maximum likelihood for emitted counts. Never negative.",
        _arithmetic, _iterative(50), aliases=("mlem",), arrays=(6.5, 5.5, 0),
    ),
    Method(
        "osem", "multiplicative", "EMML on subsets of views. Quick, but need not converge.",
        partial(_arithmetic, rescaled=False), _iterative(6, subsets=8), arrays=(6.5, 5.5, 3),
    ),
    Method(
        "rbi-emml", "multiplicative", "EMML on subsets, rescaled so that it converges.",
        _arithmetic, _iterative(8, subsets=8, step=1.0), arrays=(6.5, 5.5, 3),
    ),
    Method(
        "bsrem", "multiplicative", "Penalised likelihood for emission. Smooth; keeps hot spots.",
        Bsrem, _iterative(20, subsets=8, penalty="rdp", **_PENALTY), arrays=(16.5, 9.5, 3),
    ),
    Method(
        "emart", "multiplicative", "EMML one ray at a time.",
        partial(RowAction, rule=EMART), _iterative(5, step=None), arrays=(4.5, 6.5, 0),
    ),
    Method(
        "smart", "multiplicative", "Simultaneous MART: the solution of greatest entropy.",
        _geometric, _iterative(50), arrays=(5.5, 5.5, 0),
    ),
    Method(
        "rbi-smart", "multiplicative", "SMART on subsets, rescaled so that it converges.",
        _geometric, _iterative(8, subsets=8, step=1.0), arrays=(5.5, 5.5, 2),
    ),
    Method(
        "mart", "multiplicative", "Multiplicative ART: one ray at a time.",
        partial(RowAction, rule=MART), _iterative(5, step=None), arrays=(4.5, 6.5, 0),
    ),
    Method(
        "abmart", "multiplicative", "SMART strictly between a lower and an upper bound.",
        partial(BoxedMultiplicative, geometric=True),
        _iterative(50, lower=0.0, upper=None, subsets=1, step=1.0), arrays=(9, 8.5, 2),
    ),
    Method(
        "abemml", "multiplicative", "EMML strictly between a lower and an upper bound.",
        partial(BoxedMultiplicative, geometric=False),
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
        arrays=(9, 14, 0),
    ),
    Method(
        "ipa", "interior point", "The same by Byrne's algorithm, strictly within bounds. Slower.",
        ipa,
        _iterative(
            150, lower=0.0, upper=None, penalty="huber", delta=None, **_PENALTY,
            accelerate=True, subsets=1, stop="objective",
        ),
        kinds=_TRANSMISSION, arrays=(13, 16, 0),
    ),
    Method(
        "tv", "least squares", "Total variation within bounds, for few views or a limited angle.",
        TotalVariation,
        _iterative(100, lower=0.0, upper=None, penalty="tv", **_PENALTY, binary=None),
        arrays=(10.5, 10, 0),
    ),
)  # fmt: skip

METHODS = {method.name: method for method in _TABLE}


def find_method(name: str) -> Method:
    known = {alias: method for method in _TABLE for alias in (method.name, *method.aliases)}
    name = str(name).lower().replace("_", "-")
    check_choice("method", name, known)
    return known[name]
