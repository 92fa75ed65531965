"""The plan's estimate against NumPy's own count of its allocations."""

import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import recon
from recon.arrays import spans
from recon.cli import main
from recon.compute import memory
from recon.engines.methods import METHODS
from recon.pipeline.planning.memory import INTERPRETER
from recon.pipeline.running.forecast import compile_kernels
from recon.pipeline.running.slabs import run_here
from recon.stack import ArrayStack
from tests.support import lopsided_solid, make_cone, make_geometry, plan_job, relative_error

# The threads' scratch does not grow with the scan, and counts as the interpreter's.
SCRATCH = 3e6
CASES = [
    *((name, {}) for name in METHODS),
    ("sirt", {"accelerate": True, "stop": "discrepancy", "background": 3.0}),
    ("sirt", {"remove_outliers": True, "beam_hardening": 0.1, "smooth": 2}),
    ("ipa", {"subsets": 4, "stop": "objective"}),
    ("tv", {"penalty_3d": True}),
    ("mbir", {"penalty_3d": True, "model": "fourier"}),
    *(
        (name, {"model": model})
        for name in ("fbp", "sirt", "mbir")
        for model in ("fourier", "joseph")
    ),
]


def flawed(geometry, rows):
    counts = np.random.default_rng(0).uniform(400, 600, (geometry.views, rows, geometry.columns))
    counts[3, range(rows), range(rows)] = np.nan
    return recon.Scan(counts.astype(np.float32), geometry, flats=1000.0)


def check_estimate(scan, method, settings):
    iterations = {} if method == "fbp" else {"iterations": 1}
    job = plan_job(scan, method, pad=False, threads=1, **iterations, **settings)
    compile_kernels(job)
    tracemalloc.start()
    try:
        run_here(job, spans(scan.rows, job.slabs.rows), lambda *_: None)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak - SCRATCH <= job.slabs.peak - INTERPRETER <= 3 * peak


@pytest.mark.parametrize(("method", "settings"), CASES, ids=str)
@pytest.mark.parametrize(("views", "size"), [(16, 200), (400, 24)], ids=["image", "data"])
def test_the_estimate_covers_a_slab(method, settings, views, size):
    check_estimate(
        flawed(make_geometry("parallel", 100, views), 40), method, {"size": size, **settings}
    )


@pytest.mark.parametrize("method", ["fbp", "sirt", "osem", "ipa", "mbir"])
@pytest.mark.parametrize(("views", "size"), [(16, 160), (200, 24)], ids=["image", "data"])
def test_the_estimate_covers_a_cone(method, views, size):
    check_estimate(flawed(make_cone(100, views, rows=48, tilt=1.0), 48), method, {"size": size})


def test_a_cone_too_large_for_the_default_runs_fdk_and_says_why():
    cone = make_cone(160, 90)
    scan = recon.Scan(
        np.broadcast_to(lopsided_solid(60).project(cone.select_views([0])), (90, 160, 160)), cone
    )
    memory = 1.1 * INTERPRETER
    job = plan_job(scan, memory=memory)
    assert job.choice.method.name == "fbp"
    assert "because the default needs about" in job.notes[0]
    for insisting in {"method": "mbir"}, {"iterations": 5}:
        with pytest.raises(recon.InputError, match="memory"):
            plan_job(scan, memory=memory, **insisting)


def test_less_memory_gives_thinner_slabs_and_the_same_bits():
    scan = flawed(make_geometry("parallel", 64, 48), 40)
    ample = plan_job(scan, "sirt", iterations=3)
    tight = ample.slabs.peak - 1
    assert (ample.slabs.rows, plan_job(scan, "sirt", iterations=3, memory=tight).slabs.rows) == (
        32,
        16,
    )
    volumes = [
        recon.reconstruct(scan, "sirt", iterations=3, memory=m).volume for m in (None, tight)
    ]
    assert np.array_equal(*volumes)


