"""The element-wise steps of a pass, fused. In NumPy they would cost as much as the projections.

Each is run by `vectorwise`, which adds its last two arguments.
"""

from recon.arrays import Array
from recon.compute import narrow, simd
from recon.compute.jit import kernel
from recon.compute.simd import Width
from recon.engines.terms.data import LEAST_COUNTS, passed_counts


@kernel
def dual_residual(
    is_poisson: bool,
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
    """Relax towards p, and replace p with (f'(2p - relaxed) - dual) / roots.

    `measured` holds the counts, or for least squares the line integrals.
    """
    for ray in range(len(p)):
        at, root = ray * len(lanes), simd.load_row(roots, ray, lanes)
        now, before = simd.load(p, at, lanes), simd.load(relaxed, at, lanes)
        simd.store(relaxed, at, simd.fma(now - before, simd.load_row(relaxation, 0, lanes), before))
        ahead, y, weight = now + (now - before), simd.load_row(measured, ray, lanes), root * root
        slope = ahead - y
        if is_poisson:
            passed = passed_counts(ahead, simd.load_row(blank, ray, lanes))
            mean = passed + simd.load_row(stray, ray, lanes) + LEAST_COUNTS
            slope = passed / mean * (y - mean)
            # Where Fisher's information exceeds the weight, a full step would overshoot.
            weight = simd.maximum(weight, passed / mean * passed)
        simd.store(p, at, (slope - simd.load(dual, at, lanes)) * (root / (weight + LEAST_COUNTS)))


@kernel
def weigh(
    residual: Array, move: Array, roots: Array, valid: Array, sums: Array, lanes: Width
) -> None:
    """Sum move * residual and move^2 on good rays, and put move * roots in the residual."""
    rise = size = simd.zeros(sums, lanes)
    for ray in range(len(move)):
        at = ray * len(lanes)
        value = simd.load(move, at, lanes) * simd.load_row(valid, ray, lanes)
        rise = rise + simd.widen(value * simd.load(residual, at, lanes))
        size = size + simd.widen(value * value)
        simd.store(residual, at, value * simd.load_row(roots, ray, lanes))
    simd.store(sums, 0, rise)
    simd.store(sums, len(lanes), size)


@kernel
def weighted_square(values: Array, weights: Array, sums: Array, lanes: Width) -> None:
    total = simd.zeros(sums, lanes)
    for at in range(0, values.size, len(lanes)):
        value = simd.load(values, at, lanes)
        total = total + simd.widen(value * narrow.load(weights, at, 1.0, lanes) * value)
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


@kernel
def smooth_lines(values: Array, taps: Array, out: Array) -> None:
    """Along (line, column, lane), reflected at the ends. This one is not run by `vectorwise`."""
    (_, columns, lanes), reach = values.shape, len(taps) // 2
    for line in range(len(values)):
        source, target = values[line].reshape(-1), out[line].reshape(-1)
        target[:] = 0
        for tap in range(len(taps)):
            shift, weight = tap - reach, taps[tap]
            first, stop = max(0, -shift), min(columns, columns - shift)
            inner, moved = target[first * lanes : stop * lanes], source[(first + shift) * lanes :]
            for at in range(len(inner)):
                inner[at] += weight * moved[at]
            for past in range(abs(shift)):
                column = first - 1 - past if shift < 0 else stop + past
                mirror = past if shift < 0 else columns - 1 - past
                for lane in range(lanes):
                    target[column * lanes + lane] += weight * source[mirror * lanes + lane]
