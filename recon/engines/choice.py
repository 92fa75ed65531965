"""From what the user asked for to a method with all its settings, or a refusal."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recon.engines.methods import METHODS, Method, find_method
from recon.engines.problem.noise import MOST_VIEWS
from recon.engines.terms.penalties import PENALTIES, penalty_kind
from recon.errors import InputError, check_choice, option
from recon.geometry import VectorBeam
from recon.notes import describe_unused
from recon.options import Options
from recon.projector.matrix import SystemMatrix
from recon.summary import FUNCTION, describe_function

# With a stopping rule and no count, a method may run this many times its usual iterations.
_ROOM_FOR_A_RULE = 5
_TOLERANCES = {"change": 1e-3, "discrepancy": 1.0, "objective": 1e-4}


@dataclass(frozen=True)
class Choice:
    method: Method
    settings: Options
    reason: str | None = None  # Why this method, if the user named none

    @property
    def is_direct(self) -> bool:
        return self.method.family == "direct"

    @property
    def needs(self) -> str:
        """What the method's guarantees rest on.

        Sums that ring bound the norm only to within a quarter or so, which the usual step has to
        spare. A subset's may be mostly ringing.
        """
        is_bold = (self.settings.subsets or 1) > 1 or (self.settings.step or 1) > 1
        return "entries" if self.method.needs == "sums" and is_bold else self.method.needs

    @property
    def likely_iterations(self) -> int:
        settings, method = self.settings, self.method
        most, usual = settings.iterations or 1, method.usual_iterations
        has_own_rule = settings.tolerance == method.tolerances.get(settings.stop or "", 0)
        return min(most, usual) if usual and has_own_rule else most

    def unused(self, given: Options) -> list[str]:
        """Notes on settings that are sound, but have no bearing on this run."""
        settings = self.settings
        picks_penalty = (
            self.method.has_objective
            and settings.penalty != "none"
            and (
                settings.strength is None
                or (settings.delta is None and settings.penalty == "huber")
            )
        )
        reads_noise = settings.stop in ("discrepancy", "objective") or settings.fit in (
            "band",
            "ball",
        )
        cases = {
            "noise": not (picks_penalty or reads_noise or self.method.family == "primal-dual"),
            "delta": settings.strength == 0,
            "penalty_3d": settings.strength == 0,
            "binary": settings.strength == 0,
        }
        return [
            describe_unused(name, f"{self.method.name} with these settings has no need of it")
            for name, is_unused in cases.items()
            if is_unused and getattr(given, name)
        ]

    def changed(self, **settings: Any) -> "Choice":
        return replace(self, settings=self.settings.changed(**settings))

    def model(self, asked: str) -> str:
        """The model as far as the method settles it: "auto" stays where any would do."""
        can_transform = self.needs in ("products", "sums")
        if asked == "fourier" and not can_transform:
            takers = (name for name, m in METHODS.items() if m.needs in ("products", "sums"))
            raise InputError(
                f"{self.method.name} needs the entries of --model joseph or length here. "
                f"--model fourier serves {', '.join(takers)}; "
                "sirt only with no --subsets, and a --step up to 1."
            )
        # Each subset would pay for a transform of the whole image.
        gains = can_transform and (self.settings.subsets or 1) == 1
        return "joseph" if asked == "auto" and not gains else asked

    def check_matrix(self, matrix: SystemMatrix) -> None:
        name = self.method.name
        if (
            self.is_direct
            and not matrix.can_filter_back
            and isinstance(matrix.geometry, VectorBeam)
        ):
            raise InputError(
                f"{name} does not apply to this trajectory: it needs a circle, a helix or a "
                "leaning axis, with the rows across the axis. Use an iterative --method."
            )
        if self.is_direct and not matrix.can_filter_back:
            raise InputError(
                f"{name} needs a scan's geometry (parallel, fan or cone), not just a matrix, and "
                "no --attenuation or --blur. Use an iterative --method."
            )
        if not matrix.nonnegative and self.needs in ("entries", "sums" * (not matrix.ringing)):
            raise InputError(
                f"{name} needs a matrix with no negative entries. Use cgls, cq or art."
            )

    def arrays(self, views: int) -> tuple[float, float]:
        """The most arrays the size of the image, and of the data, that a solve holds at once."""
        settings, (images, sinograms, per_subset) = self.settings, self.method.arrays
        if (subsets := settings.subsets or 1) > 1:
            images, sinograms = images + per_subset * (subsets - 0.5), sinograms + 2.5
        if settings.accelerate and not settings.penalty:
            images, sinograms = images + 2, sinograms + 2
        if self.weighs_counts:
            sinograms += (0 if settings.penalty else 6) + 9 * min(1, MOST_VIEWS / views)
        if settings.stop:
            images, sinograms = images + 2, sinograms + 1
        return images + 2 * bool(settings.penalty_3d), sinograms

    def packed_arrays(self, dtype: np.dtype) -> tuple[float, float]:
        """The same for packed frames. The steps and the penalty's duals are narrow if they can be,
        which is sure only of the penalty that is chosen from the data."""
        settings = self.settings
        is_narrow = dtype == np.float32 and settings.penalty in ("huber", "tv")
        is_narrow &= settings.strength is None and settings.delta is None
        return (5.75 if is_narrow else 8) + 6 * (settings.penalty == "rdp"), 4

    @property
    def weighs_counts(self) -> bool:
        """Whether anything asks for a ray's noise, and so for its counts and blank."""
        settings = self.settings
        return bool(
            settings.penalty or settings.stop == "discrepancy" or settings.fit in ("band", "ball")
        )


