"""recon try shows what recon run would make."""

import shlex
from pathlib import Path

import pytest
from matplotlib.image import imread

import recon
from recon.cli import main
from recon.options import SOLVING, Options
from recon.pipeline.planning.job import Job
from recon.pipeline.tryout.slices import try_values
from recon.pipeline.tryout.values import parse_varied
from tests.support import relative_error

SAMPLE = Path(__file__).parents[2] / "data/sample.h5"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def panels(path, *vary, index=None, **options):
    given = Options(("reading", "choice", *SOLVING), options)
    return list(try_values(Path(path), given, parse_varied(list(vary)), index))


def test_each_printed_command_gives_its_panels_slice(capsys):
    vary = "strength=0.25x,default", "remove-rings=off,on"
    words = ["try", str(SAMPLE), "--slice", "3", "--vary", vary[0], "--vary", vary[1]]
    assert main([*words, "--iterations", "6"]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("recon run")]
    tried = panels(SAMPLE, *vary, index=3, iterations=6)
    assert len(lines) == len({panel.image.tobytes() for panel in tried}) == 4
    assert tried[0].values["strength"] == pytest.approx(tried[2].chosen["strength"] / 4, rel=0.01)
    for line, panel in zip(lines, tried, strict=True):
        assert main([*shlex.split(line, comments=True)[1:], "--overwrite"]) == 0
        assert relative_error(panel.image, recon.read("sample_volume.h5").volume[3]) < 1e-5
    assert imread("sample_try.png").std() > 0.1


@pytest.mark.parametrize(
    ("scan", "options", "tolerance"),
    [
        ("--geometry cone --rows 24 --views 60", {"method": "fbp"}, 1e-4),
        ("--geometry cone --rows 24 --views 60", {"iterations": 15}, 0.03),
        ("--geometry cone --rows 12 --views 120 --pitch 60", {"method": "fbp"}, 1e-3),
        ("--rows 30 --views 40", {"penalty_3d": True, "strength": 300}, 0.02),
        ("--rows 8 --views 30 --kind emission", {"smooth_z": 12}, 1e-5),
        ("--rows 8 --views 30 --kind emission --attenuated", {"attenuation": "uniform"}, 1e-5),
    ],
)
def test_a_slice_that_its_neighbours_bear_on(scan, options, tolerance):
    assert main(["simulate", "spheres", "--columns", "32", *scan.split(), "-o", "s.h5"]) == 0
    [panel] = panels("s.h5", "smooth=default", **options)
    whole = recon.reconstruct(recon.read("s.h5"), **options).volume
    assert panel.index == len(whole) // 2
    assert relative_error(panel.image, whole[panel.index]) < tolerance


def test_multiples_of_one_value_find_it_once(monkeypatch):
    passes, solve = [], Job.solve

    def counted(job, rows):
        passes.append(job.choice.settings.iterations)
        return solve(job, rows)

    monkeypatch.setattr(Job, "solve", counted)
    panels(SAMPLE, "penalty=huber,tv", "strength=0.5x,1x,2x", iterations=2)
    assert passes == [1, 2, 2, 2] * 2


def test_an_option_of_reading_can_be_varied():
    fine, coarse = panels(SAMPLE, "bin=1,2", method="fbp")
    assert coarse.grid.voxel_size == 2 * fine.grid.voxel_size
    assert coarse.image.mean() == pytest.approx(fine.image.mean(), rel=0.02)


def test_an_earlier_sheet_is_kept():
    words = ["try", str(SAMPLE), "--vary", "cutoff=1,0.5", "--quiet"]
    assert main(words) == main(words) == 0
    assert main([*words, "-o", "sample_try.png"]) == 2
    assert sorted(path.name for path in Path().iterdir()) == ["sample_try.png", "sample_try_2.png"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--vary strenght=1,2", "Did you mean 'strength'"),
        ("--vary strength", "needs values"),
        ("--vary strength=1,weak", "weak"),
        ("--vary strength=1,-2", "--strength"),
        ("--vary method=fbp,sirt --iterations 3", "fbp does not take --iterations"),
        ("--vary iterations=2x --method fbp", "no --iterations to take a multiple of"),
        ("--vary bin=1 --vary size=9 --vary step=1", "once or twice"),
        ("--vary cutoff=1 --slice 999", "--slice must be from 0 to"),
        ("--vary cutoff=1 --patch 1e6,0", "outside the slice"),
        ("--vary cutoff=1 -o sheet.jpg", ".png"),
    ],
)
def test_a_slip_is_refused_and_writes_nothing(capsys, words, message):
    assert main(["try", str(SAMPLE), *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert list(Path().iterdir()) == []
