"""An image as the penalties' kernels see it: lines of voxels, with neighbours along three axes."""

import math
from typing import TYPE_CHECKING, NamedTuple

from recon.arrays import Array, spans
from recon.compute import simd
from recon.compute.jit import inline
from recon.compute.simd import Vector, Width

if TYPE_CHECKING:
    from recon.engines.problem import Problem

_ELEMENTS_PER_TASK = 1 << 16
# A batch of one lane fills its vectors with this many voxels of a line instead.
RUN = 8
RUN_LANES = simd.width(RUN)


class Lattice(NamedTuple):
    shape: tuple[int, int, int]  # A 2-D image has a middle axis of length 1
    weights: tuple[float, float, float]  # 0 along an axis of length 1


def lattice_of(problem: "Problem") -> Lattice:
    sizes = problem.matrix.image_shape
    a, b, c = sizes if len(sizes) == 3 else (sizes[0], 1, math.prod(sizes[1:]))
    first = float((*problem.axis_weights, 1.0)[0])
    return Lattice((int(a), int(b), int(c)), (first * (a > 1), float(b > 1), float(c > 1)))


def tasks(lattice: Lattice, lanes: int) -> list[tuple[int, int]]:
    rows = max(1, _ELEMENTS_PER_TASK * min(lanes, 4) // (math.prod(lattice.shape[1:]) * lanes))
    return [(part.start, part.stop) for part in spans(lattice.shape[0], rows)]


@inline
def starts_run(lattice: Lattice, k: int, lanes: Width) -> bool:
    """Whether the next `RUN` voxels of a line can go as one vector: none of them is at its end."""
    return len(lanes) == 1 and k > 0 and k + RUN < lattice.shape[2]


@inline
def at_voxel(batch: Array, voxel: int, count: int, lanes: Width) -> Vector:
    """From a batch that may be shared, for a problem of `count` lanes."""
    if len(lanes) > count and len(batch) > 1:
        return simd.load(batch, voxel, lanes)
    return simd.load_row(batch, voxel, lanes)
