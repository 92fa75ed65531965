from dataclasses import replace

import numpy as np
import pytest

import recon
from phantoms import Ellipsoid, Phantom, ellipse
from recon.options import Options
from recon.pipeline.planning.request import JOB_OPTIONS
from recon.prepare.cleaning.steps import clean_rows
from recon.prepare.correction import correct
from scripts.benchmarks import stripes
from tests.support import lopsided, make_geometry, relative_error

GEOMETRY = make_geometry("parallel", 128, 180, center=65.3)
PHANTOM = lopsided(56)
EXACT = PHANTOM.project(GEOMETRY, rows=3)
GRID = GEOMETRY.grid()
RADIUS = np.hypot(GRID.x, GRID.y[:, None])


def fbp(data, geometry=GEOMETRY, **settings):
    scan = data if isinstance(data, recon.Scan) else recon.Scan(data, geometry)
    return recon.reconstruct(scan, "fbp", **settings)


def test_unsigned_counts_below_the_dark_do_not_wrap():
    counts, geometry = np.array([[1100, 600, 90, 110]], np.uint16), recon.ParallelBeam([0], 4)
    scan = recon.Scan(counts, geometry, flats=np.uint16(1100), darks=np.uint16(100))
    np.testing.assert_allclose(
        correct(scan, slice(0, 1)).values.ravel(), np.log([1, 2, 200, 100]), atol=1e-6
    )


@pytest.mark.parametrize("method", ["fbp", "sirt", "ipa"])
def test_bad_rays_get_no_weight_and_are_counted(method):
    counts, flats = 1e4 * np.exp(-EXACT), np.full((2, 3, 128), 1e4)
    settings = {} if method == "fbp" else {"iterations": 40}
    clean = recon.reconstruct(recon.Scan(counts, GEOMETRY, flats=flats), method, **settings)
    counts[5], counts[9, 0, 60], flats[:, 1, 40], flats[0, 2, 70] = np.nan, np.inf, 0, np.nan
    result = recon.reconstruct(recon.Scan(counts, GEOMETRY, flats=flats), method, **settings)
    assert result.notes[-1].startswith(f"{3 * 128 + 1 + 179} bad rays")
    assert relative_error(result.volume, clean.volume) < 0.02


def test_with_no_flat_the_edges_are_air():
    result = fbp(recon.Scan(700 * np.exp(-EXACT), GEOMETRY, kind="counts"))
    assert relative_error(result.volume, fbp(EXACT).volume) < 1e-4
    assert "no flat" in result.notes[0]


@pytest.mark.parametrize(
    ("method", "at_rim", "at_axis"),
    [("fbp", 0.02, 0.01), ("cgls", 0.07, 0.05), ("mbir", 0.06, 0.03)],
)
def test_an_object_wider_than_the_detector_gets_no_bright_rim(method, at_rim, at_axis):
    disc = Phantom((ellipse(0.01, (4, -3), (85, 85)),))
    scan = recon.Scan(disc.project(GEOMETRY), GEOMETRY)
    padded, bare = (recon.reconstruct(scan, method, pad=pad) for pad in (None, False))
    assert "wider than the detector" in padded.notes[0]
    assert padded.volume.shape == bare.volume.shape
    rim = (RADIUS > 57) & (RADIUS < 62)
    assert bare.volume[0, rim].mean() > 0.013
    for region, share in (rim, at_rim), (RADIUS < 30, at_axis):
        assert padded.volume[0, region].mean() == pytest.approx(0.01, rel=share)
    assert not fbp(EXACT).notes


def test_a_grid_smaller_than_the_object_is_a_crop_of_the_whole():
    scan = recon.Scan(EXACT, GEOMETRY)
    whole, part = (recon.reconstruct(scan, "cgls", size=size).volume for size in (128, 40))
    assert relative_error(part, whole[:, 44:84, 44:84]) < 0.02


def test_an_offset_scan_is_modelled_in_the_matrix():
    geometry, phantom = make_geometry("parallel", 64, 240, center=8.4, arc=360), lopsided(52)
    result = recon.reconstruct(
        recon.Scan(phantom.project(geometry), replace(geometry, center=None)), "cgls"
    )
    assert result.grid.size == 110
    assert relative_error(result.volume, phantom.render(result.grid)) < 0.07


def test_zingers_and_dead_pixels_go_and_the_object_stays():
    random = np.random.default_rng(0)
    noisy = EXACT + random.normal(0, 0.01, EXACT.shape)
    spoilt = noisy - 1.5 * (random.random(EXACT.shape) < 0.002)
    spoilt[:, 1, 50] = 6
    clean = fbp(noisy).volume
    assert relative_error(fbp(spoilt).volume, clean) > 0.5
    assert relative_error(fbp(spoilt, remove_outliers=True).volume, clean) < 0.02
    assert relative_error(fbp(noisy, remove_outliers=True).volume, clean) < 0.002


