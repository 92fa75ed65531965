"""Open any scan file: find its format, then apply the user's options to what it says."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.arrays import Array
from recon.errors import (
    InputError,
    MissingFact,
    option,
)
from recon.io import hdf5
from recon.io.angles import angles_from_option, in_degrees
from recon.io.beam import build_geometry
from recon.io.camera import to_recording
from recon.io.detect import open_archive, read_camera_file, sniff
from recon.io.exchange import find_exchange, read_exchange
from recon.io.frames import Frames, sort_frames
from recon.io.generic import read_generic
from recon.io.kind import guess_kind
from recon.io.nxtomo import find_entries, read_nxtomo
from recon.io.options import FOR_CAMERAS, ReadOptions, parse_span
from recon.io.recording import Recording
from recon.io.staging import staged
from recon.scan import Origin, Scan
from recon.stack import ArrayStack, BinnedStack, Stack


def open_recording(path: Path, options: ReadOptions) -> Recording:
    needs = {"flat", "dark", "keys", "angles"} - options.given().keys()
    format = sniff(path)
    if format in ("dicom", "interfile"):
        return to_recording(read_camera_file(path, options.given()), options.given())
    if misplaced := sorted(options.given().keys() & FOR_CAMERAS):
        raise InputError(
            f"{option(misplaced[0])} applies to DICOM and Interfile scans. Leave it out."
        )
    if format in ("series", "tiff", None):
        from recon.io.laboratory import read_laboratory
        from recon.io.sidecar import find_sidecar

        if found := find_sidecar(path, format):
            return read_laboratory(*found)
    if format == "hdf5":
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
    background = recording.background
    if hasattr(background, "shape"):
        if background.shape != frames.projections.shape:
            raise InputError(
                f"The background in {path} does not match its projections. Convert it again."
            )
        background = np.asarray(finish(crop(ArrayStack(background), views)))
    else:
        background *= down * across
    origin = Origin(
        files=tuple(files),
        format=recording.format,
        options=options.given(),
        first_column=kept.start + kept.step * (across - 1) / 2,
        column_step=kept.step * across,
        first_slice=(rows.start + (down - 1) / 2) / down,
        row_step=down,
        flat_times=frames.flat_times,
        view_times=np.arange(count)[views] + 0.5,
        middle_slice=(height - 1) / 2 / down,
        background=background,
        photopeak=recording.photopeak,
        patient_origin=recording.facts.get("patient_origin"),
        flat_scale=options.flat_scale or recording.flat_scale,
    )
    if origin.flat_scale != 1 and flats is not None:
        notes.append(
            f"Flats were scaled by {origin.flat_scale:g}, for their exposure (--flat-scale)."
        )
    angles = -angles if options.reverse else angles
    shape = projections.shape[1] // down, len(kept) // across
    geometry = build_geometry(recording, options, angles, shape, origin)
    geometry = geometry.select_views(views)
    origin = replace(origin, notes=tuple(notes))
    return Scan(finish(projections), geometry, kind=kind, flats=flats, darks=darks, origin=origin)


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
