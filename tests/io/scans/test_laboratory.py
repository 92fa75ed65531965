import numpy as np
import pytest
import tifffile

import recon
from recon.cli import main
from recon.geometry.orbits import as_vectors
from recon.notes import warnings_in
from tests.support import beads, correlation, lopsided_solid, make_cone

SOLID = lopsided_solid(12)
NIKON = """[XTekCT]
Name=part [7]
InputSeparator=_
InputDigits=4
SrcToObject=73.6
SrcToDetector=110.4
DetectorPixelsX=32
DetectorPixelsY=28
DetectorPixelSizeX=1.5
DetectorPixelSizeY=1.5
DetectorOffsetX=0
DetectorOffsetY=0
ObjectOffsetX=1.2
ObjectRoll=2
WhiteLevel=60000
Projections=60
InitialAngle=0
AngularStep=6
[Xrays]
XraykV=100
"""
BRUKER = """[System]
Scanner=SkyScan1272
Camera Pixel Size (um)=  750.0
[Acquisition]
Data Directory=D:\\Results\\100%
Filename Prefix=bone~01
Number Of Files=   60
Number Of Rows=   28
Number Of Columns=   32
Camera binning=2x2
Optical Axis (line)=   16
Camera to Source (mm)=110.4
Object to Source (mm)=73.6
Image Pixel Size (um)=1000.0
Rotation Step (deg)=6.000
Rotation Direction=CC
[Reconstruction]
Pixel Size (um)=9999
"""
WAYGATE = """[General]
Version=2.8.2.20099
[Geometry]
FDD=110.40000000
FOD=73.60000000
VoxelSizeX=1.00000000
VoxelSizeY=1.00000000
CalibValue=0.9
cx=15.50000000
cy=13.50000000
Tilt=0.00000000
[CT]
NumberImages=60
RotationSector=360.00000000
[CalibValue]
NumberImages=18
[Image]
DimX=32
DimY=28
FreeRay=60000
"""


def write(folder, name, text, pattern, first, cone, solid=SOLID):
    for number, frame in enumerate(60000 * np.exp(-solid.project(cone)), start=first):
        tifffile.imwrite(folder / pattern.format(number), frame.round().astype(np.uint16))
    (folder / name).write_text(text)
    return folder / name


@pytest.fixture
def nikon(tmp_path):
    cone = make_cone(32, 60, rows=28, arc=-360, axis_offset=1.2, center=16.7, tilt=2.0)
    return write(tmp_path, "part [7].xtekct", NIKON, "part [7]_{:04}.tif", 1, cone)


@pytest.fixture
def bruker(tmp_path):
    tifffile.imwrite(tmp_path / "bone~01_arc.tif", np.ones((3, 3), np.uint16))
    tifffile.imwrite(tmp_path / "bone~01_rec00000004.tif", np.ones((32, 32), np.uint16))
    (tmp_path / "bone~01_rec.log").write_text(BRUKER)
    (tmp_path / "other.log").write_bytes(b"\xff\xfe\0")
    cone = make_cone(32, 60, rows=28, center=16.4, center_row=11.0)
    return write(tmp_path, "bone~01.log", BRUKER, "bone~01{:08}.tif", 0, cone)


@pytest.fixture
def waygate(tmp_path):
    cone = make_cone(32, 61, rows=28, arc=366, center=16.4)  # The last frame repeats the first.
    return write(tmp_path, "core2.pca", WAYGATE, "core2{:05}.tif", 1, cone)


@pytest.mark.parametrize("maker", ["nikon", "bruker", "waygate"])
def test_the_file_its_folder_and_a_pattern_give_the_object(maker, request):
    path = request.getfixturevalue(maker)
    for name in path, path.parent, path.parent / "*.tif":
        result = recon.reconstruct(recon.read(name), "fbp")
        truth = SOLID.render(result.grid, 28)
        assert correlation(result.volume, truth) > 0.98
        assert result.volume.sum() == pytest.approx(truth.sum(), rel=0.04)


def test_nikons_older_keys_give_the_same_axis(nikon):
    newer = recon.read(nikon).geometry
    lean = 21 * np.tan(np.radians(2))
    older = f"CentreOfRotationTop={1.8 - lean}\nCentreOfRotationBottom={1.8 + lean}"
    nikon.write_text(NIKON.replace("ObjectOffsetX=1.2\nObjectRoll=2", older))
    found = recon.read(nikon).geometry
    assert (found.center, found.tilt) == pytest.approx((newer.center, newer.tilt))
    nikon.write_text(NIKON.replace("ObjectOffsetX=1.2", "ObjectOffsetX=0"))
    assert recon.read(nikon).geometry.center is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_log_from_a_european_windows(bruker, encoding):
    text = BRUKER.replace(".", ",").replace("Image Pixel Size", "Gr\xf6\xdfe").replace("=CC", "=CW")
    bruker.write_text(text, encoding, newline="\r\n")
    geometry = recon.read(bruker).geometry
    assert (geometry.pixel_size, geometry.source_distance, geometry.angles[1]) == (1.5, 73.6, -6)


def test_a_missing_frame_does_not_shift_the_angles(nikon):
    for number in (1, 10):
        nikon.with_name(f"part [7]_{number:04}.tif").unlink()
    scan = recon.read(nikon)
    assert scan.geometry.angles[[0, 7, 8]].tolist() == [-6, -48, -60]
    assert "Only 58 of 60 frames were found: views 0, 9" in warnings_in(scan.origin.notes)[0]
    assert recon.read(nikon, angles="0:-360").geometry == scan.geometry


