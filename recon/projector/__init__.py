"""System matrices, built from a geometry."""

from recon.errors import check_choice
from recon.geometry import Geometry, Grid
from recon.projector.matrix import SystemMatrix

PROJECTORS = ("streamed", "stored", "astra")
MODELS = ("joseph", "length")


def build_matrix(
    geometry: Geometry, grid: Grid, projector: str = "streamed", model: str = "joseph"
) -> SystemMatrix:
    check_choice("projector", projector, PROJECTORS)
    check_choice("model", model, MODELS)
    geometry.check_grid(grid)
    exact_lengths = model == "length"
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
