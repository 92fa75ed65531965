from dataclasses import replace

import numpy as np
import pytest

import recon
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


def test_a_short_arc_takes_the_middle_and_says_so_unless_a_search_was_asked_for():
    scan = scan_about(63.5, arc=90)
    result = recon.reconstruct(scan, "fbp")
    assert result.settings["center"] == 63.5
    assert any("assumed: the middle" in note for note in result.notes)
    with refused("less than a half turn"):
        recon.reconstruct(scan, "fbp", center="auto")


def test_the_system_matrix_of_a_scan_uses_the_centre_that_reconstruct_does():
    scan = scan_about(70.3)
    assert (
        recon.system_matrix(scan).geometry.center == recon.reconstruct(scan, "fbp").geometry.center
    )
