"""What DICOM NM and Interfile share: a table of frames by energy window and detector head."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from recon.arrays import Array
from recon.errors import InputError, MissingFact, check_choice
from recon.io.base.archive import Archive
from recon.io.base.format import Format
from recon.io.base.raw_scan import AngleList, RawScan
from recon.notes import warning
from recon.options import Options
from recon.options.kinds import parse_numbers
from recon.units import FWHM_PER_SIGMA

_SCATTER_SMOOTHING_MM = 20.0


@dataclass(frozen=True)
class Orbit:
    """One head's turn. Angles are the file's own, and `step` is positive."""

    views: int
    start: float | None
    step: float | None
    clockwise: bool | None
    radii: Array | None = None  # One, or one a view
    doubt: str = ""  # How the header contradicts itself about the step


@dataclass(frozen=True)
class Window:
    low: float | None = None  # keV
    high: float | None = None
    width: float | None = None  # Less than high - low if it has several ranges


@dataclass
class Acquisition:
    format: str
    frames: Array  # (window, view, row, column), with the views of each orbit in turn
    orbits: list[Orbit]
    windows: list[Window]
    zero_at_back: bool
    kind: str
    seconds: float | None = None  # For one view
    focal_length: float | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def camera_format(
    name: str,
    recognise: Callable[[Path, bytes], bool],
    read: Callable[[Path, Options], Acquisition],
    *own_options: str,
) -> Format:
    def open_arrays(path: Path) -> Archive:
        scan = read(path, Options(("reading",), {}))
        arrays = {str(number): frames for number, frames in enumerate(scan.frames, start=1)}
        return Archive(path, scan.format, arrays, seconds=scan.seconds)

    shared = "window", "scatter", "scatter_scale", "heads", "start_angle", "arc", "direction"
    return Format(
        name=name,
        recognise=recognise,
        open_arrays=open_arrays,
        read_scan=lambda path, options: to_raw_scan(read(path, options), options),
        options=(*shared, *own_options),
    )


def to_raw_scan(scan: Acquisition, options: Options) -> RawScan:
    peak = choose_window(scan, options.window)
    window = scan.windows[peak]
    raw = RawScan(scan.format, scan.frames[peak], kind=scan.kind, facts=scan.facts)
    raw.notes, raw.seconds = scan.notes, scan.seconds
    if window.low is not None and window.high is not None:
        raw.photopeak = (window.low + window.high) / 2
    if options.angles is None:
        raw.angles = AngleList(_angles(scan, options), "deg")
    if all(orbit.radii is not None for orbit in scan.orbits):
        radii = [np.broadcast_to(np.asarray(orbit.radii), orbit.views) for orbit in scan.orbits]
        raw.facts["radii"] = np.concatenate(radii)
    if scan.focal_length:
        _focus(raw, scan.focal_length, options)
    if options.scatter not in (None, "none"):
        raw.background = _scatter(scan, peak, options.scatter, options.scatter_scale or 1.0)
    return raw


def axis_column(columns: int, shifts: list[float], width: float | None, notes: list[str]) -> float:
    """From each head's offset of the axis, in mm."""
    if not (width and shifts):
        return (columns - 1) / 2
    if np.ptp(shifts) > width / 2:
        notes.append(warning("The heads' centres of rotation differ, and their mean was used."))
    return (columns - 1) / 2 + float(np.mean(shifts)) / width


def choose_window(scan: Acquisition, asked: int | None) -> int:
    count = len(scan.windows)
    listing = ", ".join(
        f"{n}" + (f" ({w.low:g} to {w.high:g} keV)" if w.width else "")
        for n, w in enumerate(scan.windows, 1)
    )
    if asked is not None and not 1 <= asked <= count:
        raise InputError(f"There is no --window {asked}. Choose from: {listing}.")
    if asked is not None or count == 1:
        return (asked or 1) - 1
    if not all(window.width for window in scan.windows):
        raise MissingFact(f"Say which energy window is the photopeak with --window: {listing}.")
    density = np.nansum(scan.frames, axis=(1, 2, 3), dtype=float) / [w.width for w in scan.windows]
    peak = int(density.argmax())
    scan.notes.append(
        f"Took window {peak + 1}, which has the most counts a keV, of {listing} (--window)."
    )
    return peak


def _angles(scan: Acquisition, options: Options) -> Array:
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
    return np.concatenate(angles)


def _focus(raw: RawScan, focal_length: float, options: Options) -> None:
    """A fan-beam collimator looks at a line beyond the axis, and does not magnify along it."""
    facts = raw.facts
    radii = facts.pop("radii", None)
    radii = options.radius or radii
    facts.update(geometry="fan", detector_distance=focal_length, converges_in_plane=True)
    if radii is not None and np.ptp(radii) > 1:
        raise InputError("A fan-beam collimator needs a circular orbit. Give its --radius.")
    if radii is not None:
        facts["source_distance"] = focal_length - float(np.mean(radii))


def _scatter(scan: Acquisition, peak: int, asked: str, scale: float) -> Array:
    """The trapezium under the photopeak. With two windows, its upper side is taken as 0."""
    name, _, listed = asked.lower().partition(":")
    name = {"dual": "dew", "triple": "tew"}.get(name, name)
    check_choice("--scatter", name, ("dew", "tew", "none"))
    windows, wanted = scan.windows, 1 if name == "dew" else 2
    if not all(window.width for window in windows):
        raise InputError(
            "--scatter needs each window's limits, which the file lacks. Use --background."
        )
    places = np.array([(window.low or 0) - (windows[peak].low or 0) for window in windows])
    sides = [
        int(np.where(side > 0, side, np.inf).argmin())
        for side in (-places, places)[:wanted]
        if (side > 0).any()
    ]
    if listed:
        sides = [int(number) - 1 for number in parse_numbers("scatter", listed)]
    if len(sides) != wanted or not all(0 <= side < len(windows) and side != peak for side in sides):
        raise InputError(
            f"--scatter {name} needs a window {'below' if wanted == 1 else 'on each side of'} the "
            "photopeak. Name them, like dew:2 or tew:2,3, or give an estimate with --background."
        )
    per_kev = sum(
        np.nan_to_num(scan.frames[side].astype(np.float32)) / (windows[side].width or 1)
        for side in sides
    )
    estimate = per_kev * (scale * (windows[peak].width or 1) / 2)
    sigma = _SCATTER_SMOOTHING_MM / FWHM_PER_SIGMA / (scan.facts.get("pixel_size") or 4.0)
    scan.notes.append(
        f"Scatter is from window {' and '.join(str(side + 1) for side in sides)}, smoothed."
    )
    return scipy.ndimage.gaussian_filter(
        np.clip(estimate, 0, None), sigma, axes=(1, 2), radius=min(64, int(4 * sigma) + 1)
    )
