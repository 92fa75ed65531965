"""recon demo"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli.compare import compare
from recon.cli.options import takes
from recon.cli.simulate import simulate
from recon.errors import InputError
from recon.options import Options

_METHODS = "fbp,sirt,emml,ipa,mbir"


@takes("overwrite", "quiet")
def demo(
    *,
    output: Annotated[
        Path, Parameter(alias="-o", metavar="FOLDER", help="Default: demo-output.")
    ] = Path("demo-output"),
    options: Options,
) -> None:
    """A short tour: simulate a low-dose scan, and compare FBP with a method of each family."""
    from recon.quality.contest import prepare_folder

    overwrite, quiet = options.overwrite, options.quiet

    def announce(command: str) -> None:
        if not quiet:
            print(f"\n$ {command}", flush=True)

    scan = output / "scan.h5"
    if scan.exists() and not overwrite:
        raise InputError(
            f"{output} holds an earlier tour. Choose another with -o, or give --overwrite."
        )
    prepare_folder(output, {}, resume=False, overwrite=overwrite)
    announce(f"recon simulate rods --counts 1000 --views 90 -o {scan}")
    simulate("rods", output=scan, counts=1000, views=90, overwrite=overwrite, quiet=quiet)
    announce(f"recon compare {scan} --methods {_METHODS} --tune -o {output}")
    compare(scan, methods=_METHODS, output=output, tune=True, overwrite=overwrite, quiet=quiet)
    if not quiet:
        print(f"\nOpen {output / 'report.html'}. For your own scan: recon run SCAN -o VOLUME.h5")
