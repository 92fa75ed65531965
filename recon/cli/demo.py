"""recon demo"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli.compare import compare
from recon.cli.options import Overwrite, Quiet
from recon.cli.simulate import SimulateOptions, simulate
from recon.errors import InputError

_METHODS = "fbp,sirt,emml,ipa"


def demo(
    *,
    output: Annotated[
        Path, Parameter(alias="-o", metavar="FOLDER", help="Default: demo-output.")
    ] = Path("demo-output"),
    overwrite: Overwrite = None,
    quiet: Quiet = None,
) -> None:
    """A short tour: simulate a low-dose scan, and compare FBP with a method of each family."""
    from recon.quality.contest import prepare_folder

    def announce(command: str) -> None:
        if not quiet:
            print(f"\n$ {command}", flush=True)

    scan = output / "scan.h5"
    if scan.exists() and not overwrite:
        raise InputError(
            f"{output} holds an earlier tour. Choose another with -o, or give --overwrite."
        )
    prepare_folder(output, (), resume=False, overwrite=bool(overwrite))
    announce(f"recon simulate rods --counts 1000 --views 90 -o {scan}")
    options = SimulateOptions(counts=1000, views=90)
    simulate("rods", output=scan, options=options, overwrite=overwrite, quiet=quiet)
    announce(f"recon compare {scan} --methods {_METHODS} -o {output}")
    compare(scan, methods=_METHODS, output=output, overwrite=overwrite, quiet=quiet)
    if not quiet:
        print(f"\nOpen {output / 'report.html'}. For your own scan: recon run SCAN -o VOLUME.h5")
