"""What a run says of a scan whose facts are wrong, and that it is silent when they are right."""

from dataclasses import replace

import numpy as np
import pytest

import phantoms
import recon
from scripts.benchmarks.stripes import with_stripes
from tests.support import (
    beads,
    lopsided,
    make_geometry,
    relative_error,
    simulation_of,
    write_counts,
)

HALF_TURN = make_geometry("parallel", 128, 180, center=65.3)


def counted(geometry, phantom=None, rows=1, spoil=lambda values: values, blank=1e4):
    exact = spoil((phantom or lopsided(40)).project(geometry, rows))
    counts = np.random.default_rng(0).poisson(blank * np.exp(-exact))
    return recon.Scan(counts, geometry, flats=blank)


def said(scan, **changes):
    """Even a failure to find the axis must name the likely cause."""
    try:
        changed = replace(scan, geometry=replace(scan.geometry, **changes))
        return " ".join(recon.reconstruct(changed, "fbp").warnings)
    except recon.InputError as error:
        return error.message


@pytest.mark.parametrize("name", phantoms.GALLERY)
@pytest.mark.parametrize(("beam", "blank"), [("parallel", 1e6), ("parallel", 1e3), ("fan", 1e4)])
def test_the_gallery_gets_no_warning(name, beam, blank):
    phantom = phantoms.named(name)
    pixel = (2.3 if beam == "parallel" else 3.9) * phantom.radius / 128
    geometry = make_geometry(beam, 128, 180, pixel, center=64.2)
    scan = counted(geometry, phantom, 3, lambda values: 2 * values / values.max(), blank)
    assert said(scan, center=None) == ""


@pytest.mark.parametrize("center", [None, 65.3])
@pytest.mark.parametrize(("true", "stated"), [(180, 360), (360, 180), (200, 180)])
def test_another_arc_is_named(true, stated, center):
    scan = counted(make_geometry("parallel", 128, 180, center=65.3, arc=true))
    text = said(scan, angles=np.arange(180) * stated / 180, center=center)
    assert f"an arc of about {true} degrees" in text


def test_the_other_sense_of_a_fan_is_named():
    scan = counted(make_geometry("fan", 128, 180, center=65.3))
    assert "--reverse" in said(scan, angles=-scan.geometry.angles)


def test_a_wrong_centre_is_named():
    assert "--center auto" in said(counted(HALF_TURN), center=75)


def test_swapped_axes_are_named_by_the_order_that_mends_them(tmp_path):
    geometry = make_geometry("parallel", 64, 64, center=32.3)
    views = beads(25, 30).project(geometry, 64)
    path = write_counts(tmp_path / "s.h5", views.swapaxes(1, 2), geometry.angles)
    assert "--axes view,column,row" in said(recon.read(path))
    assert said(recon.read(path, axes="view,column,row")) == ""


@pytest.mark.parametrize("kind", ["wide", "narrow", "dead"])
def test_stripes_are_named_unless_they_are_being_removed(kind):
    geometry = make_geometry("parallel", 512, 120, center=258.3)
    scan = counted(geometry, lopsided(230), spoil=lambda v: with_stripes(v[:, 0], kind, 0)[:, None])
    assert "--remove-rings" in said(scan)
    assert not recon.reconstruct(scan, "fbp", remove_rings=True).warnings


def test_an_offset_detector_is_told_that_it_needs_a_full_turn():
    for arc, is_short in (200, True), (360, False):
        scan = counted(make_geometry("parallel", 128, 240, center=20.4, arc=arc), lopsided(90))
        assert ("needs a full turn" in said(scan)) == is_short


@pytest.mark.parametrize("method", ["fbp", "mbir", "sirt"])
def test_blocked_views_count_for_no_more_than_views_left_out(method, tmp_path):
    geometry = make_geometry("parallel", 64, 180, center=33.3, arc=360)
    views = lopsided(26).project(geometry, 2)
    views[70:100] = 9
    path = write_counts(tmp_path / "s.h5", views, geometry.angles)
    found = recon.reconstruct(recon.read(path), method)
    wanted = recon.reconstruct(recon.read(path, views="0:70,100:180"), method)
    assert "Views 70 to 99 are blocked" in found.warnings[0]
    assert not wanted.warnings
    truth = lopsided(26).render(found.grid, 2)
    assert relative_error(found.volume, truth) < 1.15 * relative_error(wanted.volume, truth) < 0.2


@pytest.mark.parametrize("counts", [100, 500, 2000])
@pytest.mark.parametrize("rows", [16, 30, 96])
def test_a_noisy_nearly_round_rod_is_not_doubted(counts, rows):
    scan = simulation_of("low-contrast", counts=counts, columns=96, views=96, rows=rows).scan()
    assert said(scan) == ""
