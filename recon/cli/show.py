"""Summaries for people."""

import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TextIO

from recon.notes import warnings_in, without_warnings
from recon.summary import describe_range, describe_stops

if TYPE_CHECKING:
    from recon.geometry import Geometry, Grid
    from recon.io.base.provenance import Provenance
    from recon.pipeline.planning.job import Job
    from recon.scan import Scan

_LABEL = 10
_STOPS = {
    "iterations": "the count was reached",
    "change": "the image settled",
    "discrepancy": "it fits the data to their noise",
    "objective": "the objective stopped falling",
}


def show(rows: Iterable[tuple[str, str]], file: TextIO | None = None) -> None:
    width = max(60, shutil.get_terminal_size((1000, 0)).columns - 1)
    for label, text in rows:
        lines = textwrap.wrap(text, width - _LABEL, break_long_words=False, break_on_hyphens=False)
        print(label.ljust(_LABEL - 1), ("\n" + " " * _LABEL).join(lines), file=file, flush=True)


def notes(texts: Iterable[str]) -> list[tuple[str, str]]:
    """Warnings are left for `warn`."""
    return [("Note", text) for text in without_warnings(texts)]


def warn(texts: Iterable[str], quiet: bool | None = False) -> None:
    """Call this last, so that they are what the user is left looking at."""
    show([("Warning", text) for text in warnings_in(texts)], sys.stderr if quiet else None)


def give_or_take(error: float | None) -> str:
    """Centres are rounded to a hundredth, so none is surer than that."""
    return "" if error is None else f" +/- {float(f'{max(error, 0.01):.1g}'):g}"


def describe_scan(scan: "Scan") -> str:
    return f"{scan.origin.format}: {scan.summary()}"


def describe_geometry(geometry: "Geometry") -> str:
    facts = geometry.describe()
    if "table" in facts:
        return _describe_vectors(geometry)
    parts = [f"{geometry.name} beam", f"{geometry.angles[0]:g} to {geometry.angles[-1]:g} degrees"]
    if geometry.pixel_size is not None:
        parts.append(f"{geometry.pixel_size:g} mm pixels")
    if "radii" in facts:
        parts.append(f"radius {describe_range(facts['radii'])} mm")
    if "source_distance" in facts:
        parts.append(f"source to axis {facts['source_distance']:g} mm")
        shape = "curved " if facts["curved"] else ""
        parts.append(f"to {shape}detector {facts['detector_distance']:g} mm")
    if facts.get("axis_offset"):
        parts.append(f"axis offset {facts['axis_offset']:g} mm")
    if facts.get("tilt"):
        parts.append(f"tilt {facts['tilt']:g} degrees")
    return ", ".join(parts)


def _describe_vectors(beam: Any) -> str:
    screw, course = beam.screw, ["placed view by view"]
    if screw is not None:
        course = [f"{beam.angles[0]:g} to {beam.angles[-1]:g} degrees"]
        course += [f"a helix of pitch {abs(360 * screw.rise):.4g}"] * bool(screw.rise)
        if (lean := screw.lean(beam.is_cone)) > 0.01:
            course.append(f"lean {lean:.3g} degrees")
    size = f"{beam.pitch:g} {beam.length_unit} pixels"
    return ", ".join([f"{'cone' if beam.is_cone else 'parallel'} beam", *course, size])


def describe_volume(of: "Job | Provenance", grid: "Grid") -> str:
    size = f"voxels of {grid.voxel_size:g} {'pixel' if of.units.endswith('pixel') else 'mm'}"
    return f"{' x '.join(map(str, of.shape))} (z, y, x), {size}, values in {of.units}"


def describe_outcome(provenance: "Provenance") -> list[tuple[str, str]]:
    rows = []
    if provenance.chosen:
        picks = (f"{name} {describe_range(values)}" for name, values in provenance.chosen.items())
        rows.append(("Chose", f"{', '.join(picks)}, from the data"))
    if "residual" in provenance.history:
        why = describe_stops(_STOPS.get(reason, reason) for reason in provenance.stop_reasons)
        residual = describe_range(100 * provenance.history["residual"][-1])
        count = describe_range(provenance.iterations)
        rows.append(("Stopped", f"at iteration {count}: {why}. Misfit to the data: {residual}%"))
    return rows