def choose(name: str | None, given: Options, kind: str, views: int) -> Choice:
    asked = given.values("solver")
    penalty = asked.get("penalty", "none")
    if isinstance(penalty, str) and penalty.startswith(FUNCTION):
        raise InputError(f"A volume holds only the name of its {penalty}. Give it as --penalty.")
    if not callable(penalty):
        check_choice("--penalty", penalty, PENALTIES)
    reason, preferred = None, dict[str, Any]()
    if name is None or name == "auto":
        name, preferred, reason = _suit(kind, asked)
    method = find_method(name)
    if kind not in method.kinds:
        raise InputError(
            f"{method.name} does not suit {kind} data: it takes {' or '.join(method.kinds)}. "
            f"Use --method {_suit(kind, {})[0]}, or correct --kind."
        )
    _refuse_foreign(method, asked, automatic=reason is not None)

    merged = {**method.settings, **preferred, **asked}
    if "iterations" in asked and "stop" not in asked:
        merged["stop"] = None
    elif "iterations" not in asked and asked.get("stop") not in (
        None,
        "count",
        method.settings.get("stop"),
    ):
        merged["iterations"] *= _ROOM_FOR_A_RULE
    if merged.get("stop") == "count":
        merged["stop"] = None
    if "subsets" in merged and "subsets" not in asked:
        merged["subsets"] = min(merged["subsets"], views)
    if "accelerate" not in asked and (asked.get("subsets", 1) > 1 or asked.get("step", 1) > 1):
        merged["accelerate"] = False if "accelerate" in merged else None

    settings = Options(("solver",), merged)
    _refuse_conflicts(method, settings, kind, views)
    if settings.stop is not None and settings.tolerance is None:
        settings = settings.changed(tolerance=(_TOLERANCES | method.tolerances)[settings.stop])
    return Choice(method, settings, reason)


