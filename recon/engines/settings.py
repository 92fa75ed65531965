"""Every setting that a method can take. `None` means not given."""

from dataclasses import dataclass, fields
from typing import Any

from recon.errors import InputError, check_choice, check_count, check_finite, check_positive, option

FILTERS = ("ramp", "shepp-logan", "cosine", "hamming", "hann")
STOP_RULES = ("count", "change", "discrepancy", "objective")
PENALTIES = ("none", "quadratic", "huber", "tv", "rdp")
FITS = ("data", "band", "ball")

MAX_ITERATIONS = 10**7


@dataclass(frozen=True, kw_only=True)
class Settings:
    iterations: int | None = None
    stop: str | None = None
    tolerance: float | None = None
    noise: float | None = None
    subsets: int | None = None
    step: float | None = None
    accelerate: bool | None = None
    fit: str | None = None
    fit_width: float | None = None
    penalty: str | None = None
    strength: float | None = None
    delta: float | None = None
    binary: float | None = None
    penalty_3d: bool | None = None
    filter: str | None = None
    # Each of these is a number or an array.
    lower: Any = None
    upper: Any = None
    support: Any = None
    start: Any = None
    background: Any = None

    def __post_init__(self) -> None:
        choices = {"stop": STOP_RULES, "fit": FITS, "penalty": PENALTIES, "filter": FILTERS}
        for name, value in self.given().items():
            if name in choices:
                check_choice(option(name), value, choices[name])
            elif name in ("iterations", "subsets"):
                check_count(name, value, most=MAX_ITERATIONS)
            elif name in ("tolerance", "noise", "step", "fit_width", "delta", "binary"):
                check_positive(name, value)
            elif name == "strength" and check_finite(name, value) < 0:
                raise InputError(f"--strength must be 0 or more, not {value}.")
            elif name in ("accelerate", "penalty_3d") and not isinstance(value, bool):
                raise InputError(f"{option(name)} must be true or false, not {value!r}.")

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


SETTING_NAMES = tuple(field.name for field in fields(Settings))
