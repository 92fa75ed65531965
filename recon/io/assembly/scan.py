"""Open any scan file: find its format, then apply the user's options to what it says."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, MissingFact, option
from recon.io.assembly.angles import angles_from_option, in_degrees
from recon.io.assembly.axes import parse_span
from recon.io.assembly.beam import build_geometry
from recon.io.assembly.frames import Frames, sort_frames
from recon.io.assembly.kind import guess_kind
from recon.io.assembly.staging import staged
from recon.io.base.guard import noting_files
from recon.io.base.paths import anchored
from recon.io.base.raw_scan import RawScan
from recon.io.formats import FORMATS, formats_of, open_archive
from recon.io.scans.generic import read_generic
from recon.options import Options, options_of
from recon.scan import Origin, Scan
from recon.stack import ArrayStack, BinnedStack, Stack
from recon.summary import describe_unused


def open_raw_scan(path: Path, options: Options) -> RawScan:
    for format in formats_of(path):
        if format.read_scan and (raw := format.read_scan(path, options)):
            _refuse_foreign(options, format.options)
            return raw
    _refuse_foreign(options, ("dataset",))
    return read_generic(open_archive(path), options)


def _refuse_foreign(options: Options, taken: tuple[str, ...]) -> None:
    for name in sorted(options.given.keys() - set(taken)):
        if takers := [format.name for format in FORMATS if name in format.options]:
            raise InputError(
                f"{option(name)} applies to {' and '.join(takers)} scans. Leave it out."
            )


def assemble_scan(path: Path, options: Options) -> Scan:
    with noting_files() as files:
        scan = _assemble(path, options)
    files.pop(path.absolute(), None)
    given = anchored(options.given, options_of("reading"), Path.cwd())
    return replace(
        scan, origin=replace(scan.origin, files=(path.absolute(), *files), options=given)
    )


def _assemble(path: Path, options: Options) -> Scan:
    raw = open_raw_scan(path, options)
    frames, notes = sort_frames(raw, path, options), raw.notes
    angles = _angles(raw, frames, path, options)

    count, height, width = frames.projections.shape
    views = parse_span("views", options.views, count)
    rows, columns = (
        parse_span("rows", options.rows, height),
        parse_span("columns", options.columns, width),
    )
    flip = raw.flipped if options.flip is None else options.flip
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
    kind = _kind(raw, frames, options, views)

    def finish(stack: Stack) -> Stack:
        if across > 1:  # Sums of counts are still Poisson.
            stack = BinnedStack(stack, down, across, summed=kind != "line-integrals")
        return staged(stack)

    flats, darks = (
        None if stack is None or kind != "counts" else finish(crop(stack))
        for stack in (frames.flats, frames.darks)
    )
    background = raw.background
    if hasattr(background, "shape"):
        if background.shape != frames.projections.shape:
            raise InputError(
                f"The background in {path} does not match its projections. Convert it again."
            )
        background = np.asarray(finish(crop(ArrayStack(background), views)))
    else:
        background *= down * across
    origin = Origin(
        format=raw.format,
        first_column=kept.start + kept.step * (across - 1) / 2,
        column_step=kept.step * across,
        first_slice=(rows.start + (down - 1) / 2) / down,
        row_step=down,
        flat_times=frames.flat_times,
        view_times=np.arange(count)[views] + 0.5,
        middle_slice=(height - 1) / 2 / down,
        background=background,
        photopeak=raw.photopeak,
        patient_origin=raw.facts.get("patient_origin"),
        flat_scale=options.flat_scale or raw.flat_scale,
    )
    if origin.flat_scale != 1 and flats is not None:
        notes.append(
            f"Flats were scaled by {origin.flat_scale:g}, for their exposure (--flat-scale)."
        )
    elif options.flat_scale and flats is None:
        notes.append(describe_unused("flat_scale", "there are no flats"))
    angles = -angles if options.reverse else angles
    shape = projections.shape[1] // down, len(kept) // across
    geometry = build_geometry(raw, options, angles, shape, origin)
    geometry = geometry.select_views(views)
    origin = replace(origin, notes=tuple(notes))
    return Scan(finish(projections), geometry, kind=kind, flats=flats, darks=darks, origin=origin)


def _angles(raw: RawScan, frames: Frames, path: Path, options: Options) -> Array:
    views, found = len(frames.projections), raw.angles
    if options.angles is not None:
        found = angles_from_option(options.angles, views, path)
    elif found is None and raw.default_angles:
        found = angles_from_option(raw.default_angles, views, path)
        raw.notes.append(f"The file has no angles: assumed --angles {raw.default_angles}.")
    elif found is None:
        raise MissingFact(
            f"{path} does not give the angles of its {views} views. Give them with --angles 0:180 "
            "(end excluded), --angles 0..360 (end included) or --angles FILE[:NAME]."
        )
    values = found.values
    if frames.is_projection is not None and len(values) == len(frames.is_projection):
        values = values[frames.is_projection]
    if len(values) != views:
        source = found.source or (path if options.angles is None else "--angles")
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
    return in_degrees(replace(found, values=values), options.angle_unit, raw.notes)


def _kind(raw: RawScan, frames: Frames, options: Options, views: slice) -> str:
    has_references = frames.flats is not None or frames.darks is not None
    asked_for_references = options.flat is not None or options.dark is not None
    kind = options.kind or (None if asked_for_references else raw.kind)
    if kind is None and has_references:
        kind = "counts"
    if kind is None:
        kind, reason = guess_kind(frames.projections.select(views), raw.likely_kind)
        raw.notes.append(f"Took the data for {kind}, because {reason} (--kind).")
    if kind != "counts" and asked_for_references:
        raise InputError(f"--flat and --dark apply to counts, not {kind}. Drop them or --kind.")
    if kind != "counts" and has_references:
        raw.notes.append(f"The file's flats and darks do not apply to {kind}, and were not used.")
    return kind
