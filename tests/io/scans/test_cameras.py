from pathlib import Path

import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import recon
from recon.cli import main
from recon.io.images import read_image
from recon.options import Options
from recon.pipeline.planning.attenuation import _MapMaker
from recon.prepare.correction import correct
from tests.io import cameras
from tests.io.cameras import AXIS, FILES, SPOTS, TURN, WHOLE, write_dicom, write_interfile
from tests.support import refused, relative_error


@pytest.mark.parametrize("name", FILES)
def test_every_camera_file_gives_one_volume_with_left_and_right_correct(tmp_path, name):
    wanted = recon.reconstruct(recon.read(write_dicom(tmp_path / "first.dcm")), "fbp").volume
    result = recon.reconstruct(recon.read(FILES[name](tmp_path)), "fbp")
    assert relative_error(result.volume, wanted) < 1e-5
    for left, back, row, _ in SPOTS:
        i, j = np.unravel_index(result.volume[row].argmax(), result.grid.shape)
        # Seen from the feet: the patient's left is on the right, and the back is down.
        assert (result.grid.x[j], result.grid.y[i]) == (left, -back)
    assert result.geometry.slice_spacing == 5
    assert any("Assumed that 0 degrees" in note for note in result.notes)


def test_radii_follow_their_views(tmp_path):
    for name, wanted in {
        "dicom two heads cw": [150, 160],
        "stir": [150, 170],
        "simind": [150, 150],
    }.items():
        scan = recon.read(FILES[name](tmp_path), views="::35")
        assert scan.geometry.radii.tolist() == wanted
    assert recon.read(FILES["stir"](tmp_path), radius="20cm").geometry.radii.tolist() == [200] * 36


def test_scatter_windows_become_an_additive_term_that_survives_conversion(tmp_path):
    windows = (126, 154, 1), (154, 161, 0.02), (112, 126, 0.2)
    path = write_dicom(tmp_path / "s.dcm", windows=windows, frames=np.full((36, 6, 24), 1000))
    for how, wanted in {
        "dew": 28 * 200 / 14 / 2,
        "tew": 28 * (200 / 14 + 20 / 7) / 2,
        "dew:2": 40,
    }.items():
        np.testing.assert_allclose(
            recon.read(path, scatter=how).origin.background, wanted, rtol=1e-5
        )
    assert recon.read(path, window=3).projections[0, 0, 0] == 200
    assert (
        main(["convert", str(path), "--scatter", "tew", "--bin", "2", "-o", str(tmp_path / "s.nx")])
        == 0
    )
    scan = recon.read(tmp_path / "s.nx")
    assert (scan.origin.photopeak, scan.geometry.radii[0]) == (140, 150)
    fitted = recon.system_matrix(scan).forward(recon.reconstruct(scan, "emml", pad=False).volume)
    assert np.median(fitted) == pytest.approx(4 * (1000 - 240), rel=0.01)


def test_a_fan_beam_transmission_scan_with_a_longer_blank(tmp_path):
    kind = {"ImageType": ["ORIGINAL", "PRIMARY", "TOMO", "TRANSMISSION"]}
    fan = {"CollimatorType": "FANB", "FocalDistance": 650}
    path = write_dicom(tmp_path / "t.dcm", head=fan, frames=np.full((36, 6, 24), 50), **kind)
    blank = write_dicom(
        tmp_path / "b.dcm",
        turn={"ActualFrameDuration": 200000},
        frames=np.full((36, 6, 24), 1000),
        **kind,
    )
    scan = recon.read(path, flat=blank)
    geometry = scan.geometry
    assert (geometry.source_distance, geometry.detector_distance) == (500, 650)
    assert geometry.slice_spacing == pytest.approx(5)
    np.testing.assert_allclose(correct(scan, slice(0, 6)).values, np.log(2), rtol=1e-6)


def interfile(*lines):
    return lambda d: write_interfile(d / "s.h33", 180 - TURN, ">u2", lines)


@pytest.mark.parametrize(
    ("make", "message", "remedy"),
    [
        (
            lambda d: write_dicom(d / "s", turn={"ScanArc": 180}),
            "36 views of 10 degrees.*arc of 180",
            {"arc": 360},
        ),
        (
            lambda d: write_dicom(d / "s", (0, 180), head={"StartAngle": None}),
            "--start-angle",
            {"start_angle": "0,180"},
        ),
        (
            lambda d: write_dicom(d / "s", AngularViewVector=[1] * 36),
            "repeat or omit",
            {"heads": 1},
        ),
        (
            interfile(*WHOLE, "number of detector heads := 2"),
            "72 frames.*holds 10,368",
            {"heads": 1},
        ),
        (
            interfile(*WHOLE, "total number of images := 72"),
            "72 images in all",
            {"views_per_head": 36},
        ),
        (interfile(WHOLE[0]), "--arc", {"arc": 360}),
        (lambda d: write_dicom(d / "s", ImageType=["A", "B", "GATED TOMO"]), "gated", None),
        (lambda d: write_dicom(d / "s", head={"CollimatorType": "PINH"}), "pinhole", None),
        (lambda d: write_dicom(d / "s", Rows=30000), "more than the file can hold", None),
        (interfile(*WHOLE, "number of time windows := 8"), "gated", None),
    ],
)
def test_a_contradiction_is_named_and_an_option_settles_it(tmp_path, make, message, remedy):
    path = make(tmp_path)
    with refused(message):
        recon.read(path)
    if remedy:
        wanted = recon.reconstruct(recon.read(write_dicom(tmp_path / "good.dcm")), "fbp").volume
        assert (
            relative_error(recon.reconstruct(recon.read(path, **remedy), "fbp").volume, wanted)
            < 1e-5
        )


