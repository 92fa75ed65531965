import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import recon
from phantoms import Phantom, ellipse
from recon.prepare.disc import fit_disc
from scripts.helsinki import score
from tests.support import lopsided, make_geometry, refused

HOLES = ellipse(-0.03, (-8, 6), (6, 4), 30), ellipse(-0.03, (10, -4), (4, 7), -10)


def part(x=2.0, y=-1.5, radius=25.0):
    return Phantom((ellipse(0.03, (x, y), (radius, radius)), *HOLES))


@given(st.sampled_from(["parallel", "fan"]), st.floats(-3, 3), st.floats(-3, 3), st.floats(22, 26))
def test_a_disc_is_found_from_thirty_degrees(beam, x, y, radius):
    geometry = make_geometry(beam, 200, 61, pixel_size=0.5, arc=30)
    sinogram = part(x, y, radius).project(geometry)[:, 0]
    sinogram += np.random.default_rng(0).normal(0, 0.003, sinogram.shape)
    assert fit_disc(sinogram, geometry) == pytest.approx((x, y, radius), abs=0.15)


def test_one_material_is_measured_and_recovered_from_a_short_arc():
    geometry = make_geometry("parallel", 96, 40, pixel_size=0.7, arc=40)
    drift = np.linspace(0.02, 0.06, 40)[:, None, None]
    scan, truth = (
        recon.Scan(part().project(geometry) + drift, geometry),
        part().render(geometry.grid()),
    )
    settings = {"support": "disc", "upper": "solid", "strength": 0.02, "iterations": 300}
    binary, plain = (
        recon.reconstruct(scan, "tv", subtract_air=True, binary=b, **settings) for b in (1, None)
    )
    assert binary.settings["upper"] == pytest.approx(0.03, rel=0.01)
    assert np.mean((binary.volume > 0.015) != (truth > 0.015)) < 0.01
    grey = [np.mean(np.abs(result.volume - 0.015) < 0.01) for result in (binary, plain)]
    assert grey[0] < 0.8 * grey[1]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"support": "disc"}, "no round object"),
        ({"upper": "solid"}, "Give --support"),
        ({"binary": 1}, "finite --lower and --upper"),
        ({"binary": 1, "upper": 1, "stop": "change"}, "cannot --stop"),
    ],
)
def test_what_cannot_be_found_is_refused(settings, words):
    geometry = make_geometry("parallel", 96, 60)
    with refused(words):
        recon.reconstruct(recon.Scan(lopsided(44).project(geometry), geometry), "tv", **settings)


@pytest.mark.parametrize(
    ("disc", "least"), [("ta", 0.88), ("tb", 0.77), ("tc", 0.88), ("td", 0.96)]
)
def test_the_settings_file_recovers_each_measured_disc_from_thirty_degrees(real_data, disc, least):
    assert score(real_data / "htc2022_train", disc, 40, 30, "--iterations=150") > least
