"""Settle where the rotation axis is, and how it moved."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.geometry import Coverage, Geometry, VectorBeam
from recon.io.assembly.scan import assemble_scan
from recon.io.volumes.nexus import is_volume
from recon.options import Options
from recon.options.kinds import is_word, unless_auto
from recon.pipeline.planning.short_arc import search_short_arc
from recon.prepare.alignment.center import CenterNotFound, CenterSearch, search_center
from recon.prepare.alignment.opposites import turn_covered
from recon.prepare.alignment.resampling import aligned, needs_aligning
from recon.prepare.alignment.screws import search_screw
from recon.prepare.blocked import unblocked
from recon.prepare.survey import rows_for_axis, shows_an_object
from recon.scan import Scan

# On less, a wrong axis mostly moves the slice, and trial slices can hardly tell.
_SHORTEST_ARC = 100


class Axis(NamedTuple):
    scan: Scan  # With a centre
    how: str
    error: float | None = None  # In the file's columns, if it was found


def open_scan(path: str | os.PathLike[str], options: Options) -> Scan:
    """With its tilt and its shifts found, if those are asked for."""
    if is_volume(Path(path)):
        raise InputError(f"{path} is a reconstructed volume. Name the scan that it came from.")
    scan = assemble_scan(Path(path), options.of("reading"))
    if isinstance(scan.geometry, VectorBeam):
        return (
            _aligned_as_upright(scan, options)
            if options.tilt == "auto" or is_word(options.shifts, "auto")
            else scan
        )
    if options.tilt == "auto":
        from recon.prepare.alignment.tilt import search_tilt

        found: dict[str, Any] = {"tilt": search_tilt(scan)}
        scan = replace(scan, geometry=replace(scan.geometry, **found))
    return _with_shifts_found(scan) if is_word(options.shifts, "auto") else scan


def _aligned_as_upright(scan: Scan, options: Options) -> Scan:
    """A leaning axis still mirrors the mean of a full turn, so its tilt is found as if upright."""
    if options.pitch or is_word(options.shifts, "auto"):
        raise InputError(
            "--tilt auto needs no helix, and --shifts auto a circular scan. Give values."
        )
    path = scan.origin.files[0]
    upright = open_scan(path, options.changed(lean=0))
    tilt = upright.geometry.panel(scan.rows).tilt * np.sign(scan.origin.column_step)
    return assemble_scan(path, options.of("reading").changed(tilt=tilt))


def _with_shifts_found(scan: Scan) -> Scan:
    """What all the views' shifts share is the axis's place, unless that is given."""
    from recon.prepare.alignment.shifts import search_shifts

    def shifted(shifts: Array) -> Scan:
        return replace(scan, origin=replace(scan.origin, shifts=shifts))

    def axis_of(one: Scan) -> float:
        try:
            return settle_axis(one, "auto").scan.geometry.axis_column
        except CenterNotFound:
            return one.geometry.axis_column

    start = scan.geometry.axis_column if turn_covered(scan.geometry) is None else axis_of(scan)
    shifts = search_shifts(replace(scan, geometry=replace(scan.geometry, center=start)))
    shifts[:, 0] -= shifts[:, 0].mean()
    if scan.geometry.center is not None:
        shifts[:, 0] += axis_of(shifted(shifts)) - scan.geometry.center
    across, down = np.std(shifts, axis=0) * [abs(scan.origin.column_step), scan.origin.row_step]
    note = f"The views had moved by {across:.2f} columns and {down:.2f} rows (root mean square)."
    return replace(
        scan, origin=replace(scan.origin, shifts=shifts, notes=(*scan.origin.notes, note))
    )


def find_axis(sample: Array, geometry: Geometry) -> CenterSearch:
    is_short = (
        turn_covered(geometry) is None and geometry.pattern is not None and geometry.views >= 4
    )
    return search_short_arc(sample, geometry) if is_short else search_center(sample, geometry)


def settle_axis(scan: Scan, center: float | str | None = None, sample: Array | None = None) -> Axis:
    """An explicit `auto` insists on a search. Otherwise, data that allow none get the middle.

    A `sample` is of the aligned scan.
    """
    geometry = scan.geometry

    def at(column: float, how: str, error: float | None = None) -> Axis:
        return Axis(replace(scan, geometry=replace(geometry, center=column)), how, error)

    def assumed(reason: str) -> Axis:
        return at((geometry.columns - 1) / 2, f"assumed: the middle, as {reason} (--center)")

    if (given := unless_auto(center)) is not None:
        return at(scan.origin.from_file_column(given), "given")
    if center is None and geometry.center is not None:
        return Axis(scan, "given")
    if isinstance(geometry, VectorBeam):
        found = search_screw(unblocked(scan, np.empty((0, *scan.shape[::2])))[0])
        return at(found.center, "found", found.error * abs(scan.origin.column_step))
    insisted = "auto" in (center, scan.origin.options.get("center"))
    if not insisted and geometry.pattern is None:
        return assumed("these rays may have no mirror image")
    is_short = turn_covered(geometry) is None
    is_too_short = geometry.views < 8 or Coverage.of(geometry.angles, 360).arc < _SHORTEST_ARC
    if not insisted and is_short and (is_too_short or scan.kind == "emission"):
        return assumed("these angles are too few to search")
    if sample is None or geometry.couples_slices:
        sample = rows_for_axis(aligned(scan))
    try:
        if insisted or shows_an_object(sample):
            clear, sample = unblocked(scan, sample)
            found = find_axis(sample, clear.geometry)
            error = found.error * abs(scan.origin.column_step)
            return at(in_recorded_frames(scan, found.center), "found", error)
    except CenterNotFound:
        if is_short and not insisted:
            return assumed("trial slices on this short arc could not place it")
        # A pattern that never moves and has no mirror image is the detector's own.
        if insisted or shows_an_object(sample - sample.mean(axis=1, keepdims=True)):
            raise
    return assumed("no object is visible")


def in_recorded_frames(scan: Scan, column: float) -> float:
    """The axis's column, from the one that it has once the scan is aligned."""
    if scan.geometry.couples_slices or not needs_aligning(scan):
        return column
    panel = scan.geometry.panel(scan.rows)
    return round(panel.column + (column - panel.column) / math.cos(math.radians(panel.tilt)), 2)
