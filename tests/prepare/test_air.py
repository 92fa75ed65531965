"""A guess about the open beam is checked against the data."""

import numpy as np
import pytest

import phantoms
import recon
from tests.support import lopsided, make_geometry, refused, relative_error

GEOMETRY = make_geometry("parallel", 128, 90)
CLEAR, COVERED = (lopsided(radius, 0.01).project(GEOMETRY) for radius in (55, 130))


def counts(integrals, blank=2e4):
    return np.random.default_rng(0).poisson(blank * np.exp(-integrals))


def fbp(values, **facts):
    return recon.reconstruct(recon.Scan(values, GEOMETRY, **facts), "fbp")


@pytest.mark.parametrize("blank", [100, 2e4])
@pytest.mark.parametrize("name", ["shepp-logan", "thorax", "rods", "foam", "low-contrast"])
def test_clean_scans_get_no_warning(name, blank):
    phantom = phantoms.named(name)
    geometry = make_geometry("parallel", 128, 90, pixel_size=phantom.radius / 58)
    for flats in blank, None:
        scan = recon.Scan(
            counts(phantom.project(geometry), blank), geometry, kind="counts", flats=flats
        )
        assert recon.reconstruct(scan, "fbp", strict=True).warnings == ()


def test_edges_that_the_object_covers_are_not_called_air():
    assert any(
        "do not look like air" in text for text in fbp(counts(COVERED), kind="counts").warnings
    )


def test_normalised_frames_keep_their_own_flat():
    found = fbp(counts(COVERED) / 2e4, kind="counts")
    assert relative_error(found.volume, fbp(counts(COVERED), flats=2e4).volume) < 1e-5
    assert "--flat 1" in fbp(0.6 * np.exp(-CLEAR), kind="counts").warnings[0]


@pytest.mark.parametrize("ratio", [0.5, 1.3])
def test_a_flat_of_another_exposure_is_a_warning(ratio):
    found = fbp(counts(CLEAR), flats=2e4 / ratio).warnings[0]
    assert float(found.split(" times as bright")[0].split()[-1]) == pytest.approx(ratio, rel=0.01)
    assert "--subtract-air" in found


@pytest.mark.parametrize(("values", "flat"), [(np.exp(-CLEAR), 6e4), (counts(CLEAR), 60)])
def test_a_flat_of_another_scale_is_refused(values, flat):
    with refused("not this scan's.*--flat-scale"):
        fbp(values, flats=flat)


def test_offset_and_signed_data_are_not_near_zero(tmp_path):
    for values in CLEAR - 0.4, np.log(counts(CLEAR) / 9e4), (counts(CLEAR) - 32768).astype("i2"):
        np.save(tmp_path / "s.npy", values)
        with refused("as air never does"):
            recon.read(tmp_path / "s.npy", angles="0:180")
    np.save(tmp_path / "s.npy", CLEAR + 0.15)
    scan = recon.read(tmp_path / "s.npy", angles="0:180")
    assert "read 0.15" in recon.reconstruct(scan, "fbp").warnings[-2:][0]
    assert "far below 0" in fbp(counts(CLEAR, 4e4).astype("i2"), flats=4e4).warnings[0]
