"""What every method in the table must do."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import recon
from phantoms import Phantom, ellipse
from recon.engines.methods import METHODS
from tests.support import field_radius, lopsided, make_geometry, needs_astra, relative_error

ITERATIVE = [name for name in METHODS if name != "fbp"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("beam", "columns", "pixel_size"),
    [("parallel", 64, 1.0), ("parallel", 65, 0.0065), ("fan", 64, 3.3), ("curved", 63, 0.2)],
)
def test_a_disc_comes_back_with_its_value_in_its_place(method, beam, columns, pixel_size):
    geometry = make_geometry(beam, columns, pixel_size=pixel_size, center=columns / 2 + 1.3)
    radius = field_radius(geometry)
    value, (x, y) = 1 / radius, (0.35 * radius, -0.2 * radius)
    disc = Phantom((ellipse(value, (x, y), (0.45 * radius,) * 2),))
    result = recon.reconstruct(recon.Scan(disc.project(geometry), geometry), method)

    image, grid = result.volume[0], result.grid
    assert (result.units, image.dtype, image.shape) == ("1/mm", np.float32, (columns, columns))
    distance = np.hypot(grid.x - x, grid.y[:, None] - y)
    assert image[distance < 0.33 * radius].mean() == pytest.approx(value, rel=0.02)
    assert abs(image[distance > 0.6 * radius].mean()) < 0.02 * value
    near = image * (distance < 0.6 * radius)
    found = near.sum(axis=0) @ grid.x / near.sum(), near.sum(axis=1) @ grid.y / near.sum()
    np.testing.assert_allclose(found, (x, y), atol=0.1 * grid.voxel_size)


def noisy_scan(rows, columns=24):
    """Slices that differ in contrast, dose and bad rays, with zero counts and negative air."""
    geometry = make_geometry("parallel", columns, 20, pixel_size=2.0)
    random = np.random.default_rng(5)
    p = lopsided(field_radius(geometry)).project(geometry) * random.uniform(0.3, 2, (rows, 1))
    flats = np.repeat(random.uniform(30, 3000, (1, rows, 1)), columns, axis=2)
    counts = random.poisson(flats * np.exp(-p)).astype(np.float32)
    counts[3, 1, 7], counts[4, 0, 12], flats[0, 2, 5] = np.nan, 0, 0
    return recon.Scan(counts, geometry, flats=flats)


@pytest.mark.parametrize("method", METHODS)
def test_a_slice_is_the_same_alone_as_in_a_batch(method):
    scan = noisy_scan(rows=35)
    settings = {} if method == "fbp" else {"stop": "change", "tolerance": 0.02, "iterations": 14}
    together = recon.reconstruct(scan, method, pad=False, **settings)
    assert np.isfinite(together.volume).all()
    for row in (0, 1, 2, 17, 34):
        one = slice(row, row + 1)
        part = replace(scan, projections=scan.projections[:, one], flats=scan.flats[:, one])
        alone = recon.reconstruct(part, method, pad=False, **settings)
        assert alone.iterations[0] == together.iterations[row]
        assert relative_error(together.volume[row], alone.volume[0]) < 1e-6


@pytest.mark.parametrize("method", ITERATIVE)
def test_a_bad_ray_is_a_missing_row(method):
    random = np.random.default_rng(0)
    matrix = random.random((12, 5))
    y = matrix @ random.random(5) * random.uniform(0.9, 1.1, 12)
    settings = {
        "iterations": 300,
        "noise": 0.01,
        "upper": 2,
        "subsets": 1,
        "strength": 0.1,
        "delta": 1,
    }
    settings = {key: value for key, value in settings.items() if key in METHODS[method].settings}
    if method in ("landweber", "cq"):  # Their step comes from the whole matrix.
        settings.update(accelerate=True, iterations=2000)
    without = recon.solve(matrix[:-1], y[:-1], method, **settings)
    y[-1] = np.nan
    weighted = recon.solve(aslinearoperator(matrix), y, method, **settings)
    np.testing.assert_allclose(weighted.x, without.x, atol=1e-6)
    assert weighted.notes[-1].startswith("1 bad rays")


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_scan_gives_an_empty_volume(method):
    geometry = make_geometry("parallel", 16)
    result = recon.reconstruct(recon.Scan(np.zeros((32, 2, 16)), geometry), method)
    assert np.abs(result.volume).max() < 1e-12


@pytest.mark.parametrize("method", [name for name in METHODS if "upper" in METHODS[name].settings])
def test_bounds_and_support_hold_voxel_by_voxel(method):
    scan = noisy_scan(rows=3)
    random = np.random.default_rng(1)
    lower = random.uniform(0, 0.01, (24, 24)).astype(np.float32)
    upper = lower + random.uniform(0, 0.05, (3, 24, 24)).astype(np.float32) * (lower > 0.001)
    support = np.hypot(*np.ogrid[-12:12, -12:12]) < 11
    x = recon.reconstruct(
        scan, method, lower=lower, upper=upper, support=support, iterations=8
    ).volume
    assert not x[:, ~support].any()
    assert ((x >= lower) & (x <= upper))[:, support].all()
    assert x.std() > 0.005


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("projector", ["stored", pytest.param("astra", marks=needs_astra)])
def test_every_projector_gives_the_same_volume(method, projector):
    scan, settings = noisy_scan(rows=3), {} if method == "fbp" else {"iterations": 3}
    if (method, projector) == ("fbp", "astra"):
        # Its interpolation is sharper than ours, so the two agree only where there are no edges.
        geometry = make_geometry("parallel", 96, 60)
        x, y = geometry.grid().x, geometry.grid().y[:, None]
        blobs = np.exp(-((x - 9) ** 2 + (y + 6) ** 2) / 200) + np.exp(-((x + 12) ** 2 + y**2) / 150)
        scan = recon.Scan(recon.system_matrix(geometry).forward(blobs), geometry)
    if method == "mbir":  # These would come from each projector's own FBP.
        settings.update(start=0.02, upper=0.3)
    wanted = recon.reconstruct(scan, method, **settings).volume
    found = recon.reconstruct(scan, method, projector=projector, **settings).volume
    across = np.linspace(-1, 1, wanted.shape[1])
    inside = np.hypot(across, across[:, None]) < 0.87
    assert relative_error(found[:, inside], wanted[:, inside]) < 2e-3


def test_rules_for_awkward_rays_are_counted():
    geometry = make_geometry("parallel", 24, 20)
    p = lopsided(11).project(geometry) + 0.01
    p[0, 0, :3], p[1, 0, :2] = -0.02, 0
    for method, note in {
        "emml": "3 negative rays were set to 0.",
        "smart": "5 zero or negative rays were raised to a small positive floor.",
        "abmart": "5 rays that the bounds rule out were moved just inside.",
    }.items():
        assert note in recon.reconstruct(recon.Scan(p, geometry), method, iterations=1).notes


def test_emml_matches_tomopy(real_data):
    folder = real_data / "tomopy_expected"
    data, angles, wanted = (np.load(folder / f"{name}.npy") for name in ("proj", "angle", "mlem"))
    scan = recon.Scan(data, recon.ParallelBeam(np.degrees(angles), 48, center=23.5))
    found = recon.reconstruct(scan, "mlem", iterations=4, model="length").volume
    assert np.abs(found - wanted).max() < 1e-4 * wanted.max()
    assert relative_error(found, wanted) < 1e-4
