"""An image as the penalties' kernels see it: lines of voxels, with neighbours along three axes."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from recon.arrays import Array, spans
from recon.compute import simd
from recon.compute.jit import inline
from recon.compute.simd import Vector, Width
from recon.compute.threads import thread_map
from recon.engines.problem.problem import Problem

_ELEMENTS_PER_TASK = 1 << 16
# A batch of one lane fills its vectors with this many voxels of a line instead.
RUN = 8
RUN_LANES = simd.width(RUN)

Rows = tuple[int, int]
Place = tuple[int, int, int]


class Lattice(NamedTuple):
    shape: tuple[int, int, int]  # A 2-D image has a middle axis of length 1
    weights: tuple[float, float, float]  # 0 along an axis of length 1


def neighbours(lattice: Lattice, *batches: Array) -> Iterator[tuple[Any, ...]]:
    """For each axis, its weight and views of the batches that have it first."""
    images = [one.reshape(*lattice.shape, -1) for one in batches]
    for axis, weight in enumerate(lattice.weights):
        yield weight, *(np.moveaxis(image, axis, 0) for image in images)


def lattice_of(problem: Problem) -> Lattice:
    sizes = problem.matrix.image_shape
    a, b, c = sizes if len(sizes) == 3 else (sizes[0], 1, math.prod(sizes[1:]))
    first = float((*problem.axis_weights, 1.0)[0])
    return Lattice((int(a), int(b), int(c)), (first * (a > 1), float(b > 1), float(c > 1)))


def over_voxels(work: Callable[..., None], lattice: Lattice, x: Array, *arguments: Any) -> Array:
    """Run a kernel that calls `walk`, on all threads. Returns its sum for each lane of x."""
    lanes, rows = x.shape[1], lattice.shape[0]
    sums, width = np.zeros((rows, lanes)), simd.width(lanes)
    most = max(1, _ELEMENTS_PER_TASK * min(lanes, 4) // (math.prod(lattice.shape[1:]) * lanes))
    parts = [(part.start, part.stop) for part in spans(rows, most)]
    thread_map(lambda part: work(part, lattice, (x, *arguments), sums, width), parts)
    return sums.sum(axis=0)


@inline
def walk(
    visit: Callable[..., Vector],
    rows: Rows,
    lattice: Lattice,
    given: Any,
    sums: Array,
    lanes: Width,
) -> None:
    """Visit each voxel of these rows, and add up what `visit` returns."""
    for i in range(rows[0], rows[1]):
        total, runs = simd.zeros(sums, lanes), simd.zeros(sums, RUN_LANES)
        for j in range(lattice.shape[1]):
            k = 0
            while k < lattice.shape[2]:
                if len(lanes) == 1 and k > 0 and k + RUN < lattice.shape[2]:  # None is at an end.
                    runs = runs + visit((i, j, k), lattice, given, 1, RUN_LANES)
                    k += RUN
                else:
                    total = total + visit((i, j, k), lattice, given, len(lanes), lanes)
                    k += 1
        simd.store(sums, i * len(lanes), total + simd.total(runs))


@inline
def at_voxel(batch: Array, voxel: int, count: int, lanes: Width) -> Vector:
    """From a batch that may be shared, for a problem of `count` lanes."""
    if len(lanes) > count and len(batch) > 1:
        return simd.load(batch, voxel, lanes)
    return simd.load_row(batch, voxel, lanes)
