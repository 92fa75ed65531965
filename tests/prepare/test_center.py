from dataclasses import replace

import numpy as np
import pytest

import recon
from recon.prepare.alignment.center import search_center
from scripts.benchmarks.stripes import KINDS, grains, with_stripes
from tests.support import lopsided, make_geometry, refused


def scan_about(center, beam="parallel", arc=180, radius=50, views=128, blank=1e4):
    geometry = make_geometry(beam, 128, views, center=center, arc=arc)
    counts = np.random.default_rng(0).poisson(blank * np.exp(-lopsided(radius).project(geometry)))
    return recon.Scan(counts, replace(geometry, center=None), flats=blank)


@pytest.mark.parametrize(
    ("center", "details"),
    [
        (70.3, {}),
        (30.6, {"radius": 28}),
        (60.3, {"views": 30}),
        (70.3, {"radius": 100}),
        (66.2, {"arc": 270, "views": 200}),
        (58.8, {"arc": 360, "views": 255}),
        (12.4, {"arc": 360, "radius": 100, "views": 256}),
        (118.1, {"arc": 360, "radius": 100, "views": 256}),
        (58.7, {"beam": "fan", "arc": 360, "radius": 35}),
        (15.7, {"beam": "fan", "arc": 360, "radius": 55, "views": 200}),
        (66.2, {"beam": "curved", "arc": 240, "radius": 35, "views": 200}),
    ],
)
def test_the_axis_is_found(center, details):
    assert recon.find_center(scan_about(center, **details)) == pytest.approx(center, abs=0.2)


def test_the_order_of_the_views_does_not_matter():
    scan, order = scan_about(70.3), np.random.default_rng(1).permutation(128)
    geometry = replace(scan.geometry, angles=scan.geometry.angles[order] - 400)
    shuffled = replace(scan, projections=scan.projections[:][order], geometry=geometry)
    assert recon.find_center(shuffled) == pytest.approx(recon.find_center(scan), abs=0.011)


@pytest.mark.parametrize(("center", "radius"), [(9, 8), (120, 7), (8, 50), (1, 80)])
def test_an_axis_beyond_the_search_is_a_failure(center, radius):
    with refused(r"not found.*--center"):
        recon.reconstruct(scan_about(center, radius=radius), "fbp")


def test_a_very_short_arc_takes_the_middle_and_says_so_unless_a_search_was_asked_for():
    scan = scan_about(66.5, arc=90)
    result = recon.reconstruct(scan, "fbp")
    assert result.settings["center"] == 63.5
    assert any("assumed: the middle" in note for note in result.notes)
    assert recon.find_center(scan) == pytest.approx(66.5, abs=0.5)


@pytest.mark.parametrize(
    "details", [{"arc": 120, "views": 61}, {"arc": 160}, {"beam": "fan", "arc": 186, "radius": 35}]
)
def test_the_axis_is_found_where_no_view_has_an_opposite(details):
    result = recon.reconstruct(scan_about(68.2, **details), "fbp")
    assert result.settings["center"] == pytest.approx(68.2, abs=0.25)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("arc", "reach"), [(180, 0.44), (180, 0.7), (360, 0.7)])
def test_stripes_and_truncation_do_not_pull_the_axis(kind, arc, reach):
    geometry = make_geometry("parallel", 256, 240, center=131.3, arc=arc)
    clean = grains(256, 7, reach).project(geometry)[:, 0]
    clean += np.random.default_rng(0).normal(0, 0.005, clean.shape)
    scan = recon.Scan(with_stripes(clean, kind, 7), replace(geometry, center=None))
    assert recon.find_center(scan) == pytest.approx(131.3, abs=0.25)


@pytest.mark.parametrize("arc", [180, 360])
def test_stripes_that_outshine_the_object_do_not_hide_the_axis(arc):
    geometry = make_geometry("parallel", 256, 240, center=131.3, arc=arc)
    faint = grains(256, 7, 0.7, count=60).project(geometry)[:, 0]
    faint += np.random.default_rng(0).normal(0, 0.005, faint.shape)
    scan = recon.Scan(with_stripes(faint, "wide", 7), replace(geometry, center=None))
    assert recon.find_center(scan) == pytest.approx(131.3, abs=0.25)


def test_the_stated_error_is_about_the_true_one():
    geometry, misses = make_geometry("parallel", 128, 128, center=70.3), []
    exact = lopsided(50).project(geometry).swapaxes(0, 1)
    for seed in range(12):
        noisy = exact + np.random.default_rng(seed).normal(0, 0.05, exact.shape)
        found = search_center(noisy.astype("f4"), geometry)
        misses.append((found.center - 70.3) / found.error)
    assert 0.3 < np.sqrt(np.mean(np.square(misses))) < 2.5


def test_the_system_matrix_of_a_scan_uses_the_centre_that_reconstruct_does():
    scan = scan_about(70.3)
    assert (
        recon.system_matrix(scan).geometry.center == recon.reconstruct(scan, "fbp").geometry.center
    )
