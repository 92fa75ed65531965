"""A phantom made from a user's image or volume."""

from dataclasses import dataclass

import numpy as np

from phantoms.phantom import heights, sub_samples
from recon.arrays import Array
from recon.geometry import Grid


@dataclass(frozen=True, eq=False)
class VoxelPhantom:
    """(z, y, x), centred on the axis, and constant within each voxel. One slice has no end in z.

    Its values serve as attenuation and as activity alike.
    """

    volume: Array
    voxel_size: float
    spacing: float
    regions: tuple[()] = ()
    edge: None = None

    @property
    def radius(self) -> float:
        rows, columns = np.nonzero(self.volume.any(axis=0))
        y, x = (
            np.abs(at - (n - 1) / 2) + 0.5
            for at, n in zip((rows, columns), self.volume.shape[1:], strict=True)
        )
        return float(np.hypot(x, y).max()) * self.voxel_size

    @property
    def height(self) -> float:
        return len(self.volume) * self.spacing if len(self.volume) > 1 else 0.0

    def render(
        self,
        grid: Grid,
        rows: int = 1,
        spacing: float | None = None,
        samples: int = 4,
        *,
        activity: bool = False,
    ) -> Array:
        def overlap(centers: Array, shifts: Array, size: float, count: int) -> Array:
            """(new voxel, old voxel): the share of the new one's samples in the old one."""
            old = np.floor((centers[:, None] + shifts) / size + count / 2)
            return (old[..., None] == np.arange(count)).mean(axis=1)

        depth, height, width = self.volume.shape
        shifts = sub_samples(samples) * grid.voxel_size
        z = heights(rows, spacing or grid.voxel_size) * (depth > 1)
        planes = np.tensordot(overlap(z, np.zeros(1), self.spacing, depth), self.volume, 1)
        down, across = (overlap(grid.x, shifts, self.voxel_size, n) for n in (height, width))
        return down @ planes @ across.T
