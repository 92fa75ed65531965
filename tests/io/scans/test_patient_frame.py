"""A spot must be at its patient coordinates in every output, and a map must land on the body."""

import re
import subprocess
from functools import partial

import nibabel
import numpy as np
import pydicom
import pytest

import recon
from recon.cli import main
from tests.io import patients
from tests.io.patients import AXIS, SPOT, WATER, centroid, code, frames, level, write_scan
from tests.support import needs, relative_error

MAKERS = "Acme", "SIEMENS NM", "GE MEDICAL SYSTEMS"
ATTENUATED = partial(frames, attenuation=WATER)
TRANSMISSION = ["ORIGINAL", "PRIMARY", "TOMO", "TRANSMISSION"]


def spots_in_outputs(result, folder):
    """In LPS: by pydicom, by nibabel, and by STIR's rule for a head-in, supine patient."""
    for name in "v.dcm", "v.nii", "v.hv":
        result.save(folder / name)
    file, image = pydicom.dcmread(folder / "v.dcm"), nibabel.load(folder / "v.nii")
    corner = np.array(file.DetectorInformationSequence[0].ImagePositionPatient)
    yield corner + centroid(file.pixel_array)[::-1] * [
        *file.PixelSpacing,
        file.SpacingBetweenSlices,
    ]
    yield nibabel.affines.apply_affine(image.affine, centroid(image.get_fdata())) * (-1, -1, 1)
    content = (folder / "v.hv").read_bytes()
    size, step, first = (
        np.array(re.findall(key + rb" \[\d\] := (\S+)", content[:2048]), float)
        for key in (b"matrix size", rb"\(mm/pixel\)", rb"offset \(mm\)")
    )
    values = np.frombuffer(content, "<f4", offset=2048).reshape(size[::-1].astype(int))
    yield (first + step * centroid(values)[::-1]) * (1, 1, -1)


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize(
    ("posture", "stored", "starts"),
    [
        ("HFS", (1, 1), (0, 180)),
        ("FFS", (-1, -1), (180, 0)),
        ("HFP", (1, -1), (90, 270)),
        ("FFP", (-1, 1), (45, 225)),
    ],
)
def test_a_spot_and_a_ct_are_in_place_for_each_maker_and_posture(
    maker, posture, stored, starts, tmp_path, monkeypatch
):
    axis = AXIS * (1, -1 if posture.endswith("P") else 1, 1)  # The couch is under the patient.
    monkeypatch.setattr(patients, "AXIS", axis)
    path = write_scan(tmp_path / "s", ATTENUATED, maker, stored, starts, PatientPosition=posture)
    scan = recon.read(path, rows="2:")
    result = recon.reconstruct(scan, attenuation=patients.write_body(tmp_path / "ct"))
    assert level(result) == pytest.approx(1, abs=0.03)
    assert not result.warnings
    assert any("Placed the axis" in note and "rule" in note for note in result.notes)
    for found in spots_in_outputs(result, tmp_path):
        np.testing.assert_allclose(found, axis + SPOT, atol=2)


