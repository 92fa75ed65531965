"""System matrices, built from a geometry."""

from recon.errors import InputError, check_choice
from recon.geometry import ConeBeam, Geometry, Grid
from recon.projector.matrix import SystemMatrix

PROJECTORS = ("streamed", "stored", "astra")
MODELS = ("joseph", "length")


def build_matrix(
    geometry: Geometry,
    grid: Grid,
    projector: str = "streamed",
    model: str = "joseph",
    slices: range | None = None,
) -> SystemMatrix:
    """The matrix of one slice; for a cone beam, that of `slices`, by default one for each row."""
    check_choice("projector", projector, PROJECTORS)
    check_choice("model", model, MODELS)
    geometry.check_grid(grid)
    exact_lengths = model == "length"
    if isinstance(geometry, ConeBeam):
        from recon.projector.cone import ConeMatrix

        if projector != "streamed":
            raise InputError(f"--projector {projector} cannot do a cone beam. Leave it out.")
        return ConeMatrix(geometry, grid, slices, exact_lengths)
    if projector == "astra":
        from recon.projector.astra import AstraMatrix

        return AstraMatrix(geometry, grid, exact_lengths)

    from recon.projector.streamed import StreamedMatrix

    streamed = StreamedMatrix(geometry, grid, exact_lengths)
    if projector == "streamed":
        return streamed

    from recon.projector.stored import StoredMatrix

    stored = StoredMatrix(streamed.tocsr(), streamed.image_shape, streamed.data_shape)
    stored.geometry, stored.grid = geometry, grid
    return stored
