"""The proximal step of a roughness penalty within a box, solved in its dual.

It finds the x in the box with least  sum (x - v)^2 / (2 steps) + penalty(x).  The dual r has a
value for each pair of neighbours, and x = clip(z), where z = v - steps * strength * D'(w r).
Sweeps raise the dual one line of voxels at a time, in place, and carry on from the last call's.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from recon.arrays import Array
from recon.compute import batch, narrow, simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width
from recon.compute.threads import shares, thread_map
from recon.engines.problem.problem import Box
from recon.engines.terms.lattice import RUN, RUN_LANES, Lattice
from recon.engines.terms.penalty import VoxelSteps

# Sweeps in a step: this many times the root of the dual's condition number, within these limits.
_EFFORT, _FEWEST_SWEEPS, _MOST_SWEEPS = 0.65, 2, 16
_OVER_RELAXATION = 1.7  # Under 2, the limit for a step on the dual
# A block of this many rows, or planes, has all its sweeps while it is in cache.
_BLOCK = 8
# Keeps the dual of flat air from decaying to subnormal numbers, which are slow.
_TINY = 1e-30
_ONE_LANE = simd.width(1)


class _Field(NamedTuple):
    """A flat batch. If all voxels share it, it is a short pattern that `mask` repeats."""

    values: Array
    mask: int

    @classmethod
    def of(cls, values: Array, lanes: int) -> "_Field":
        if len(values) > 1:
            spread = np.broadcast_to(values, (len(values), lanes))
            return cls(np.require(spread, requirements=["C", "W"]).ravel(), -1)
        return cls(np.resize(values, lanes + RUN), lanes - 1)


@inline
def _at(field: _Field, place: int, width: Width) -> Vector:
    return simd.load(field.values, place & field.mask, width)


class _Fields(NamedTuple):
    """Batches are taken flat, a line at a time, so one kernel serves every count of lanes."""

    lattice: Lattice
    lanes: int
    is_total_variation: bool
    strength: _Field
    delta: _Field
    sweeps: _Field
    lower: _Field
    upper: _Field
    dual_unit: _Field
    usual_step: _Field
    steps: Array  # As multiples of the usual one
    dual: Array  # (axis, element), with the middle axis last because it may be missing


class DualSweeps:
    """strength * Huber's function of each difference; or with no `delta`, total variation."""

    carried = ("dual",)

    def __init__(
        self,
        lattice: Lattice,
        strength: Array,
        delta: Array | None,
        box: Box,
        steps: VoxelSteps,
    ) -> None:
        (rows, lines, length), lanes = lattice.shape, strength.shape[1]
        self._strength, self._steps = strength[0], steps
        unit = np.maximum(
            (np.ones_like(strength) if delta is None else delta) / narrow.MOST_UNITS, _TINY
        )
        is_narrow = np.all(steps.usual * strength * unit < steps.negligible)
        held = np.int16 if is_narrow else strength.dtype
        self.dual = batch.full((2 + (lines > 1), rows * lines * length * lanes), 0, held)
        knee, condition = strength, np.full_like(strength, 100)
        if delta is not None:
            knee, condition = delta, 1 + 4 * sum(lattice.weights) * steps.usual * strength
        sweeps = np.nan_to_num(_EFFORT * np.sqrt(condition)).clip(_FEWEST_SWEEPS, _MOST_SWEEPS)
        sweeps = sweeps.round() * (strength > 0)
        self._sweeps = int(sweeps.max())
        self._fixed: list[Any] = [lattice, lanes, delta is None]
        self._fixed += [_Field.of(a, lanes) for a in (strength, knee, sweeps, *box, unit)]
        self._blocks = -(-rows // _BLOCK)
        self._line = length * lanes

    def forget(self, lane: int) -> None:
        self.dual[:, lane :: len(self._strength)] = 0

    def _fields(self) -> _Fields:
        usual = _Field.of(self._steps.usual, len(self._strength))
        return _Fields._make([*self._fixed, usual, self._steps.relative, self.dual])

    def step(self, origin: Array, gradient: Array, out: Array) -> Array:
        fields = self._fields()

        def begin(share: slice) -> None:
            _begin((share.start, share.stop), fields, origin, gradient, out)

        def sweep(parity: int, share: slice) -> None:
            flows = batch.full((2, self._line + fields.lanes), 0, out.dtype)
            _sweep((2 * share.start + parity, 2 * share.stop), self._sweeps, fields, out, flows)

        thread_map(begin, shares(self._blocks, out.size))
        for parity in (0, 1):  # A block moves the first row of the next.
            thread_map(partial(sweep, parity), shares((self._blocks + 1 - parity) // 2, out.size))
        return self.value(out)

    def value(self, x: Array) -> Array:
        """Of x, which this clips to the box."""
        fields, sums = self._fields(), np.zeros((self._blocks, self._line))

        def finish(share: slice) -> None:
            _finish((share.start, share.stop), fields, x, sums)

        thread_map(finish, shares(self._blocks, x.size))
        return sums.reshape(-1, fields.lanes).sum(axis=0) * self._strength


class _Line(NamedTuple):
    start: int
    length: int  # In elements
    below: int  # How far on each neighbouring line is, or 0 if there is none
    behind: int


@inline
def _first_line(fields: _Fields, block: int) -> int:
    return min(block * _BLOCK, fields.lattice.shape[0]) * fields.lattice.shape[1]


@inline
def _line(fields: _Fields, index: int) -> _Line:
    rows, lines, voxels = fields.lattice.shape
    length = voxels * fields.lanes
    below = lines * length if index < (rows - 1) * lines else 0
    return _Line(index * length, length, below, length if index % lines < lines - 1 else 0)


@inline
def _clipped(fields: _Fields, z: Array, line: _Line, at: int, away: int, width: Width) -> Vector:
    """x, at this element of the line `away` elements on. A NaN survives, and is reported."""
    place = line.start + away + at
    lower, upper = _at(fields.lower, place, width), _at(fields.upper, place, width)
    return simd.minimum(upper, simd.maximum(lower, simd.load(z, place, width)))


@inline
def _step(fields: _Fields, place: int, width: Width) -> Vector:
    return narrow.load(fields.steps, place, 1.0, width)


@inline
def _differences(
    fields: _Fields, z: Array, line: _Line, at: int, beside: int, width: Width
) -> tuple[Vector, Vector, Vector, Vector]:
    """x, and its rise along each axis of the dual."""
    here = _clipped(fields, z, line, at, 0, width)
    down = _clipped(fields, z, line, at, line.below, width) - here
    across = _clipped(fields, z, line, at + beside, 0, width) - here
    back = here - here
    if line.behind:
        back = _clipped(fields, z, line, at, line.behind, width) - here
    return here, down, across, back


@kernel
def _begin(blocks: tuple[int, int], fields: _Fields, x: Array, gradient: Array, z: Array) -> None:
    lines = fields.lattice.shape[1]
    for index in range(_first_line(fields, blocks[0]), _first_line(fields, blocks[1])):
        line, at = _line(fields, index), 0
        above = lines * line.length if index >= lines else 0
        while at < line.length:
            behind = above, fields.lanes * (at >= fields.lanes), line.length * (index % lines > 0)
            if at >= fields.lanes and at + RUN <= line.length:
                _begin_at(fields, x, gradient, z, line.start, at, behind, RUN_LANES)
                at += RUN
            else:
                _begin_at(fields, x, gradient, z, line.start, at, behind, _ONE_LANE)
                at += 1


@inline
def _begin_at(
    fields: _Fields,
    x: Array,
    gradient: Array,
    z: Array,
    start: int,
    at: int,
    behind: tuple[int, int, int],
    width: Width,
) -> None:
    place, (down, back, across) = start + at, fields.lattice.weights
    flow, unit = simd.zeros(z, width), _at(fields.dual_unit, at, width)
    for axis in range(len(fields.dual)):
        own = axis * fields.dual.shape[1] + place
        net = narrow.load(fields.dual, own, unit, width)
        if behind[axis]:
            net = net - narrow.load(fields.dual, own - behind[axis], unit, width)
        flow = simd.fma(net, (down, across, back)[axis], flow)
    descent = flow * _at(fields.strength, at, width) - simd.load(gradient, place, width)
    step = _step(fields, place, width) * _at(fields.usual_step, at, width)
    simd.store(z, place, simd.fma(descent, step, simd.load(x, place, width)))


@kernel
def _sweep(blocks: tuple[int, int], sweeps: int, fields: _Fields, z: Array, flows: Array) -> None:
    """Every other block. `flows` holds what each voxel of a line gains, and what it loses to the
    one before."""
    lanes, weights = fields.lanes, fields.lattice.weights
    most = max(weights[0], weights[1])
    # A bound on the curvature of one line's dual.
    reach = 4 * weights[2] + weights[0] + weights[1] + most
    if fields.is_total_variation:
        reach = 4 * weights[2] + weights[0] ** 2 + weights[1] + most**2
    for turn in range((blocks[1] - blocks[0] + 1) // 2 * sweeps):
        block, sweep = blocks[0] + 2 * (turn // sweeps), turn % sweeps
        for index in range(_first_line(fields, block), _first_line(fields, block + 1)):
            line = _line(fields, index)
            inner = (line.length - lanes) // RUN * RUN
            for at in range(0, inner, RUN):
                _ascend(fields, z, flows, line, at, lanes, (reach, sweep), RUN_LANES)
            for at in range(inner, line.length):
                beside = lanes * (at < line.length - lanes)
                _ascend(fields, z, flows, line, at, beside, (reach, sweep), _ONE_LANE)
            for at in range(0, inner, RUN):
                _settle(fields, z, flows, line, at, RUN_LANES)
            for at in range(inner, line.length):
                _settle(fields, z, flows, line, at, _ONE_LANE)


@inline
def _ascend(
    fields: _Fields,
    z: Array,
    flows: Array,
    line: _Line,
    at: int,
    beside: int,
    stage: tuple[float, int],
    width: Width,
) -> None:
    reach, sweep = stage
    place, dual, weights = line.start + at, fields.dual, fields.lattice.weights
    _, down, across, back = _differences(fields, z, line, at, beside, width)
    step_below = _step(fields, place + line.below, width)
    step_behind = _step(fields, place + line.behind, width)
    longest = simd.maximum(_step(fields, place, width), _step(fields, place + beside, width))
    longest = simd.maximum(longest, simd.maximum(step_below, step_behind))
    strength = _at(fields.strength, at, width) * _at(fields.usual_step, at, width)
    size, unit = dual.shape[1], _at(fields.dual_unit, at, width)

    old = narrow.load(dual, place, unit, width), narrow.load(dual, size + place, unit, width)
    old_back = narrow.load(dual, 2 * size + place, unit, width) if line.behind else back
    if fields.is_total_variation:
        gain = _OVER_RELAXATION / simd.maximum(longest * strength * reach, _TINY)
        down = simd.fma(down * weights[0], gain, old[0])
        across, back = simd.fma(across, gain, old[1]), simd.fma(back, gain, old_back)
        shrink = 1 / simd.sqrt(simd.maximum(down * down + across * across + back * back, 1.0))
        down, across, back = down * shrink, across * shrink, back * shrink
    else:
        gain = _OVER_RELAXATION / simd.fma(longest * strength, reach, 1.0)
        delta = _at(fields.delta, at, width)
        down, across = _towards(old[0], down, gain, delta), _towards(old[1], across, gain, delta)
        back = _towards(old_back, back, gain, delta)

    # A lane that has had its own count of sweeps stays, so it does not depend on its batch.
    live = simd.minimum(simd.above(_at(fields.sweeps, at, width) - sweep, 0.0), 1.0)
    down, across = (down - old[0]) * live, (across - old[1]) * live
    narrow.store(dual, place, unit, old[0] + down)
    narrow.store(dual, size + place, unit, old[1] + across)
    flow, sideways = down * strength * weights[0], across * strength
    _subtract(z, place + line.below, flow * step_below, width)
    if line.behind:
        back = (back - old_back) * live
        narrow.store(dual, 2 * size + place, unit, old_back + back)
        _subtract(z, place + line.behind, back * strength * step_behind, width)
        flow = simd.fma(back, strength, flow)
    simd.store(flows, at, flow + sideways)
    simd.store(flows, flows.shape[1] + fields.lanes + at, sideways)


@inline
def _towards(old: Vector, difference: Vector, gain: Vector, delta: Vector) -> Vector:
    new = simd.fma(difference - old + _TINY, gain, old)
    return simd.minimum(simd.maximum(new, 0.0 - delta), delta)


@inline
def _subtract(z: Array, place: int, amount: Vector, width: Width) -> None:
    simd.store(z, place, simd.load(z, place, width) - amount)


@inline
def _settle(fields: _Fields, z: Array, flows: Array, line: _Line, at: int, width: Width) -> None:
    loss = simd.load(flows, flows.shape[1] + at, width) - simd.load(flows, at, width)
    _subtract(z, line.start + at, loss * _step(fields, line.start + at, width), width)


@kernel
def _finish(blocks: tuple[int, int], fields: _Fields, z: Array, totals: Array) -> None:
    lines, lanes = fields.lattice.shape[1], fields.lanes
    for index in range(_first_line(fields, blocks[0]), _first_line(fields, blocks[1])):
        line, sums = _line(fields, index), totals[index // (_BLOCK * lines)]
        inner = (line.length - lanes) // RUN * RUN
        for at in range(0, inner, RUN):
            _finish_at(fields, z, sums, line, at, lanes, RUN_LANES)
        for at in range(inner, line.length):
            _finish_at(fields, z, sums, line, at, lanes * (at < line.length - lanes), _ONE_LANE)


@inline
def _finish_at(
    fields: _Fields, z: Array, sums: Array, line: _Line, at: int, beside: int, width: Width
) -> None:
    here, down, across, back = _differences(fields, z, line, at, beside, width)
    simd.store(z, line.start + at, here)
    weight = fields.lattice.weights[0]
    if fields.is_total_variation:
        down = down * weight
        cost = simd.sqrt(down * down + across * across + back * back)
    else:
        delta = _at(fields.delta, at, width)
        cost = _huber(down, delta) * weight + _huber(across, delta) + _huber(back, delta)
    simd.store(sums, at, simd.load(sums, at, width) + simd.widen(cost))


@inline
def _huber(difference: Vector, delta: Vector) -> Vector:
    size = simd.absolute(difference)
    pull = simd.minimum(size, delta)
    return pull * (size - 0.5 * pull)
