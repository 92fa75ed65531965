"""Open any scan file: find its format, then apply the user's options to what it says."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.camera import Camera
from recon.errors import InputError, option
from recon.geometry import Geometry
from recon.io.assembly.angles import angles_of_views
from recon.io.assembly.axes import parse_span, parse_views
from recon.io.assembly.beam import build_geometry
from recon.io.assembly.frames import Frames, sort_frames
from recon.io.assembly.kind import guess_kind
from recon.io.assembly.shifts import shifts_of_views
from recon.io.assembly.staging import staged
from recon.io.assembly.trajectory import vector_geometry
from recon.io.base.paths import anchored
from recon.io.base.raw_scan import RawScan
from recon.io.formats import FORMATS, formats_of, open_archive
from recon.io.scans.generic import read_generic
from recon.notes import describe_unused, warning
from recon.options import Options, options_of
from recon.scan import Origin, Scan
from recon.stack import ArrayStack, BinnedStack, Stack, UpsideDown
from recon.stamps import noting_files
from recon.summary import describe_range

_SETTLED_BY = {"reverse": {"reverse", "angles"}, "center_row": {"center_row"}}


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
    given = anchored(options.given, options_of("reading"), Path.cwd())
    names = tuple(dict.fromkeys((path.absolute(), *files)))
    return replace(scan, origin=replace(scan.origin, files=names, stamps=files, options=given))


def _assemble(path: Path, options: Options) -> Scan:
    raw = open_raw_scan(path, options)
    frames, notes = sort_frames(raw, path, options), raw.notes
    has_vectors = options.vectors is not None or "vectors" in raw.facts
    angles = np.zeros(0) if has_vectors else angles_of_views(raw, frames, path, options)

    count, height, width = frames.projections.shape
    views = parse_views(options.views, count)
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

    if raw.upside_down:
        notes.append("The file marks the detector as upside down, so rows count from its last.")

    def crop(stack: Stack, which: Array | slice = slice(None)) -> Stack:
        upright = UpsideDown(stack) if raw.upside_down else stack
        return upright.select(which, rows, columns).select(columns=slice(None, None, kept.step))

    projections = crop(frames.projections, views)
    for frame in (0, len(projections) - 1):  # Find missing data now, not after an hour's work.
        projections.read(slice(frame, frame + 1), slice(0, 1))
    kind = _kind(raw, frames, options, views)
    for stack in (frames.flats, frames.darks) if kind == "counts" else ():
        if stack is not None:  # So that the files that hold them are known as inputs.
            stack.read(slice(0, 1), slice(0, 1))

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
        patient_frame=raw.facts.get("patient_frame", ""),
        camera=_camera(raw, options, (count, height)).select(views, rows, down),
        flat_scale=options.flat_scale or _of_views(raw.flat_scale, count, views),
        unsure=tuple(name for name in raw.unsure if not options.given.keys() & _SETTLED_BY[name]),
    )
    if (shifts := shifts_of_views(raw, frames, path, options, views)) is not None:
        origin = replace(origin, shifts=shifts / [origin.column_step, down])
    if np.any(origin.flat_scale != 1) and flats is not None:
        scale = describe_range(np.asarray(origin.flat_scale, float))
        notes.append(f"Flats were scaled by {scale}, for their exposure (--flat-scale).")
    elif options.flat_scale and flats is None:
        notes.append(describe_unused("flat_scale", "there are no flats"))
    angles = -angles if options.reverse else angles
    shape = projections.shape[1] // down, len(kept) // across
    geometry: Geometry
    if has_vectors:
        geometry = vector_geometry(raw, options, path, frames.projections.shape, shape, origin)
    else:
        geometry = build_geometry(raw, options, angles, shape, origin)
    geometry = geometry.select_views(views)
    origin = replace(origin, notes=tuple(notes))
    return Scan(finish(projections), geometry, kind=kind, flats=flats, darks=darks, origin=origin)


def _camera(raw: RawScan, options: Options, shape: tuple[int, int]) -> Camera:
    if any(one is not None and one.shape != shape for one in (raw.camera.decay, raw.camera.radii)):
        return replace(raw.camera, decay=None, radii=None)  # Other keys or axes chose other views.
    return replace(raw.camera, radii=None) if options.radius else raw.camera


def _of_views(scale: Any, count: int, views: Array) -> Any:
    """A ratio for each view cannot be used once other keys have chosen other views."""
    return scale[views] if np.shape(scale) == (count,) else float(np.mean(scale))


def _kind(raw: RawScan, frames: Frames, options: Options, views: Array) -> str:
    has_references = frames.flats is not None or frames.darks is not None
    asked_for_references = options.flat is not None or options.dark is not None
    kind = options.kind or (None if asked_for_references else raw.kind)
    if kind is None and has_references:
        kind = "counts"
    if kind is None:
        kind, reason, is_sure = guess_kind(frames.projections.select(views), raw.likely_kind)
        note = f"Took the data for {kind}, because {reason} (--kind)."
        raw.notes.append(note if is_sure else warning(note))
    if kind != "counts" and asked_for_references:
        raise InputError(f"--flat and --dark apply to counts, not {kind}. Drop them or --kind.")
    if kind != "counts" and has_references:
        raw.notes.append(f"The file's flats and darks do not apply to {kind}, and were not used.")
    return kind
