"""Measured scans, against their known answers."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from scipy import ndimage

import recon
from recon.engines.methods import METHODS
from scripts.benchmarks.scans import MEASURED, measured_scan
from tests.support import correlation, needs_astra, refused, relative_error


@pytest.fixture(scope="module")
def tooth(real_data):
    return real_data / "aps_tooth/tooth.h5"


@needs_astra
def test_the_tooth_agrees_with_astras_fbp(tooth):
    import astra
    import h5py

    scan = recon.read(tooth)
    center = recon.find_center(scan)
    assert center == pytest.approx(295.25, abs=0.75)
    with h5py.File(tooth) as file:
        data, flat, dark = (
            file["exchange"][name][:, 0] for name in ("data", "data_white", "data_dark")
        )
        angles = np.radians(file["exchange/theta"][:])
    sinogram = -np.log((data - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
    centred = ndimage.shift(sinogram, (0, 319.5 - center), order=1, mode="nearest")
    geometries = astra.create_proj_geom("parallel", 1, 640, angles), astra.create_vol_geom(640, 640)
    wanted = astra.create_reconstruction(
        "FBP", astra.create_projector("linear", *geometries), centred
    )[1]
    body = ndimage.binary_erosion(ndimage.gaussian_filter(wanted, 2) > 0.003, iterations=4)
    body &= np.hypot(*np.ogrid[-320:320, -320:320]) < 250

    for method, settings in ("fbp", {}), ("sirt", {"iterations": 100}):
        found = recon.reconstruct(scan, method, **settings).volume[0]
        assert found[body].mean() == pytest.approx(wanted[body].mean(), rel=0.03)
        assert (
            correlation(*(ndimage.gaussian_filter(x, 2)[120:520, 120:520] for x in (found, wanted)))
            > 0.99
        )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_recognisable_tooth_with_its_defaults(tooth, method):
    scan = recon.read(tooth, bin=4)
    found, wanted = (recon.reconstruct(scan, name).volume for name in (method, "fbp"))
    assert correlation(found, wanted) > 0.98
    body = wanted > 0.5 * wanted.max()
    assert found[body].mean() == pytest.approx(wanted[body].mean(), rel=0.05)


def test_the_tiff_stack_and_its_nxtomo_copy_give_the_same_volume(real_data):
    folder = real_data / "dls_savu_tiffs"
    references = {"flat": folder / "flat_00001.tiff", "dark": folder / "dark_00001.tiff"}
    with refused(r"111 angles.*91 views.*--angles -88\.2\.\.91\.8"):
        recon.read(folder / "tiffs", angles=folder / "angles.txt", **references)
    tiffs = recon.reconstruct(
        recon.read(folder / "tiffs", angles="-88.2..91.8", **references), "fbp"
    )
    nexus = recon.reconstruct(recon.read(real_data / "nxtomo/savu_repacked.nx"), "fbp")
    assert tiffs.settings["center"] == pytest.approx(85.8, abs=0.75)
    assert relative_error(tiffs.volume, nexus.volume) < 1e-3
    assert tiffs.notes[-1].startswith("91 bad rays")


def test_diamond_files(real_data):
    with refused(r"pco1-24888\.hdf"):
        recon.read(real_data / "nxtomo/24888.nxs")
    scan = recon.read(
        real_data / "dls_k11_nexus/k11-18014.nxs", angles=":/entry/imaging/gts_theta_value"
    )
    assert (scan.shape, len(scan.flats), len(scan.darks)) == ((3001, 22, 26), 100, 100)
    assert np.ptp(scan.geometry.angles) == pytest.approx(180, abs=0.01)
    with refused("--center"):  # Only texture is visible.
        recon.reconstruct(scan, "fbp")
    assert np.isfinite(recon.reconstruct(scan, "fbp", center=12.5).volume).all()


def test_the_helsinki_disc_matches_the_organisers_image(real_data):
    folder = real_data / "htc2022_train"
    result = recon.reconstruct(recon.read(folder / "htc2022_ta_full.mat"), "fbp")
    wanted = scipy.io.loadmat(folder / "htc2022_ta_full_recon_fbp.mat")["reconFullFbp"]
    found = result.volume[0, 24:-24, 24:-24]
    assert result.settings["center"] == pytest.approx(279.5, abs=0.75)
    assert result.grid.voxel_size == pytest.approx(0.148322, abs=1e-6)
    assert correlation(found, wanted) >= 0.98
    assert np.median(found[found > 0.02]) == pytest.approx(0.033, rel=0.1)


def test_ipa_finds_water_in_the_ecat_scan_at_half_the_noise_of_fbp(real_data):
    folder = real_data / "ecat_transmission"
    options = {"axes": "column,view", "angles": "-15:165", "pixel_size": 3.375}
    scan = recon.read(folder / "phan_trans.mat", flat=folder / "phan_blank.mat", **options)
    ipa, fbp = recon.reconstruct(scan, "ipa"), recon.reconstruct(scan, "fbp", filter="hann")
    assert ipa.settings["center"] == pytest.approx(80, abs=0.75)
    smooth = ndimage.gaussian_filter(fbp.volume[0], 3)
    water = ndimage.binary_erosion((smooth > 0.007) & (smooth < 0.012), iterations=3)
    assert water.sum() > 500
    assert ipa.volume[0, water].mean() == pytest.approx(0.0096, rel=0.1)
    assert ipa.volume[0, water].std() <= 0.5 * fbp.volume[0, water].std()


def test_the_neutron_scans_dead_column_arcs_go(real_data):
    scan = recon.read(real_data / "neutron_sarepy/sinogram_360_neutron_image.tif", angles="0..360")
    before, after = (recon.reconstruct(scan, "fbp", remove_rings=on) for on in (False, True))
    assert after.settings["center"] == pytest.approx(244.9, abs=0.75)
    radius = np.hypot(after.grid.x, after.grid.y[:, None])

    def roughness(result, at):
        image = result.volume[0]
        return np.abs(image - ndimage.median_filter(image, 7))[np.abs(radius - at) < 2].mean()

    for column in (314, 346):
        at = column - 244.9
        assert roughness(after, at) < 0.1 * roughness(before, at)
        assert roughness(after, at) < 1.3 * roughness(after, at - 12)


@pytest.mark.parametrize(
    ("name", "rows", "after_20"),
    [
        ("tooth", "0:1", 0.01),
        ("Savu pin", "90:91", 0.01),
        ("neutron scan", None, 0.0125),
        ("ECAT scan", None, 0.01),
    ],
)
def test_the_default_converges(real_data, name, rows, after_20):
    scan = measured_scan(real_data, name, rows=rows)
    default, early, limit = (recon.reconstruct(scan, iterations=n) for n in (None, 20, 200))
    assert (default.settings["model"], default.stop_reason) == ("fourier", "change")
    assert relative_error(early.volume, limit.volume) < after_20
    assert relative_error(default.volume, limit.volume) < 0.0125


def test_on_one_model_the_default_agrees_with_a_long_ipa(real_data):
    scan = measured_scan(real_data, "ECAT scan")
    default = recon.reconstruct(scan, model="joseph")
    chosen = {name: float(values[0]) for name, values in default.chosen.items()}
    ipa = recon.reconstruct(scan, "ipa", iterations=600, **chosen)
    assert relative_error(default.volume, ipa.volume) < 0.01


@pytest.mark.parametrize("name", MEASURED)
def test_no_measured_scan_is_told_that_its_geometry_is_wrong_until_it_is(real_data, name):
    scan = measured_scan(real_data, name)
    said = " ".join(recon.reconstruct(scan, "fbp").warnings)
    assert not any(word in said for word in ("The data fit", "tilted", "jump", "blocked"))
    doubled = replace(scan, geometry=replace(scan.geometry, angles=2 * scan.geometry.angles))
    arc = 360 if name in ("neutron scan", "Helsinki disc") else 180
    assert f"arc of about {arc}" in " ".join(recon.reconstruct(doubled, "fbp").warnings)


def test_an_opaque_pin_is_not_taken_for_a_moving_stage(real_data):
    assert measured_scan(real_data, "Savu pin", shifts="auto").origin.shifts.std() < 0.15
