"""recon center"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.options import ScanPath, picture_name, takes
from recon.errors import InputError, check_positive
from recon.notes import refuse_warnings
from recon.options import Options
from recon.options.kinds import unless_auto


@takes("reading", "config", "overwrite", "quiet", "strict")
def center(
    scan: ScanPath,
    /,
    *,
    output: Annotated[
        Path | None,
        Parameter(alias="-o", metavar="PICTURE", help="Default: NAME_center.png, in this folder."),
    ] = None,
    spacing: Annotated[
        float, Parameter(metavar="COLUMNS", help="Between trial centres. Default: 1.")
    ] = 1.0,
    options: Options,
) -> None:
    """Find the rotation axis, and draw trial slices about it (or about --center)."""
    from recon.io.base.output import atomic, check_output
    from recon.pipeline.center_sheet import save_center_sheet, try_centers
    from recon.pipeline.planning.axis import open_scan

    check_positive("spacing", spacing)
    source = open_scan(scan, options)
    refuse_warnings(source.origin.notes, options.strict)
    output = picture_name(scan, output, "center", options.overwrite)
    check_output(output, options.overwrite, source.origin.files)

    around = unless_auto(options.center)
    trials = try_centers(source, around, spacing)
    with atomic(output, options.overwrite, source.origin.stamps) as partial:
        save_center_sheet(partial, trials, scan.name)
    if trials.failure and around is None:
        raise InputError(
            f"{trials.failure.message} To look for it, see {output}, and vary --spacing."
        )
    if not options.quiet:
        found = "not found"
        if trials.search:
            found = f"column {trials.search.center:g}{show.give_or_take(trials.search.error)}"
        if options.tilt == "auto":
            show.show([("Geometry", show.describe_geometry(source.geometry))])
        show.show([("Centre", found), *show.notes(source.origin.notes), ("Wrote", str(output))])
    show.warn(source.origin.notes, options.quiet)
