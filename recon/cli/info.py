"""recon info"""

import json as json_format
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from recon.cli import show
from recon.cli.options import Json, picture_name, takes
from recon.errors import InputError, MissingFact
from recon.notes import refuse_warnings, warnings_in
from recon.options import Options, options_of
from recon.summary import describe_settings

Report = tuple[dict[str, Any], list[tuple[str, str]]]


@takes(
    "reading",
    "size",
    "voxel_size",
    "slices",
    "slice_spacing",
    "volume_center",
    "overwrite",
    "config",
    "strict",
)
def info(
    file: Annotated[Path, Parameter(help="A scan, a volume, or any file of arrays.")],
    /,
    *,
    json: Json = False,
    plot: Annotated[bool, Parameter(help="Draw the source, the detector and the volume.")] = False,
    output: Annotated[
        Path | None, Parameter(alias="-o", metavar="PICTURE", help="Default: NAME_geometry.png.")
    ] = None,
    options: Options,
) -> None:
    """Say what a scan or a volume holds, and what is missing to reconstruct it."""
    from recon.io.volumes.nexus import is_volume

    facts, rows = _volume(file) if is_volume(file) else _scan(file, options)
    notes = facts.get("notes", ())
    if plot:
        facts["plot"] = str(_plot(file, output, options))
        rows.append(("Wrote", facts["plot"]))
    elif output or options.given.keys() & options_of("grid"):
        raise InputError("-o and the volume's options are for the picture. Give --plot too.")
    if json:
        print(
            json_format.dumps({**facts, "warnings": warnings_in(notes)}, indent=2, default=_plain)
        )
    else:
        show.show(rows)
        show.warn(notes)
    refuse_warnings(notes, options.strict)


def _plot(path: Path, output: Path | None, options: Options) -> Path:
    from recon.io.base.output import atomic, check_output
    from recon.io.volumes.nexus import is_volume, open_volume
    from recon.pipeline.geometry_plot import save_geometry_plot
    from recon.pipeline.planning.axis import open_scan
    from recon.pipeline.planning.framing import framed, grid_asked
    from recon.pipeline.planning.layout import output_grid

    output = picture_name(path, output, "geometry", options.overwrite)
    check_output(output, options.overwrite, [path])
    if is_volume(path):
        made = open_volume(path)[1]
        geometry, rows, grid = made.geometry, int(made.source["shape"][1]), made.grid
    else:
        scan = open_scan(path, options)
        check_output(output, options.overwrite, scan.origin.files)
        geometry, rows = framed(scan.geometry, scan.rows, options), scan.rows
        grid = grid_asked(output_grid(geometry, options.size, options.voxel_size), options)
    with atomic(output, options.overwrite) as partial:
        save_geometry_plot(partial, geometry, rows, grid)
    return output


def _plain(value: Any) -> Any:
    return value.tolist() if value.ndim < 2 else f"array of shape {value.shape}"


def _volume(path: Path) -> Report:
    from recon.io.volumes.nexus import open_volume

    _, provenance = open_volume(path)
    names = "shape", "units", "source", "settings", "iterations", "stop_reason", "notes", "versions"
    facts = {"type": "volume", "voxel_size": provenance.grid.voxel_size}
    facts.update({name: getattr(provenance, name) for name in names})
    return facts, [
        ("Volume", show.describe_volume(provenance, provenance.grid)),
        ("From", provenance.source.get("file", "an array")),
        ("Geometry", show.describe_geometry(provenance.geometry)),
        ("Settings", describe_settings(provenance.settings)),
        *show.describe_outcome(provenance),
        *show.notes(provenance.notes),
    ]


def _scan(path: Path, options: Options) -> Report:
    from recon.pipeline.planning.axis import open_scan

    try:
        scan = open_scan(path, options)
    except MissingFact as missing:
        return _partial(path, options, missing)
    geometry = scan.geometry.describe()
    center = scan.geometry.center
    facts = {
        "type": "scan",
        "format": scan.origin.format,
        **dict(zip(("views", "rows", "columns"), scan.shape, strict=True)),
        "dtype": scan.projections.dtype.name,
        "kind": scan.kind,
        "flats": len(scan.flats or ()),
        "darks": len(scan.darks or ()),
        "geometry": geometry.pop("type"),
        "pixel_size": None,
        **geometry,
        "center": None if center is None else scan.origin.to_file_column(center),
        "notes": scan.origin.notes,
    }
    if "center_row" in facts:
        facts["center_row"] = scan.origin.to_file_row(facts["center_row"])
    return facts, [
        ("Scan", show.describe_scan(scan)),
        ("Geometry", show.describe_geometry(scan.geometry)),
        (
            "Centre",
            "not given: recon run will find it"
            if center is None
            else f"column {facts['center']:g}",
        ),
        *show.notes(scan.origin.notes),
    ]


def _partial(path: Path, options: Options, missing: InputError) -> Report:
    """The arrays that the file holds, so that the user can name the right ones."""
    from recon.io.assembly.frames import sort_frames
    from recon.io.assembly.scan import open_raw_scan
    from recon.io.formats import formats_of, open_archive
    from recon.io.scans.sidecar import find_sidecar

    format = next(formats_of(path)).name
    if format in ("DICOM", "Interfile") or (format == "Laboratory" and find_sidecar(path)):
        raise missing  # They hold nothing else to choose from.
    archive = open_archive(path)
    arrays = {
        name: array for name, array in archive.arrays.items() if max(array.shape, default=0) > 1
    }
    facts: dict[str, Any] = {"type": "arrays", "format": archive.format}
    rows = [("File", archive.format)]
    try:
        shape = sort_frames(open_raw_scan(path, options), path, options).projections.shape
        facts.update(type="scan", **dict(zip(("views", "rows", "columns"), shape, strict=True)))
        rows.append(("Scan", "{} views x {} rows x {} columns (--axes)".format(*shape)))
    except MissingFact:
        pass
    facts["arrays"] = {
        name: {"shape": a.shape, "dtype": a.dtype.name} for name, a in arrays.items()
    }
    facts["missing"] = missing.message
    rows += [
        ("Array", f"{name}  {array.shape}  {array.dtype.name}") for name, array in arrays.items()
    ]
    return facts, [*rows, ("Missing", missing.message)]
