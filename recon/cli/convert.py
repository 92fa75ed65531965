"""recon convert"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.options import takes
from recon.options import Options

_OUTPUT = (
    "For a scan: .h5 (Data Exchange) or .nx (NXtomo). For a volume: .h5, .tif, "
    ".zarr, .nii, .dcm, .hv, or no ending for a folder of TIFFs."
)


@takes("reading", "writing", "config", "overwrite", "quiet", "strict")
def convert(
    file: Annotated[Path, Parameter(help="A scan, or a volume that recon wrote.")],
    /,
    *,
    output: Annotated[Path, Parameter(alias="-o", metavar="FILE", help=_OUTPUT)],
    options: Options,
) -> None:
    """Write a scan, with its geometry, or a volume in another format."""
    from recon.pipeline.convert import convert_file

    what, notes = convert_file(file, output, options)
    if not options.quiet:
        show.show([*show.notes(notes), ("Wrote", f"{output} ({what})")])
    show.warn(notes, options.quiet)
