"""The element-wise steps of a pass, fused. In NumPy they would cost as much as the projections.

Each is run by `vectorwise`, which adds its last two arguments.
"""

from recon.arrays import Array
from recon.compute import simd
from recon.compute.jit import inline, kernel
from recon.compute.simd import Vector, Width

# Keep the mean counts, and their ratio to the measured ones, in range.
_DARKEST, _BRIGHTEST, _LEAST = -80.0, 40.0, 1e-30


@inline
def _passed(p: Vector, blank: Vector) -> Vector:
    """A NaN survives, and is reported."""
    return blank * simd.exp(simd.minimum(_BRIGHTEST, simd.maximum(_DARKEST, 0.0 - p)))


@kernel
def misfit(
    p: Array, counts: Array, blank: Array, stray: Array, valid: Array, sums: Array, lanes: Width
) -> None:
    """sum kl(y, m), as y (m / y - 1 - log(m / y)), which does not cancel when counts are high."""
    total = simd.zeros(sums, lanes)
    for ray in range(len(p)):
        y = simd.load_row(counts, ray, lanes)
        mean = _passed(simd.load_row(p, ray, lanes), simd.load_row(blank, ray, lanes))
        mean = mean + simd.load_row(stray, ray, lanes)
        counted = simd.minimum(y * (1 / _LEAST), 1.0)  # Where y is 0, the term is m.
        divisor = y + (1 - counted)
        share = simd.maximum(_LEAST, mean / divisor)
        term = (share - counted - counted * simd.quick_log(share)) * divisor
        total = total + simd.widen(term * simd.load_row(valid, ray, lanes))
    simd.store(sums, 0, total)


@kernel
def dual_residual(
    is_poisson: bool,
    out: Array,
    p: Array,
    relaxed: Array,
    relaxation: Array,
    dual: Array,
    roots: Array,
    measured: Array,
    blank: Array,
    stray: Array,
    _: Array,
    lanes: Width,
) -> None:
    """out = (f'(2p - relaxed) - dual) / roots, and then relax towards p.

    `measured` holds the counts, or for least squares the line integrals.
    """
    for ray in range(len(out)):
        at, root = ray * len(lanes), simd.load_row(roots, ray, lanes)
        now, before = simd.load(p, at, lanes), simd.load(relaxed, at, lanes)
        simd.store(relaxed, at, simd.fma(now - before, simd.load_row(relaxation, 0, lanes), before))
        ahead, y, weight = now + (now - before), simd.load_row(measured, ray, lanes), root * root
        slope = ahead - y
        if is_poisson:
            passed = _passed(ahead, simd.load_row(blank, ray, lanes))
            mean = passed + simd.load_row(stray, ray, lanes) + _LEAST
            slope = passed / mean * (y - mean)
            # Where Fisher's information exceeds the weight, a full step would overshoot.
            weight = simd.maximum(weight, passed / mean * passed)
        simd.store(out, at, (slope - simd.load(dual, at, lanes)) * (root / (weight + _LEAST)))


@kernel
def weigh(
    move: Array, residual: Array, roots: Array, valid: Array, sums: Array, lanes: Width
) -> None:
    """Sum move * residual and move^2 over the good rays, and multiply move by the roots."""
    rise = size = simd.zeros(sums, lanes)
    for ray in range(len(move)):
        at = ray * len(lanes)
        value = simd.load(move, at, lanes) * simd.load_row(valid, ray, lanes)
        rise = rise + simd.widen(value * simd.load(residual, at, lanes))
        size = size + simd.widen(value * value)
        simd.store(move, at, value * simd.load_row(roots, ray, lanes))
    simd.store(sums, 0, rise)
    simd.store(sums, len(lanes), size)


@kernel
def weighted_square(values: Array, weights: Array, sums: Array, lanes: Width) -> None:
    total = simd.zeros(sums, lanes)
    for at in range(0, values.size, len(lanes)):
        value = simd.load(values, at, lanes)
        total = total + simd.widen(value * simd.load(weights, at, lanes) * value)
    simd.store(sums, 0, total)


@kernel
def advance(target: Array, move: Array, length: Array, _: Array, lanes: Width) -> None:
    scale = simd.load_row(length, 0, lanes)
    for at in range(0, target.size, len(lanes)):
        simd.store(
            target, at, simd.fma(simd.load(move, at, lanes), scale, simd.load(target, at, lanes))
        )


@kernel
def relax(relaxed: Array, x: Array, relaxation: Array, _: Array, lanes: Width) -> None:
    scale = simd.load_row(relaxation, 0, lanes)
    for at in range(0, x.size, len(lanes)):
        before = simd.load(relaxed, at, lanes)
        simd.store(relaxed, at, simd.fma(simd.load(x, at, lanes) - before, scale, before))
