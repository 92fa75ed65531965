"""One view of a parallel-hole camera. Volumes are (y, x, z), so that z fills the vectors."""

import math

from recon.arrays import Array
from recon.compute import simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector

LANES = 16
_Z = simd.width(LANES)
# Empty pixels around a plane, for blur to spread into.
BORDER = 8


@inline
def _sample(volume: Array, at: int, down: int, across: int, weights: tuple[float, ...]) -> Vector:
    total = simd.load(volume, at, _Z) * weights[0]
    total = simd.fma(simd.load(volume, at + across, _Z), weights[1], total)
    total = simd.fma(simd.load(volume, at + down, _Z), weights[2], total)
    return simd.fma(simd.load(volume, at + down + across, _Z), weights[3], total)


@inline
def _add(target: Array, at: int, value: Vector, weight: float) -> None:
    simd.store(target, at, simd.fma(value, weight, simd.load(target, at, _Z)))


@kernel
def sweep_depths(
    volume: Array,
    opacity: Array,
    frame: tuple[float, float, float, float],
    depth_levels: Array,
    path: Array,
    levels: Array,
    adjoint: bool,
) -> None:
    """Between the volume and planes sorted by how much blur they need, attenuating on the way.

    `volume` and `opacity` (attenuation times voxel size) have a border of one voxel. `frame` is
    cos, sin, and the first ray's offset and the rays' spacing in voxels. Depths run away from the
    camera, and each is shared between the two levels about its `depth_levels`.
    """
    cos, sin, first, spacing = frame
    size, across = len(volume), volume.shape[2]
    down, middle = size * across, (size - 1) / 2
    line, plane = levels.shape[2], levels.shape[1] * levels.shape[2]
    for depth in range(len(depth_levels)):
        level = int(depth_levels[depth])
        upper = depth_levels[depth] - level
        away = depth - (len(depth_levels) - 1) / 2
        for ray in range(len(path)):
            offset = first + ray * spacing
            column, row = middle + offset * cos + away * sin, middle - offset * sin + away * cos
            if not (0 < column < size - 1 and 0 < row < size - 1):
                continue
            j, i = math.floor(column), math.floor(row)
            u, v = column - j, row - i
            weights = (1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v
            for z in range(0, across, LANES):
                at = i * down + j * across + z
                # A sample is attenuated by all that is nearer, and by half of itself.
                before = simd.load(path, ray * across + z, _Z)
                own = _sample(opacity, at, down, across, weights)
                simd.store(path, ray * across + z, before + own)
                passed = simd.exp(simd.maximum(-0.5 * own - before, -60.0))
                place = level * plane + (ray + 1) * line + BORDER + z
                if adjoint:
                    value = simd.load(levels, place, _Z) * (1 - upper)
                    value = simd.fma(simd.load(levels, place + plane, _Z), upper, value) * passed
                    _add(volume, at, value, weights[0])
                    _add(volume, at + across, value, weights[1])
                    _add(volume, at + down, value, weights[2])
                    _add(volume, at + down + across, value, weights[3])
                else:
                    value = _sample(volume, at, down, across, weights) * passed
                    _add(levels, place, value, 1 - upper)
                    _add(levels, place + plane, value, upper)


@inline
def _spread(source: Array, at: int, stride: int, variance: float) -> Vector:
    sides = simd.load(source, at - stride, _Z) + simd.load(source, at + stride, _Z)
    return simd.fma(sides, variance / 2, simd.load(source, at, _Z) * (1 - variance))


@kernel
def blur_levels(
    levels: Array, variances: tuple[float, float], scratch: Array, rows: int, adjoint: bool
) -> None:
    """Add each level, blurred once more, to the one below it; for the adjoint, to the one above.

    So level n reaches level 0 blurred n times. The first and last lines of a plane stay 0, which
    keeps the blur symmetric, as does its reflection at the first and last of the `rows`.
    """
    count, lines, line = levels.shape
    for step in range(1, count):
        source, target = (step - 1, step) if adjoint else (count - step, count - step - 1)
        for at in range(line, (lines - 1) * line, LANES):
            simd.store(scratch, at, _spread(levels, source * lines * line + at, line, variances[0]))
        for ray in range(lines):
            scratch[ray, BORDER - 1] = scratch[ray, BORDER]
            scratch[ray, BORDER + rows] = scratch[ray, BORDER + rows - 1]
        for at in range(line, (lines - 1) * line, LANES):
            _add(levels, target * lines * line + at, _spread(scratch, at, 1, variances[1]), 1.0)
