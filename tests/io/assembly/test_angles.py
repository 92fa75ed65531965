import numpy as np
import pytest

from recon.io.assembly.angles import angles_from_option, in_degrees
from recon.io.base.raw_scan import AngleList
from tests.support import refused

WANTED = [-1.5, 0.0, 22.25, 90.0, 179.5]
PLAIN = "-1.5\n0\n22.25\n90\n179.5\n"


def read(tmp_path, content):
    path = tmp_path / "angles.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return in_degrees(angles_from_option(path, 5, tmp_path), None, [])


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        f"Scan 7\nWinkel (\u00b0)\n{PLAIN}".encode("cp1252"),
        f"# from the stage\n\n{PLAIN}\n\n# end".replace("90", "90  # a quarter"),
        PLAIN.replace(".", ","),
        PLAIN.replace(".", ",").replace("\n", ";"),
        PLAIN.replace(".", ",").replace("\n", "\t"),
        PLAIN.replace("\n", ","),
        PLAIN.replace("\n", ", "),
        PLAIN.replace("\n", " "),
        PLAIN.replace("\n", ";;\n"),
        PLAIN.replace("\n", "\u00b0\n").replace("-", "\u2212"),
        '"angle"\n"-1,5"\n"0"\n"22,25"\n"90"\n"179,5"\n',
        str(WANTED),
        "view,angle\n" + "".join(f"{k},{a}\n" for k, a in enumerate(WANTED)),
        "theta [rad]\n" + "".join(f"{a:.17e}\n" for a in np.radians(WANTED)),
    ],
)
def test_lists_as_people_save_them(tmp_path, content):
    np.testing.assert_allclose(read(tmp_path, content), WANTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0\n1\ntwo\n3\n", "line 3: the angle is 'two', not a number"),
        ("0\nnan\n", "line 2"),
        ("angle\n", "no numbers"),
        ("0,0\n1,45\n2,90\n", "decimal comma"),
        ("5 6\n7 8\n", "several rows and columns"),
        ("3\n3\n3\n", "Every angle is 3"),
    ],
)
def test_a_doubtful_list_is_refused(tmp_path, content, message):
    with refused(message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "degrees",
    [
        np.arange(181) * 180 / 181,
        np.linspace(0, 360, 459),
        np.arange(0, 1080, 1.5),
        np.arange(0, 30.5, 0.5),
        np.arange(0, 22.5, 0.5),
        np.arange(200) * 111.24612,
        np.linspace(90, -90, 7),
    ],
)
def test_an_unlabelled_list_is_understood_in_either_unit(degrees):
    for values, noted in (degrees, 0), (np.radians(degrees), 1):
        notes = []
        np.testing.assert_allclose(in_degrees(AngleList(values), None, notes), degrees, atol=1e-9)
        assert len(notes) == noted


@pytest.mark.parametrize(
    ("angles", "unit"),
    [
        (AngleList(np.linspace(0, np.pi, 100), "degrees"), "rad"),
        (AngleList(np.linspace(0, 180, 100), "radian"), "deg"),
        (AngleList(np.linspace(0, np.pi, 100), typed=True), "rad"),
    ],
)
def test_a_wrong_label_is_questioned_and_the_option_settles_it(angles, unit):
    with refused("--angle-unit"):
        in_degrees(angles, None, [])
    assert in_degrees(angles, unit, [])[-1] == pytest.approx(180)


def test_ranges(tmp_path):
    assert list(angles_from_option("-90:90", 4, tmp_path).values) == [-90, -45, 0, 45]
    assert list(angles_from_option("360..0.0", 3, tmp_path).values) == [360, 180, 0]
    with refused("neither a file nor a range"):
        angles_from_option("0-180", 4, tmp_path)
