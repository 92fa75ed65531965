"""recon simulate"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from recon.cli import show
from recon.cli.options import takes
from recon.options import Options
from recon.stamps import noting_files

_PHANTOMS = (
    "shepp-logan, shepp-logan-modified, shepp-logan-3d, thorax, thorax-3d, rods, spheres, "
    "low-contrast, foam or foam-3d; a TOML file of shapes; or an image or volume."
)


@takes("simulation", "overwrite", "quiet")
def simulate(
    phantom: Annotated[str, Parameter(help=_PHANTOMS)],
    /,
    *,
    output: Annotated[
        Path, Parameter(alias="-o", metavar="SCAN", help="Ends in .h5 (Data Exchange) or .nx.")
    ],
    options: Options,
) -> None:
    """Simulate a scan of a phantom. The file is an ordinary scan, with the truth inside."""
    from recon.io.base.output import atomic, check_output
    from recon.io.base.paths import split_reference
    from recon.io.formats import output_format
    from recon.quality.simulation.simulate import Simulation

    output_format(output, of_scan=True)
    check_output(output, options.overwrite, [split_reference(phantom)[0]])
    with noting_files() as files:
        simulation = Simulation(phantom, options)
    check_output(output, options.overwrite, files)
    with atomic(output, options.overwrite, files) as partial:
        scan = simulation.write(partial, output)
    if not options.quiet:
        grid = simulation.grid
        regions = ", ".join(simulation.truth.regions) or "none"
        truth = (
            f"{simulation.truth.volume.shape}, voxels of {grid.voxel_size:g} mm; regions: {regions}"
        )
        rows = [
            ("Scan", show.describe_scan(scan)),
            ("Geometry", show.describe_geometry(scan.geometry)),
        ]
        show.show([*rows, ("Truth", truth), *show.notes(simulation.notes), ("Wrote", str(output))])
