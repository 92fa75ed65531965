"""Any spelling of a value gives that value or a refusal, never another value."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import recon
from recon.errors import InputError
from recon.io.assembly.trajectory import read_vectors
from recon.io.base.tables import ANGLES, read_column
from recon.units import parse_length
from recon.words import SENSES, decimal_marks, parse_local_number, parse_number, parse_word
from tests.io import cameras
from tests.support import refused

amounts = st.builds(lambda n, k: n / 10**k, st.integers(-(10**8), 10**8), st.integers(0, 4))
paddings = st.sampled_from(["{}", " {} ", '"{}"', "'{}'", "\t{}"])


def spell(value, style, mark):
    text = format(value, style)
    return text.translate(str.maketrans(".,", ",.")) if mark == "," else text


@settings(max_examples=400)
@given(
    amounts,
    st.sampled_from([".4f", ",.4f", "+.4f", "014.4f", ".12e", ".12E", ".12g", ",.12g", "_.12g"]),
    st.sampled_from(".,"),
    paddings,
    st.booleans(),
)
def test_a_number_in_a_file_that_shows_its_decimal_mark(value, style, mark, padding, unicode):
    text = padding.format(spell(value, style, mark)).replace("-", "\u2212" if unicode else "-")
    found = parse_local_number(text, decimal_marks([text, f"0{mark}5"]))
    assert found in (None, value)
    assert found == value or style[0] in ",_"


@pytest.mark.parametrize(
    "text", ["60,000", "1,250", "1_0", "nan", "1e999", "\u0663", "4.8 mm", "1,2,3"]
)
def test_what_is_doubtful_is_no_number(text):
    assert parse_local_number(text, set()) is parse_local_number(text, {"."}) is None
    assert parse_number(text) is None


@given(st.text("0123456789.,e-+ umc", max_size=8))
def test_a_typed_length_is_python_s_number_or_is_refused(text):
    with suppress(InputError):
        found, digits = parse_length("pixel_size", text), text.rstrip(" umc")
        scale = {"": 1, "mm": 1, "um": 1e-3, "cm": 10, "m": 1e3}[text[len(digits) :].strip()]
        assert found == pytest.approx(float(digits) * scale)


@given(
    st.sampled_from(
        ["cw", "clock wise", "ccw", "cc", "counter clockwise", "anti clockwise", "counter"]
    ),
    st.sampled_from(["", "-", "_", " "]),
    st.sampled_from([str.upper, str.lower, str.title]),
    paddings,
)
def test_a_word(word, joint, case, padding):
    wanted = None if word == "counter" else word in ("cw", "clock wise")
    assert parse_word(padding.format(case(word.replace(" ", joint))), SENSES) is wanted


@st.composite
def tables(draw):
    """The angles, a file that lists them, and whether it leaves no room for doubt."""
    count, start = draw(st.integers(12, 30)), draw(st.sampled_from([0, -90, 7, 22.5]))
    angles = start + draw(st.sampled_from([1, 2, 0.5, 1.5, -3, 0.125, 111.246])) * np.arange(count)
    separator, mark = (
        draw(st.sampled_from([",", ";", "\t", " ", ", "])),
        draw(st.sampled_from(".,")),
    )
    style, first = draw(st.sampled_from([".9g", ".3f", ".8e"])), draw(st.sampled_from([0, 1, 20]))
    cells = [spell(angle, style, mark) for angle in angles]
    cells = [f'"{cell}"' if "," in cell and separator == "," else cell for cell in cells]
    others = {
        "frame": [str(first + k) for k in range(count)],
        "file": [f"p_{k:03}.tif" for k in range(count)],
        "exposure": ["250"] * count,
    }
    name = draw(st.sampled_from(["angle", "Theta (deg)", "rot_pos", "Angle[deg]"]))
    columns = {name: cells} | {k: others[k] for k in draw(st.sets(st.sampled_from(sorted(others))))}
    names = draw(st.permutations(sorted(columns)))
    header = draw(st.sampled_from(["", "# ", None]))
    lines = [separator.join(row) for row in zip(*(columns[k] for k in names), strict=True)]
    title = draw(st.sampled_from([[], ["Scan of a tooth"], ["# started at 12:30", ""]]))
    top = [] if header is None else [header + separator.join(names)]
    is_clear = header is not None and not (mark == "," and "," in separator)
    return angles, draw(st.sampled_from(["\n", "\r\n"])).join(title + top + lines), is_clear


@settings(max_examples=600)
@given(tables())
def test_a_table_gives_its_angles_or_a_refusal(tmp_path, table):
    angles, text, is_clear = table
    (tmp_path / "a.csv").write_text(text, newline="")
    try:
        found = read_column(tmp_path / "a.csv", ANGLES).values
    except InputError:
        assert not is_clear
    else:
        # With no header, a count that is not an angle's may pass for one, but then there are more.
        assert len(found) != len(angles) or np.allclose(found, angles)
        assert len(found) == len(angles) or not is_clear


LOGS = {
    "Nikon": "Proj\tAngle(deg)\n1:\t000.000\n2:\t001.500\n3:\t003.000\n",
    "Nikon, bare": "1: 0.000\n2: 1.500\n3: 3.000\n",
    "Nikon's ctdata": "Projections\tExposure(ms)\n3\t500\nProjection\tAngle(deg)\tTime(s)\n"
    "1\t0\t0.1\n2\t1.5\t0.7\n3\t3\t1.2\n",
    "IMAT": "TIME STAMP  IMAGE TYPE\n\n"
    + "".join(
        f"Sun Feb 10 00:22:04 2019  Projection: {k}  angle: {1.5 * k}  Monitor 3: 4\n"
        for k in range(3)
    ),
    "IMAT's CSV": "".join(
        f"Sun Feb 10,Projection,{k},angle: {1.5 * k:g},4577907\n" for k in range(3)
    ),
    "sorted by angle": "view;angle\n2;3\n0;0\n1;1,5\n",
    "radians": "n,theta [rad]\n" + "".join(f"{k},{np.radians(1.5 * k)}\n" for k in range(3)),
    "a row of units": "n,angle\n,deg\n0,0\n1,1.5\n2,3\n",
    "a unit apart": "Angle, deg\n0,0\n1,5\n3,0\n",
}


@pytest.mark.parametrize("name", LOGS)
def test_instruments_logs(name, tmp_path):
    (tmp_path / "log").write_text(LOGS[name])
    np.save(tmp_path / "s.npy", np.ones((3, 8)))
    found = recon.read(tmp_path / "s.npy", angles=tmp_path / "log", kind="line-integrals")
    np.testing.assert_allclose(found.geometry.angles, [0, 1.5, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("index,angle\n0,\n1,\n2,\n", "line 2"),
        ("set angle,read angle\n0,0.1\n1,1.1\n", "'set angle' and 'read angle'"),
        ("Angles, measured\n0,0\n1,5\n3,0\n4,5\n", "decimal comma"),
        ("20,0\n21,2\n22,4\n", "decimal comma"),
        ("frame,angle\n1,0\n2,1,5\n", "line 3"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with refused(message):
        read_column(tmp_path / "a.csv", ANGLES)


HEADER = """!INTERFILE :=
name of data file := p.dat
!process status := Acquired
imagedata byte order := LITTLEENDIAN
!matrix size [1] := 16
!matrix size [2] := 4
scaling factor (mm/pixel) [1] := 4.8
!number of bytes per pixel := 2
!number of projections := 12
!extent of rotation := 360
direction of rotation := CCW
start angle := 22.5
radius := 150.5
"""


def interfile(folder, old="", new=""):
    np.full((12, 4, 16), 100, "<u2").tofile(folder / "p.dat")
    (folder / "s.h33").write_text(HEADER.replace(old, new))
    return recon.read(folder / "s.h33")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (".5", ",5"),
        ("4.8", "4,8"),
        ("4.8", "+4.800000e+00"),
        ("CCW", "counter-clockwise"),
        ("CCW", '"CCW"'),
        ("LITTLEENDIAN", "little-endian"),
        ("start angle", "#start angle := 90\nstart angle"),
    ],
)
def test_interfile_spellings(tmp_path, old, new):
    wanted, found = interfile(tmp_path), interfile(tmp_path, old, new)
    assert found.geometry == wanted.geometry
    assert (found.geometry.pixel_size, found.geometry.radii[0]) == (4.8, 150.5)
    assert np.diff(found.geometry.angles)[0] == 30
    assert found.projections[0, 0, 0] == 100


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.8", "4.8 4.8", "scaling factor.*not a number"),
        ("4.8", "4,800", "thousands"),
        ("CCW", "left", "direction of rotation"),
        ("LITTLEENDIAN", "native", "byte order"),
        (":= 12", ":= 12.5", "whole number"),
        ("start angle", "start angle := 90\nstart angle", "more than once"),
        ("radius", "data compression := jpeg\nradius", "data compression"),
    ],
)
def test_interfile_refusals(tmp_path, old, new, message):
    with refused(message):
        interfile(tmp_path, old, new)


def test_interfile_s_scale_is_applied(tmp_path):
    scan = interfile(tmp_path, "radius", "image scaling factor[1] := 0.25\nradius")
    assert scan.projections[0, 0, 0] == 25


def test_dicom_words_are_whole(tmp_path):
    import pydicom

    file = pydicom.dcmread(path := cameras.write_dicom(tmp_path / "s.dcm"))
    file.CorrectedImage = "NCOR"
    for head in file.DetectorInformationSequence:
        head.CenterOfRotationOffset = file.PixelSpacing[1]
    file.save_as(path)
    assert recon.read(path).geometry.center == (cameras.N - 1) / 2 + 1
    del file.RotationInformationSequence[0].RotationDirection
    file.save_as(path)
    with refused("--direction"):
        recon.read(path)


@pytest.mark.parametrize("text", ["2e5", "200000", "+2.0E+05"])
def test_a_flat_may_be_any_number(tmp_path, text):
    np.save(tmp_path / "s.npy", np.ones((4, 8)))
    assert recon.read(tmp_path / "s.npy", angles="0:180", flat=text).flats[0, 0, 0] == 2e5
    with refused("neither a number"):
        recon.read(tmp_path / "s.npy", angles="0:180", flat="200,000")


@pytest.mark.parametrize("fault", ["NaN", "N/A", "inf", "x1.5"])
def test_a_faulty_first_cell_of_a_wide_table_is_named_and_not_taken_for_a_header(tmp_path, fault):
    row = ",0,300,0,0,-20,1,0,0,0,1,0\n"
    (path := tmp_path / "v.csv").write_text(f"{fault}{row}5{row}")
    with pytest.raises(recon.InputError, match=f"line 1: the vector is '{fault}'"):
        read_vectors(path)
