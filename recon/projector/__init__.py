"""System matrices: the table of back ends, and the choice among them."""

from recon.errors import InputError, check_choice
from recon.geometry import Geometry, Grid, VectorBeam, Volume
from recon.geometry.orbits import as_circle
from recon.projector.astra import AstraMatrix
from recon.projector.back_end import BackEnd, Physics
from recon.projector.cone.matrix import ConeMatrix
from recon.projector.fourier.matrix import FourierMatrix
from recon.projector.rays.matrix import RayMatrix, StoredRayMatrix
from recon.projector.spect.beds import BedsMatrix
from recon.projector.spect.matrix import SpectMatrix
from recon.projector.vectors.matrix import VectorMatrix

# Fastest first.
BACK_ENDS: list[type[BackEnd]] = [
    FourierMatrix, RayMatrix, ConeMatrix, VectorMatrix, BedsMatrix, SpectMatrix, StoredRayMatrix,
    AstraMatrix,
]  # fmt: skip


def build_matrix(
    geometry: Geometry,
    volume: Volume,
    physics: Physics | None = None,
    projector: str = "streamed",
    model: str = "joseph",
) -> BackEnd:
    """The fastest back end that accepts all these. Nothing is computed until it is used."""
    check_choice("projector", projector, dict.fromkeys(one.projector for one in BACK_ENDS))
    check_choice("model", model, ["auto", *sorted({m for one in BACK_ENDS for m in one.models})])
    if isinstance(geometry, VectorBeam) and physics is None:
        geometry, volume = as_circle(geometry, volume) or (geometry, volume)
    geometry.check_grid(volume.grid)
    if any(volume.grid.middle) and not isinstance(geometry, VectorBeam):
        raise InputError("Only vectors can project a grid that is off the axis. Centre it.")
    what = f"a {geometry.name} beam" + " with --attenuation or --blur" * (physics is not None)
    able = [one for one in BACK_ENDS if one.accepts(geometry, physics)]
    if not able:
        raise InputError(f"No projector models {what}. Those two need a parallel-hole collimator.")
    if not (able := [one for one in able if one.projector == projector]):
        raise InputError(f"--projector {projector} cannot do {what}. Leave it out.")
    for one in able:
        if model in one.models or (model == "auto" and one.pays_off(geometry, volume.grid)):
            return one(geometry, volume, one.models[0] if model == "auto" else model, physics)
    raise InputError(f"--model {model} cannot do {what} on this projector. Leave it out.")


def slice_matrix(geometry: Geometry, grid: Grid) -> BackEnd:
    """Of one row on its own, for a quick look."""
    return build_matrix(geometry.plane(), Volume(grid))
