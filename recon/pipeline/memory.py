"""How many slices to solve at once."""

from recon.compute.batch import LANE_COUNTS, lanes_for
from recon.compute.memory import available_bytes
from recon.engines.choice import Choice
from recon.errors import InputError
from recon.geometry import Geometry, Grid
from recon.units import format_bytes, parse_bytes

_SHARE_OF_FREE = 0.7
_INTERPRETER = 300e6
_BYTES_PER_RAY = 80  # Tracing a ray, and its tables for the matrix and the subsets
_PREPARATION_ARRAYS = 6


def slab_rows(
    geometry: Geometry,
    grid: Grid,
    choice: Choice,
    rows: int,
    halo: int,
    itemsize: int,
    memory: float | str | None,
    coupled: bool,
) -> int:
    limit = _SHARE_OF_FREE * available_bytes() + _INTERPRETER
    if memory is not None:
        limit = parse_bytes("memory", memory)
    voxels, rays = grid.size**2, geometry.views * geometry.columns
    rays_per_pixel = max(1.0, geometry.pitch / geometry.magnification / grid.voxel_size)
    images, sinograms = choice.method.arrays

    def needed(slices: int, lanes: int) -> float:
        solving = lanes * ((images + 1) * voxels + (sinograms + 2) * rays)
        preparing = _PREPARATION_ARRAYS * min(rows, slices + 2 * halo) * rays
        return (
            _INTERPRETER
            + _BYTES_PER_RAY * rays * rays_per_pixel
            + itemsize * max(solving, preparing)
        )

    if coupled:
        options = {rows: needed(rows, 2 * rows)}
    else:
        sizes = (min(rows, lanes) for lanes in LANE_COUNTS)
        options = {size: needed(size, lanes_for(size)) for size in sizes}
    if fitting := [size for size, need in options.items() if need <= limit]:
        return max(fitting)
    remedy = "fewer --rows" if coupled else "--bin 2, a smaller --size, --no-pad"
    raise InputError(
        f"This job needs about {format_bytes(min(options.values()))} of memory, and may use "
        f"{format_bytes(limit)}. Use {remedy} or a higher --memory."
    )
