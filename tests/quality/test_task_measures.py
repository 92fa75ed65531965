"""Noise power, edge transfer and detectability, each against a closed form."""

import numpy as np
import pytest
from scipy import ndimage, special, stats

import recon
from phantoms import Edge, Phantom, ellipse
from recon import Grid
from recon.quality.metrics.ensemble import jackknifed, mean_of
from recon.quality.metrics.observer import REACH, by_presence, channel_outputs, detectability
from recon.quality.metrics.spectra import EdgeProfile, largest_square, noise_power_spectrum
from recon.quality.simulation.lesions import Lesions, place_lesions
from tests.support import make_geometry, refused, simulation_of

GRID = Grid(96, 0.5)
LATTICE = np.array([(x + 0.25, y + 0.25) for x in range(-16, 17, 8) for y in range(-16, 17, 8)])


def noise(seed, draws, side=GRID.size):
    return np.random.default_rng(seed).normal(size=(draws, side, side))


def test_white_noise_has_a_flat_spectrum_whatever_the_artefacts():
    artefact = 50 * np.outer(np.arange(32) % 5, np.arange(32) % 3)
    frequencies, power = noise_power_spectrum(3 * noise(0, 400, 32) + artefact, 0.5)
    np.testing.assert_allclose(power, 3**2 * 0.5**2, rtol=0.06)
    assert frequencies[-1] == pytest.approx(1, abs=0.01)


def test_blurred_noise_has_the_square_of_the_blur_as_its_spectrum():
    blurred = ndimage.gaussian_filter(noise(1, 400, 48), (0, 1, 1), mode="wrap")
    frequencies, power = noise_power_spectrum(blurred, 2.0)
    wanted = 4 * np.exp(-((2 * np.pi * 2.0 * frequencies) ** 2))
    np.testing.assert_allclose(power[:16], wanted[:16], rtol=0.07)


def test_the_noise_of_fbp_rises_as_the_ramp():
    """pi sigma^2 pitch f / views, for white noise in the line integrals (ICRU 87)."""
    beam, sigma = make_geometry("parallel", 64, 160, pixel_size=0.5), 0.01
    rays = np.random.default_rng(2).normal(0, sigma, (160, 128, 64))
    volume = recon.reconstruct(recon.Scan(rays, beam), "fbp", pad=False).volume
    frequencies, power = noise_power_spectrum(volume[:, 12:52, 12:52], 0.5)
    wanted = np.pi * sigma**2 * 0.5 * frequencies / 160 * np.sinc(0.5 * frequencies) ** 4
    np.testing.assert_allclose(power[2:8], wanted[2:8], rtol=0.12)


def test_the_largest_square_lies_in_the_mask():
    mask = np.hypot(GRID.x - 5, GRID.y[:, None] + 3) < 10
    square = largest_square(mask)
    assert mask[square].all()
    assert mask[square].shape[0] >= 2 * 10 / np.sqrt(2) / 0.5 - 2
    assert largest_square(np.eye(40, dtype=bool)) is None


@pytest.mark.parametrize(("sigma", "contrast"), [(0.35, 2.0), (0.6, -0.01), (1.0, 1e-5)])
def test_the_transfer_of_a_gaussian_edge(sigma, contrast):
    edge = Edge((3.1, -2.3), 11, 9)
    past = np.hypot(GRID.x - 3.1, GRID.y[:, None] + 2.3) - 11
    image, profile = 7 * contrast + contrast * special.ndtr(-past / sigma), EdgeProfile(GRID, edge)
    wanted = np.exp(-2 * (np.pi * sigma * profile.frequencies) ** 2)
    np.testing.assert_allclose(profile.transfer(image), wanted, atol=0.015)
    half = np.sqrt(np.log(2) / 2) / (np.pi * sigma)
    assert profile.half_frequency(image) == pytest.approx(half, rel=0.015)
    assert profile.contrast(image) == pytest.approx(contrast, rel=1e-3)
    assert profile.half_frequency(np.ones(GRID.shape)) is None


def bumps(places, height, sigma=0.8):
    squares = [(GRID.x - x) ** 2 + (GRID.y[:, None] - y) ** 2 for x, y in places]
    return height * np.exp(-np.array(squares) / (2 * sigma**2)).sum(axis=0)


def observed(absent, present, places=LATTICE):
    return detectability(*(channel_outputs(one, GRID, places, 2.0) for one in (absent, present)))


def ideal(height):
    """In white noise of variance 1."""
    return np.linalg.norm(bumps(LATTICE[:1], height))


def test_the_observer_is_ideal_in_white_noise():
    anatomy = 20 * noise(3, 1)
    found = observed(anatomy + noise(4, 300), anatomy + noise(5, 300) + bumps(LATTICE, 0.8))
    assert found.value == pytest.approx(ideal(0.8), rel=0.03)


