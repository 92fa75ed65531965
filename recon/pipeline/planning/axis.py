"""Settle where the rotation axis is."""

import os
from dataclasses import replace
from pathlib import Path

from recon.arrays import Array
from recon.errors import InputError
from recon.geometry import ConeBeam
from recon.io.assembly.scan import assemble_scan
from recon.io.volumes.nexus import is_volume
from recon.options import Options
from recon.options.kinds import unless_auto
from recon.prepare.center import CenterNotFound, search_center, turn_covered
from recon.prepare.survey import rows_for_axis, shows_an_object
from recon.scan import Scan


def open_scan(path: str | os.PathLike[str], options: Options) -> Scan:
    """With its tilt found, if that is asked for."""
    if is_volume(Path(path)):
        raise InputError(f"{path} is a reconstructed volume. Name the scan that it came from.")
    scan = assemble_scan(Path(path), options.of("reading"))
    if options.tilt == "auto" and isinstance(cone := scan.geometry, ConeBeam):
        from recon.prepare.tilt import search_tilt

        return replace(scan, geometry=replace(cone, tilt=search_tilt(scan, cone)))
    return scan


def settle_axis(
    scan: Scan, center: float | str | None = None, sample: Array | None = None
) -> tuple[Scan, str]:
    """The scan with a centre, and how that was settled.

    An explicit `auto` insists on a search. Otherwise, data that allow none get the middle.
    """
    geometry = scan.geometry

    def at(column: float, how: str) -> tuple[Scan, str]:
        return replace(scan, geometry=replace(geometry, center=column)), how

    if (given := unless_auto(center)) is not None:
        return at(scan.origin.from_file_column(given), "given")
    if center is None and geometry.center is not None:
        return scan, "given"
    insisted, middle = (
        "auto" in (center, scan.origin.options.get("center")),
        (geometry.columns - 1) / 2,
    )
    if not insisted and geometry.pattern is None:
        return at(middle, "assumed: the middle, as these rays may have no mirror image (--center)")
    if sample is None or geometry.couples_slices:
        sample = rows_for_axis(scan)
    if not insisted and turn_covered(geometry) is None:
        return at(middle, "assumed: the middle, as these angles are too few to search (--center)")
    try:
        if insisted or shows_an_object(sample):
            return at(search_center(sample, geometry).center, "found")
    except CenterNotFound:
        # A pattern that never moves and has no mirror image is the detector's own.
        if insisted or shows_an_object(sample - sample.mean(axis=1, keepdims=True)):
            raise
    return at(middle, "assumed: the middle, as no object is visible (--center)")
