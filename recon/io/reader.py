"""Open any scan file: find its format, then apply the user's options to what it says."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import (
    InputError,
    MissingFact,
    check_choice,
    check_count,
    check_finite,
    check_positive,
    option,
)
from recon.geometry import FanBeam, Geometry, ParallelBeam
from recon.io import hdf5
from recon.io.angles import angles_from_option, in_degrees
from recon.io.detect import open_archive, sniff
from recon.io.exchange import find_exchange, read_exchange
from recon.io.frames import Frames, sort_frames
from recon.io.generic import read_generic
from recon.io.kind import guess_kind
from recon.io.nxtomo import find_entries, read_nxtomo
from recon.io.recording import Recording
from recon.io.staging import staged
from recon.scan import KINDS, Origin, Scan
from recon.stack import BinnedStack, Stack
from recon.units import parse_length


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each overrides what the file says. Rows, columns and the centre count the file's own."""

    dataset: str | None = None
    flat: Any = None
    flat_scale: float | None = None
    dark: Any = None
    keys: Any = None
    kind: str | None = None
    axes: str | None = None
    rows: str | slice | None = None
    columns: str | slice | None = None
    views: str | slice | None = None
    bin: int | None = None
    flip: bool | None = None
    reverse: bool | None = None
    angles: Any = None
    angle_unit: str | None = None
    pixel_size: float | str | None = None
    center: float | str | None = None
    geometry: str | None = None
    curved: bool | None = None
    source_distance: float | str | None = None
    detector_distance: float | str | None = None

    def __post_init__(self) -> None:
        for name, choices in {
            "kind": KINDS,
            "angle_unit": ("deg", "rad"),
            "geometry": ("parallel", "fan", "cone"),
        }.items():
            if getattr(self, name) is not None:
                check_choice(option(name), getattr(self, name), choices)
        if self.bin is not None:
            check_count("bin", self.bin)
        if self.flat_scale is not None:
            check_positive("flat_scale", self.flat_scale)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


def open_recording(path: Path, options: ReadOptions) -> Recording:
    needs = {"flat", "dark", "keys", "angles"} - options.given().keys()
    if sniff(path) == "hdf5":
        with hdf5.opened(path) as file:
            if (group := find_exchange(file, options.dataset)) is not None:
                return read_exchange(group, needs)
            entries = find_entries(file)
            wanted = "/" + (options.dataset or "").strip("/")
            for name, entry in entries.items():
                if wanted in ("/", name, f"{name}/instrument/detector/data", f"{name}/data/data"):
                    recording = read_nxtomo(entry, needs)
                    if len(entries) > 1 and wanted == "/":
                        recording.notes.append(
                            f"Took the first of the entries {', '.join(entries)} (--dataset)."
                        )
                    return recording
    return read_generic(open_archive(path), options.dataset, needs)


