"""Each metric against a value worked out by hand."""

import math

import numpy as np
import pytest
from scipy import ndimage, stats

from phantoms import Edge, Phantom, ellipse
from recon import Grid
from recon.quality.metrics import image as metrics
from recon.quality.metrics.ensemble import bias_and_variance, mean_of
from recon.quality.truth import Truth


def test_rmse_psnr_and_ssim_of_a_shifted_ramp():
    truth = np.broadcast_to(np.linspace(0, 2e-5, 7), (1, 7, 7))
    scores = metrics.fidelity(truth + 2e-6, truth)
    assert scores["rmse"] == pytest.approx(2e-6)
    assert scores["psnr"] == pytest.approx(20)
    # One window, equal structure: only the luminance term, with means 0.5 and 0.6 of the range.
    assert scores["ssim"] == pytest.approx((2 * 0.5 * 0.6 + 1e-4) / (0.25 + 0.36 + 1e-4))


def test_bias_noise_contrast_recovery_and_cnr():
    truth = np.array([[[2.0, 2, 2, 2, 8, 8]]])
    masks = {"background": truth == 2, "hot": truth == 8}
    found = np.array([[[2.0, 3, 2, 3, 6, 6.5]]])
    scores = metrics.regional(found, Truth(truth, Grid(6), masks, {"hot": "background"}))
    wanted = {
        "bias_background": 0.5,
        "bias_hot": -1.75,
        "noise": 0.5,
        "crc_hot": 1.5 / 3,
        "cnr_hot": 7.5,
    }
    wanted |= {"rmse_background": math.sqrt(0.5), "rmse_hot": math.sqrt(6.25 / 2)}
    assert scores == pytest.approx(wanted)


@pytest.mark.parametrize("sigma", [0.8, 2.0])
@pytest.mark.parametrize("contrast", [1e-3, -40])
def test_edge_resolution_is_the_width_of_a_known_blur(sigma, contrast):
    grid, edge = Grid(160, 0.5), Edge((5, -3), 20, 10)
    disc = Phantom((ellipse(contrast, edge.center, (20, 20)),)).render(grid, samples=8)[0]
    blurred = ndimage.gaussian_filter(disc, sigma / 0.5) + 3
    wanted = 2.3548 * math.hypot(sigma, 0.5 / math.sqrt(12))
    assert metrics.edge_resolution(blurred, grid, edge) == pytest.approx(wanted, rel=0.01)
    assert (
        metrics.edge_resolution(np.random.default_rng(0).normal(size=(160, 160)), grid, edge)
        is None
    )
    assert metrics.edge_resolution(np.ones((160, 160)), grid, edge) is None


def test_matthews_correlation():
    wanted = np.array([1] * 8 + [0] * 4, bool)
    found = metrics.segment(np.array([0.9, 1, 1.1, 1, 1, 1, 0.1, -7, 1, 0, 0.2, 0]))
    assert metrics.matthews(found, wanted) == pytest.approx(
        (6 * 3 - 1 * 2) / math.sqrt(7 * 8 * 4 * 5)
    )


def test_roughness_is_the_noise_of_a_flat_object():
    volume = np.pad(
        np.random.default_rng(0).normal(5, 0.1, (1, 100, 100)), ((0, 0), (9, 9), (9, 9))
    )
    assert metrics.roughness(volume) == pytest.approx(0.1, rel=0.05)


def test_the_interval_of_a_mean_is_students():
    values = [3.0, 5, 4, 9]
    estimate, interval = mean_of(values), stats.ttest_1samp(values, 0).confidence_interval()
    assert (estimate.value - estimate.margin, estimate.value + estimate.margin) == pytest.approx(
        interval
    )


def test_intervals_for_bias_and_variance_cover_the_true_values():
    random, covered = np.random.default_rng(0), []
    for _ in range(300):
        found = bias_and_variance(random.normal(1.3, 0.5, (8, 200)), np.ones(200))
        pairs = (found["squared_bias"], 0.09), (found["variance"], 0.25)
        covered.append(
            [abs(estimate.value - wanted) <= estimate.margin for estimate, wanted in pairs]
        )
    assert ((np.mean(covered, axis=0) > 0.91) & (np.mean(covered, axis=0) < 1)).all()
