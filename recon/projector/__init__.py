"""System matrices, built from a geometry."""

from recon.errors import InputError, check_choice
from recon.geometry import ConeBeam, Geometry, Grid, ParallelBeam
from recon.projector.matrix import SystemMatrix

PROJECTORS = ("streamed", "stored", "astra")
MODELS = ("auto", "fourier", "joseph", "length")
# With fewer voxels times views than this, rays through a batch of slices are the faster.
_WORTH_A_TRANSFORM = 1 << 20


def settle_model(model: str, projector: str, geometry: Geometry, size: int) -> str:
    """The model itself, or for "auto" the fastest on a grid of this size."""
    check_choice("projector", projector, PROJECTORS)
    check_choice("model", model, MODELS)
    can_transform = isinstance(geometry, ParallelBeam) and projector == "streamed"
    if model == "fourier" and not can_transform:
        raise InputError(
            "--model fourier needs a parallel beam and the default --projector. Leave it out."
        )
    if model != "auto":
        return model
    is_large = size**2 * geometry.views >= _WORTH_A_TRANSFORM
    return "fourier" if can_transform and is_large else "joseph"


def build_matrix(
    geometry: Geometry,
    grid: Grid,
    projector: str = "streamed",
    model: str = "joseph",
    slices: range | None = None,
) -> SystemMatrix:
    """The matrix of one slice; for a cone beam, that of `slices`, by default one for each row."""
    model = settle_model(model, projector, geometry, grid.size)
    geometry.check_grid(grid)
    if model == "fourier":
        from recon.projector.fourier.matrix import FourierMatrix

        return FourierMatrix(geometry, grid)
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
