"""Warnings, inputs that change, and faults of the machine."""

import os
import resource
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import recon
from recon.cli import main
from recon.compute.memory import room_in_cgroups
from recon.errors import option
from recon.io.scans import exchange
from recon.io.slab_file import SlabFile
from recon.options import options_of
from recon.pipeline.planning.job import Job
from recon.quality import contest
from tests.io import samples
from tests.options.test_table import CASES

RUN = ["run", "scan.h5", "-o", "out.h5", "--method", "fbp"]
DOUBTFUL = [*RUN, "--flat-scale", "1.5"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    samples.exchange(tmp_path)
    monkeypatch.chdir(tmp_path)


def test_warnings_come_last_are_never_quiet_and_are_kept(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    assert main(DOUBTFUL) == 0
    labels = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert set(labels[labels.index("Wrote") + 1 :]) == {"Warning"}
    assert main([*DOUBTFUL, "--quiet", "--overwrite"]) == 0
    out, error = capsys.readouterr()
    kept = recon.read("out.h5").warnings
    assert (out, error) == ("", "".join(f"Warning   {text}\n" for text in kept))
    with h5py.File("out.h5") as file:
        assert tuple(file["entry/process/warnings"].asstr()) == kept != ()


def test_strict_stops_at_a_warning_and_at_nothing_else(capsys, caplog):
    assert main([*DOUBTFUL, "--strict"]) == 2
    assert "as bright as the flat" in capsys.readouterr().err
    assert not Path("out.h5").exists()
    assert main([*RUN, "--strict"]) == 0
    scan = recon.read("scan.h5", flat_scale=1.5)
    with pytest.raises(recon.InputError, match="Stopped by `strict`"):
        recon.reconstruct(scan, "fbp", strict=True)
    recon.reconstruct(scan, "fbp")
    assert "`subtract_air`" in caplog.text


def test_a_late_warning_under_strict_keeps_the_work(monkeypatch, capsys):
    monkeypatch.setattr(
        "recon.pipeline.planning.job.describe_tallies", lambda _: ("Warning: Late.",)
    )
    assert main([*RUN, "--strict"]) == 2
    assert "--resume in the place of --strict" in capsys.readouterr().err
    monkeypatch.setattr(Job, "solve", None)
    assert main([*RUN, "--resume"]) == 0


def keys(*values):
    times = Path("keys.txt").stat() if Path("keys.txt").exists() else None
    np.savetxt("keys.txt", np.pad(values, (0, samples.VIEWS - len(values))), "%d")
    if times:
        os.utime("keys.txt", ns=(times.st_atime_ns, times.st_mtime_ns))


def test_resume_knows_every_file(capsys):
    command = [*RUN, "--keys", "keys.txt", "--resume"]
    keys(0, 0, 0, 3)
    assert main(command) == main(command) == 0
    keys(0, 0, 3, 0)
    assert main(command) == 2
    assert "another input" in capsys.readouterr().err


def test_a_comparison_repeats_the_trials_whose_files_changed(capsys):
    command = ["compare", "scan.h5", "-o", "c", "--methods", "fbp,sirt", "--iterations", "2"]
    said = []
    for bound in 0.1, 0.1, 0.2:
        with h5py.File("b.h5", "w") as file:
            file.create_dataset("top", data=np.full((28, 28), bound), track_times=False)
        assert main([*command, "--upper", "b.h5:top", "--resume"]) == 0
        said.append(capsys.readouterr().out.count("kept from"))
    assert said == [0, 2, 1]
    assert len(list(Path("c/volumes").iterdir())) == 3


def replace_the_scan_during(monkeypatch, owner, name):
    original = getattr(owner, name)

    def replacing(*given):
        Path("new").mkdir(exist_ok=True)
        samples.exchange(Path("new"))[0].replace("scan.h5")
        return original(*given)

    monkeypatch.setattr(owner, name, replacing)


@pytest.mark.parametrize(
    ("command", "owner", "name"),
    [
        (RUN, Job, "solve"),
        (RUN, SlabFile, "complete"),
        (["convert", "scan.h5", "-o", "out.h5"], exchange, "write_extras"),
        (["compare", "scan.h5", "-o", "c", "--methods", "fbp"], contest, "run_trial"),
    ],
)
def test_an_input_that_is_replaced_gives_no_output(command, owner, name, monkeypatch, capsys):
    replace_the_scan_during(monkeypatch, owner, name)
    assert main(command) == 2
    assert "scan.h5 changed during the run" in capsys.readouterr().err
    assert not [*Path().glob("out.h5"), *Path().glob("c/*.html"), *Path().glob("c/volumes/*")]


def test_python_checks_its_inputs_too(monkeypatch):
    scan = recon.read("scan.h5")
    os.utime("scan.h5", (0, 0))
    assert "changed since it was read" in recon.reconstruct(scan, "fbp").warnings[0]
    replace_the_scan_during(monkeypatch, Job, "solve")
    with pytest.raises(recon.InputError, match="changed during"):
        recon.reconstruct(scan, "fbp")


def test_resume_leaves_the_work_of_another_job(monkeypatch):
    other = [*RUN, "--filter", "hann"]
    assert main(RUN) == 0
    with monkeypatch.context() as patch:
        patch.setattr(SlabFile, "complete", lambda *_: signal_interrupt())
        assert main([*other, "--overwrite"]) == 1
    assert main([*RUN, "--resume"]) == 0
    monkeypatch.setattr(Job, "solve", None)
    assert main([*other, "--resume"]) == 0
    assert recon.read("out.h5").settings["filter"] == "hann"


def signal_interrupt():
    raise KeyboardInterrupt


def test_the_advice_works_when_the_name_is_taken(monkeypatch, capsys):
    solve = Job.solve
    monkeypatch.setattr(
        Job, "solve", lambda *given: Path("out.h5").write_text("x") and solve(*given)
    )
    assert main(RUN) == 2
    assert "Move it away" in capsys.readouterr().err
    assert Path("out.h5").read_text() == "x"
    Path("out.h5").unlink()
    monkeypatch.setattr(Job, "solve", None)
    assert main([*RUN, "--resume"]) == 0


def test_volumes_of_one_name_keep_their_own_previews():
    tiff = [*RUN[:3], "out.tif", *RUN[4:], "--filter", "hann"]
    assert main(RUN) == 0
    first = Path("out.png").read_bytes()
    assert main(tiff) == main([*tiff, "--overwrite"]) == 0
    assert Path("out.png").read_bytes() == first != Path("out.tif.png").read_bytes()
    assert main([*RUN, "--overwrite"]) == 0
    assert sorted(path.name for path in Path().glob("*.png")) == ["out.png", "out.tif.png"]


def command(*words, limit=resource.RLIM_INFINITY, **environment):
    return subprocess.run(
        [sys.executable, "-m", "recon", *words],
        capture_output=True,
        text=True,
        # Python would keep a .pyc that the limit has cut short, and then fail to import it.
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1", **environment},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("convert scan.h5 -o a.h5", 5000),
        ("convert scan.h5 -o a.nx", 20000),
        ("convert out.h5 -o a.h5", 9000),
        ("convert out.h5 -o a.tif", 9000),
        ("simulate thorax --columns 32 --views 16 -o a.h5", 22000),
    ],
)
def test_a_full_disk_gives_one_line(line, limit):
    main(RUN)
    ended = command(*line.split(), limit=limit)
    assert (ended.returncode, ended.stderr.count("\n")) == (1, 1)
    assert "free space" in ended.stderr
    assert not list(Path().glob("a.*"))


def test_a_full_or_damaged_cache_is_done_without():
    cache = {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
    small = [*RUN, "--overwrite", "--size", "8", "--center", "14.25"]
    assert command(*small, limit=50_000, **cache).returncode == 0
    assert command(*small, **cache).returncode == 0
    wanted = recon.read("out.h5").volume
    for place, path in enumerate(sorted(Path("cache").rglob("*.nb[ci]"))):
        content = bytearray(path.read_bytes())
        content[len(content) // 4 : len(content) // 2 : 7] = bytes(
            len(content[len(content) // 4 : len(content) // 2 : 7])
        )
        if path.suffix == ".nbc" or place == 1:
            path.write_bytes(content)
    assert command(*small, **cache).returncode == 0
    np.testing.assert_array_equal(recon.read("out.h5").volume, wanted)


NUMERIC = [
    name
    for name, (file, _, others) in CASES.items()
    if file == "scan.h5"
    and options_of(name)[name].kind.typed is not bool
    and not any(np.ndim(value) for value in others.values())
    and name != "dtype"
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*NUMERIC, "threads", "memory"])
def test_an_absurd_number_gives_one_line_or_a_finite_volume(name, capsys):
    others = {"method": "sirt", "iterations": 2} | CASES.get(name, (0, 0, {}))[2]
    words = [f"{option(k)}={v}" for k, v in others.items() if k != name and v is not None]
    for value in "1e300", "-1e300", "1e-300", "1e25", "1e-25", "9" * 25:
        status = main([*RUN[:4], *words, f"{option(name)}={value}", "--overwrite", "--quiet"])
        error = capsys.readouterr().err
        assert (status, error.count("\n")) == (2, 1) or np.isfinite(
            recon.read("out.h5").volume
        ).all()


@pytest.mark.parametrize(
    ("own", "top", "limit", "use"),
    [
        ("0::/slurm/job_7/step_0/task_0", "slurm/job_7", "memory.max", "anon"),
        (
            "5:memory:/slurm/job_7/step_0\n4:cpu:/",
            "memory/slurm/job_7",
            "memory.limit_in_bytes",
            "total_rss",
        ),
        ("0::/docker/abc", "", "memory.max", "anon"),
    ],
)
def test_a_limit_anywhere_above_the_process_counts(tmp_path, own, top, limit, use):
    files = {
        "proc/self/cgroup": own,
        f"sys/fs/cgroup/{top}/{limit}": "2000000000\n",
        f"sys/fs/cgroup/{top}/memory.stat": f"file 900000000\n{use} 300000000\n",
        f"sys/fs/cgroup/{top}/step_0/{limit}": "max\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(room_in_cgroups(tmp_path)) == [1_700_000_000]
