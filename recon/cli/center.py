"""recon center"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.config import gather
from recon.cli.options import Config, Overwrite, Quiet, ScanOptions
from recon.errors import InputError, check_positive


def center(
    scan: Annotated[Path, Parameter(help="A file, a folder of TIFFs, or a pattern in quotes.")],
    /,
    *,
    output: Annotated[
        Path | None,
        Parameter(alias="-o", metavar="PICTURE", help="Default: NAME_center.png, in this folder."),
    ] = None,
    spacing: Annotated[
        float, Parameter(metavar="COLUMNS", help="Between trial centres. Default: 1.")
    ] = 1.0,
    reading: ScanOptions | None = None,
    config: Config = None,
    overwrite: Overwrite = None,
    quiet: Quiet = None,
) -> None:
    """Find the rotation axis, and draw trial slices about it (or about --center)."""
    from recon.io.options import ReadOptions, parse_center
    from recon.io.output import atomic, check_output
    from recon.io.reader import read_scan
    from recon.pipeline.layout import settle_tilt
    from recon.pipeline.pictures import save_center_sheet
    from recon.pipeline.trials import try_centers

    request = gather(config, reading, None, overwrite, quiet)
    check_positive("spacing", spacing)
    source = settle_tilt(read_scan(scan, ReadOptions(**request.scan)))
    output = output or _free_name(scan, request.overwrite)
    if output.suffix.lower() != ".png":
        raise InputError(f"The sheet is a PNG picture, so end {output} with .png.")
    check_output(output, request.overwrite, source.origin.files)

    around = parse_center(request.scan.get("center"))
    trials = try_centers(source, around, spacing)
    best = trials.search.center if trials.search else None
    with atomic(output, request.overwrite) as partial:
        save_center_sheet(partial, trials.slices, best, trials.search, scan.name)
    if trials.failure and around is None:
        raise InputError(f"{trials.failure} To look for it, see {output}, and vary --spacing.")
    if not request.quiet:
        found = f"column {best:g}" if best is not None else "not found"
        if request.scan.get("tilt") == "auto":
            show.show([("Geometry", show.describe_geometry(source.geometry))])
        show.show([("Centre", found), *show.notes(source.origin.notes), ("Wrote", str(output))])


def _free_name(scan: Path, overwrite: bool) -> Path:
    """The user named no file, so an earlier sheet is no reason to refuse."""
    stem = scan.absolute().parent.name if set(scan.name) & set("*?[") else scan.absolute().stem
    path, number = Path(f"{stem}_center.png"), 1
    while path.exists() and not overwrite:
        number += 1
        path = Path(f"{stem}_center_{number}.png")
    return path