@pytest.mark.parametrize(
    "posture", ["head_in supine", "feet_in supine", "head_in prone", "feet_in prone"]
)
def test_an_interfile_scan_is_turned_by_its_posture(posture, tmp_path):
    """The gantry's frames are made by turning the patient, and not the pictures."""
    is_feet_in, is_prone = "feet" in posture, "prone" in posture
    turn = np.array(
        [-1 if is_feet_in != is_prone else 1, -1 if is_prone else 1, 1 - 2 * is_feet_in]
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(patients, "SPOT", SPOT * turn)
        patch.setattr(patients, "MIDDLE", patients.MIDDLE * turn[:2])
        frames(150 - 10.0 * np.arange(36)).astype(">f4").tofile(tmp_path / "s.i33")
    keys = {"name of data file": "s.i33", "process status": "acquired", "start angle": 30}
    keys |= {"number format": "short float", "number of projections": 36, "extent of rotation": 360}
    keys |= {"matrix size [1]": 40, "matrix size [2]": 20}
    keys |= {f"scaling factor (mm/pixel) [{axis}]": 8 for axis in (1, 2)}
    keys |= dict(zip(("patient orientation", "patient rotation"), posture.split(), strict=True))
    (path := tmp_path / "s.h33").write_text(
        "!INTERFILE :=\n" + "".join(f"{k} := {v}\n" for k, v in keys.items())
    )
    for found in spots_in_outputs(recon.reconstruct(recon.read(path)), tmp_path):
        np.testing.assert_allclose(found, SPOT, atol=2)


def test_a_misplaced_map_and_an_orbit_through_the_body_are_warned_of(tmp_path):
    scan = write_scan(tmp_path / "s", ATTENUATED)
    moved = recon.reconstruct(
        recon.read(scan), attenuation=patients.write_body(tmp_path / "a", (0, 45))
    )
    assert "outside the body" in moved.warnings[0]
    for physics in {"attenuation": patients.write_body(tmp_path / "b")}, {"blur": "0.01,1"}:
        assert (
            "orbit passes" in recon.reconstruct(recon.read(scan, radius=60), **physics).warnings[0]
        )
        assert not recon.reconstruct(recon.read(scan, radius=112), **physics).warnings


@pytest.mark.parametrize("name", ["map.h5", "map.dcm", "map.nii.gz", "map.hv"])
def test_a_transmission_map_lands_on_another_grid_and_couch_height(name, tmp_path, monkeypatch):
    emission = recon.read(write_scan(tmp_path / "e", ATTENUATED, "SIEMENS NM"))
    with monkeypatch.context() as patch:  # The same patient, with the axis 32 mm further forward
        patch.setattr(patients, "AXIS", AXIS - (0, 32, 0))
        patch.setattr(patients, "MIDDLE", patients.MIDDLE + np.array([0, 32]))
        path = write_scan(
            tmp_path / "t",
            lambda angles: 3e4 * np.exp(-WATER * frames(angles, hot=0)),
            "GE MEDICAL SYSTEMS",
            starts=(90, 270),
            ImageType=TRANSMISSION,
        )
    settings = {"support": "auto", "support_from": emission, "voxel_size": 6, "size": 56}
    recon.reconstruct(recon.read(path, flat=3e4), "ipa", **settings).save(tmp_path / name)
    result = recon.reconstruct(emission, attenuation=tmp_path / name)
    assert level(result) == pytest.approx(1, abs=0.04)
    assert not result.warnings


def test_a_nifti_map_and_support_from_another_program_are_placed_by_their_affine(tmp_path):
    right, front = np.meshgrid(-5.0 * np.arange(60) + 120, 5.0 * np.arange(50) + 30, indexing="ij")
    body = np.hypot(-right - patients.MIDDLE[0], -front - AXIS[1] - patients.MIDDLE[1]) < 90
    affine = np.array([[-5, 0, 0, 120], [0, 5, 0, 30], [0, 0, 5, -490], [0, 0, 0, 1.0]])
    values = WATER * np.repeat(body[..., None], 40, axis=2)
    nibabel.save(nibabel.Nifti1Image(values, affine), path := tmp_path / "mu.nii")
    scan = recon.read(write_scan(tmp_path / "s", ATTENUATED))
    result = recon.reconstruct(scan, attenuation=path, support=path)
    assert level(result) == pytest.approx(1, abs=0.03)
    assert np.mean(result.volume > 0) == pytest.approx(np.pi * 90**2 / 320**2, rel=0.05)


def test_the_patients_frame_and_the_calibration_survive_conversion(tmp_path):
    path, ct = (
        write_scan(tmp_path / "s", ATTENUATED, "SIEMENS NM"),
        patients.write_body(tmp_path / "ct"),
    )
    options = ["--rows", "2:", "--bin", "2", "--isotope", "Tc99m"]
    assert main(["convert", str(path), "-o", str(tmp_path / "s.nx"), *options]) == 0
    scans = recon.read(tmp_path / "s.nx"), recon.read(path, rows="2:", bin=2, isotope="Tc99m")
    copy, own = (recon.reconstruct(scan, attenuation=ct, sensitivity=80) for scan in scans)
    assert relative_error(copy.volume, own.volume) < 1e-5
    np.testing.assert_allclose(next(spots_in_outputs(copy, tmp_path)), AXIS + SPOT, atol=5)


@needs("dciodvfy")
@pytest.mark.parametrize("source", ["rich", "bare", "simulated"])
def test_dicom_output_is_valid_and_keeps_what_dosimetry_needs(source, tmp_path):
    drug = {"RadionuclideTotalDose": 7400, "RadiopharmaceuticalStartTime": "081500"}
    drug = patients.item(**drug, RadionuclideCodeSequence=[code("^177^Lutetium")])
    rich = {"AcquisitionDate": "20260101", "AcquisitionTime": "101500", "PatientWeight": 70}
    rich |= {"RadiopharmaceuticalInformationSequence": [drug], "windows": ((166, 187), (187, 229))}
    if source == "rich":
        scan = recon.read(
            write_scan(tmp_path / "s", lambda a: [frames(a) / 9, frames(a)], **rich), scatter="dew"
        )
    elif source == "bare":
        scan = recon.read(write_scan(tmp_path / "s"))
    else:
        scan = recon.Scan(
            frames(np.arange(36) * 10), recon.ParallelBeam(np.arange(36) * 10, 40, pixel_size=8)
        )
    settings = {"sensitivity": 9, "attenuation": "uniform"} if source == "rich" else {}
    recon.reconstruct(scan, **settings).save(tmp_path / "v.dcm")
    said = subprocess.run(["dciodvfy", tmp_path / "v.dcm"], capture_output=True, text=True).stderr
    assert "NMImage" in said
    assert [line for line in said.splitlines() if line.startswith("Error")] == []
    if source == "rich":
        file = pydicom.dcmread(tmp_path / "v.dcm")
        assert (file.AcquisitionTime, file.PatientWeight) == ("101500", 70)
        assert file.RadiopharmaceuticalInformationSequence[0] == drug
        assert (
            file.EnergyWindowInformationSequence[0]
            .EnergyWindowRangeSequence[0]
            .EnergyWindowLowerLimit
            == 187
        )
        assert file.CorrectedImage == ["ATTN", "SCAT", "DECY"]
        assert (
            file.RealWorldValueMappingSequence[0].MeasurementUnitsCodeSequence[0].CodeValue
            == "Bq/ml"
        )


@needs("dcmcjpeg")
@pytest.mark.parametrize("command", [["dcmcjpeg", "+e1"], ["dcmcjpeg", "+el"], ["dcmcjpls"]])
def test_lossless_compression_by_dcmtk_changes_no_count(command, tmp_path):
    plain = write_scan(tmp_path / "s", lambda angles: 100 * frames(angles))
    subprocess.run([*command, plain, tmp_path / "packed"], check=True)
    assert pydicom.dcmread(tmp_path / "packed").file_meta.TransferSyntaxUID.is_compressed
    np.testing.assert_array_equal(
        *(recon.read(one).projections for one in (plain, tmp_path / "packed"))
    )


@needs("medcon")
@pytest.mark.parametrize("sense", [1, -1])
def test_medcons_interfile_gives_the_volume_of_its_dicom(sense, tmp_path, monkeypatch):
    monkeypatch.setattr(patients, "STEPS", 10.0 * np.arange(36))
    turn = {"ScanArc": 360, "NumberOfFramesInRotation": 36}
    pointers = {"FrameIncrementPointer": [0x540010, 0x540020, 0x540050, 0x540090]}
    counts = {"NumberOfEnergyWindows": 1, "NumberOfDetectors": 1, "NumberOfRotations": 1}
    path = write_scan(
        tmp_path / "s.dcm", starts=(130,), turns=(turn,), sense=sense, **pointers, **counts
    )
    subprocess.run(["medcon", "-f", path, "-c", "intf", "-o", "m"], cwd=tmp_path, check=True)
    volumes = (recon.reconstruct(recon.read(one)).volume for one in (tmp_path / "m.h33", path))
    assert relative_error(*volumes) < 1e-4
