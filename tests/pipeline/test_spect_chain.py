import numpy as np
import pytest
from scipy import ndimage

import phantoms
import recon
from phantoms import Phantom, ellipse
from recon.pipeline.planning.outlines import automatic_support
from recon.prepare.tissue import change_energy
from tests.support import simulation_of

BLUR = "0.016,1.5"
FAN = {"source_distance": 400, "detector_distance": 650}
CAMERA = {"phantom": "thorax-3d", "views": 60, "columns": 64, "pixel_size": 6.25}


@pytest.fixture(scope="module")
def emission():
    return simulation_of(kind="emission", attenuated=True, blur=BLUR, counts=1e5, rows=15, **CAMERA)


def test_the_heart_is_corrected_by_an_ipa_map_from_a_truncated_scan(emission, tmp_path):
    scan, truth = emission.scan(), emission.truth
    transmission = simulation_of(counts=200, rows=25, **CAMERA, **FAN).scan()
    recon.reconstruct(transmission, "ipa", support="auto", support_from=scan).save(
        tmp_path / "ipa.h5"
    )
    recon.reconstruct(transmission, "fbp", filter="hann", size=104).save(tmp_path / "fbp.h5")

    def heart(attenuation):
        volume = recon.reconstruct(scan, "osem", attenuation=attenuation, blur=BLUR).volume
        return volume[truth.regions["heart-wall"]].mean()

    wanted = heart(truth.attenuation)
    ipa, fbp = (abs(heart(tmp_path / f"{name}.h5") / wanted - 1) for name in ("ipa", "fbp"))
    assert ipa < 0.05
    assert ipa < fbp
    assert heart(None) < 0.5 * wanted
    assert wanted == pytest.approx(truth.volume[truth.regions["heart-wall"]].mean(), rel=0.2)


@pytest.mark.parametrize("columns", [128, 64])
def test_the_automatic_support_errs_outward_and_keeps_the_couch(emission, columns):
    body, couch = phantoms.named("thorax"), Phantom((ellipse(0.003, (0, -148), (110, 8)),))
    geometry = recon.FanBeam(
        np.arange(60) * 6, columns, pixel_size=6.25, center=(columns - 1) / 2, **FAN
    )
    counts = np.random.default_rng(0).poisson(
        200 * np.exp(-body.project(geometry, 3) - couch.project(geometry, 3))
    )
    grid = recon.Grid(64, 6.25)
    other = emission.scan() if columns == 64 else None
    support = automatic_support(recon.Scan(counts, geometry, flats=200), grid, other)
    assert support[body.render(grid, 3) > 0.003].all()
    assert support[couch.render(grid, 3) > 0.0015].mean() > 0.9
    above_the_couch = grid.y[:, None] > -40
    far = ndimage.distance_transform_edt(body.render(grid)[0] == 0) * 6.25 > 25
    assert not support[:, far & above_the_couch].any()


def test_labels_give_each_tissue_its_range():
    simulation = simulation_of(phantom="thorax", counts=200, columns=48, views=40)
    truth = simulation.truth.volume
    labels = np.digitize(truth, [1e-4, 0.006])
    volume = recon.reconstruct(
        simulation.scan(), "ipa", labels=labels, label_bounds="0=0:0, 1=0.03/cm:0.005"
    ).volume
    assert not volume[labels == 0].any()
    assert 0.003 < volume[labels == 1].min() <= volume[labels == 1].max() < 0.005
    assert volume[labels == 2].mean() == pytest.approx(truth[labels == 2].mean(), rel=0.03)


def test_a_map_is_scaled_between_energies():
    lung_water_bone = np.array([0.3 * 0.01707, 0.01707, 1.92 * 0.01855])
    np.testing.assert_allclose(
        change_energy(lung_water_bone, 100, 150), [0.3 * 0.01505, 0.01505, 1.92 * 0.0148]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"attenuation": 0.15}, "denser than tissue"),
        ({"attenuation": np.ones((3, 3))}, "no voxel size"),
        ({"blur": "0.016"}, "SLOPE,SIGMA0"),
        ({"blur": "16,1.5"}, "spreads a point"),
        ({"blur": BLUR, "method": "fbp"}, "iterative"),
        ({"blur": BLUR, "method": "art"}, "a ray at a time"),
    ],
)
def test_bad_physics_is_refused(emission, settings, message):
    with pytest.raises(recon.InputError, match=message):
        recon.reconstruct(emission.scan(), **settings)


def test_the_simset_cylinder_shows_six_inserts_and_loses_its_cupping(real_data):
    scan = recon.read(real_data / "spect_stir_simset/input.hs", rows="26:38")
    cupped, corrected, broad_beam = (
        recon.reconstruct(scan, blur="0.0163,1.466", smooth=6, attenuation=attenuation)
        for attenuation in (None, "uniform", "0.12/cm")
    )
    radius = np.hypot(cupped.grid.x, cupped.grid.y[:, None])

    def cupping(result):
        image = result.volume[4:8].mean(axis=0)
        return image[radius < 25].mean() / np.median(image[(radius > 84) & (radius < 92)])

    assert cupping(cupped) < 0.75
    # Water's own value overshoots, as it does on data with scatter. The usual broad-beam one fits.
    assert 1 < cupping(corrected) < 1.2
    assert cupping(broad_beam) == pytest.approx(1, abs=0.05)
    image = corrected.volume[4:8].mean(axis=0)
    assert ndimage.label((image < 0.75 * image[radius < 25].mean()) & (radius < 88))[1] == 6
