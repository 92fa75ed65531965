"""recon simulate"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Group, Parameter

from recon.cli import show
from recon.cli.options import (
    Count,
    Number,
    Overwrite,
    Quiet,
    Switch,
    Text,
    given,
    signed,
    switch,
    valued,
)
from recon.errors import InputError

_SIGNAL, _GEOMETRY, _TRUTH = (
    Group(name, sort_key=order - 3) for order, name in enumerate(("Signal", "Scanner", "Truth"))
)
_PHANTOMS = (
    "shepp-logan, shepp-logan-modified, shepp-logan-3d, thorax, thorax-3d, rods, spheres, "
    "low-contrast, foam or foam-3d; a TOML file of shapes; or an image or volume."
)


# fmt: off
@Parameter(name="*")
@dataclass(kw_only=True)
class SimulateOptions:
    kind: Annotated[Text, valued(_SIGNAL, "KIND",
        "counts (transmitted, the default), emission, or exact line-integrals.")] = None
    counts: Annotated[Number, valued(_SIGNAL, "N",
        "The dose: open-beam counts in a ray (default 1e4), or for emission the counts in a "
        "slice (default 3e5).")] = None
    noise_free: Annotated[Switch, switch(_SIGNAL, "Leave out the Poisson noise.")] = None
    background: Annotated[Number, valued(_SIGNAL, "COUNTS", "Mean stray counts in a ray.")] = None
    electronic_noise: Annotated[Number, valued(_SIGNAL, "COUNTS",
        "Standard deviation of the read-out noise.")] = None
    gain_error: Annotated[Number, valued(_SIGNAL, "SHARE",
        "Spread of pixel gains that the flat misses, like 0.01. It makes rings.")] = None
    attenuated: Annotated[Switch, switch(_SIGNAL, "Attenuate the emission, as in SPECT.")] = None
    blur: Annotated[Text, valued(_SIGNAL, "SLOPE,SIGMA0",
        "A collimator's blur of the emission: sigma = SLOPE x depth + SIGMA0, in mm.")] = None
    seed: Annotated[Count, valued(_SIGNAL, "N", "For the noise and the foams. Default: 0.")] = None

    geometry: Annotated[Text, valued(_GEOMETRY, "BEAM", "parallel (default), fan or cone.")] = None
    views: Annotated[Count, valued(_GEOMETRY, "N", "Default: 180; fan 360; SPECT 120.")] = None
    angles: Annotated[Text, signed(_GEOMETRY, "ANGLES",
        "0:180 (end excluded), 0..60 (end included) or FILE.")] = None
    rows: Annotated[Count, valued(_GEOMETRY, "N", "Default: enough for the phantom.")] = None
    columns: Annotated[Count, valued(_GEOMETRY, "N", "Default: 128.")] = None
    field: Annotated[Number, valued(_GEOMETRY, "SHARE",
        "Of the width that holds the phantom. Below 1 truncates it.")] = None
    pixel_size: Annotated[Text, signed(_GEOMETRY, "LENGTH", "Default: to fit the field.")] = None
    center: Annotated[Text, signed(_GEOMETRY, "COLUMN", "Of the axis. Default: the middle.")] = None
    source_distance: Annotated[Text, signed(_GEOMETRY, "LENGTH", "Source to axis.")] = None
    detector_distance: Annotated[Text, signed(_GEOMETRY, "LENGTH", "Source to detector.")] = None
    radius: Annotated[Text, valued(_GEOMETRY, "LENGTH", "Axis to collimator.")] = None
    curved: Annotated[Switch, switch(_GEOMETRY, "The detector is an arc about the source.")] = None
    center_row: Annotated[Number, signed(_GEOMETRY, "ROW", "Cone: level with the source.")] = None
    tilt: Annotated[Number, signed(_GEOMETRY, "DEGREES", "Cone: of the detector.")] = None
    axis_offset: Annotated[Text, signed(_GEOMETRY, "LENGTH", "Cone: as in recon run.")] = None

    size: Annotated[Count, valued(_TRUTH, "N", "Voxels across the stored truth.")] = None
    voxel_size: Annotated[Text, signed(_TRUTH, "LENGTH",
        "Of the truth, and of an image that has none.")] = None
# fmt: on


def simulate(
    phantom: Annotated[str, Parameter(help=_PHANTOMS)],
    /,
    *,
    output: Annotated[
        Path, Parameter(alias="-o", metavar="SCAN", help="Ends in .h5 (Data Exchange) or .nx.")
    ],
    options: SimulateOptions | None = None,
    overwrite: Overwrite = None,
    quiet: Quiet = None,
) -> None:
    """Simulate a scan of a phantom. The file is an ordinary scan, with the truth inside."""
    from recon.io.detect import split_reference
    from recon.io.output import atomic, check_output
    from recon.quality.recipe import Recipe
    from recon.quality.simulate import Simulation

    if output.suffix.lower() not in (".h5", ".hdf5", ".hdf", ".nx", ".nxs"):
        raise InputError(f"A scan is written as HDF5, so end {output} with .h5 or .nx.")
    check_output(output, bool(overwrite), [split_reference(phantom)[0]])
    simulation = Simulation(Recipe(phantom=phantom, **given(options)))
    with atomic(output, bool(overwrite)) as partial:
        scan = simulation.write(partial, as_nexus=output.suffix.lower().startswith(".nx"))
    if not quiet:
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
