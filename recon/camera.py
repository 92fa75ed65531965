"""What is known of a gamma camera's scan besides its rays, and of the nuclide that it saw."""

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from recon.arrays import Array
from recon.errors import InputError

# The frame of a patient whose file gives no position: the origin is at the detector's middle.
CENTRED = "centred"


class Isotope(NamedTuple):
    name: str
    element: str
    hours: float  # Its half-life
    kev: float | None  # The line that is usually imaged

    def remaining(self, begins: Array, seconds: Array) -> Array:
        """The mean share of the activity at time 0 that is left during these frames."""
        rate = math.log(2) / (3600 * self.hours)
        return np.exp(-rate * begins) * -np.expm1(-rate * seconds) / (rate * seconds)


ISOTOPES = (
    Isotope("Tc-99m", "technetium", 6.007, 140.5),
    Isotope("Lu-177", "lutetium", 159.5, 208.4),
    Isotope("I-123", "iodine", 13.22, 159.0),
    Isotope("I-131", "iodine", 192.6, 364.5),
    Isotope("In-111", "indium", 67.32, 245.4),
    Isotope("Ga-67", "gallium", 78.27, 93.3),
    Isotope("Tl-201", "thallium", 73.01, 71.0),
    Isotope("Sm-153", "samarium", 46.29, 103.2),
    Isotope("Ho-166", "holmium", 26.8, 80.6),
    Isotope("Re-188", "rhenium", 17.0, 155.0),
    Isotope("Pb-203", "lead", 51.93, 279.2),
    Isotope("Y-90", "yttrium", 64.05, None),
)


def isotope_in(text: str) -> Isotope | None:
    """From any usual spelling, like Lu177, 177Lu or ^177^Lutetium."""
    words = set(re.findall(r"\d+|[a-z]+", text.lower().replace("99m", "99 ")))
    for one in ISOTOPES:
        symbol, mass = one.name.lower().removesuffix("m").split("-")
        if mass in words and words & {symbol, one.element}:
            return one
    return None


def named_isotope(text: str) -> Isotope:
    if (found := isotope_in(text)) is None:
        names = ", ".join(one.name for one in ISOTOPES)
        raise InputError(f"--isotope {text} is not known. Choose from: {names}.")
    return found


@dataclass(frozen=True)
class Camera:
    """Arrays are (view, row), because a row's bed has its own time and orbit."""

    seconds: float | None = None  # The counts of each ray are those of a frame this long
    isotope: str = ""
    decay: Array | None = None  # The share of the starting activity that was left
    radii: Array | None = None  # Only if beds differ
    collimator: tuple[float, ...] | None = None  # As --collimator gives it
    has_several_peaks: bool = False

    def select(self, views: Array, rows: slice = slice(None), joined: int = 1) -> "Camera":
        def part(values: Array | None) -> Array | None:
            if values is None:
                return None
            kept = values[views][:, rows]
            return kept[:, joined // 2 :: joined][:, : kept.shape[1] // joined]

        return replace(self, decay=part(self.decay), radii=part(self.radii))


def live_lines(totals: Array, steepest: float, apart: int = 1) -> Array:
    """Which rows or columns have a crystal behind them, from the counts that each has in all.

    Counts fade towards the air, but stop dead at the crystal's edge. `steepest` is the least ratio
    of lines this far `apart` that is not fading.
    """
    live, plenty = np.ones(len(totals), bool), 30
    for own, lines in (live, totals), (live[::-1], totals[::-1]):
        if (first := int(np.argmax(lines > 0))) and first + 1 + apart < len(lines):
            edge, second, third = lines[[first, first + 1, first + 1 + apart]]
            if second >= max(plenty, steepest * third - 2 * math.sqrt(abs(third))):
                own[: first + (edge < 0.8 * second)] = False  # The edge may cross a pixel.
    live[1:-1] &= (totals[1:-1] != 0) | (np.minimum(totals[:-2], totals[2:]) < 3 * plenty)
    return live


def live_rows(frames: Array) -> Array:
    return live_lines(np.nansum(frames, axis=(0, 2), dtype=float), 0.5)


def live_columns(frames: Array) -> Array:
    """With attenuation, a body's own outline is almost as sudden as a cut."""
    return live_lines(np.nansum(frames, axis=(0, 1), dtype=float), 0.96, apart=2)
