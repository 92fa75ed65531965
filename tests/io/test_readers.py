import pickle

import h5py
import numpy as np
import pytest
import tifffile

import recon
from recon.io.containers.hdf5 import Hdf5Array
from recon.options import Options
from recon.pipeline.convert import convert_file
from tests.io import samples
from tests.io.samples import ANGLES, BARE, COUNTS, WRITERS, exchange_file
from tests.support import lopsided, make_geometry, refused, relative_error


@pytest.fixture(scope="module")
def wanted():
    return recon.reconstruct(recon.Scan(samples.LINE_INTEGRALS, samples.GEOMETRY), "fbp").volume


@pytest.mark.parametrize("variant", WRITERS)
def test_every_format_and_variant_gives_one_volume_and_so_do_its_conversions(
    variant, tmp_path, wanted
):
    (tmp_path / "in").mkdir()
    path, options = WRITERS[variant](tmp_path / "in")
    options = {"center": 14.25, **options}
    scans = [recon.read(path, **options)]
    for name in ("copy.h5", "copy.nx"):
        convert_file(path, tmp_path / name, Options(("reading", "overwrite", "strict"), options))
        scans.append(recon.read(tmp_path / name))
    assert [scan.origin.format for scan in scans[1:]] == ["Data Exchange", "NXtomo"]
    for scan in scans:
        result = recon.reconstruct(scan, "fbp")
        assert result.units == "1/mm"
        assert relative_error(result.volume, wanted) < 1e-5


def test_projections_index_like_an_array(tmp_path):
    stack = recon.read(*WRITERS["nxtomo"](tmp_path)[:1]).projections
    for key in np.s_[3, :, ::-4, -1], np.s_[..., 2], np.s_[2:9:3, 1], np.s_[1, 2, 3], np.s_[0:0]:
        for one in key if key == np.s_[3, :, ::-4, -1] else [key]:
            np.testing.assert_array_equal(stack[one], COUNTS[one])
    np.testing.assert_array_equal(stack[:, ::-2, 4:9], COUNTS[:, ::-2, 4:9])


@pytest.mark.parametrize("suffix", [".h5", ".nx"])
def test_conversion_keeps_a_fan_geometry_and_a_blank_scan(tmp_path, suffix):
    geometry = make_geometry("curved", 20, 12, center=9.1)
    random = np.random.default_rng(0)
    np.savez(
        tmp_path / "s.npz", y=random.integers(1, 99, (12, 20)), b=random.integers(99, 200, (12, 20))
    )
    facts = {
        key: value for key, value in geometry.describe().items() if key not in ("type", "columns")
    }
    options = {"dataset": "y", "flat": ":b", "flat_scale": 1.5, **facts}
    convert_file(
        tmp_path / "s.npz",
        tmp_path / f"s{suffix}",
        Options(("reading", "overwrite", "strict"), options),
    )
    y, b = (np.load(tmp_path / "s.npz")[name] for name in "yb")
    wanted = recon.reconstruct(recon.Scan(np.log(1.5 * b / y), geometry), "fbp").volume
    found = recon.reconstruct(recon.read(tmp_path / f"s{suffix}"), "fbp").volume
    assert relative_error(found, wanted) < 1e-5


def test_the_helsinki_struct_in_version_7_3(tmp_path):
    geometry = make_geometry("fan", 20, 12)
    parameters = {
        "angles": geometry.angles,
        "distanceSourceOrigin": 24,
        "distanceSourceDetector": 36,
        "pixelSize": 0.25,
        "pixelSizePost": 1.0,
    }
    variables = {f"CtDataLimited/parameters/{name}": value for name, value in parameters.items()}
    sinogram = lopsided(5).project(geometry)[:, 0]
    scan = recon.read(
        samples.write_mat73(tmp_path / "s.mat", **variables, **{"CtDataLimited/sinogram": sinogram})
    )
    assert (scan.geometry.pixel_size, scan.geometry.magnification) == (1.0, 1.5)
    np.testing.assert_array_equal(scan.projections[:, 0], sinogram)


@pytest.mark.parametrize(
    "options",
    [{"bin": 2}, {"bin": 3, "columns": "7:"}, {"columns": "3:120", "flip": True, "reverse": True}],
)
@pytest.mark.parametrize("center", [66.3, None])
def test_binning_and_cropping_keep_the_centre_and_the_values(tmp_path, options, center):
    geometry, phantom = make_geometry("parallel", 128, pixel_size=0.1, center=66.3), lopsided(5)
    counts = 1000 * np.exp(-phantom.project(geometry, rows=6))
    np.save(tmp_path / "s.npy", counts)
    scan = recon.read(
        tmp_path / "s.npy", angles="0:180", flat=1000, pixel_size="100um", center=center, **options
    )
    result = recon.reconstruct(scan, "fbp")
    assert result.settings["center"] == pytest.approx(66.3, abs=0.2)
    assert result.grid.voxel_size == pytest.approx(0.1 * options.get("bin", 1))
    truth = phantom.render(result.grid)[0]
    # Mirroring the detector and the rotation together mirrors x.
    truth = truth[:, ::-1] if "flip" in options else truth
    assert relative_error(result.volume[-1], truth) < 0.08


