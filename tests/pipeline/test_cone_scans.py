from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import recon
from recon.cli import main
from recon.engines.methods import METHODS
from tests.support import correlation, lopsided, lopsided_solid, make_cone, plan_job, relative_error

SOLID = lopsided_solid(20)
CROOKED = {"tilt": 2.5, "axis_offset": 6.0, "center": 25.2, "center_row": 21.3}


def scan_of(phantom, cone):
    return recon.Scan(phantom.project(cone).astype(np.float32), cone)


def error_inside(volume, phantom, cone):
    """Away from edges, as a share of the body's value."""
    truth = phantom.render(cone.grid(), cone.rows)
    level = (ndimage.maximum_filter(truth, 5) == ndimage.minimum_filter(truth, 5)) & (truth > 0)
    return np.sqrt(np.mean((volume - truth)[level] ** 2)) / np.median(truth[level])


@pytest.mark.parametrize(
    "facts", [{}, CROOKED, {"arc": 215}, {"arc": -215, **CROOKED}, {"center": 12.0}], ids=str
)
def test_fdk_gives_true_values(facts):
    cone = make_cone(48, 150, **facts)
    volume = recon.reconstruct(scan_of(SOLID, cone), "fbp", size=48).volume
    assert error_inside(volume, SOLID, cone) < 0.02
    assert correlation(volume, SOLID.render(cone.grid(), 48)) > 0.98


def test_fdk_of_an_endless_object_is_fan_beam_fbp_in_every_slice():
    cone = make_cone(48, 90, rows=21)
    fan = recon.reconstruct(scan_of(lopsided(20), cone.plane()), "fbp").volume[0]
    volume = recon.reconstruct(scan_of(lopsided(20), cone), "fbp").volume
    assert relative_error(volume[10], fan) < 1e-3
    assert max(relative_error(plane, fan) for plane in volume) < 5e-3


@pytest.mark.parametrize("settings", [{}, {"smooth": 3, "remove_outliers": True}], ids=str)
def test_fdk_in_thin_slabs_and_bands_leaves_no_seams(settings):
    scan = scan_of(SOLID, make_cone(48, 40, **CROOKED))
    frames = scan.projections[:]
    frames[3, 17, 20] = np.nan
    scan = replace(scan, projections=frames)
    whole, job = recon.reconstruct(scan, "fbp", **settings), plan_job(scan, "fbp", **settings)
    job = replace(job, slabs=replace(job.slabs, rows=5, band=8))
    parts = [job.solve(slice(z, min(z + 5, 48))) for z in range(0, 48, 5)]
    assert relative_error(np.concatenate([slab for slab, _ in parts]), whole.volume) < 1e-5
    bad = [count for _, part in parts for rule, count in part.tallies.items() if "bad" in rule]
    assert sum(bad) == 1


def test_solve_runs_fdk_on_a_cone_matrix():
    scan = scan_of(SOLID, make_cone(48, 40))
    found = recon.solve(recon.system_matrix(scan), scan.projections[:], "fbp").x
    assert relative_error(found, recon.reconstruct(scan, "fbp").volume) < 1e-5


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_on_a_cone(method):
    cone, phantom = make_cone(20, 24, tilt=2.0, center=9.2), lopsided_solid(8)
    scan = recon.Scan(1e5 * np.exp(-phantom.project(cone)), cone, flats=1e5)
    volume, truth = recon.reconstruct(scan, method).volume, phantom.render(cone.grid(), 20)
    assert correlation(volume, truth) > 0.9
    assert volume.sum() == pytest.approx(truth.sum(), rel=0.08)


def test_a_tall_object_does_not_pile_up_in_the_end_slices():
    cone = make_cone(32, 40, rows=16, center_row=-4.0)
    scan, truth = scan_of(lopsided(13), cone), lopsided(13).render(cone.grid())[0]
    padded, plain = (
        recon.reconstruct(scan, "sirt", lower=0, upper=np.ones((16, 32, 32)), pad=pad)
        for pad in (None, False)
    )
    assert "taller" in " ".join(padded.notes)
    assert relative_error(padded.volume[-1], truth) < 0.15
    assert relative_error(plain.volume[-1], truth) > 0.3


@pytest.mark.parametrize("facts", [{}, {"arc": 215}, {"tilt": 2.5, "center_row": 18.0}], ids=str)
def test_the_axis_is_found(facts):
    cone = make_cone(64, 180, center=34.3, **facts)
    scan = replace(scan_of(lopsided_solid(25), cone), geometry=replace(cone, center=None))
    assert recon.find_center(scan) == pytest.approx(34.3, abs=0.2)


def test_an_automatic_support_holds_the_whole_object():
    cone = make_cone(48, 60, **CROOKED)
    support = plan_job(scan_of(SOLID, cone), "sirt", support="auto").choice.settings.support
    assert support[SOLID.render(cone.grid(), 48) > 0].all()
    assert support.mean() < 0.55


def test_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate = "simulate spheres -o s.h5 --geometry cone --columns 64 --views 120 "
    assert main((simulate + "--tilt 1.5 --axis-offset 2 --counts 1e6").split()) == 0
    finding = ["--center", "auto", "--tilt", "auto"]
    assert main(["run", "s.h5", "-o", "v.h5", "--method", "fbp", *finding]) == 0
    found, stated = recon.read("v.h5").geometry, recon.read("s.h5").geometry
    assert found.tilt == pytest.approx(1.5, abs=0.2)
    assert found.center == pytest.approx(stated.center, abs=0.15)
    assert (found.axis_offset, found.rows) == (2, stated.rows)
    assert main(["center", "s.h5", "--tilt", "auto"]) == 0
    assert main(["compare", "s.h5", "--methods", "fbp,cgls", "--hold-out", "6", "-o", "b"]) == 0
    assert "failed" not in (tmp_path / "b/metrics.csv").read_text()


def test_cropping_binning_and_flipping_keep_the_geometry(tmp_path):
    cone = make_cone(48, 60, **CROOKED)
    np.save(tmp_path / "s.npy", SOLID.project(cone))
    facts = {"angles": "0:360", "kind": "line-integrals", "pixel_size": 1.5, **CROOKED}
    facts |= {name: getattr(cone, name) for name in ("source_distance", "detector_distance")}

    def volume(**options):
        return recon.reconstruct(recon.read(tmp_path / "s.npy", **facts, **options), "fbp").volume

    whole = volume()
    assert relative_error(volume(rows="4:34")[8:22], whole[12:26]) < 1e-4
    assert relative_error(volume(flip=True, reverse=True)[..., ::-1], whole) < 1e-4
    assert relative_error(volume(bin=2), whole.reshape(24, 2, 24, 2, 24, 2).mean((1, 3, 5))) < 0.1
