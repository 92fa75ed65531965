"""A slice's matrix as that of a volume, for a penalty that couples the slices."""

from recon.arrays import Array
from recon.projector.matrix import SystemMatrix


class StackedMatrix(SystemMatrix):
    """The same 2-D matrix on each slice: from (z, y, x) to (view, row, column)."""

    couples_slices = True

    def __init__(self, plane: SystemMatrix, slices: int) -> None:
        views, *across = plane.data_shape
        super().__init__((slices, *plane.image_shape), (views, slices, *across))
        self.plane, self.slices = plane, slices
        for trait in ("geometry", "grid", "can_filter_back", "nonnegative", "ringing"):
            setattr(self, trait, getattr(plane, trait))

    def _project(self, image: Array, data: Array, adjoint: bool) -> None:
        if adjoint:
            self.plane.by_batches(self.plane.adjoint_batch, data.swapaxes(0, 1), image)
        else:
            self.plane.by_batches(self.plane.forward_batch, image, data.swapaxes(0, 1))

    def _block(self, views: Array) -> "StackedMatrix":
        return StackedMatrix(self.plane.block(views), self.slices)

    def squared_entries(self) -> float:
        return self.plane.squared_entries() * self.slices