@pytest.mark.parametrize("name", ["dicom cw", "stir"])
@pytest.mark.usefixtures("no_figures")
def test_no_identifier_reaches_the_screen_or_a_file(tmp_path, capsys, name):
    scan, out = str(FILES[name](tmp_path)), tmp_path / "out"
    assert main(["compare", scan, "--methods", "osem", "--blur", "0.02,2", "-o", str(out)]) == 0
    for command, output in ("run", "v.h5"), ("run", "w.hv"), ("run", "x.nii"), ("convert", "s.h5"):
        assert main([command, scan, "-o", str(out / output)]) == 0
    assert main(["info", scan, "--json"]) == 0
    written = (
        b"".join(path.read_bytes() for path in out.rglob("*.*")) + str(capsys.readouterr()).encode()
    )
    assert [word for word in (b"Doe_", b"Doe^", b"ID-4711", b"1.2.3.4") if word in written] == []


def test_dicom_output_keeps_the_patient_frame_and_interfile_the_values(tmp_path):
    result = recon.reconstruct(recon.read(FILES["dicom cc"](tmp_path), rows="1:5"), "fbp")
    result.save(tmp_path / "v.dcm")
    file = pydicom.dcmread(tmp_path / "v.dcm")
    assert (file.PatientName, file.FrameOfReferenceUID) == (cameras.SECRET, cameras.FRAME_UID)
    values = file.pixel_array * file.RealWorldValueMappingSequence[0].RealWorldValueSlope
    assert values.max() == pytest.approx(result.volume.max())
    frame, row, column = np.unravel_index(values.argmax(), values.shape)
    corner = file.DetectorInformationSequence[0].ImagePositionPatient
    found = np.array(corner) + np.array([column, row, frame]) * [
        *file.PixelSpacing,
        file.SpacingBetweenSlices,
    ]
    np.testing.assert_allclose(found, AXIS + np.array([44, -20, -5]), atol=1e-3)

    result.save(tmp_path / "v.hv")
    image = read_image(tmp_path / "v.hv", "")
    np.testing.assert_array_equal(image.values, result.volume)
    assert (image.voxel_size, image.spacing, image.unit) == (8, 5, "counts/mm")


def test_a_ct_series_becomes_a_map_in_the_patients_frame(tmp_path):
    scan = recon.read(FILES["dicom cw"](tmp_path))
    corner = AXIS + np.array([-99, -71, -40])
    z, y, x = np.meshgrid(
        *(corner[2 - k] - AXIS[2 - k] + 2 * np.arange(n) for k, n in enumerate((25, 80, 100))),
        indexing="ij",
    )
    bone = (np.abs(x - 44) < 8) & (np.abs(y + 20) < 8) & (z > -9)
    folder = cameras.write_ct(
        tmp_path / "ct", np.where(np.hypot(x, y) < 65, 1000 * bone, -1000), corner, 2
    )
    grid = scan.geometry.grid()
    found = _MapMaker(scan, grid, Options(("physics",), {})).make(folder)
    at = list(grid.y).index(20), list(grid.x).index(44)
    assert found[:, 12, 12] == pytest.approx(0.0154, rel=0.01)  # Water at 140 keV.
    assert found[:2, *at] == pytest.approx(0.0244, rel=0.03)  # 1000 HU is about two thirds bone.
    assert found[3:, *at] == pytest.approx(0.0154, rel=0.01)
    assert not found[:, 0].any()


@pytest.mark.parametrize("name", ["dicom two heads cc", "simind"])
@settings(max_examples=150)
@given(place=st.integers(0, 1700), patch=st.binary(max_size=3))
def test_a_damaged_camera_file_gives_a_volume_or_our_error(tmp_path, name, place, patch):
    path = Path(FILES[name](tmp_path))
    content = path.read_bytes()
    place %= len(content)
    path.write_bytes(content[:place] + (patch and patch + content[place + len(patch) :]))
    try:
        found = recon.reconstruct(recon.read(path), "fbp").volume
    except recon.InputError as error:
        found = np.array(np.nan if "Doe" in str(error) else 0.0)
    assert np.isfinite(found).all()