@pytest.mark.parametrize("model", ["fourier", "joseph"])
def test_neither_memory_nor_threads_change_a_bit_of_the_default(model):
    geometry = make_geometry("parallel", 64, 48)
    mean = 2000 * np.exp(-lopsided_solid(28).project(geometry, 20))
    scan = recon.Scan(np.random.default_rng(0).poisson(mean), geometry, flats=2000)
    wanted, memory, widths = recon.reconstruct(scan, model=model).volume, 1e10, []
    while 1 not in widths:
        slabs = plan_job(scan, model=model, memory=memory, threads=3).slabs
        found = recon.reconstruct(scan, model=model, memory=memory, threads=3).volume
        assert np.array_equal(found, wanted)
        memory = slabs.peak - 1
        widths.append(slabs.rows)
    assert len(set(widths)) >= 4


def test_thin_slabs_are_read_together(monkeypatch):
    monkeypatch.setattr("recon.pipeline.planning.memory._VOXELS_IN_A_SLAB", 1)
    reads = []

    class Watched(ArrayStack):
        def read(self, frames, rows):
            reads.append((rows.start, rows.stop))
            return super().read(frames, rows)

    frames = np.random.default_rng(0).random((8, 37, 16))
    scan = recon.Scan(Watched(frames), make_geometry("parallel", 16, 8))
    job, volume = (
        plan_job(scan, "fbp", model="fourier", threads=2, pad=False),
        np.zeros((37, 16, 16)),
    )
    reads.clear()
    run_here(job, spans(37, job.slabs.rows), lambda rows, slab, _: volume.__setitem__(rows, slab))
    assert (job.slabs.rows, reads) == (2, [(0, 16), (16, 32), (32, 37)])
    assert np.array_equal(volume, [job.solve(slice(z, z + 1))[0][0] for z in range(37)])


@pytest.mark.parametrize("method", ["tv", "ipa", "mbir"])
def test_a_3d_penalty_in_slabs_leaves_no_seams(method):
    geometry = replace(make_geometry("parallel", 32, 24), pixel_height=0.3)
    mean = 2000 * np.exp(-lopsided_solid(14).project(geometry, 80))
    scan = recon.Scan(np.random.default_rng(0).poisson(mean), geometry, flats=2000)
    settings = {"penalty_3d": True, "iterations": 150, "upper": 0.3}
    tight = plan_job(scan, method, **settings).slabs.peak - 1
    parts = recon.reconstruct(scan, method, memory=tight, **settings)
    assert "overlap" in " ".join(parts.notes)
    chosen = {name: float(np.unique(values).item()) for name, values in parts.chosen.items()}
    whole = recon.reconstruct(scan, method, **settings, **chosen).volume
    seam = max(map(relative_error, parts.volume[20:60], whole[20:60]))
    assert seam < 0.005
    alone = recon.reconstruct(scan, method, **{**settings, "penalty_3d": False}, **chosen).volume
    assert relative_error(alone[40], whole[40]) > max(0.025, 10 * seam)


def test_reading_and_writing_go_on_during_a_solve():
    second_read, solving_second = threading.Event(), threading.Event()

    class Watched(ArrayStack):
        def read(self, frames, rows):
            if rows == slice(32, 64):
                second_read.set()
            return super().read(frames, rows)

    def callback(progress):
        assert second_read.wait(30)
        if progress.slices.start:
            solving_second.set()

    scan = recon.Scan(Watched(np.ones((8, 64, 8))), make_geometry("parallel", 8, 8))
    waited = []
    job = plan_job(scan, "sirt", iterations=1)
    run_here(
        job, spans(64, 32), lambda *_: waited.append(solving_second.wait(30)), callback=callback
    )
    assert waited == [True, True]


def test_a_container_limit_lowers_what_is_available(monkeypatch):
    monkeypatch.setattr(memory, "room_in_cgroups", lambda root: [10**15, 600000])
    assert memory.available_bytes() == 600000


def test_a_dry_run_prints_the_plan_and_writes_nothing(tmp_path, capsys):
    command = ["run", "data/sample.h5", "-o", str(tmp_path / "v.h5"), "--dry-run"]
    assert main(command) == 0
    labels = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert labels[-4:] == ["Plan", "Memory", "Disk", "Time"]
    assert main([*command, "--memory", "100MB"]) == 2
    assert "needs about" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