@pytest.mark.parametrize(("name", "sense"), [("part [7].ang", -1), ("_ctdata.txt", 1)])
def test_nikons_record_of_the_stage_is_used(nikon, name, sense):
    turned = 6 * np.arange(60) + np.sin(np.arange(60))
    lines = (f"{k}:\t{40 + sense * angle:.6f}\n" for k, angle in enumerate(turned, 1))
    nikon.with_name(name).write_text("Proj\tAngle(deg)\n" + "".join(lines))
    np.testing.assert_allclose(recon.read(nikon).geometry.angles, -turned, atol=1e-5)


def test_brukers_reference_intensity_is_the_flat(bruker):
    bruker.write_text(BRUKER.replace("Rotation Step", "Reference Intensity=60000\nRotation Step"))
    scan = recon.read(bruker, columns="8:26")  # No air is left.
    assert scan.flats[0, 0, 0] == 60000


def test_options_override_the_file_and_a_conversion_keeps_the_geometry(nikon):
    assert recon.read(nikon, geometry="fan").geometry.name == "fan"
    copy = nikon.with_name("copy.nx")
    assert (
        main(["convert", str(nikon), "-o", str(copy), "--source-distance=80", "--rows=2:20"]) == 0
    )
    found = recon.read(copy).geometry
    assert (found.source_distance, found.center_row, found.tilt, found.rows) == (80, 11.5, 2, 18)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("SrcToObject=73.6", "", "--source-distance"),
        ("SrcToObject=73.6", "SrcToObject=far", "SrcToObject is 'far'"),
        ("PixelsX=32", "PixelsX=64", "28 x 64 pixels"),
        ("AngularStep=6", "", "--angles"),
        ("WhiteLevel=60000", "WhiteLevel=60,000", "WhiteLevel is '60,000', which could"),
        ("ObjectRoll=2", "ObjectRoll=2\nObjectRoll=3", "ObjectRoll as 2 and 3"),
    ],
)
def test_a_faulty_file_is_named(nikon, old, new, words, capsys):
    nikon.write_text(NIKON.replace(old, new))
    assert main(["info", str(nikon)]) == 2
    assert words in capsys.readouterr().err


def test_frames_must_be_there_and_scans_must_not_be_mixed(nikon, bruker, tmp_path):
    with pytest.raises(recon.InputError, match="several scans"):
        recon.read(tmp_path)
    (tmp_path / "alone").mkdir()
    with pytest.raises(recon.InputError, match="none beside it"):
        recon.read(nikon.rename(tmp_path / "alone" / nikon.name))


def test_waygates_record_of_angles_is_used(waygate):
    angles = 6 * np.arange(61) + 0.2 * (np.arange(61) % 3)
    lines = (f"{k + 1}\t{a:.3f}\t250\t290\t2020-01-02 10:11:12" for k, a in enumerate(angles))
    header = "Datos|x Acquisition\nImgNr\tRotPos\tU\tI\tTime\n"
    waygate.with_suffix(".pcp").write_text(header + "\n".join(lines), newline="\r\n")
    np.testing.assert_allclose(recon.read(waygate).geometry.angles, angles)


def test_brukers_thermal_shifts_are_used(bruker):
    lines = (f"{k}, {k / 100:.2f}, -0.50" for k in range(60))
    bruker.with_name("bone~01_TS.csv").write_text("X/Y shifts\n\nfile, dX, dY\n" + "\n".join(lines))
    assert recon.read(bruker).origin.shifts[20].tolist() == [-0.2, 0.5]
    assert recon.read(bruker, shifts="none").origin.shifts is None


@pytest.mark.parametrize(
    ("right", "wrong", "note"),
    [("=CC", "=CW", "other sense of rotation"), ("=   22", "=   9", "against the header's sign")],
)
def test_the_data_settle_a_sign_that_the_header_has_wrong(tmp_path, right, wrong, note):
    text = BRUKER.replace("=   28", "=   32").replace("=   16", "=   22")
    cone = make_cone(32, 60, center=16.4, center_row=9.0)
    log = write(tmp_path, "bone~01.log", text, "bone~01{:08}.tif", 0, cone, beads(12, 18))
    wanted = recon.reconstruct(recon.read(log), "fbp")
    log.write_text(text.replace(right, wrong))
    found = recon.reconstruct(recon.read(log), "fbp")
    assert note in " ".join(found.notes)
    assert note not in " ".join(wanted.notes)
    np.testing.assert_allclose(found.volume, wanted.volume, atol=1e-6)


def test_nikons_object_tilt_is_a_lean_that_an_option_overrides(tmp_path):
    beam = as_vectors(
        make_cone(32, 60, rows=28, arc=-360, axis_offset=1.2, center=16.7, tilt=2.0), 28, lean=12
    )
    text = NIKON.replace("ObjectRoll", "ObjectTilt=12\nObjectRoll")
    path = write(tmp_path, "part [7].xtekct", text, "part [7]_{:04}.tif", 1, beam)
    result = recon.reconstruct(recon.read(path))
    np.testing.assert_allclose(result.geometry.vectors(), beam.vectors(), atol=0.01)
    truth = SOLID.render(result.grid, len(result.z))
    assert correlation(result.volume, truth) > 0.97  # A cone of the spectrum is unseen.
    assert any("ObjectTilt" in warning for warning in result.warnings)
    assert recon.read(path, lean=0).geometry.name == "cone"
