"""Zeiss files and MRC tilt series."""

from dataclasses import replace

import mrcfile
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import recon
from recon.io.containers.series import frames_of
from recon.notes import warnings_in
from tests.io.ole import write_ole, write_txrm
from tests.support import correlation, lopsided_solid, make_cone, refused

SOLID, CONE = lopsided_solid(19), make_cone(50, 104, rows=44, center=25.1)
FLAT = np.random.default_rng(0).uniform(2e4, 3e4, (44, 50))
COUNTS = (FLAT * np.exp(-SOLID.project(CONE))).round()
FACTS = {
    "ImageInfo_Angles": CONE.angles,
    "ImageInfo_PixelSize": 1000.0,
    "ImageInfo_XrayGeometry": 1,
    "ImageInfo_StoRADistance": np.full(104, -115.0),
    "ImageInfo_DtoRADistance": np.full(104, 57.5),
}


def test_a_zeiss_cone_with_recorded_shifts_and_exposures_gives_the_object(tmp_path):
    moved, seconds = np.random.default_rng(1).normal(0, 1, 104), np.resize([1.0, 2.0], 104)
    views = [replace(CONE.select_views([k]), center=25.1 + by) for k, by in enumerate(moved)]
    counts = FLAT * np.exp(-np.concatenate([SOLID.project(view) for view in views]))
    more = {"Alignment_X-Shifts": -moved, "Alignment_Y-Shifts": 0 * moved}
    more |= {"ImageInfo_ExpTimes": seconds, "ReferenceData_ExpTime": 1.0}
    path = write_txrm(tmp_path / "s.txrm", counts * seconds[:, None, None], FLAT, **FACTS, **more)
    result = recon.reconstruct(recon.read(path), "fbp")
    truth = SOLID.render(result.grid, 44)
    assert correlation(result.volume, truth) > 0.985
    assert result.volume.sum() == pytest.approx(truth.sum(), rel=0.04)
    assert not result.warnings
    assert not any("other s" in note for note in result.notes)


@pytest.fixture(scope="module")
def scattered(tmp_path_factory):
    return frames_of([write_txrm(tmp_path_factory.mktemp("zeiss") / "s.txrm", COUNTS)])


@given(st.integers(0, 43), st.integers(1, 44))
def test_any_rows_come_whole_from_scattered_sectors(scattered, first, count):
    key = np.s_[98:103, first : first + count, :]
    np.testing.assert_array_equal(scattered[key], COUNTS[key])


def test_several_references_are_placed_in_time(tmp_path):
    def dates(minutes):
        texts = (f"12/31/2025 {m // 60:02}:{m % 60:02}:00.000" for m in minutes)
        return b"".join(text.encode().ljust(40, b"\0") for text in texts)

    more = {f"MultiReferenceData_Image{k + 1}": FLAT for k in range(3)}
    more |= {"MultiReferenceData_DataType": 10, "ImageInfo_Date": dates(range(1, 209, 2))}
    more["MultiReferenceData_ImageInfo_Date"] = dates([0, 60, 300])
    scan = recon.read(write_txrm(tmp_path / "s.txrm", COUNTS, **FACTS, **more))
    assert scan.origin.flat_times.tolist() == [0, 30, 104]


def test_an_aborted_scan_warns_and_other_ole_files_are_refused(tmp_path):
    path = write_txrm(tmp_path / "s.txrm", COUNTS[:70], FLAT, **FACTS, ImageInfo_NoOfImages=104)
    scan = recon.read(path)
    np.testing.assert_allclose(scan.geometry.angles, CONE.angles[:70], rtol=1e-6)
    assert "Only 70 of 104" in warnings_in(scan.origin.notes)[0]
    with refused("reconstructed volume"):
        recon.read(write_txrm(tmp_path / "v.txm", COUNTS[:2], ImageInfo_AcquisitionMode=2))
    with refused("not a Zeiss scan"):
        recon.read(write_ole(tmp_path / "a.doc", {"WordDocument": b"text"}))


def test_the_real_txrm_is_what_olefile_streams(real_data):
    import olefile

    scan = recon.read(path := real_data / "zeiss_txrm/txrm_test_chip_tomo.txrm")
    with olefile.OleFileIO(path) as file:
        last = np.frombuffer(file.openstream("ImageData1/Image7").read(), "<u2")
    np.testing.assert_array_equal(scan.projections[6].ravel(), last)
    assert (scan.shape, scan.geometry.pattern) == ((7, 256, 256), "parallel")
    assert scan.geometry.pixel_size == pytest.approx(0.1558e-3, rel=1e-3)
    assert scan.geometry.angles[[0, -1]] == pytest.approx([-45.02, 44.99], abs=0.01)


def test_the_real_mrc_gives_the_volume_of_the_tiffs(real_data):
    mrc = recon.read(real_data / "savu_mrc/projections.mrc", angles="-88.2..91.8", flat=1)
    scans = mrc, recon.read(real_data / "nxtomo/savu_repacked.nx")
    assert correlation(*(recon.reconstruct(scan, "fbp").volume for scan in scans)) > 0.995


@pytest.mark.parametrize(("stamp", "wanted"), [((0, 0), -56), ((1146047817, 0), 200)])
def test_imod_says_whether_its_bytes_are_signed(tmp_path, stamp, wanted):
    mrcfile.write(path := tmp_path / "s.st", np.full((2, 3, 4), -56, "i1"))
    with path.open("r+b") as file:
        file.seek(152)
        file.write(np.array(stamp, "<i4").tobytes())
    assert frames_of([path])[:, :, :].max() == wanted


def test_a_dark_field_tilt_series_in_angstroms_needs_no_option(tmp_path):
    geometry = recon.ParallelBeam(np.arange(-70, 71, 2), 50, pixel_size=1, center=26.2)
    mrcfile.write(tmp_path / "s.mrc", SOLID.project(geometry, 6).astype("f4"), voxel_size=5)
    np.savetxt(tmp_path / "s.rawtlt", geometry.angles)
    result = recon.reconstruct(recon.read(tmp_path / "s.mrc"))
    assert result.grid.voxel_size == pytest.approx(5e-7)
    assert result.settings["center"] == pytest.approx(26.2, abs=0.25)
    truth = SOLID.render(geometry.grid(result.grid.size, 1), 6)
    assert np.abs(result.volume * 5e-7 - truth).sum() < 0.1 * truth.sum()
