"""Folders, levels and pyramids, each read back by a library that did not write it."""

import json
import tracemalloc
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import tensorstore
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage.measure import block_reduce

import recon
from recon.cli import main
from recon.io.base.planes import Planes
from recon.io.images import read_image
from tests.io import samples
from tests.support import refused

RUN = ["run", "scan.h5", "--method", "fbp"]


@pytest.fixture
def result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return recon.reconstruct(recon.read(samples.exchange(tmp_path)[0]), "fbp")


def holding(result, volume):
    grid = replace(result.grid, size=volume.shape[1])
    return replace(result, volume=volume, grid=grid, iterations=np.ones(len(volume), int))


def level_of(folder, level):
    store = {"driver": "zarr", "kvstore": {"driver": "file", "path": f"{folder}/{level}"}}
    return tensorstore.open(store).result().read().result()


def calibration(picture):
    return dict(line.split("=") for line in picture.tag_v2[270].split("\n") if "=" in line)


@pytest.mark.parametrize("bits", [8, 16, 32])
def test_a_folder_has_a_calibrated_tiff_for_each_slice(result, tmp_path, bits):
    assert main([*RUN, "-o", "slices/", "--bits", str(bits)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"scan.h5", "slices", "slices.png"}
    paths = sorted((tmp_path / "slices").iterdir())
    assert [path.name for path in paths] == [f"slice_000{z}.tif" for z in range(5)]
    for path, wanted in zip(paths, result.volume, strict=True):
        with Image.open(path) as picture:
            stored, facts = np.asarray(picture), calibration(picture)
        assert stored.itemsize == bits // 8
        found = float(facts.get("c0", 0)) + float(facts.get("c1", 1)) * stored
        assert np.abs(found - wanted).max() <= 0.501 * np.ptp(result.volume) / (2**bits - 1)


@pytest.mark.parametrize("name", ["v.tif", "v", "v.zarr", "v.nii.gz"])
def test_levels_read_back_as_values_and_their_window_is_kept(result, name, capsys):
    result.save("v.h5")
    assert main(["convert", "v.h5", "-o", name, "--bits", "16", "--value-range", "-0.01,0.3"]) == 0
    share = np.mean((result.volume < -0.01) | (result.volume > 0.3))
    assert f"from -0.01 to 0.3 1/mm. {100 * share:.2g}%" in " ".join(
        capsys.readouterr().out.split()
    )
    image = read_image(name, "it")
    np.testing.assert_allclose(image.values, result.volume.clip(-0.01, 0.3), atol=0.31 / 65535)
    assert image.unit == "1/mm"
    if name.endswith("gz"):
        record = json.loads(nibabel.load(name).header.extensions[0].get_content())
        assert record["levels"]["window"] == [-0.01, 0.3]


@given(st.floats(-9, 9), st.sampled_from([8, 16]), st.integers(0, 99))
def test_one_wild_voxel_does_not_take_the_levels(result, power, bits, seed):
    volume = (np.random.default_rng(seed).uniform(-0.1, 1, (5, 28, 28)) * 10**power).astype("f4")
    volume[2, 3, 4] *= 1e6
    planes = Planes(volume, result, bits)
    found = planes.offset + planes.slope * np.array(list(planes))
    assert np.sort(np.abs(found - volume), axis=None)[-2] < {8: 3e-3, 16: 2e-4}[bits] * 10**power
    assert planes.clipped == 1


@pytest.mark.parametrize("level", [0, 3])
def test_a_constant_volume_has_levels(result, level):
    holding(result, np.full((2, 4, 4), level, "f4")).save("v.tif", bits=8)
    assert (read_image("v.tif", "it").values == level).all()


def test_the_pyramid_is_of_means_and_its_levels_lie_on_each_other(result, tmp_path):
    volume = np.random.default_rng(0).random((37, 520, 520), "f4")
    (big := holding(result, volume)).save("v.ome.zarr")
    facts = json.loads((tmp_path / "v.ome.zarr/.zattrs").read_text())["multiscales"][0]
    assert [(axis["name"], axis["unit"]) for axis in facts["axes"]] == [
        (name, "millimeter") for name in "zyx"
    ]
    assert len(facts["datasets"]) == 3
    for dataset, joined in zip(facts["datasets"], (1, 2, 4), strict=True):
        found = level_of(tmp_path / "v.ome.zarr", dataset["path"])
        wanted = block_reduce(volume[:36], joined, np.mean)
        np.testing.assert_allclose(found[: len(wanted)], wanted, atol=1e-6)
        np.testing.assert_allclose(found[-1], block_reduce(volume[-1], joined, np.mean), atol=1e-6)
        scale, translation = dataset["coordinateTransformations"]
        first = [axis[:joined].mean() for axis in (big.z, -big.grid.y, big.grid.x)]
        assert scale["scale"] == pytest.approx([0.25 * joined] * 3)
        assert translation["translation"] == pytest.approx(first)


@pytest.mark.parametrize("name", ["v", "v.zarr", "v.tif"])
def test_a_large_volume_is_never_held_whole(result, name):
    plane = np.random.default_rng(0).integers(0, 9, (1024, 1024)).astype("f4")
    volume = np.broadcast_to(plane, (100, 1024, 1024))
    tracemalloc.start()
    holding(result, volume).save(name, bits=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < volume.nbytes / 4


@pytest.mark.parametrize("name", ["v", "v.zarr"])
def test_a_folder_is_replaced_whole_and_only_if_all_of_it_is_ours(result, tmp_path, name, capsys):
    (tmp_path / name).mkdir()
    assert main([*RUN, "-o", name]) == 0
    assert main([*RUN, "-o", name]) == 2
    (tmp_path / name / ".DS_Store").touch()
    assert main([*RUN, "-o", name, "--rows", "0:2", "--overwrite"]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"scan.h5", name, "v.png"}
    (own := tmp_path / name / "labels").write_text("mine")
    assert main([*RUN, "-o", name, "--overwrite"]) == 2
    assert "holds other files" in capsys.readouterr().err
    own.unlink()
    assert read_image(name, "it").values.shape == (2, 28, 28)


def test_what_cannot_be_written_is_refused_before_the_work(result, tmp_path):
    (tmp_path / "theirs").mkdir()
    Image.new("L", (2, 2)).save(tmp_path / "theirs/slice_0000.tif")
    for name, options, fault in [
        ("v.h5", {"bits": 16}, "--bits is for TIFF"),
        ("v.tif", {"bits": 12}, "8, 16 or 32"),
        ("v.tif", {"value_range": (0, 1)}, "needs --bits"),
        ("v.tif", {"bits": 8, "value_range": (1, 0)}, "LOW,HIGH"),
        ("theirs", {}, "holds other files"),
        (".", {}, "current folder"),
        ("v.tiif", {}, "names no format"),
    ]:
        with refused(fault):
            result.save(name, overwrite=True, **options)
    assert {path.name for path in tmp_path.iterdir()} == {"scan.h5", "theirs"}
