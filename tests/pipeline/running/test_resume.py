import copy
import errno
import os
import signal
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

import recon
from recon.cli import main
from recon.engines.interior.accelerated import AcceleratedIpa
from recon.engines.methods import METHODS
from recon.engines.primal_dual.solver import FilteredPrimalDual
from recon.io.scans.exchange import write_exchange
from recon.io.slab_file import SlabFile
from recon.io.workspace import Workspace
from recon.pipeline.planning.job import Job
from tests.support import lopsided_solid, make_cone, make_geometry, plan_job, tall_helix

RUN = ["run", "scan.h5", "-o", "out.h5", "--method", "sirt", "--iterations", "6"]
WORK = Path("out.h5.partial")


def noisy(geometry, rows):
    mean = 3000 * np.exp(-lopsided_solid(10).project(geometry, rows))
    return recon.Scan(np.random.default_rng(0).poisson(mean), geometry, flats=3000)


@pytest.fixture(autouse=True)
def wanted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    geometry = recon.ParallelBeam(
        np.arange(20) * 9, 24, pixel_size=1, pixel_height=0.15, center=11.5
    )
    write_exchange(Path("scan.h5"), noisy(geometry, 96))
    return recon.reconstruct(recon.read("scan.h5"), "sirt", iterations=6)


def interrupt(how, place, count, command=RUN):
    script = Path(__file__).with_name("interrupted.py")
    words = [sys.executable, script, how, place, str(count), *command]
    return subprocess.run(words, capture_output=True, text=True, timeout=300)


def names():
    return sorted(path.name for path in Path().iterdir())


@pytest.fixture
def solved(monkeypatch):
    """The first row of each slab that this process solves."""
    starts, solve = [], Job.solve
    monkeypatch.setattr(
        Job, "solve", lambda job, rows, *rest: starts.append(rows.start) or solve(job, rows, *rest)
    )
    return starts


def fail_at_slab(start, error, command=RUN):
    write = SlabFile.write

    def failing(file, rows, slab):
        if rows.start == start:
            raise error
        write(file, rows, slab)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SlabFile, "write", failing)
        return main(command)


@pytest.mark.parametrize(
    ("place", "count", "left"),
    [
        ("recon.io.slab_file:SlabFile.open", 1, [0, 32, 64]),
        ("recon.engines.feasibility.split_feasibility:SplitFeasibility.step", 4, [0, 32, 64]),
        ("recon.io.slab_file:_write_plane", 45, [32, 64]),
        ("recon.io.workspace:Workspace.mark_finished", 3, [64]),
        ("recon.io.slab_file:_Sketch.read", None, []),
        ("recon.pipeline.running.files:publish", 1, []),
        ("recon.pipeline.running.files:publish", 2, []),
    ],
    ids=["starting", "solving", "writing", "marking", "describing", "naming", "previewing"],
)
def test_a_killed_run_resumes_to_the_same_bits(place, count, left, wanted, solved):
    before = Path("scan.h5").read_bytes()
    if "_Sketch" in place:  # A few writes into the second copy, which is the last.
        count = len(set(SlabFile(Path(), wanted.shape)._blank._written)) + 20
    assert interrupt("SIGKILL", place, count).returncode == -signal.SIGKILL
    if (place, count) != ("recon.pipeline.running.files:publish", 2):
        assert not Path("out.h5").exists()
    assert main([*RUN, "--resume"]) == 0
    found = recon.read("out.h5")
    assert np.array_equal(found.volume, wanted.volume)
    assert np.array_equal(found.history["residual"], wanted.history["residual"])
    assert solved == left
    assert names() == ["out.h5", "out.png", "scan.h5"]
    assert Path("scan.h5").read_bytes() == before


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM"])
def test_an_interrupt_keeps_the_old_output_and_the_finished_slabs(how, wanted, solved):
    Path("out.h5").write_text("precious")
    step = "recon.engines.feasibility.split_feasibility:SplitFeasibility.step"
    ended = interrupt(how, step, 7, [*RUN, "--overwrite"])
    kept = "recon: Interrupted. The work so far is kept in out.h5.partial: add --resume.\n"
    assert (ended.returncode, ended.stderr) == (1, kept)
    assert Path("out.h5").read_text() == "precious"
    with h5py.File(WORK / "volume.h5") as file:
        assert not file.attrs["complete"]
    with pytest.raises(recon.InputError, match="did not finish"):
        recon.read(WORK / "volume.h5")
    assert main([*RUN, "--resume", "--threads", "1", "--memory", "1GB"]) == 0
    assert solved == [32, 64]
    assert np.array_equal(recon.read("out.h5").volume, wanted.volume)


