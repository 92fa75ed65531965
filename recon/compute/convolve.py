"""Convolution along the lines of (line, element, lane), by Fourier transforms."""

import numpy as np
import scipy.fft

from recon.arrays import Array, spans
from recon.compute import batch, fft, simd
from recon.compute.fft import LINES, POINT, WHOLE_POINT, Plan
from recon.compute.jit import kernel
from recon.compute.threads import shares, thread_map

_LINES_AT_ONCE = 4 * batch.MAX_LANES


class Convolution:
    """Lines are padded with zeros to `length`, and wrap round there.

    Where batches are never more than `one_lane` wide, neighbouring lines fill the vectors instead,
    which is several times faster and rounds differently.
    """

    def __init__(self, least_length: int, one_lane: bool) -> None:
        self._one_lane = one_lane
        self.length = (
            fft.fast_length(least_length)
            if one_lane
            else scipy.fft.next_fast_len(least_length, real=True)
        )
        self.frequencies = scipy.fft.rfftfreq(self.length)

    def apply(
        self,
        source: Array,
        response: Array,
        out: Array,
        left: int = 0,
        weights: Array | None = None,
    ) -> None:
        """`response` is real, and (frequency, lane or 1). `source`, times `weights` (line or 1,
        element), starts at element `left` of `out`. The two may be one array."""
        response = response.astype(source.dtype)
        if self._one_lane and source.shape[2] == 1:
            self._across_lines(source[..., 0], response[:, 0], out[..., 0], left, weights)
            return
        _, count, lanes = source.shape

        def run(part: slice) -> None:
            padded = np.zeros((part.stop - part.start, self.length, lanes), source.dtype)
            factors = 1 if weights is None else batch.cut(weights, part, len(source))[..., None]
            np.multiply(source[part], factors, out=padded[:, left : left + count])
            spectrum = scipy.fft.rfft(padded, axis=1)
            spectrum *= response
            out[part] = scipy.fft.irfft(spectrum, self.length, axis=1)[:, : out.shape[1]]

        thread_map(run, spans(len(out), max(1, _LINES_AT_ONCE // lanes)))

    def _across_lines(
        self, source: Array, response: Array, out: Array, left: int, weights: Array | None
    ) -> None:
        dtype, plan = source.dtype, fft.make_plan(self.length, source.dtype)
        gains = np.empty(self.length, dtype)
        gains[plan.places // POINT] = np.r_[response, response[-2:0:-1]] / self.length
        factors = np.ones((1, source.shape[1]), dtype) if weights is None else weights

        def run(groups: slice) -> None:
            span = groups.start * LINES, min(groups.stop * LINES, len(source))
            _convolve(span, plan, source, factors, left, gains, out, fft.make_buffers(plan, dtype))

        thread_map(run, shares(-(-len(source) // LINES), source.size))


@kernel
def _convolve(
    span: tuple[int, int],
    plan: Plan,
    source: Array,
    weights: Array,
    left: int,
    gains: Array,
    out: Array,
    buffers: tuple[Array, Array, Array],
) -> None:
    """The response is real and even, so the two real lines in a complex one do not mix."""
    (lines, points, _), count = buffers, source.shape[1]
    for top in range(span[0], span[1], LINES):
        for member in range(LINES):
            line, present = lines[member], top + member < span[1]
            line[: left if present else len(line)] = 0
            line[left + count : left + count + POINT] = 0
            if present:
                values, factors = source[top + member], weights[(top + member) % len(weights)]
                placed = line[left:]
                for element in range(count):
                    placed[element] = values[element] * factors[element]
        fft.exchange(lines, left + count, 0, points, True)
        fft.transform(plan, points, False)
        for point in range(len(gains)):
            value = simd.load(points, point * POINT, WHOLE_POINT)
            simd.store(points, point * POINT, value * gains[point])
        fft.transform(plan, points, True)
        fft.exchange(lines, out.shape[1], 0, points, False)
        for member in range(min(LINES, span[1] - top)):
            line, target = lines[member], out[top + member]
            for element in range(len(target)):
                target[element] = line[element]