@pytest.mark.parametrize(
    ("arc", "where", "wall", "left", "harm"),
    [
        (360, (0, 0), 2, 0.12, 0.01),
        (360, (0, 0), 6, 0.15, 0.01),
        (360, (9, -5), 2, 0.11, 0.01),
        (180, (0, 0), 6, 0.19, 0.01),
        (180, (9, -5), 2, 0.33, 0.01),
        (180, (0, 0), 2, 0.38, 0.05),
    ],
)
def test_rings_go_and_a_true_ring_survives(arc, where, wall, left, harm):
    geometry = make_geometry("parallel", 128, 240, center=65.3, arc=arc)
    tube = ellipse(0.03, where, (25 + wall,) * 2), ellipse(-0.03, where, (25, 25))
    random = np.random.default_rng(0)
    noisy = Phantom((*PHANTOM.shapes, *tube)).project(geometry) + random.normal(
        0, 0.005, (240, 1, 128)
    )
    offsets = random.normal(0, 0.004, 128)
    offsets[[22, 50, 51, 71, 103]] += [0.2, -0.1, -0.15, 0.1, 0.3]
    clean = fbp(noisy, geometry).volume[0]
    before, after = (
        fbp(noisy + offsets, geometry, remove_rings=on).volume[0] for on in (False, True)
    )
    assert relative_error(after, clean) < left * relative_error(before, clean)
    in_wall = Phantom(tube).render(GRID)[0] > 0.025
    assert (after - clean)[in_wall].mean() == pytest.approx(0, abs=harm * 0.03)


@pytest.mark.parametrize(
    ("kind", "left"),
    [
        ("wide", 0.3),
        ("narrow", 0.25),
        ("dense", 0.6),
        ("partial", 0.35),
        ("drifting", 0.3),
        ("dead", 0.06),
    ],
)
def test_each_kind_of_stripe_goes_from_a_fine_grained_sample(kind, left):
    geometry = make_geometry("parallel", 400, 300, center=203.3)
    clean = stripes.grains(400, 200, count=100).project(geometry)[:, 0]
    clean += np.random.default_rng(0).normal(0, 0.006, clean.shape)
    truth, shares = stripes.slice_of(clean, geometry), []
    for seed in 200, 201, 202:  # Two stripes that mirror each other by chance pass for a ring.
        spoilt = stripes.with_stripes(clean, kind, seed)
        before, after = (
            stripes.slice_of(spoilt, geometry, remove_rings=on) for on in (False, True)
        )
        shares.append(relative_error(after, truth) / relative_error(before, truth))
    assert np.median(shares) < left


def test_beam_hardening_is_undone_by_its_coefficients_or_by_a_fit():
    body = Phantom((ellipse(0.02, (3, -2), (52, 44), 20), ellipse(-0.02, (15, 10), (9, 14))))
    true = body.project(GEOMETRY)
    hardened = (np.sqrt(1 + 4 * 0.25 * true) - 1) / (2 * 0.25)
    wanted = fbp(true).volume
    assert relative_error(fbp(hardened).volume, wanted) > 0.2
    assert relative_error(fbp(hardened, beam_hardening="0.25").volume, wanted) < 1e-5
    assert relative_error(fbp(hardened, beam_hardening="auto").volume, wanted) < 0.04


def test_phase_retrieval_undoes_fresnel_propagation_and_leaves_no_seam():
    """The oracle propagates the wave itself, on a grid twice as fine."""
    pixel, energy, distance, delta_beta, mu = 1e-3, 20.0, 15.0, 300.0, 0.3
    fine = recon.ParallelBeam([0.0], 256, pixel_size=pixel / 2)
    ball = Phantom((Ellipsoid(mu, (0.008, 0, 0.004), (0.03, 0.03, 0.035)),)).project(
        fine, rows=256
    )[0]
    wavelength, f = 1.23984e-6 / energy, np.fft.fftfreq(256, pixel / 2)
    spread = np.exp(-1j * np.pi * wavelength * distance * (f**2 + f[:, None] ** 2))
    wave = np.fft.ifft2(np.fft.fft2(np.exp(-ball / 2 * (1 + 1j * delta_beta))) * spread)
    intensity, wanted = (
        a.reshape(128, 2, 128, 2).mean(axis=(1, 3)) for a in (np.abs(wave) ** 2, ball)
    )

    scan = recon.Scan(intensity[None], recon.ParallelBeam([0.0], 128, pixel_size=pixel), flats=1.0)
    steps = Options(
        JOB_OPTIONS, {"delta_beta": delta_beta, "energy": energy, "propagation_distance": "1.5cm"}
    )
    whole = clean_rows(scan, steps, slice(0, 128))[0].values[:, 0]
    assert relative_error(-np.log(intensity), wanted) > 1
    assert relative_error(whole, wanted) < 0.03
    for rows in slice(0, 30), slice(100, 101):
        part = clean_rows(scan, steps, rows)[0].values[:, 0]
        np.testing.assert_allclose(part, whole[rows], atol=1e-4 * whole.max())
