"""From a camera's files, which may each hold some of the windows and beds, to one scan."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.camera import named_isotope
from recon.errors import InputError, check_choice
from recon.io.base.archive import Archive
from recon.io.base.format import Format
from recon.io.base.guard import first_bytes, reading
from recon.io.base.paths import is_series, matches, split_list
from recon.io.base.raw_scan import AngleList, RawScan
from recon.io.cameras import dicom, interfile
from recon.io.cameras.acquisition import Acquisition, view_angles
from recon.io.cameras.beds import Bed, join_beds, matching_views, split_by_table
from recon.io.cameras.dicom_files import is_dicom
from recon.io.cameras.interfile_header import Header, is_image, is_interfile
from recon.io.cameras.windows import Channel, channels_of, choose_peak, neighbours, scatter_from
from recon.io.containers.series import CODECS
from recon.notes import warning
from recon.options import Options

_PICTURES = {suffix for codec in CODECS for suffix in codec.suffixes}
_SAME_PLACE, _TALLEST = 1.0, 3000.0  # mm


def _files(path: Path, recognise: Callable[[Path, bytes], bool]) -> list[Path]:
    """Of a folder or a pattern, unless it is one of pictures."""
    with reading(path, glance=True):
        paths = sorted(path.iterdir() if path.is_dir() else matches(path))
        if any(one.suffix.lower() in _PICTURES - {".png"} for one in paths):
            return []
        paths = [one for one in paths if one.is_file() and one.suffix != ".png"]
        return [one for one in paths if one.stat().st_size and recognise(one, first_bytes(one))]


def projection_files(path: Path) -> list[Path]:
    """A folder may hold the CT and finished volumes too."""
    if not is_series(path):
        return [path]
    dicoms, headers = _files(path, is_dicom), _files(path, is_interfile)
    found = list(filter(dicom.holds_projections, dicoms))
    found = found or [one for one in headers if not is_image(Header(one))]
    if not (found or dicoms or headers):
        raise InputError(f"{path} names no DICOM or Interfile projections. Check the name.")
    return found or [*dicoms, *headers][:1]


def _read(path: Path, options: Options) -> Acquisition:
    if is_dicom(path, head := first_bytes(path)):
        return dicom.read_dicom(path, options)
    if is_interfile(path, head):
        return interfile.read_interfile(path, options)
    raise InputError(f"{path} is neither DICOM nor Interfile. Give an array with --background.")


def _beds_in(path: Path, options: Options) -> list[Acquisition]:
    return [bed for one in projection_files(path) for bed in split_by_table(_read(one, options))]


def _grouped(scans: list[Acquisition]) -> list[list[Channel]]:
    """The windows of each bed, from the head down."""
    beds: list[list[Acquisition]] = []
    for scan in sorted(scans, key=lambda scan: -round(scan.top / _SAME_PLACE)):
        facts = [(one.facts["patient_frame"], one.facts["pixel_size"]) for one in (scan, scans[0])]
        is_alike = facts[0] == facts[1] and scan.frames.shape[2:] == scans[0].frames.shape[2:]
        apart = np.abs(scan.facts["patient_origin"] - scans[0].facts["patient_origin"])
        if not is_alike or scan.kind != scans[0].kind or apart[2] > _TALLEST:
            raise InputError("These files are not of one scan. Name its files with a pattern.")
        if apart[:2].max() > max(_SAME_PLACE, (scan.facts["pixel_size"] or 0) / 2):
            raise InputError("The couch's height differs between beds. Give one at a time.")
        if not beds or beds[-1][0].top - scan.top > _SAME_PLACE:
            beds.append([])
        known = [window for one in beds[-1] for window in one.windows if window.width]
        if any(window in known for window in scan.windows):
            raise InputError("Two files hold one window at one bed position. Name only one.")
        beds[-1].append(scan)
    return [channels_of(bed) for bed in beds]


def read_camera(path: Path, options: Options) -> RawScan:
    scans, notes = _beds_in(path, options), list[str]()
    beds = _grouped(scans)
    first = choose_peak(beds[0], options.window, notes)
    peaks = [first, *(_like(first, channels) for channels in beds[1:])]
    scan, facts = first.scan, dict(first.scan.facts)
    angles = [view_angles(one.scan, options) for one in peaks if options.angles is None]
    parts = list(map(_bed, peaks, _scatters(beds, peaks, options), _delays(peaks)))
    for k, peak in enumerate(peaks[1:], 1):
        if len(peak.frames) != len(first.frames):
            raise InputError("The bed positions differ in their views. Give one at a time.")
        part = parts[k].reordered(matching_views(angles[k], angles[0])) if angles else parts[k]
        parts[k] = replace(part, first_row=(scan.top - peak.scan.top) / facts["pixel_height"])

    isotope = named_isotope(options.isotope) if options.isotope else scan.isotope
    counts, scatter, camera = join_beds(parts, isotope)
    camera = replace(camera, collimator=scan.collimator, has_several_peaks=first.window.has_gaps)
    if all(part.radii is not None for part in parts):
        facts["radii"] = np.mean([np.asarray(part.radii) for part in parts], axis=0)
    if scan.focal_length:
        _focus(facts, scan.focal_length, options)
    notes = [*(note for one in peaks for note in one.scan.notes), *notes, *_joining(parts, counts)]
    return RawScan(
        scan.format,
        counts,
        kind=scan.kind,
        angles=AngleList(angles[0], "deg") if angles else None,
        background=scatter,
        photopeak=first.window.middle,
        camera=camera,
        facts=facts,
        notes=list(dict.fromkeys(notes)),
    )


def _like(peak: Channel, channels: list[Channel]) -> Channel:
    if not (found := [one for one in channels if one.window == peak.window]):
        raise InputError(f"A bed position lacks the window of {peak.window}. Add its file.")
    return found[0] if peak.window.width else found[min(peak.number, len(found) - 1)]


def _bed(peak: Channel, scatter: Array | None, delay: float) -> Bed:
    seconds, radii = map(peak.scan.of_views, ("seconds", "radii"))
    return Bed(peak.frames, 0.0, seconds, delay + peak.scan.times(), radii, scatter)


def _delays(peaks: list[Channel]) -> list[float]:
    """Of each bed's file, after the first to be started."""
    starts = [one.scan.started or 0 for one in peaks]
    is_timed = all(one.scan.started is not None for one in peaks)
    return [start - min(starts) if is_timed else 0 for start in starts]


