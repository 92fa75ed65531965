"""recon convert"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.config import gather
from recon.cli.options import Config, Overwrite, Quiet, ScanOptions

_OUTPUT = (
    "For a scan: .h5 (Data Exchange) or .nx (NXtomo). For a volume: .h5, .tif, .nii, .dcm, .hv."
)


def convert(
    file: Annotated[Path, Parameter(help="A scan, or a volume that recon wrote.")],
    /,
    *,
    output: Annotated[Path, Parameter(alias="-o", metavar="FILE", help=_OUTPUT)],
    reading: ScanOptions | None = None,
    config: Config = None,
    overwrite: Overwrite = None,
    quiet: Quiet = None,
) -> None:
    """Write a scan, with its geometry, or a volume in another format."""
    from recon.io.options import ReadOptions
    from recon.pipeline.convert import convert as rewrite

    request = gather(config, reading, None, overwrite, quiet)
    what, notes = rewrite(file, output, ReadOptions(**request.scan), request.overwrite)
    if not request.quiet:
        show.show([*show.notes(notes), ("Wrote", f"{output} ({what})")])