@pytest.mark.parametrize(
    ("method", "solver"), [("ipa", AcceleratedIpa), ("mbir", FilteredPrimalDual)]
)
def test_a_killed_cone_goes_on_from_its_last_iteration(method, solver, monkeypatch):
    write_exchange(Path("cone.h5"), noisy(make_cone(24, 20), 24))
    command = ["run", "cone.h5", "-o", "out.h5", "--method", method, "--iterations", "9"]
    wanted = recon.reconstruct(recon.read("cone.h5"), method, iterations=9).volume
    interrupt("SIGKILL", f"{solver.__module__}:{solver.__name__}.step", 7, command)
    steps, step = [], solver.step
    monkeypatch.setattr(solver, "step", lambda own: steps.append(step(own)))
    assert main([*command, "--resume"]) == 0
    assert len(steps) == 3
    assert np.array_equal(recon.read("out.h5").volume, wanted)


def test_the_fourier_default_resumes_to_the_same_bits_on_other_threads():
    command = ["run", "scan.h5", "-o", "out.h5", "--model", "fourier", "--rows", "20:60"]
    wanted = recon.reconstruct(recon.read("scan.h5", rows="20:60"), model="fourier")
    assert np.ptp(wanted.iterations[:32]) > 0  # Some slices stop while others go on.
    late = int(wanted.iterations[:32].sum()) - 1
    ended = interrupt(
        "SIGKILL", f"{FilteredPrimalDual.__module__}:FilteredPrimalDual.step", late, command
    )
    assert ended.returncode == -signal.SIGKILL
    assert main([*command, "--resume", "--threads", "1"]) == 0
    found = recon.read("out.h5")
    assert np.array_equal(found.volume, wanted.volume)
    assert np.array_equal(found.history["objective"], wanted.history["objective"])


class FirstCheckpoints:
    def __init__(self, count):
        self.left, self.saved = count, {}

    def load(self):
        return nullcontext(copy.deepcopy(self.saved))

    def is_due(self):
        return self.left > 0

    def save(self, arrays):
        self.left, self.saved = self.left - 1, {key: array.copy() for key, array in arrays.items()}


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        *((name, {}) for name in METHODS if name != "fbp"),
        ("ipa", {"subsets": 3}),
        ("mbir", {"penalty": "tv", "penalty_3d": True}),
        ("mbir", {"model": "fourier"}),
        ("sirt", {"model": "fourier", "stop": "change", "tolerance": 0.2}),
        ("sirt", {"stop": "change", "tolerance": 0.2}),
    ],
    ids=str,
)
def test_a_checkpoint_holds_all_that_a_method_carries(method, settings):
    job = plan_job(noisy(make_geometry("parallel", 24, 20), 20), method, iterations=8, **settings)
    keeper = FirstCheckpoints(3)
    (volume, account), (again, resumed) = (job.solve(slice(0, 20), None, keeper) for _ in range(2))
    assert keeper.saved["iterations"].max() == 3
    assert np.array_equal(again, volume)
    assert np.array_equal(resumed.stop_reasons, account.stop_reasons)
    for name in account.history.keys() - {"seconds"}:
        assert np.array_equal(resumed.history[name], account.history[name])