def read_scan(path: str | os.PathLike[str], options: ReadOptions) -> Scan:
    path = Path(path)
    recording = open_recording(path, options)
    frames = sort_frames(recording, path, options.given())
    notes, files = recording.notes, [path, *recording.files, *frames.files]
    angles = _angles(recording, frames, path, options, files)

    count, height, width = frames.projections.shape
    views = parse_span("views", options.views, count)
    rows, columns = (
        parse_span("rows", options.rows, height),
        parse_span("columns", options.columns, width),
    )
    flip = recording.flipped if options.flip is None else options.flip
    kept = range(width)[columns][:: -1 if flip else 1]
    across = options.bin or 1
    down = min(across, len(range(height)[rows]))
    if across > len(kept):
        raise InputError(f"--bin {across} is more than the {len(kept)} columns. Lower it.")
    if flip and options.flip is None:
        notes.append(
            "The file marks the detector as flipped, so columns were reversed (--no-flip)."
        )

    def crop(stack: Stack, which: slice = slice(None)) -> Stack:
        return stack.select(which, rows, columns).select(columns=slice(None, None, kept.step))

    projections = crop(frames.projections, views)
    for frame in (0, len(projections) - 1):  # Find missing data now, not after an hour's work.
        projections.read(slice(frame, frame + 1), slice(0, 1))
    kind = _kind(recording, frames, options, views)

    def finish(stack: Stack) -> Stack:
        if across > 1:  # Sums of counts are still Poisson.
            stack = BinnedStack(stack, down, across, summed=kind != "line-integrals")
        return staged(stack)

    flats, darks = (
        None if stack is None or kind != "counts" else finish(crop(stack))
        for stack in (frames.flats, frames.darks)
    )
    origin = Origin(
        files=tuple(files),
        format=recording.format,
        options=options.given(),
        first_column=kept.start + kept.step * (across - 1) / 2,
        column_step=kept.step * across,
        first_slice=(rows.start + (down - 1) / 2) / down,
        flat_times=frames.flat_times,
        view_times=np.arange(count)[views] + 0.5,
        background=recording.background * down * across,
        flat_scale=options.flat_scale or recording.flat_scale,
    )
    if origin.flat_scale != 1 and flats is not None:
        notes.append(
            f"Flats were scaled by {origin.flat_scale:g}, for their exposure (--flat-scale)."
        )
    angles = -angles[views] if options.reverse else angles[views]
    geometry = _geometry(recording, options, angles, len(kept) // across, origin, (down, across))
    origin = replace(origin, notes=tuple(notes))
    return Scan(finish(projections), geometry, kind=kind, flats=flats, darks=darks, origin=origin)


def parse_span(name: str, value: str | slice | int | None, count: int) -> slice:
    """`A:B` as in Python, or one index. Only views take a step."""
    span = value if isinstance(value, slice) else slice(None)
    if value is not None and not isinstance(value, slice):
        match = re.fullmatch(r"(-?\d+)?(:(-?\d+)?(?::(\d+))?)?", str(value).replace(" ", ""))
        if match is None or not match[0]:
            raise InputError(
                f"--{name} {value} is not a range. Write it like 10:20 (end excluded)."
            )
        start, stop, step = (None if text is None else int(text) for text in match.group(1, 3, 4))
        span = slice(start, stop if match[2] or start is None else (start + 1 or None), step)
    if span.step not in (None, 1) and (name != "views" or span.step < 1):
        raise InputError(f"--{name} {value} cannot have that step. Write it like 10:20.")
    start, stop, step = span.indices(count)
    if start >= stop or any(
        end is not None and abs(end) > count for end in (span.start, span.stop)
    ):
        raise InputError(
            f"--{name} {value} is empty or out of range. The scan has {count} {name}, so choose "
            f"within 0:{count}."
        )
    return slice(start, stop, step)


def _angles(
    recording: Recording, frames: Frames, path: Path, options: ReadOptions, files: list[Path]
) -> Array:
    views, found = len(frames.projections), recording.angles
    if options.angles is not None:
        found = angles_from_option(options.angles, views, path)
    elif found is None and recording.default_angles:
        found = angles_from_option(recording.default_angles, views, path)
        recording.notes.append(
            f"The file has no angles: assumed --angles {recording.default_angles}."
        )
    elif found is None:
        raise MissingFact(
            f"{path} does not give the angles of its {views} views. Give them with --angles 0:180 "
            "(end excluded), --angles 0..360 (end included) or --angles FILE[:NAME]."
        )
    files.extend(found.files)
    values = found.values
    if frames.is_projection is not None and len(values) == len(frames.is_projection):
        values = values[frames.is_projection]
    if len(values) != views:
        source = found.files[0] if found.files else path if options.angles is None else "--angles"
        hint = ""
        if len(values) in frames.projections.shape[1:]:
            hint = " Or, if the views lie along another axis, give the order with --axes."
        elif len(values) > views:
            hint = (
                " If the list includes flats and darks, remove those lines, or give "
                f"--angles {values[0]:g}..{values[-1]:g} if the views are evenly spaced."
            )
        raise InputError(
            f"{source} lists {len(values)} angles, but there are {views} views. Give one angle "
            f"for each view with --angles.{hint}"
        )
    return in_degrees(replace(found, values=values), options.angle_unit, recording.notes)


def _kind(recording: Recording, frames: Frames, options: ReadOptions, views: slice) -> str:
    has_references = frames.flats is not None or frames.darks is not None
    asked_for_references = options.flat is not None or options.dark is not None
    kind = options.kind or (None if asked_for_references else recording.kind)
    if kind is None and has_references:
        kind = "counts"
    if kind is None:
        kind, reason = guess_kind(frames.projections.select(views), recording.likely_kind)
        recording.notes.append(f"Took the data for {kind}, because {reason} (--kind).")
    if kind != "counts" and asked_for_references:
        raise InputError(f"--flat and --dark apply to counts, not {kind}. Drop them or --kind.")
    if kind != "counts" and has_references:
        recording.notes.append(
            f"The file's flats and darks do not apply to {kind}, and were not used."
        )
    return kind


def parse_center(value: float | str | None) -> float | None:
    """A column, or None for `auto`."""
    if value is None or value == "auto":
        return None
    try:
        return check_finite("center", float(value))
    except (TypeError, ValueError):
        raise InputError(f"--center {value} is neither auto nor a column, like 295.5.") from None


def _geometry(
    recording: Recording,
    options: ReadOptions,
    angles: Array,
    columns: int,
    origin: Origin,
    binning: tuple[int, int],
) -> Geometry:
    facts = dict(recording.facts)
    lengths = {
        name: parse_length(name, getattr(options, name))
        for name in ("pixel_size", "source_distance", "detector_distance")
    }
    if lengths["pixel_size"] is not None:
        facts["pixel_height"] = None
    facts.update({name: value for name, value in lengths.items() if value is not None})
    center = facts.get("center") if options.center is None else parse_center(options.center)

    (down, across), size = binning, facts.get("pixel_size")
    height = size and (facts.get("pixel_height") or size) * down
    common = {
        "pixel_size": None if size is None else size * across,
        "pixel_height": None if size is None or height == size * across else height,
        "center": None if center is None else origin.from_file_column(center),
    }
    distances = {name: facts.get(name) for name in ("source_distance", "detector_distance")}
    fan_options = options.curved or any(lengths[name] is not None for name in distances)
    beam = options.geometry or ("fan" if fan_options else facts.get("geometry", "parallel"))
    if beam == "cone":
        raise InputError(
            "Cone beam is not supported. For the middle rows, use --geometry fan and --rows."
        )
    if beam != "fan":
        if fan_options:
            raise InputError(
                "Distances and --curved belong to --geometry fan. Drop them, or use that."
            )
        return ParallelBeam(angles, columns, **common)
    if missing := [option(name) for name in (*distances, "pixel_size") if facts.get(name) is None]:
        raise MissingFact(
            f"A fan beam needs {' and '.join(missing)}, which the file does not give."
        )
    curved = facts.get("curved", False) if options.curved is None else options.curved
    return FanBeam(angles, columns, **common, **distances, curved=curved)  # type: ignore[arg-type]