def _suit(kind: str, asked: dict[str, Any]) -> tuple[str, dict[str, Any], str]:
    if kind != "emission" and _suits_mbir(asked):
        why = "weighs each ray by its noise" if kind == "counts" else "smooths only their noise"
        what = "transmitted counts" if kind == "counts" else "line integrals"
        return "mbir", {}, f"these are {what}, and it {why}"
    if asked.get("penalty") == "tv" or "binary" in asked:
        return "tv", {}, "it is the method with a total variation penalty"
    if asked.get("penalty") == "rdp":
        return "bsrem", {}, "it is the method with the relative difference prior"
    if asked.keys() & {"filter", "cutoff"}:
        return "fbp", {}, "it is the method with a filter"
    if kind == "emission":
        reason = "emitted counts are Poisson, and it stops early, before the noise grows"
        return "osem", {"iterations": 4}, reason
    reason = "these settings are for it, and not for mbir, which is faster"
    if kind == "counts" or asked.keys() & {"penalty", "strength", "delta", "penalty_3d"}:
        return "ipa", {}, reason
    return (
        "sirt",
        {"accelerate": True, "lower": 0.0, "stop": "discrepancy", "iterations": 100},
        reason,
    )


def _suits_mbir(asked: dict[str, Any]) -> bool:
    """A bare --tolerance is in the unit of ipa's or sirt's rule. And mbir starts from an FBP, which
    fits the data to their noise already."""
    return (
        asked.keys() <= METHODS["mbir"].settings.keys()
        and asked.get("penalty") != "rdp"
        and asked.get("stop") != "discrepancy"
        and ("tolerance" not in asked or "stop" in asked)
    )


def _refuse_foreign(method: Method, asked: dict[str, Any], automatic: bool) -> None:
    for name in asked.keys() - method.settings.keys():
        takers = [other.name for other in METHODS.values() if name in other.settings]
        who = f"{method.name}, the default method for these data," if automatic else method.name
        raise InputError(
            f"{who} does not take {option(name)}. Leave it out, or choose a --method that does: "
            f"{', '.join(takers)}."
        )


def _refuse_conflicts(method: Method, settings: Options, kind: str, views: int) -> None:
    name, step, subsets = method.name, settings.step or 1.0, settings.subsets or 1
    penalty = penalty_kind(settings.penalty)
    takers = [other.name for other in METHODS.values() if issubclass(penalty, other.penalties)]
    conflicts = {
        f"--subsets {subsets} is more than the {views} views. Lower it.": subsets > views,
        f"--step {step:g} is unsafe: {name} converges only for steps below 2.": (
            method.family == "landweber" and step >= 2
        ),
        f"--step {step:g} is unsafe: {name} converges only for steps up to 1.": (
            method.family != "landweber" and step > 1
        ),
        f"--step {step:g} is unsafe with --accelerate, which needs a step up to 1.": (
            settings.accelerate and step > 1
        ),
        "--accelerate is unstable with --subsets. Use one or the other.": (
            settings.accelerate and subsets > 1
        ),
        "--fit ball needs --method cq with no --subsets. Use that, or --fit band.": (
            settings.fit == "ball" and (name != "cq" or subsets > 1)
        ),
        "--fit-width sizes a band or a ball. Give --fit band or --fit ball too.": (
            settings.fit_width is not None and settings.fit == "data"
        ),
        "--tolerance belongs to a stopping rule. Give --stop too.": (
            settings.tolerance is not None and settings.stop is None
        ),
        f"{name} has no objective to watch. Use --stop change or --stop discrepancy.": (
            settings.stop == "objective" and not method.has_objective
        ),
        f"{name} does not take --penalty {describe_function(settings.penalty)}. Use --method "
        f"{' or '.join(takers[::-1])}.": settings.penalty is not None and name not in takers,
        "A denoiser has no objective to watch. Use --stop change.": (
            settings.stop == "objective" and callable(settings.penalty)
        ),
        "--strength and --penalty-3d need a penalty. Leave out --penalty none.": (
            settings.penalty == "none" and (settings.strength or settings.penalty_3d)
        ),
        "--binary grows over all the iterations, so it cannot --stop early. Leave one out.": (
            settings.binary and settings.stop
        ),
        "--delta is the knee of the Huber penalty. Use it with --penalty huber.": (
            settings.delta is not None and not penalty.has_knee
        ),
    }
    for message, applies in conflicts.items():
        if applies:
            raise InputError(message)