def test_a_full_disk_keeps_what_was_written_and_any_format_resumes(wanted, solved, capsys):
    command = [*RUN[:3], "out.tif", *RUN[4:]]
    assert fail_at_slab(32, OSError(errno.ENOSPC, "No space left on device"), command) == 1
    assert "No space left" in (error := capsys.readouterr().err)
    assert "--resume" in error
    solved.clear()
    assert main([*command, "--resume"]) == 0
    assert solved == [32, 64]
    assert np.array_equal(tifffile.imread("out.tif"), wanted.volume)
    assert names() == ["out.png", "out.tif", "scan.h5"]


def test_with_less_memory_a_resumed_run_takes_thinner_slabs(wanted, solved):
    fail_at_slab(64, KeyboardInterrupt)
    solved.clear()
    tight = plan_job(recon.read("scan.h5"), "sirt").slabs.peak - 1000
    assert main([*RUN, "--resume", "--memory", f"{tight / 1e3}kB"]) == 0
    assert solved == [64, 80]
    assert np.array_equal(recon.read("out.h5").volume, wanted.volume)


def change_a_pixel(view, keep_time):
    status = Path("scan.h5").stat()
    with h5py.File("scan.h5", "r+") as file:
        file["exchange/data"][view, 5, 5] += 1
    os.utime("scan.h5", ns=(status.st_atime_ns, status.st_mtime_ns + (0 if keep_time else 10**9)))


@pytest.mark.parametrize(
    ("spoil", "more", "words"),
    [
        (None, [], "holds an unfinished run"),
        (None, ["--resume", "--lower", "0"], "--lower changed"),
        (None, ["--resume", "--views", "0:19"], "changed"),
        (lambda: change_a_pixel(3, False), ["--resume"], "the input changed"),
        (lambda: change_a_pixel(0, True), ["--resume"], "the input changed"),
        (lambda: (WORK / "job.json").write_text("{"), ["--resume"], "damaged"),
        (lambda: (WORK / "slab-0-32.npz").write_text(""), ["--resume"], "damaged"),
        (lambda: os.truncate(WORK / "volume.h5", 9000), ["--resume"], "damaged"),
    ],
)
def test_other_work_is_never_resumed_or_dropped_unasked(spoil, more, words, capsys):
    fail_at_slab(32, KeyboardInterrupt)
    if spoil:
        spoil()
    before = {path: path.read_bytes() for path in WORK.glob("*.*")}
    assert main([*RUN, *more]) == 2
    assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in WORK.glob("*.*")} == before
    assert main([*RUN, "--overwrite"]) == 0
    assert not WORK.exists()


def test_resume_starts_a_new_job_and_leaves_a_finished_one(solved, capsys):
    assert main([*RUN, "--resume"]) == main([*RUN, "--resume"]) == 0
    assert solved == [0, 32, 64]
    assert main([*RUN, "--resume", "--lower", "0"]) == 2
    assert "other settings" in capsys.readouterr().err
    assert names() == ["out.h5", "out.png", "scan.h5"]


def test_a_second_run_at_one_output_is_refused():
    fail_at_slab(32, KeyboardInterrupt)
    with Workspace(Path("out.h5")).claimed():
        second = subprocess.run(
            [sys.executable, "-m", "recon", *RUN, "--overwrite"], capture_output=True, text=True
        )
    assert second.returncode == 2
    assert "Another run is writing out.h5" in second.stderr
    assert (WORK / "slab-0-32.npz").exists()


def test_the_slabs_of_a_helix_resume_to_the_same_bits(solved):
    scan, memory = tall_helix()
    write_exchange(Path("helix.h5"), scan)
    command = [
        "run",
        "helix.h5",
        "-o",
        "out.h5",
        "--iterations=3",
        f"--memory={memory / 1e6:.0f}MB",
    ]
    wanted = recon.reconstruct(recon.read("helix.h5"), iterations=3, memory=memory).volume
    starts = sorted(solved)
    assert len(starts) > 1
    assert fail_at_slab(starts[1], OSError(errno.ENOSPC, "No space left"), command) != 0
    solved.clear()
    assert main([*command, "--resume"]) == 0
    assert solved == starts[1:]
    np.testing.assert_array_equal(recon.read("out.h5").volume, wanted)