def _joining(parts: list[Bed], counts: Array) -> list[str]:
    durations = {float(t) for part in parts if part.seconds is not None for t in part.seconds}
    cases = {
        f"Joined {len(parts)} bed positions into {counts.shape[1]} rows.": len(parts) > 1,
        "The frames differ in duration, and were scaled to the first's.": len(durations) > 1,
        warning("The beds leave a gap, whose slices were not measured."): (
            len(parts) > 1 and np.isnan(counts[0]).all(axis=1).any()
        ),
    }
    return [note for note, applies in cases.items() if applies]


def _scatters(
    beds: list[list[Channel]], peaks: list[Channel], options: Options
) -> list[Array | None]:
    name, listed = split_list(options.scatter or "none")
    name = {"dual": "dew", "triple": "tew"}.get(name.lower(), name.lower())
    check_choice("--scatter", name, ("dew", "tew", "none"))
    if name == "none":
        return [None] * len(beds)
    wanted, estimates = 1 if name == "dew" else 2, list[Array | None]()
    others = [
        one for item in listed if not item.isdecimal() for one in _beds_in(Path(item), options)
    ]
    for channels, peak in zip(beds, peaks, strict=True):
        beside = [o for o in others if len(beds) == 1 or abs(o.top - peak.scan.top) < _SAME_PLACE]
        numbers = [int(item) - 1 for item in listed if item.isdecimal()]
        sides = [channels[k] for k in numbers if 0 <= k < len(channels)] + channels_of(beside)
        if not listed or (len(sides) > wanted and not numbers):
            sides = neighbours(sides or channels, peak.window, wanted) or sides
        is_known = all(one.window.width for one in (*(sides or channels), peak))
        if is_known and (len(sides) != wanted or any(one.window == peak.window for one in sides)):
            raise InputError(
                f"--scatter {name} needs a window {'below' if wanted == 1 else 'on each side of'} "
                "the photopeak. Name them, like dew:2, tew:2,3 or dew:FILE, or give an estimate "
                "with --background."
            )
        estimates.append(scatter_from(sides or channels, peak, options.scatter_scale))
    return estimates


def _focus(facts: dict[str, Any], focal_length: float, options: Options) -> None:
    """A fan-beam collimator looks at a line beyond the axis, and does not magnify along it."""
    radii = facts.pop("radii", None)
    radii = options.radius or radii
    facts.update(geometry="fan", detector_distance=focal_length, converges_in_plane=True)
    if radii is not None and np.ptp(radii) > 1:
        raise InputError("A fan-beam collimator needs a circular orbit. Give its --radius.")
    if radii is not None:
        facts["source_distance"] = focal_length - float(np.mean(radii))


def _open_arrays(path: Path) -> Archive:
    scan = _read(projection_files(path)[0], Options(("reading",), {}))
    arrays = {str(number): frames for number, frames in enumerate(scan.frames, start=1)}
    return Archive(path, scan.format, arrays, seconds=scan.orbits[0].seconds)


def _format(name: str, recognise: Callable[[Path, bytes], bool], *own_options: str) -> Format:
    shared = "window", "scatter", "scatter_scale", "heads", "start_angle", "arc", "direction"
    return Format(
        name=name,
        recognise=lambda path, head: (
            recognise(path, head) if head else bool(_files(path, recognise))
        ),
        open_arrays=_open_arrays,
        read_scan=read_camera,
        options=(*shared, "isotope", *own_options),
    )


FORMATS = (
    _format("DICOM", is_dicom),
    _format("Interfile", is_interfile, "views_per_head", "frame_size"),
)
