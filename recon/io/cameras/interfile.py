"""Interfile 3.3, in the standard's dialect and those of STIR and SIMIND."""

import re
from pathlib import Path

import numpy as np

from recon.camera import isotope_in
from recon.errors import InputError, MissingFact
from recon.io.base.tables import Quantity, read_rows
from recon.io.cameras.acquisition import Acquisition, Orbit, Window, axis_column
from recon.io.cameras.interfile_header import Header, is_image
from recon.notes import warning
from recon.options import Options
from recon.words import (
    SENSES,
)

_CENTRES = {"corrected": False, "singlevalue": True}


def read_interfile(path: Path, options: Options) -> Acquisition:
    header = Header(path)
    _refuse_other_scans(header)
    shape = options.frame_size or (header.count("matrix size [2]"), header.count("matrix size [1]"))
    heads = options.heads or header.count("number of detector heads", 1)
    windows = header.count("number of energy windows", 1)
    views = options.views_per_head or header.count("number of projections")
    total = header.count("total number of images")
    if total and total != windows * heads * views and not (options.heads or options.views_per_head):
        raise MissingFact(
            f"{path} gives {total} images in all, but {windows} window(s) x {heads} head(s) x "
            f"{views} projections. Say which is right with --heads or --views-per-head."
        )
    if heads > 64 or windows > 64:
        raise InputError(f"{path} claims {heads} heads and {windows} windows. Correct it.")
    if min(windows, heads, views) < 1:
        raise MissingFact(f"{path} gives no number of projections. Give --views-per-head.")
    remedy = "If the header is wrong, give --frame-size, --heads or --views-per-head."
    frames = header.read((windows * heads * views, shape[0], shape[1]), remedy)

    dialect = "SIMIND" if header.is_simind else "STIR" if header.is_stir else "3.3"
    scan = Acquisition(
        f"Interfile ({dialect})",
        frames.reshape(windows, -1, *shape),
        [],
        [_window(header, number, windows) for number in range(1, windows + 1)],
        zero_at_back=header.is_stir,
        kind="counts"
        if "transmission" in header.word("data description") + header.word("study type")
        else "emission",
        isotope=isotope_in(
            " ".join(
                [
                    *header.all("isotope name"),
                    *header.all("isotope name[1]"),
                    *header.all("radionuclide name[1]"),
                ]
            )
        ),
        collimator=collimator_of(header),
    )
    scan.orbits = [_orbit(header, head, heads, views, scan.notes) for head in range(heads)]
    width, height = (header.number(f"scaling factor (mm/pixel) [{axis}]") for axis in (1, 2))
    is_off = header.meaning("centre of rotation", _CENTRES)
    shifts = [header.number("x_offset", head, heads) or 0 for head in range(heads * is_off)]
    center = axis_column(shape[1], shifts, width, scan.notes)
    scan.facts.update(pixel_size=width, pixel_height=height, center=center)
    _lay_head_first_and_supine(scan, header)
    scan.centre_on_the_detector()
    return scan


def _lay_head_first_and_supine(scan: Acquisition, header: Header) -> None:
    """Interfile's frames and angles are the gantry's, where DICOM's are the patient's."""
    words = [header.word(f"patient {key}") for key in ("orientation", "rotation")]
    if {words[0], words[1]} - {"", "headin", "feetin", "supine", "prone"}:
        doubt = "The patient's posture is not known, and was taken as head-in and supine"
        scan.notes.append(warning(f"{doubt}: check left and right."))
    is_feet_first, is_prone = words[0] == "feetin", words[1] == "prone"
    if is_feet_first:
        scan.frames = scan.frames[:, :, ::-1, ::-1]
        scan.facts["center"] = scan.frames.shape[3] - 1 - scan.facts["center"]
    if is_feet_first or is_prone:
        scan.is_feet_first, scan.is_prone = is_feet_first, is_prone
        posture = " and ".join(["feet-first"] * is_feet_first + ["prone"] * is_prone)
        scan.notes.append(f"The patient lay {posture}, so the scan was turned to suit.")


def _simind_unit(header: Header) -> float:
    version = re.search(r"\d+", header.text("program version"))
    return 1.0 if version and int(version[0]) >= 8 else 10.0


def collimator_of(header: Header) -> tuple[float, ...] | None:
    """SIMIND's hole diameter, hole length and intrinsic FWHM, in mm."""
    keys = "collimator hole diameter", "collimator thickness", "intrinsic FWHM for the camera"
    try:
        sizes = [header.number(key) or 0.0 for key in keys]
    except InputError:  # It may never be needed.
        return None
    if not header.is_simind or min(sizes[:2]) <= 0:
        return None
    return tuple(size * (1 if sizes[1] > 10 else _simind_unit(header)) for size in sizes)


def _refuse_other_scans(header: Header) -> None:
    kind, what = header.word("type of data"), ""
    if kind in ("gspect", "gated") or header.count("number of time windows") > 1:
        what = "a gated scan"
    elif "pinhole" in header.word("collimator") + header.word("collimator type"):
        what = "a pinhole scan"
    elif is_image(header):
        what = "a reconstructed volume"
    elif kind not in ("", "tomographic"):
        what = "not a tomographic scan"
    if what:
        raise InputError(
            f"{header.path} is {what}. Give ungated projections from a parallel collimator."
        )


def _window(header: Header, number: int, windows: int) -> Window:
    low, high = (
        header.number(f"energy window {side} level [{number}]")
        or header.number(f"energy window {side} level", number - 1, windows)
        for side in ("lower", "upper")
    )
    return Window(low, high, high - low) if low and high and high > low else Window()


def _orbit(header: Header, head: int, heads: int, views: int, notes: list[str]) -> Orbit:
    clockwise = header.meaning("direction of rotation", SENSES, head, heads)
    start: float | None = header.number("start angle", head, heads) or 0.0
    if heads > 1 and len(header.all("start angle")) < heads:
        start = None
    elif start and _starts_clockwise(header, clockwise):
        start = -start
    arc = header.number("extent of rotation", head, heads)

    radii, unit = header.numbers("radii", head, heads) or header.numbers("radius", head, heads), 1.0
    if header.is_simind:
        unit = _simind_unit(header)
        if name := header.text("non-uniform orbit file") or header.text("orbit file"):
            radii, unit = (
                read_rows(header.beside(name), Quantity("radius", ()))[:, 0].tolist(),
                10.0,
            )
        if radii and max(radii) > 100:  # No camera is a metre away: the header was converted.
            unit = 1.0
        notes.append(f"Took SIMIND's radius to be in {'cm' if unit == 10 else 'mm'} (--radius).")
    if len(radii) not in (0, 1, views):
        notes.append(
            warning(
                f"The header lists {len(radii)} radii for {views} views: none was used (--radius)."
            )
        )
        radii = []
    usable = radii and min(radii) > 0
    return Orbit(
        views,
        start,
        arc and abs(arc) / views,
        clockwise,
        np.array(radii) * unit if usable else None,
        seconds=max(header.number("time per projection (sec)", head, heads) or 0, 0) or None,
    )


def _starts_clockwise(header: Header, turns_clockwise: bool) -> bool:
    """The standard does not say which way its start angle counts, so each writer chose."""
    if header.is_simind or header.is_stir:
        return header.is_simind and not turns_clockwise
    return turns_clockwise or "medcon" in header.word("conversion program")
