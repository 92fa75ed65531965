"""From slices to batches, and back."""

import math
from dataclasses import dataclass

import numpy as np

from recon.arrays import Array, spans
from recon.compute import batch
from recon.projector.matrix import SystemMatrix


@dataclass(frozen=True)
class Packing:
    """Free slices go one to a lane, in batches as wide as the matrix likes. If the matrix
    `is_whole`, they are one long image, in one lane.

    Arrays of shape (slices or 1, elements or 1) become batches, which stay shared where they can.
    """

    matrix: SystemMatrix
    count: int
    is_whole: bool

    @property
    def parts(self) -> list[slice]:
        return spans(self.count, self.count if self.is_whole else self.matrix.widest_batch)

    def image(self, values: Array, dtype: np.dtype) -> Array:
        if values.size == 1 or not self.is_whole:
            return batch.pack(values, dtype)
        slices, *within = self.matrix.image_shape
        return batch.full((slices, math.prod(within)), values, dtype).reshape(-1, 1)

    def data(self, values: Array, dtype: np.dtype) -> Array:
        values = values.reshape(len(values), -1)
        if values.size == 1 or not self.is_whole:
            return batch.pack(values, dtype)
        views, rows, *_ = self.matrix.data_shape
        spread = np.broadcast_to(values, (rows, self.matrix.shape[0] // rows))
        by_view = spread.reshape(rows, views, -1).swapaxes(0, 1)
        return batch.full(by_view.shape, by_view, dtype).reshape(-1, 1)

    def unpack(self, batches: list[Array]) -> Array:
        if self.is_whole:
            return batches[0].reshape(self.matrix.image_shape).copy()
        volume = np.empty((self.count, *self.matrix.image_shape), batches[0].dtype)
        for part, x in zip(self.parts, batches, strict=True):
            batch.unpack(x, part.stop - part.start, volume.shape[1:], volume[part])
        return volume

    def per_slice(self, values: Array) -> Array:
        return values.repeat(self.count, axis=-1) if self.is_whole else values[..., : self.count]


def without_repeats(values: Array) -> Array:
    """Drop what does not vary, which makes row and column sums 32 times cheaper."""
    values = values.reshape(len(values), -1)
    if values.dtype == bool and values.all():
        return values[:1, :1]
    if (values == values[:1]).all():
        values = values[:1]
    return values[:, :1] if (values == values[:, :1]).all() else values
