import json
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile

import recon
from recon.io.base.output import atomic
from recon.quality.truth import read_truth
from tests.io import samples
from tests.support import refused

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path, _ = samples.WRITERS["exchange"](tmp_path_factory.mktemp("scan"))
    upper = np.random.default_rng(0).uniform(0.5, 2, (20, 20))
    scan = recon.read(path, rows=slice(1, 4), views="::2")
    return recon.reconstruct(
        scan, size=20, voxel_size=0.3, upper=upper, remove_rings=True, beam_hardening="0.1"
    )


def test_the_file_is_nexus_with_a_default_plot(result, tmp_path):
    result.save(tmp_path / "v.h5")
    with h5py.File(tmp_path / "v.h5") as file:
        entry = file[file.attrs["default"]]
        group = entry[entry.attrs["default"]]
        data = group[group.attrs["signal"]]
        assert (file.attrs["format_version"], group.attrs["NX_class"]) == (1, "NXdata")
        assert (data.name, data.dtype, data.attrs["units"]) == (
            "/entry/reconstruction/data",
            "f4",
            "1/mm",
        )
        assert data.chunks is not None
        z, y, x = (group[name][:] for name in group.attrs["axes"])
        np.testing.assert_allclose([z[0], z[1], y[0], x[0]], [0.25, 0.5, 2.85, -2.85])
        np.testing.assert_array_equal(data, result.volume)


def test_the_file_holds_enough_to_repeat_the_run(result, tmp_path):
    result.save(tmp_path / "v.h5")
    saved = recon.read(tmp_path / "v.h5")
    again = recon.reconstruct(
        recon.read(saved.source["file"], **saved.read_options), **saved.settings
    )
    np.testing.assert_array_equal(again.volume, saved.volume)
    np.testing.assert_array_equal(saved.history["objective"], result.history["objective"])
    assert (saved.stop_reasons, saved.notes) == (result.stop_reasons, result.notes)
    assert saved.settings["remove_rings"] is True


def test_tiff_has_the_voxel_size_that_fiji_reads(result, tmp_path):
    result.save(tmp_path / "v.tif")
    with tifffile.TiffFile(tmp_path / "v.tif") as file:
        np.testing.assert_array_equal(file.asarray(), result.volume)
        metadata = file.imagej_metadata
        assert (metadata["spacing"], metadata["unit"], metadata["slices"]) == (0.25, "mm", 3)
        assert file.pages[0].resolution == pytest.approx((1 / 0.3, 1 / 0.3))
        assert json.loads(metadata["Info"])["settings"]["method"] == "mbir"


@pytest.mark.parametrize("name", ["v.nii", "v.nii.gz"])
def test_nifti_puts_each_voxel_at_its_place(result, tmp_path, name):
    result.save(tmp_path / name)
    image = nibabel.load(tmp_path / name)
    assert image.header.get_xyzt_units()[0] == "mm"
    for z, row, column in (0, 3, 11), (2, 14, 6):
        place = [result.grid.x[column], result.grid.y[row], result.z[z], 1]
        index = np.linalg.solve(image.affine, place).round().astype(int)[:3]
        assert image.dataobj[tuple(index)] == result.volume[z, row, column]


@pytest.mark.parametrize("name", ["v.h5", "v.tif", "v.nii.gz"])
def test_any_saved_volume_serves_as_a_bound(result, tmp_path, name):
    result.save(tmp_path / name)
    scan = recon.read(result.source["file"], rows="1:4")
    pinned = recon.reconstruct(
        scan,
        "sirt",
        iterations=1,
        size=20,
        voxel_size=0.3,
        lower=tmp_path / name,
        upper=tmp_path / name,
    )
    np.testing.assert_array_equal(pinned.volume, result.volume)


def test_saving_replaces_nothing_unless_told_to_and_never_the_scan(result, tmp_path):
    (tmp_path / "v.h5").write_text("precious")
    with refused("--overwrite"):
        result.save(tmp_path / "v.h5")
    assert (tmp_path / "v.h5").read_text() == "precious"
    result.save(tmp_path / "v.h5", overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["v.h5"]
    with refused("is an input"):
        result.save(result.source["file"], overwrite=True)


def test_a_file_that_appears_during_a_run_is_kept_and_so_is_the_result(tmp_path):
    def race():
        with atomic(tmp_path / "v.h5", overwrite=False) as partial:
            partial.write_text("ours")
            (tmp_path / "v.h5").write_text("theirs")

    with refused("appeared during the run"):
        race()
    assert sorted(path.read_text() for path in tmp_path.glob("*.h5")) == ["ours", "theirs"]


@pytest.mark.parametrize(
    ("attribute", "message"),
    [({"complete": False}, "did not finish"), ({"format_version": 99}, "newer")],
)
def test_an_unfinished_or_newer_file_is_refused(result, tmp_path, attribute, message):
    result.save(tmp_path / "v.h5")
    with h5py.File(tmp_path / "v.h5", "a") as file:
        file.attrs.update(attribute)
    with refused(message):
        recon.read(tmp_path / "v.h5")


def test_files_of_format_version_1_open_whole():
    saved = recon.read(STORED / "volume-1.h5")
    assert (saved.volume.shape, saved.units, saved.stop_reason) == (
        (2, 16, 16),
        "1/mm",
        "iterations",
    )
    assert (saved.geometry.source_distance, saved.geometry.curved) == (19.2, True)
    assert (saved.settings["method"], saved.settings["upper"].shape) == ("ipa", (16, 16))
    assert saved.history["objective"].shape == (5, 2)
    assert saved.chosen["strength"].shape == (2,)
    for name in ("scan-1.h5", "scan-1.nx"):
        again = recon.reconstruct(recon.read(STORED / name), **saved.settings)
        np.testing.assert_allclose(again.volume, saved.volume, atol=0.02 * saved.volume.max())


def test_a_simulated_scan_of_format_version_1_keeps_its_truth():
    truth = read_truth(STORED / "simulated-1.h5")
    assert truth.grid == recon.read(STORED / "simulated-1.h5").geometry.grid()
    assert truth.volume[truth.regions["lung"]] == pytest.approx(0.004, rel=0.05)
    assert (truth.backgrounds["lung"], truth.edge.radius) == ("background", 20)


def test_a_stored_helical_volume_opens():
    result = recon.read(STORED / "helix-volume-1.h5")
    vectors = result.geometry.vectors()
    np.testing.assert_allclose(vectors[:, 2], np.linspace(-2.75, 2.75, 12), atol=1e-9)
    np.testing.assert_allclose(result.z, [-0.5, 0.5, 1.5, 2.5])
    assert (result.volume.shape, result.grid.middle) == ((4, 6, 6), (1, -2))
    assert result.volume.any()


def test_a_stored_cone_volume_opens():
    result = recon.read(STORED / "cone-volume-1.h5")
    cone = result.geometry
    assert (cone.name, cone.rows, cone.center_row, cone.tilt, cone.axis_offset) == (
        "cone",
        5,
        1.5,
        2,
        3,
    )
    assert result.volume.shape == (5, 12, 12)
    assert result.volume.sum() == pytest.approx(4.394945)