def test_frames_compressed_whole_are_unpacked_once(tmp_path, monkeypatch):
    tall = np.tile(COUNTS, (1, 30, 1))
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.create_dataset("frames", data=tall, chunks=(1, 150, 28), compression="gzip")
    scan = recon.read(tmp_path / "s.h5", angles="0:180", flat=40000)
    frames_read, read = [], Hdf5Array.__getitem__
    monkeypatch.setattr(
        Hdf5Array,
        "__getitem__",
        lambda self, key: frames_read.append(key[0].stop - key[0].start) or read(self, key),
    )
    volume = recon.reconstruct(scan, "fbp", center=14).volume
    assert sum(frames_read) == len(COUNTS)
    np.testing.assert_array_equal(volume[:5], volume[145:])


def assert_refused(message, path, **options):
    with refused(message):
        recon.reconstruct(recon.read(path, **options), "fbp", center=14)


def test_data_that_hdf5_would_invent_are_refused(tmp_path):
    path, _ = WRITERS["exchange_virtual_with_a_needless_dangling_link"](tmp_path)
    (tmp_path / "b.h5").unlink()
    assert_refused(r"source b\.h5 .* is missing", path)

    assert_refused(
        r"link to raw/gone\.h5",
        exchange_file(tmp_path, data=h5py.ExternalLink("raw/gone.h5", "/d")),
    )
    path = exchange_file(tmp_path, theta=h5py.ExternalLink("gone.h5", "/t"))
    assert_refused(r"link to gone\.h5", path)
    assert recon.read(path, angles="0:180").geometry.views == 36

    path = exchange_file(tmp_path, data=None)
    with h5py.File(path, "a") as file:
        file.create_dataset("exchange/data", COUNTS.shape, "u2", chunks=(1, 5, 28))[:30] = COUNTS[
            :30
        ]
    assert_refused("nothing was written at 30 to 35.*--views", path)
    assert recon.read(path, views=":30").shape == (30, 5, 28)


@pytest.mark.parametrize(
    ("shape", "message"),
    [((36, 5, 10**6), "over the limit"), ((36, 30000, 30000), "nothing was written")],
)
@pytest.mark.parametrize("chunks", [None, (1, 1, 1000)])
def test_a_huge_hdf5_header_is_refused(tmp_path, shape, chunks, message):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.create_dataset("exchange/data", shape, "f4", chunks=chunks)
    assert_refused(message, tmp_path / "s.h5")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_numpy_headers_are_checked_and_pickles_are_never_loaded(tmp_path):
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (9000, 9000, 9000)}
        np.lib.format.write_array_header_1_0(file, header)
    assert_refused("more than the file can hold", tmp_path / "huge.npy", **BARE)
    np.save(tmp_path / "trap.npy", np.array([Trap()]))
    assert_refused("pickled objects", tmp_path / "trap.npy")
    (tmp_path / "plain.npy").write_bytes(pickle.dumps(Trap()))
    assert_refused("not an HDF5", tmp_path / "plain.npy")
    np.savez(tmp_path / "mixed.npz", data=COUNTS, notes=np.array([Trap()]))
    assert recon.read(tmp_path / "mixed.npz", **BARE).shape == COUNTS.shape


def test_a_missing_fact_is_named_with_its_option(tmp_path):
    np.savez(tmp_path / "s.npz", first=COUNTS, second=COUNTS)
    path, first = tmp_path / "s.npz", {"dataset": "first"}
    assert_refused(r"--dataset NAME.*first \(36, 5, 28\), second", path)
    assert_refused("no array 'third'", path, dataset="third")
    assert_refused("does not give the angles.*--angles", path, **first)
    assert_refused("lists 5 angles.*36 views.*--axes", path, angles=ANGLES[:5], **first)
    assert_refused(
        "--source-distance and --detector-distance", path, geometry="fan", **BARE, **first
    )
    assert_refused("flat frames are 5 x 27", path, **{**BARE, "flat": samples.FLAT[:, 1:]}, **first)
    assert_refused("0:5", path, rows="3:9", **BARE, **first)
    assert_refused("swapped", path, **{**BARE, "flat": samples.DARK, "dark": samples.FLAT}, **first)


def test_unlike_tiffs_are_not_stacked(tmp_path):
    for name in ("a_1", "a_2", "b_1"):
        tifffile.imwrite(tmp_path / f"{name}.tif", COUNTS[0])
    assert_refused(r"more than one series.*b_\*", tmp_path)
    tifffile.imwrite(tmp_path / "a_3.tif", COUNTS[0, 1:])
    assert_refused(r"a_3\.tif holds a frame of \(4, 28\)", tmp_path / "a_*.tif")
    tifffile.imwrite(tmp_path / "rgb.tif", np.zeros((8, 8, 3), "u1"))
    assert_refused("greyscale", tmp_path / "rgb.tif")


@pytest.mark.parametrize(
    ("kind", "make"),
    [
        ("counts", lambda p: (3000 * np.exp(-p)).astype("u2")),
        ("counts", lambda p: np.exp(-p)),
        ("line-integrals", lambda p: p + np.random.default_rng(0).normal(0, 0.02, p.shape)),
        ("line-integrals", lambda p: 300 * p),
        ("line-integrals", lambda p: p[:, 8:-8]),
        ("emission", lambda p: np.random.default_rng(0).poisson(20 * p)),
    ],
)
def test_the_kind_of_a_lone_sinogram_is_told_from_its_edges(tmp_path, kind, make):
    tifffile.imwrite(tmp_path / "s.tif", make(samples.LINE_INTEGRALS[:, 2]))
    scan = recon.read(tmp_path / "s.tif", angles="0:180")
    assert (scan.kind, scan.rows) == (kind, 1)
    assert f"Took the data for {kind}" in scan.origin.notes[0]
