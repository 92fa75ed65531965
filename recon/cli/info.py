"""recon info"""

import json as json_format
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from recon.cli import show
from recon.cli.config import gather
from recon.cli.options import Config, Json, ScanOptions
from recon.errors import InputError, MissingFact
from recon.summary import describe_settings

Report = tuple[dict[str, Any], list[tuple[str, str]]]


def info(
    file: Annotated[Path, Parameter(help="A scan, a volume, or any file of arrays.")],
    /,
    *,
    json: Json = False,
    reading: ScanOptions | None = None,
    config: Config = None,
) -> None:
    """Say what a scan or a volume holds, and what is missing to reconstruct it."""
    from recon.io.volume import is_volume

    options = gather(config, reading).scan
    facts, rows = _volume(file) if is_volume(file) else _scan(file, options)
    if json:
        print(json_format.dumps(facts, indent=2, default=_plain))
    else:
        show.show(rows)


def _plain(value: Any) -> Any:
    return value.tolist() if value.ndim < 2 else f"array of shape {value.shape}"


def _volume(path: Path) -> Report:
    from recon.io.volume import open_volume

    _, record = open_volume(path)
    names = (
        "shape",
        "units",
        "source",
        "settings",
        "iterations",
        "stop_reason",
        "notes",
        "versions",
    )
    facts = {"type": "volume", "voxel_size": record.grid.voxel_size}
    facts.update({name: getattr(record, name) for name in names})
    return facts, [
        (
            "Volume",
            show.describe_volume(record.shape[0], record.grid, record.geometry, record.units),
        ),
        ("From", record.source.get("file", "an array")),
        ("Geometry", show.describe_geometry(record.geometry)),
        ("Settings", describe_settings(record.settings)),
        *show.describe_outcome(record),
        *show.notes(record.notes),
    ]


def _scan(path: Path, options: dict[str, Any]) -> Report:
    from recon.io.options import ReadOptions
    from recon.io.reader import read_scan

    try:
        scan = read_scan(path, ReadOptions(**options))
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


def _partial(path: Path, options: dict[str, Any], missing: InputError) -> Report:
    """The arrays that the file holds, so that the user can name the right ones."""
    from recon.io.detect import open_archive, sniff
    from recon.io.frames import sort_frames
    from recon.io.options import ReadOptions
    from recon.io.reader import open_recording
    from recon.io.sidecar import find_sidecar

    format = sniff(path)
    is_described = format in ("series", "tiff", None) and find_sidecar(path, format)
    if is_described or format in ("dicom", "interfile"):  # They hold nothing else to choose from.
        raise missing
    archive = open_archive(path)
    arrays = {
        name: array for name, array in archive.arrays.items() if max(array.shape, default=0) > 1
    }
    facts: dict[str, Any] = {"type": "arrays", "format": archive.format}
    rows = [("File", archive.format)]
    try:
        shape = sort_frames(
            open_recording(path, ReadOptions(**options)), path, options
        ).projections.shape
        facts.update(type="scan", **dict(zip(("views", "rows", "columns"), shape, strict=True)))
        rows.append(("Scan", "{} views x {} rows x {} columns (--axes)".format(*shape)))
    except MissingFact:
        pass
    facts["arrays"] = {
        name: {"shape": a.shape, "dtype": a.dtype.name} for name, a in arrays.items()
    }
    facts["missing"] = str(missing)
    rows += [
        ("Array", f"{name}  {array.shape}  {array.dtype.name}") for name, array in arrays.items()
    ]
    return facts, [*rows, ("Missing", str(missing))]
