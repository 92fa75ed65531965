"""Becquerels, scatter windows, bed positions and the detector's edges."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import recon
from recon.camera import isotope_in
from recon.cli import main
from recon.io.cameras.beds import Bed, join_beds
from recon.io.images import read_image
from recon.pipeline.planning.attenuation import check_physics
from recon.projector import build_matrix
from recon.projector.back_end import Physics
from tests.io import cameras, patients
from tests.io.patients import WATER, centroid, code, frames, item, level, write_scan
from tests.quality.reports import DATA, table
from tests.support import plan_job, refused, relative_error

# 1 count for each mm of a prism of 8 x 8 mm, in 20 s, at 80 counts a second for each MBq.
BQ_PER_ML = 1e6 / (80 * 20) / 0.064
PEAK, BELOW, ABOVE = (187.2, 228.8), (166.4, 187.2), (228.8, 249.6)


@pytest.mark.parametrize(
    ("reading", "solving"),
    [({}, {}), ({"bin": 2}, {}), ({}, {"voxel_size": 5}), ({"views": ":18"}, {})]
    + [({}, {"method": name}) for name in ("fbp", "bsrem", "sirt", "cgls")],
)
def test_the_concentration_is_the_same_whatever_the_binning_grid_heads_or_method(
    reading, solving, tmp_path
):
    scan = recon.read(write_scan(tmp_path / "s", lambda angles: 9 * frames(angles)), **reading)
    result = recon.reconstruct(scan, sensitivity=80, **solving)
    assert level(result) == pytest.approx(9 * BQ_PER_ML, rel=0.02)
    assert "Without --attenuation" in result.warnings[0]


def test_every_output_carries_the_unit(tmp_path):
    result = recon.reconstruct(recon.read(write_scan(tmp_path / "s")), sensitivity=80)
    for name in "v.h5", "v.nii", "v.dcm", "v.hv", "v.zarr":
        result.save(tmp_path / name)
        image = read_image(tmp_path / name, "it")
        assert image.unit == "Bq/mL"
        assert relative_error(image.values, result.volume) < 1e-3
    result.save(tmp_path / "v.tif")
    assert b"vunit=Bq/mL" in (tmp_path / "v.tif").read_bytes()
    with refused("is in Bq/mL, but this run"):
        recon.reconstruct(recon.read(tmp_path / "s"), start=tmp_path / "v.h5")


def test_decay_is_undone_only_for_a_calibrated_run(tmp_path):
    left = 0.5 ** ((np.arange(18) + 0.5) * 600 / 21624)[:, None, None]
    drug = item(RadionuclideCodeSequence=[code("^99m^Technetium")])
    facts = {
        "turns": ({"ActualFrameDuration": 600_000},),
        "RadiopharmaceuticalInformationSequence": [drug],
    }
    scan = recon.read(
        write_scan(tmp_path / "s", lambda angles: 30 * left * frames(angles), **facts)
    )
    assert level(recon.reconstruct(scan, sensitivity=80)) == pytest.approx(BQ_PER_ML, rel=0.01)
    assert level(recon.reconstruct(scan)) == pytest.approx(30 * left.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("text", "name"),
    [("177Lu", "Lu-177"), ("Tc99m_SC", "Tc-99m"), ("^131^Iodine", "I-131"), ("Iodine", None)],
)
def test_isotopes_are_known_by_their_usual_names(text, name):
    assert getattr(isotope_in(text), "name", None) == name


def test_scatter_files_are_scaled_by_width_and_duration_and_replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    halo = partial(frames, hot=0)
    write_scan(Path("EM.dcm"), lambda a: 10 * frames(a) + 4 * halo(a), windows=(PEAK,))
    longer = ({"ActualFrameDuration": 60000},)
    write_scan(Path("SC1.dcm"), lambda a: 9 * halo(a), windows=(BELOW,), turns=longer)
    write_scan(Path("SC2.dcm"), lambda a: 0.5 * halo(a), windows=((228.8, 239.2),))
    for scan in (
        recon.read(".", scatter="tew", window=1),
        recon.read("EM.dcm", scatter="tew:SC1.dcm,SC2.dcm"),
    ):
        result = recon.reconstruct(scan, sensitivity=80)
        assert level(result) == pytest.approx(10 * BQ_PER_ML, rel=0.02)
    monkeypatch.chdir(tmp_path.parent)
    again = recon.reconstruct(
        recon.read(result.source["file"], **result.read_options), **result.settings
    )
    np.testing.assert_array_equal(again.volume, result.volume)


def test_another_photopeak_is_never_taken_for_scatter_or_summed_unasked(tmp_path):
    path = write_scan(tmp_path / "s", lambda a: [frames(a)] * 2, windows=(PEAK, (101.7, 124.3)))
    for scatter in "dew", "dew:2":
        with refused("does not adjoin"):
            recon.read(path, window=1, scatter=scatter)
    assert "several photopeaks" in recon.reconstruct(recon.read(path)).warnings[0]
    ranges = [item(EnergyWindowLowerLimit=a, EnergyWindowUpperLimit=a + 30) for a in (156, 230)]
    both = write_scan(
        tmp_path / "b", EnergyWindowInformationSequence=[item(EnergyWindowRangeSequence=ranges)]
    )
    with refused("several photopeaks.*--photopeak"):
        recon.reconstruct(recon.read(both), attenuation="uniform")
    assert recon.reconstruct(recon.read(both), attenuation="uniform", photopeak=200).volume.any()


def with_dead_edges(views):
    views = views.copy()
    views[:, :2] = views[:, -2:] = 0
    views[:, 2] /= 3
    return views


def test_dead_rows_get_no_weight_and_the_patient_goes_on(tmp_path):
    path = write_scan(tmp_path / "s", lambda angles: with_dead_edges(9 * frames(angles, hot=0)))
    whole, cropped = (
        recon.reconstruct(recon.read(path, rows=r), blur="0.03,2") for r in (":", "4:16")
    )
    for live in whole.volume[3:-2], cropped.volume:
        np.testing.assert_allclose(live.sum(axis=(1, 2)), 9 * np.pi * 90**2 / 64, rtol=0.02)
    assert not whole.volume[[0, 1, 2, -2, -1]].any()
    assert "rows 0 to 2, 18 to 19 are dead" in " ".join(whole.notes)


def test_dead_columns_count_for_as_little_as_cropped_ones(monkeypatch):
    monkeypatch.setattr(patients, "RADIUS", 155.0)
    views = 9 * frames(180 + 10.0 * np.arange(36), WATER, hot=0)
    views[..., :9] = views[..., -9:] = 0
    scans = (
        recon.Scan(
            part,
            recon.ParallelBeam(10 * np.arange(36), n, pixel_size=8, center=(n - 1) / 2),
            kind="emission",
        )
        for part, n in ((views, 40), (views[..., 9:-9], 22))
    )
    dead, cropped = (recon.reconstruct(scan, size=40, pad=False).volume for scan in scans)
    assert relative_error(dead, cropped) < 0.01


@pytest.mark.parametrize("sense", [1, -1])
def test_two_beds_in_one_file_are_ordered_by_their_overlap(sense, tmp_path):
    turns = (
        {"TableTraverse": 500},
        {"TableTraverse": 500 + 80 * sense, "ActualFrameDuration": 40000},
    )
    path = write_scan(
        tmp_path / "s", lambda a, k: 5 * (k + 1) * frames(a, rise=80 * k), turns=turns
    )
    result = recon.reconstruct(recon.read(path))
    tall = recon.Scan(
        5 * frames(result.geometry.angles + 180, rise=40, rows=30), result.geometry, kind="emission"
    )
    assert relative_error(result.volume, recon.reconstruct(tall).volume) < 0.01
    assert not result.warnings


def test_beds_in_a_folder_with_their_ct_become_one_calibrated_volume(tmp_path):
    ct = patients.write_body(tmp_path / "study")
    for name, rise, start, radius, clock in (
        ("b", 0, 0, 200, "100000"),
        ("a", 108, 170, 250, "130000"),
    ):
        views = partial(frames, attenuation=WATER, rise=rise)
        left = 0.5 ** (bool(rise) * 3 / 6.007 + 180 / 21624)
        write_scan(
            ct / f"bed_{name}.dcm",
            lambda angles, views=views, left=left: with_dead_edges(20 * left * views(angles)),
            "GE MEDICAL SYSTEMS",
            starts=(start, start + 180),
            sense=-1 if rise else 1,
            rise=rise,
            radius=radius,
            AcquisitionTime=clock,
        )
    scan = recon.read(ct, isotope="Tc-99m")
    result = recon.reconstruct(scan, attenuation=ct, sensitivity=80, blur="0.005,0")
    assert result.shape[0] == 34
    inside = np.hypot(result.grid.x - 16, result.grid.y[:, None] + 8) < 60
    for part in np.s_[4:12], np.s_[25:31]:
        assert result.volume[part, inside].mean() == pytest.approx(20 * BQ_PER_ML, rel=0.03)
    assert 76 + 108 - 8 * centroid(result.volume)[0] == pytest.approx(patients.SPOT[2], abs=1)
    assert (scan.origin.camera.radii[0, [0, -1]] == [250, 200]).all()
    assert not result.warnings


@given(st.floats(1, 9), st.floats(0.3, 3))
def test_a_uniform_patient_is_uniform_however_the_beds_overlap(offset, longer):
    beds = [
        Bed(np.full((2, 10, 3), 50 * t), at, np.full(2, t)) for at, t in ((0, 1), (offset, longer))
    ]
    counts = join_beds(beds, None)[0]
    np.testing.assert_allclose(counts[:, : int(offset) + 10], 50, rtol=1e-5)


def test_each_bed_is_blurred_by_its_own_orbit_and_the_adjoint_is_exact():
    random, angles = np.random.default_rng(0), np.arange(12) * 30
    radii = np.repeat(random.uniform(100, 250, (12, 2)), [13, 17], axis=1)
    volume = recon.geometry.Volume(recon.Grid(16, 6), range(30))
    attenuation, x = random.uniform(0, 0.02, volume.shape), random.random(volume.shape)

    def matrix(own, of_rows=None):
        camera = recon.ParallelBeam(angles, 16, pixel_size=6, radii=own)
        return build_matrix(camera, volume, Physics(attenuation, (0.03, 1, 2), of_rows))

    both, y = matrix(radii[:, 0], radii), random.random((12, 30, 16))
    for rows in np.s_[:13], np.s_[13:]:
        assert (
            relative_error(
                both.forward(x)[:, rows], matrix(radii[:, rows][:, 0]).forward(x)[:, rows]
            )
            < 1e-3
        )
    assert np.vdot(both.forward(x), y) == pytest.approx(np.vdot(x, both.adjoint(y)), rel=1e-5)


def test_a_data_sheet_or_a_simind_header_gives_pytomographys_blur(tmp_path):
    """Its version 3.4 gives a sigma of 2.966 mm at 10 cm for SY-LEHR, at 140.5 keV."""
    lines = [";# Collimator hole diameter := 0.111", ";# Collimator thickness := 2.405"]
    header = cameras.FILES["simind"](tmp_path)
    text = "\n".join([*lines, ";# Intrinsic FWHM for the camera := 0.38", "start angle"])
    header.write_text(header.read_text().replace("start angle", text))
    for given_as in "1.11,24.05,3.8", "auto", header:
        job = plan_job(recon.read(header), collimator=given_as)
        sigma = check_physics(job.scan, job.options).sigma(np.array(100))
        assert sigma == pytest.approx(2.966, rel=0.003)


@pytest.mark.parametrize("method", ["fbp", "osem"])
def test_smoothing_along_z_leaves_no_seam_between_slabs(method):
    counts = np.random.default_rng(0).poisson(frames(10.0 * np.arange(36), rows=70))
    scan = recon.Scan(
        counts,
        recon.ParallelBeam(10 * np.arange(36), 40, pixel_size=8, center=19.5),
        kind="emission",
    )
    plain, smooth = (recon.reconstruct(scan, method, smooth_z=width).volume for width in (None, 30))
    assert relative_error(smooth, ndimage.gaussian_filter1d(plain, 30 / 2.35482 / 8, axis=0)) < 1e-5


@pytest.mark.usefixtures("no_figures")
def test_the_lutetium_study_finds_the_total_activity(tmp_path):
    assert main(["study", str(DATA / "lu177.toml"), "-o", str(tmp_path)]) == 0
    rows = table(tmp_path)
    assert float(rows[0]["total"]) > 1.25
    assert (float(rows[-1]["total"]), rows[-1]["units"]) == (pytest.approx(1, abs=0.03), "Bq/mL")
    assert float(rows[-1]["recovery_sphere-37mm"]) > 1.15 * float(rows[1]["recovery_sphere-37mm"])
