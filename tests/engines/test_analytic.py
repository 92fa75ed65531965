from dataclasses import replace

import numpy as np
import pytest

import recon
from recon.options.solving import FILTERS
from tests.support import field_radius, lopsided, make_geometry, needs_astra, relative_error

RANDOM = np.random.default_rng(0)
EVEN = np.arange(240) * 0.75


def error_of(geometry, phantom=None, **settings):
    phantom = phantom or lopsided(field_radius(geometry))
    scan = recon.Scan(phantom.project(geometry), geometry)
    result = recon.reconstruct(scan, "fbp", **settings)
    return relative_error(result.volume, phantom.render(result.grid))


@pytest.mark.parametrize(
    "angles",
    [
        np.linspace(0, 180, 241),
        EVEN[::-1] - 400,
        np.r_[EVEN, EVEN[:60], EVEN[:60]],
        np.r_[np.arange(0, 60, 0.2), np.arange(60, 180, 1.2)],
        np.arange(300) * 111.246,
        np.arange(0, 250, 0.75),
        np.arange(0, 1080, 1.5),
        RANDOM.uniform(0, 360, 900),
    ],
    ids=["closed", "descending", "repeats", "uneven", "golden", "250", "three turns", "random"],
)
def test_any_list_of_angles_is_weighted_properly(angles):
    geometry = make_geometry("parallel", 96)
    assert error_of(replace(geometry, angles=angles)) < 1.15 * error_of(geometry) < 0.06


@pytest.mark.parametrize("beam", ["fan", "curved"])
@pytest.mark.parametrize("arc", [360, 215, 290])
def test_fan_beam_full_and_short_scans(beam, arc):
    geometry = make_geometry(beam, 96, 360, center=46.2, arc=arc)
    assert error_of(replace(geometry, angles=300 - geometry.angles)) < 0.07


@pytest.mark.parametrize("beam", ["parallel", "fan"])
@pytest.mark.parametrize("center", [9.3, 84.0])
def test_an_offset_full_turn_sees_nearly_twice_the_width(beam, center):
    geometry = make_geometry(beam, 96, 480, center=center, arc=360)
    phantom = lopsided(0.95 * np.abs(geometry.axis_distances(np.array([0, 95]))).max())
    assert error_of(geometry, phantom) < 0.06
    assert error_of(geometry, phantom, pad=False) < 0.06


@pytest.mark.parametrize("voxel_size", [0.4, 2.5])
def test_other_voxel_sizes(voxel_size):
    assert error_of(make_geometry("parallel", 96), voxel_size=voxel_size) < 0.08


def test_filters_trade_noise_for_sharpness_in_the_order_listed():
    geometry = make_geometry("parallel", 64)
    scan = recon.Scan(RANDOM.normal(size=(128, 64)), geometry)
    noise = [recon.reconstruct(scan, "fbp", filter=name).volume.std() for name in FILTERS]
    assert (np.diff(noise) < 0).all()


@needs_astra
def test_fan_beam_on_astras_projector():
    geometry = make_geometry("fan", 64, 180)
    assert error_of(geometry, projector="astra") < 1.3 * error_of(geometry)


@pytest.mark.parametrize("name", ["ramp", "hann"])
def test_a_cutoff_ends_the_spectrum_and_keeps_the_level(name):
    beam = make_geometry("parallel", 64)
    scan = recon.Scan(lopsided(26).project(beam), beam)
    sharp, soft = (recon.reconstruct(scan, filter=name, cutoff=c).volume[0] for c in (None, 0.4))
    cycles = np.hypot(np.fft.fftfreq(64), np.fft.fftfreq(64)[:, None])
    gains = np.abs(np.fft.fft2([soft, sharp]))
    assert gains[0][cycles > 0.23].sum() < 0.1 * gains[1][cycles > 0.23].sum()
    assert soft.sum() == pytest.approx(sharp.sum(), rel=0.005)
    if name == "ramp":
        assert gains[0][cycles < 0.17].sum() == pytest.approx(gains[1][cycles < 0.17].sum(), 0.02)
