"""What DICOM NM and Interfile share: a table of frames by energy window and detector head."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.camera import CENTRED, Isotope
from recon.errors import MissingFact
from recon.notes import warning
from recon.options import Options


@dataclass(frozen=True)
class Orbit:
    """One head's turn. Angles are the file's own, and `step` is positive."""

    views: int
    start: float | None
    step: float | None
    clockwise: bool | None
    radii: Array | None = None  # One, or one per view
    doubt: str = ""  # How the header contradicts itself about the step
    seconds: float | None = None  # For one view
    begins: float = 0.0  # Seconds into the acquisition
    table: float = 0.0  # The couch's place along the axis, in mm


@dataclass(frozen=True)
class Window:
    low: float | None = None  # keV
    high: float | None = None
    width: float | None = None  # Less than high - low if it has several ranges

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g} keV" if self.width else "unknown energies"

    @property
    def middle(self) -> float | None:
        return None if self.low is None or self.high is None else (self.low + self.high) / 2

    @property
    def has_gaps(self) -> bool:
        return (self.high or 0) - (self.low or 0) > (self.width or 0) + 1


@dataclass
class Acquisition:
    format: str
    frames: Array  # (window, view, row, column), with the views of each orbit in turn
    orbits: list[Orbit]
    windows: list[Window]
    zero_at_back: bool
    kind: str
    focal_length: float | None = None
    is_feet_first: bool = False  # If the angles are the gantry's, and not the patient's
    is_prone: bool = False
    started: float | None = None  # Seconds, on any one clock
    isotope: Isotope | None = None
    collimator: tuple[float, ...] | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def top(self) -> float:
        """The patient's z at the first row."""
        return float(self.facts["patient_origin"][2])

    def of_views(self, name: str) -> Array | None:
        """A fact of the orbits, for each view, if all have it."""
        if any(getattr(orbit, name) is None for orbit in self.orbits):
            return None
        return np.concatenate(
            [np.broadcast_to(getattr(one, name), one.views) for one in self.orbits]
        )

    def times(self) -> Array:
        """When each view began, if no time passed between frames."""
        steps = (one.begins + (one.seconds or 0) * np.arange(one.views) for one in self.orbits)
        return np.concatenate(list(steps))

    def centre_on_the_detector(self) -> None:
        """For a file that does not place its patient."""
        top = (self.frames.shape[2] - 1) / 2 * (self.facts["pixel_height"] or 0)
        self.facts.update(patient_origin=np.array([0, 0, top]), patient_frame=CENTRED)


def axis_column(columns: int, shifts: list[float], width: float | None, notes: list[str]) -> float:
    """From each head's offset of the axis, in mm."""
    if not (width and shifts):
        return (columns - 1) / 2
    if np.ptp(shifts) > width / 2:
        notes.append(warning("The heads' centres of rotation differ, and their mean was used."))
    return (columns - 1) / 2 + float(np.mean(shifts)) / width


def view_angles(scan: Acquisition, options: Options) -> Array:
    """recon's 0 has the camera in front of the patient, and grows anticlockwise from the feet."""
    starts = options.start_angle or [orbit.start for orbit in scan.orbits]
    if len(starts) != len(scan.orbits) or None in starts:
        raise MissingFact(
            f"The file does not say where each of its {len(scan.orbits)} head(s) or turns starts. "
            "Give one angle for each with --start-angle, like 0,180 or 0,90."
        )
    angles, turns = [], []
    for orbit, start in zip(scan.orbits, starts, strict=True):
        step = options.arc / orbit.views if options.arc else None if orbit.doubt else orbit.step
        if not step or start is None:
            cause = orbit.doubt or "The file does not give the angle between views"
            raise MissingFact(f"{cause}. Give the arc that each head covers with --arc.")
        clockwise = options.direction == "cw" if options.direction else orbit.clockwise
        if clockwise is None:
            raise MissingFact(
                "The file does not say which way it turned. Give --direction cw or ccw."
            )
        way = "clockwise" if clockwise else "anticlockwise"
        angles.append(
            start
            + 180 * scan.zero_at_back
            + (-step if clockwise else step) * np.arange(orbit.views)
        )
        turns.append(f"from {start:g} degrees, {way} over {step * orbit.views:g}")
    zero = "back" if scan.zero_at_back else "front"
    scan.notes.append(
        f"Assumed that 0 degrees puts the camera at the patient's {zero}, "
        f"and turns as seen from the feet: {'; '.join(turns)} (--start-angle, --direction, --arc)."
    )
    return np.concatenate(angles) * (-1 if scan.is_feet_first else 1) + 180 * scan.is_prone
