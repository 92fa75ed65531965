import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recon.compute import fft
from recon.compute.convolve import Convolution
from tests.support import relative_error


@given(st.integers(1, 6000), st.sampled_from([np.float32, np.float64]))
def test_the_transform_and_its_adjoint_are_numpys(least, dtype):
    length = fft.fast_length(least)
    assert least <= length <= max(1.25 * least, least + 16)
    plan, rounding = fft.make_plan(length, np.dtype(dtype)), 8 * np.finfo(dtype).eps
    points = np.random.default_rng(least).normal(size=(length, 2, fft.LANES)).astype(dtype)
    lines = points[:, 0] + 1j * points[:, 1].astype(float)
    fft.transform(plan, points.ravel(), False)
    spectra = (points[:, 0] + 1j * points[:, 1])[plan.places // fft.POINT]
    assert relative_error(spectra, np.fft.fft(lines, axis=0)) < rounding
    fft.transform(plan, points.ravel(), True)
    assert relative_error(points[:, 0] + 1j * points[:, 1], length * lines) < rounding


@pytest.mark.parametrize("one_lane", [False, True])
@given(st.integers(1, 40), st.integers(1, 70), st.integers(0, 20), st.integers(0, 20))
def test_a_convolution_is_the_direct_sum(one_lane, lines, count, left, right):
    random, width = np.random.default_rng(0), left + count + right
    source, weights = random.normal(size=(lines, count, 1)), random.random((lines, count))
    convolution, out = Convolution(width + 3, one_lane), np.empty((lines, width, 1))
    response = 3 + 2 * np.cos(2 * np.pi * convolution.frequencies)[:, None]
    convolution.apply(source, response, out, left, weights)
    padded = np.pad(source[..., 0] * weights, ((0, 0), (left + 1, right + 1)))
    wanted = [np.convolve(line, [1, 3, 1], "valid") for line in padded]
    np.testing.assert_allclose(out[..., 0], wanted, atol=1e-12)