def test_the_observers_interval_holds_the_truth_and_no_lesion_scores_nothing():
    outputs = channel_outputs(noise(6, 2 * 16 * 60), GRID, LATTICE, 2.0).reshape(60, 2, 16, 25, -1)
    signal = channel_outputs(bumps(LATTICE, 0.8)[None], GRID, LATTICE, 2.0)
    found = [detectability(absent, present + signal) for absent, present in outputs]
    assert sum(abs(one.value - ideal(0.8)) <= one.margin for one in found) >= 53
    spread = np.std([one.value for one in found])
    assert np.mean([one.margin for one in found]) == pytest.approx(2.13 * spread, rel=0.3)
    # Tested on the draws that it was trained on, it would score about 0.17 here.
    assert abs(np.mean([detectability(*pair).value for pair in outputs])) < 0.03


def test_smearing_many_lesions_together_does_not_show_them():
    in_first = Lesions(2.0, 1, LATTICE, ()).in_first(80)
    pair = [
        noise(seed, 80) + [bumps(LATTICE[own], 0.8) for own in is_there]
        for seed, is_there in ((7, in_first), (8, ~in_first))
    ]

    def after(blur):
        images = (ndimage.gaussian_filter(one, (0, blur, blur)) for one in pair)
        outputs = [channel_outputs(one, GRID, LATTICE, 2.0) for one in images]
        return detectability(*by_presence(outputs, in_first)).value / ideal(0.8)

    assert [after(0), after(1)] == pytest.approx([1, 1], abs=0.05)
    assert after(12) < after(4) < 1


def test_images_without_noise_have_no_detectability():
    assert observed(np.zeros((8, *GRID.shape)), np.tile(bumps(LATTICE, 1), (8, 1, 1))) is None


@pytest.mark.parametrize("seed", range(12))
def test_telling_apart_is_the_paired_t_test(seed):
    random = np.random.default_rng(seed)
    shared = 100 * random.normal(size=9)
    a, b = shared + random.normal(size=9), shared + random.normal(1, size=9)
    assert mean_of(list(a)).is_like(mean_of(list(b))) == (stats.ttest_rel(a, b).pvalue >= 0.05)


def test_the_jackknife_of_a_mean_is_students_interval():
    values = np.random.default_rng(0).normal(size=7)
    found = jackknifed(lambda kept: values[kept].mean(), 7)
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert (found.value - found.margin, found.value + found.margin) == pytest.approx((low, high))


def test_lesions_have_the_stated_size_and_contrast_and_stand_apart():
    simulation = simulation_of("low-contrast", columns=96)
    lesions, grid = place_lesions(simulation, 8, 6.0, -0.25), simulation.grid
    gaps = np.linalg.norm(lesions.places - lesions.places[:, None], axis=2)
    assert len(gaps) > 20
    assert np.sort(gaps)[:, 1].min() >= (REACH + 0.5) * 6
    water = np.median(simulation.truth.volume[simulation.truth.regions["background"]])
    wanted = Phantom(tuple(ellipse(-water / 4, tuple(at), (3, 3)) for at in lesions.places))
    added = Phantom(lesions.shapes)
    np.testing.assert_allclose(added.render(grid), wanted.render(grid), rtol=1e-6)
    for x, y in lesions.places:
        near = np.hypot(grid.x - x, grid.y[:, None] - y) <= REACH * 6
        np.testing.assert_allclose(simulation.truth.volume[0, near], water, rtol=1e-4)


def test_each_draw_holds_the_lesions_that_it_is_said_to():
    simulation = simulation_of("low-contrast", columns=64, counts=1e7)
    lesions, grid = place_lesions(simulation, 8, None, 0.5), simulation.grid
    rows, columns = (
        np.abs(a - at[:, None]).argmin(axis=1)
        for a, at in zip((grid.y, grid.x), lesions.places.T[::-1], strict=True)
    )
    scans, in_first = lesions.scans(simulation, 8, 0), lesions.in_first(8)
    for scan, is_there in zip(scans, (in_first, ~in_first), strict=True):
        raised = recon.reconstruct(
            scan, "fbp", size=grid.size
        ).volume / simulation.truth.volume.clip(1e-9)
        assert np.array_equal(raised[:, rows, columns] > 1.25, is_there)


@pytest.mark.parametrize(
    ("draws", "diameter", "words"),
    [(4, None, "draws = 8"), (8, 1.0, "under 2 voxels"), (8, 60.0, "no uniform room")],
)
def test_lesions_that_cannot_be_scored_are_refused(draws, diameter, words):
    with refused(words):
        place_lesions(simulation_of("low-contrast", columns=48), draws, diameter, 0.1)
