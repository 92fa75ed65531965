"""A real scheduler and two worker processes, on loopback."""

import json
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import recon
from recon.cli import main
from recon.errors import ClusterError
from recon.io.scans.exchange import write_exchange
from recon.pipeline.running import cluster as cluster_module
from recon.pipeline.running.cluster import open_cluster
from tests.support import (
    lopsided,
    lopsided_solid,
    make_cone,
    make_geometry,
    relative_error,
    tall_helix,
)

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")
RUN = ["run", "scan.h5", "-o", "out.h5", "--method", "sirt", "--iterations", "30"]


class Farm:
    def __init__(self, folder, workers):
        self.folder, self.processes = folder, []
        self.start(
            "scheduler", "--port=0", "--dashboard-address=127.0.0.1:0", "--scheduler-file=s.json"
        )
        for _ in range(600):
            try:
                self.address = json.loads((folder / "s.json").read_text())["address"]
                break
            except (OSError, ValueError):
                time.sleep(0.1)
        self.client = distributed.Client(self.address, set_as_default=False)
        self.add_workers(workers)

    def start(self, *words):
        command = [sys.executable, "-m", "dask", *words, "--host=127.0.0.1", "--no-dashboard"]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))

    def add_workers(self, count):
        wanted = len(self.client.nthreads()) + count
        for _ in range(count):
            self.start(
                "worker",
                self.address,
                "--nthreads=1",
                "--no-nanny",
                "--dashboard-address=127.0.0.1:0",
            )
        if wanted:
            self.client.wait_for_workers(wanted, timeout=120)

    def close(self):
        self.client.close(timeout=2)
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    farm = Farm(tmp_path_factory.mktemp("elsewhere"), workers=2)
    yield farm
    farm.close()


@pytest.fixture(autouse=True)
def wanted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    geometry = make_geometry("parallel", 64, 48)
    mean = 3000 * np.exp(-lopsided(28).project(geometry, 200))
    write_exchange(
        Path("scan.h5"), recon.Scan(np.random.default_rng(0).poisson(mean), geometry, flats=3000)
    )
    return recon.reconstruct(recon.read("scan.h5"), "sirt", iterations=30).volume


def test_two_workers_give_the_local_volume(farm, wanted):
    with distributed.get_task_stream(farm.client) as stream:
        assert main([*RUN, "--scheduler", farm.address]) == 0
    assert np.array_equal(recon.read("out.h5").volume, wanted)
    assert len({task["worker"] for task in stream.data if "solve" in task["key"]}) == 2


def test_a_worker_may_die_part_way(farm, wanted):
    def kill_one():
        while not list(Path().glob("out.h5.partial/slab-*.npz")) and not Path("out.h5").exists():
            time.sleep(0.005)
        farm.processes[-1].kill()
        left.append(7 - len(list(Path().glob("out.h5.partial/slab-*.npz"))))

    left, killer = [], threading.Thread(target=kill_one, daemon=True)
    killer.start()
    assert main([*RUN, "--scheduler", farm.address]) == 0
    assert 2 < left[0] < 7
    assert len(farm.client.nthreads()) == 1
    assert np.array_equal(recon.read("out.h5").volume, wanted)
    farm.add_workers(1)


@pytest.mark.parametrize("method", ["fbp", "cgls"])
def test_a_cone_from_python(farm, method):
    cone = make_cone(24, 20)
    scan = recon.Scan(lopsided_solid(10).project(cone), cone)
    there, here = (
        recon.reconstruct(scan, method, scheduler=s).volume for s in (farm.address, None)
    )
    np.testing.assert_allclose(there, here, atol=1e-6)


def test_the_slabs_of_a_helix_go_to_workers(farm):
    scan, memory = tall_helix()
    settings = {"iterations": 3, "memory": memory}
    there = recon.reconstruct(scan, scheduler=farm.address, **settings)
    assert any("solved in slabs" in note for note in there.notes)
    assert relative_error(there.volume, recon.reconstruct(scan, **settings).volume) < 1e-6


def test_results_that_wait_are_bounded(farm):
    handed_out = []

    def tasks():
        for number in range(12):
            handed_out.append(number)
            yield abs, -number

    with open_cluster(farm.address, None) as cluster:
        for taken, (index, result) in enumerate(cluster.map(tasks())):
            assert result == index
            assert len(handed_out) - taken <= cluster.slots + 1
    assert taken == 11


def test_a_study_gives_the_local_volumes(farm, monkeypatch):
    np.save("support.npy", np.pad(np.ones((28, 28)), 2))
    Path("s.toml").write_text(
        'scan = { phantom = "rods", columns = 32, size = 32, views = [20, 30] }\n'
        'method = [{ name = "fbp" }, { name = "sirt", iterations = 5, support = "support.npy" }]'
    )
    monkeypatch.setattr("recon.quality.report.page.write_report", lambda *_: None)
    assert main(["study", "s.toml", "-o", "there", "--scheduler", farm.address]) == 0
    assert main(["study", "s.toml", "-o", "here"]) == 0
    volumes = sorted(Path("here/volumes").iterdir())
    assert len(volumes) == 4
    for path in volumes:
        assert np.array_equal(
            recon.read(f"there/volumes/{path.name}").volume, recon.read(path).volume
        )


def test_local_starts_its_own_cluster(wanted):
    command = [sys.executable, "-m", "recon", *RUN, "--scheduler", "local", "--threads", "2"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    assert np.array_equal(recon.read("out.h5").volume, wanted)


def test_an_unreachable_scheduler_is_a_clear_error(capsys, monkeypatch):
    monkeypatch.setattr(cluster_module, "_SECONDS_TO_CONNECT", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{unused.getsockname()[1]}", "smoke://", "127.0.0.1:port"):
            assert main([*RUN, "--scheduler", address]) == 2
            assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["scan.h5"]


def test_no_workers_and_a_lost_scheduler_are_clear_errors(tmp_path, monkeypatch):
    farm = Farm(tmp_path, workers=0)
    try:
        monkeypatch.setattr(cluster_module, "_SECONDS_FOR_WORKERS", 0)
        monkeypatch.setattr(cluster_module, "_SECONDS_TO_CONNECT", 2)
        with pytest.raises(ClusterError, match="dask worker"), open_cluster(farm.address, None):
            pass
        farm.add_workers(1)
        with open_cluster(farm.address, None) as cluster:
            threading.Timer(0.5, farm.processes[0].kill).start()
            with pytest.raises(ClusterError, match="was lost"):
                list(cluster.map([(time.sleep, 60)]))
    finally:
        farm.close()


def test_only_a_scheduler_needs_dask(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.setitem(sys.modules, "dask", None)
    assert main([*RUN, "--scheduler", "local"]) == 2
    assert '".[cluster]"' in capsys.readouterr().err
    assert main(RUN) == 0
