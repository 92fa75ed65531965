import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image

import recon
from recon.cli import main
from recon.engines.methods import METHODS
from tests.io import samples
from tests.support import relative_error

RUN = ["run", "scan.h5", "-o", "out.h5"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    samples.WRITERS["exchange"](tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def listing():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_run_writes_the_volume_and_a_picture_and_says_what_it_did(capsys):
    assert (
        main([*RUN, "--method", "sirt", "--iterations", "7", "--lower", "0", "--upper", "5/cm"])
        == 0
    )
    said = capsys.readouterr().out
    assert "36 views x 5 rows x 28 columns" in said
    assert "(found)" in said
    wanted = recon.reconstruct(recon.read("scan.h5"), "sirt", iterations=7, lower=0, upper=0.5)
    np.testing.assert_array_equal(recon.read("out.h5").volume, wanted.volume)
    assert np.asarray(Image.open("out.png").convert("L")).std() > 30
    assert set(listing()) == {"scan.h5", "out.h5", "out.png"}


@pytest.mark.parametrize("name", ["a $x^$ \u65e5\u672c <b>.h5", "v.tif", "v.nii.gz"])
def test_names_stay_text_and_quiet_is_silent(capsys, name):
    Path("scan.h5").rename("$\\bad$ \u65e5.h5")
    assert main(["run", "$\\bad$ \u65e5.h5", "-o", name, "--method", "fbp", "--quiet"]) == 0
    assert capsys.readouterr() == ("", "")
    assert set(listing()) == {"$\\bad$ \u65e5.h5", name, name.split(".")[0] + ".png"}


def test_info_and_methods_in_json(capsys):
    def printed(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    facts = printed("info", "scan.h5")
    assert [facts[key] for key in ("views", "rows", "columns", "pixel_size")] == [36, 5, 28, 0.25]
    assert [method["name"] for method in printed("methods")] == list(METHODS)
    main([*RUN, "--quiet", "--rows", "1:3"])
    assert printed("info", "out.h5")["shape"] == [2, 28, 28]
    samples.WRITERS["hdf5_with_keys"](Path())
    facts = printed("info", "any.nxs")
    assert facts["arrays"]["/a/frames"]["shape"] == [40, 5, 28]
    assert "--dataset" in facts["missing"]
    assert printed("info", "any.nxs", "--dataset", "a/other")["views"] == 36
    for arguments in ["info", "scan.h5"], ["info", "out.h5"], ["info", "any.nxs"], ["methods"]:
        assert main(arguments) == 0


def test_center_prints_the_column_and_keeps_earlier_sheets(capsys):
    assert main(["center", "scan.h5"]) == main(["center", "scan.h5", "--center", "10"]) == 0
    assert float(capsys.readouterr().out.split()[2]) == pytest.approx(14.25, abs=0.2)
    assert set(listing()) == {"scan.h5", "scan_center.png", "scan_center_2.png"}


def test_convert_a_volume():
    assert main([*RUN, "--method", "fbp"]) == 0
    assert (
        main(["convert", "out.h5", "-o", "copy.nxs"])
        == main(["convert", "out.h5", "-o", "c.tif"])
        == 0
    )
    np.testing.assert_array_equal(recon.read("copy.nxs").volume, recon.read("out.h5").volume)


CONFIG = """
# settings
[method]
method = "sirt"
iterations = 3
lower = 0
[geometry]
pixel_size = "500um"
angles = "a.txt"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_option_beats_the_config_file_which_beats_the_scan(encoding):
    Path("elsewhere").mkdir()
    Path("elsewhere/c.toml").write_text(CONFIG, encoding=encoding, newline="\r\n")
    np.savetxt("elsewhere/a.txt", samples.ANGLES + 90)
    assert main([*RUN, "--config", "elsewhere/c.toml", "--iterations", "2"]) == 0
    result = recon.read("out.h5")
    assert (result.settings["method"], result.settings["iterations"]) == ("sirt", 2)
    assert (result.geometry.pixel_size, result.geometry.angles[0]) == (0.5, 90)


def spoil(name):
    whole = Path("scan.h5").read_bytes()
    if name == "angles":
        with h5py.File("scan.h5", "a") as file:
            del file["exchange/theta"]
            file["exchange/theta"] = samples.ANGLES[:-1]
    elif name in ("out.h5", "out.png"):
        Path(name).write_text("precious")
    elif name.endswith("\n"):
        Path("c.toml").write_text(name)
    elif name:
        Path("scan.h5").write_bytes({"empty": b"", "cut": whole[:3000], "text": b"hello"}[name])


@pytest.mark.parametrize(
    ("fault", "arguments", "message"),
    [
        ("", ["run", "gone.h5", "-o", "out.h5"], "gone.h5 does not exist"),
        ("empty", RUN, "is empty"),
        ("cut", RUN, "cut off or damaged"),
        ("cut", ["info", "scan.h5"], "cut off or damaged"),
        ("text", RUN, "not an HDF5"),
        ("angles", RUN, "35 angles, but there are 36 views"),
        ("", ["run", "scan.h5", "-o", "nowhere/out.h5"], "no folder nowhere"),
        ("", ["run", "scan.h5", "-o", "scan.h5/out.h5"], "cannot be written"),
        ("", ["run", "scan.h5", "-o", "x" * 300 + ".h5"], "cannot be written"),
        ("", ["run", "scan.h5", "-o", "out.xyz"], "End it with .h5"),
        ("", ["run", "scan.h5", "-o", "scan.h5", "--overwrite"], "is an input"),
        ("", ["convert", "scan.h5", "-o", "scan.h5", "--overwrite"], "is an input"),
        ("", ["convert", "scan.h5", "-o", "scan.nii"], "no format for a scan"),
        ("out.h5", RUN, "--overwrite"),
        ("out.png", RUN, "--overwrite"),
        ("", [*RUN, "--iterations", "0"], "--iterations must be"),
        ("", [*RUN, "--iterations", "many"], "--iterations"),
        ("", [*RUN, "--threads", "0"], "--threads must be"),
        ("", [*RUN, "--size", "-4"], "--size must be"),
        ("", [*RUN, "--pixel-size", "3kg"], "not a length"),
        ("", [*RUN, "--center", "99"], "off the detector"),
        ("", [*RUN, "--center", "nan"], "--center"),
        ("", [*RUN, "--upper", "high"], "neither a number"),
        ("", [*RUN, "--delta-beta", "100"], "--energy"),
        ("", [*RUN, "--metod", "fbp"], "--metod"),
        ("", ["run", "scan.h5"], "--output"),
        ("", ["rnu"], "rnu"),
        ("iteratons = 3\n", [*RUN, "--config", "c.toml"], "Did you mean 'iterations'"),
        ("step = 0,5\n", [*RUN, "--config", "c.toml"], "decimal point"),
        ("size = true\n", [*RUN, "--config", "c.toml"], "size must be a whole number"),
    ],
)
def test_bad_input_gets_one_message_and_status_2_and_changes_nothing(
    capsys, fault, arguments, message
):
    spoil(fault)
    before = listing()
    assert main(arguments) == 2
    out, error = capsys.readouterr()
    assert message in error
    assert (out, error.count("\n")) == ("", 1)
    assert listing() == before


def in_new_process(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env={**os.environ, **environment}
    ).stdout


def test_help_loads_no_numerical_library():
    code = "import sys, recon.cli as c; c.main(['-h']); c.main(['run', '-h']); print(*sys.modules)"
    assert not {"numpy", "numba", "h5py", "matplotlib", "torch"} & set(in_new_process(code).split())


COUNT_COMPILES = """
import sys
from numba.core import event
import recon.cli
with event.install_recorder("numba:compile") as compiles:
    assert recon.cli.main(sys.argv[1:]) == 0
print(len(compiles.buffer), "astra" in sys.modules, recon.__file__)
"""


def test_an_install_that_cannot_be_written_caches_elsewhere_and_a_second_run_compiles_nothing(
    folder,
):
    """A file in the place of each __pycache__ blocks writing even for root."""
    install = folder / "site/recon"
    shutil.copytree(
        Path(recon.__file__).parent, install, ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in install.glob("**/__init__.py"):
        package.with_name("__pycache__").touch()

    def run(home):
        arguments = [*RUN, "--quiet", "--overwrite", "--method", "fbp"]
        places = {"PYTHONPATH": str(install.parent), "XDG_CACHE_HOME": str(home), "HOME": str(home)}
        count, astra, source = in_new_process(
            COUNT_COMPILES, *arguments, **places, NUMBA_CACHE_DIR=""
        ).split()
        assert (astra, Path(source).parent) == ("False", install)
        return int(count)

    assert run(folder / "home") > 0
    assert run(folder / "home") == 0
    assert run(folder / "scan.h5") > 0  # Nowhere to cache at all.
    wanted = recon.reconstruct(recon.read("scan.h5"), "fbp").volume
    assert relative_error(recon.read("out.h5").volume, wanted) == 0
