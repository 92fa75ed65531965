"""Each frame gets its own angle, or the scan is refused."""

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import recon
from recon.notes import warnings_in
from tests.io.samples import ANGLES, COUNTS, FLAT, LINE_INTEGRALS, exchange_file
from tests.support import refused


def series(folder, names):
    """Each frame holds its own place in `names`. None leaves one out."""
    for view, name in enumerate(names):
        if name is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(folder / f"{name}.tif", np.full((2, 8), view, "u2"))
    return folder


def angle_of_each(path, **options):
    scan = recon.read(path, kind="counts", **options)
    views = scan.projections[:, 0, 0].tolist()
    return dict(zip(views, scan.geometry.angles, strict=True)), warnings_in(scan.origin.notes)


NAMES = {
    "padded": lambda k: f"p_{k:04}",
    "bare": lambda k: f"img{k + 1}",
    "dashed": lambda k: f"s2-{k + 95:03}",
    "after a point": lambda k: f"scan1.{k + 1}",
    "every fifth": lambda k: f"p{5 * k}",
    "with a time": lambda k: f"s_2024{100000 + 37 * k + k % 3}_{k:03}",
    "signed": lambda k: f"tilt_{5 * k - 90}",
    "signed and decimal": lambda k: f"tilt{5 * k - 87.5:+.1f}",
    "decimal": lambda k: f"t_{5 * k + 0.25:06.2f}".replace(".", "p"),
}


@given(st.sampled_from(sorted(NAMES)), st.sets(st.integers(1, 34), max_size=6))
def test_a_range_allows_for_missing_files(tmp_path_factory, style, missing):
    names = [None if k in missing else NAMES[style](k) for k in range(36)]
    found, warned = angle_of_each(series(tmp_path_factory.mktemp("s"), names), angles="0:180")
    assert found == {k: 5 * k for k in range(36) if k not in missing}
    assert len(warned) == bool(missing)


def test_a_gap_is_named_and_a_list_may_allow_for_it_or_not(tmp_path):
    series(tmp_path, [None if 6 <= k < 9 else f"p_{k + 100}" for k in range(36)])
    for angles in ANGLES, np.delete(ANGLES, [6, 7, 8]):
        found, warned = angle_of_each(tmp_path, angles=angles)
        assert (found[5], found[9], found[35]) == (25, 45, 175)
        assert "106 to 108" in warned[0]


def test_flats_that_share_the_counter_leave_no_gap(tmp_path):
    series(tmp_path, [f"{'flat' if k in (0, 10, 11) else 'proj'}_{k}" for k in range(39)])
    found, warned = angle_of_each(tmp_path, angles="0:180")
    assert (found[9], found[12], found[38], warned) == (40, 45, 175, ())


@pytest.mark.parametrize(
    "name",
    [
        lambda k: f"s_{120040 + 7 * k + 40 * ((40 + 7 * k) // 60)}",
        lambda k: f"s_{11 + (k > 20)}_{(57 + (k + 9) // 10) % 60:02}_{(k + 9) % 10 * 6:02}",
        lambda k: f"s_{round(1.8 * k)}",
        lambda k: f"{k}/frame",
    ],
)
def test_clocks_rounded_angles_and_folders_keep_their_order(tmp_path, name):
    series(tmp_path, [name(k) for k in range(36)])
    path = tmp_path / "*/*.tif" if "/" in name(0) else tmp_path
    assert angle_of_each(path, angles="0:180") == ({k: 5 * k for k in range(36)}, ())


def test_angles_in_names_are_used(tmp_path):
    golden = np.arange(30) * 111.25 % 180 - 90
    series(tmp_path, [f"p{k:02}_{angle:.2f}deg" for k, angle in enumerate(golden)])
    assert angle_of_each(tmp_path) == (dict(enumerate(golden)), ())


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        (lambda scan, k: f"sample{scan}_{k:04}", "sample2_"),
        (lambda scan, k: f"p_{k:04}_{scan}", ""),
        (lambda scan, k: f"a{scan}_{5 * k - 40}", "a2_"),
        (lambda scan, k: f"p_{1000 * scan + k}", ""),
        (lambda scan, k: f"s{scan}_2024{100000 * scan + 37 * k + k % 3}_{k:03}", "s2_"),
    ],
)
def test_two_scans_in_a_folder_are_refused_and_the_advice_works(tmp_path, name, pattern):
    series(tmp_path, [name(scan, k) for scan in (1, 2) for k in range(20)])
    with refused(f"more than one series.*{pattern}") as caught:
        angle_of_each(tmp_path, angles="0:180")
    if pattern:
        assert len(angle_of_each(caught.value.message.split("'")[1], angles="0:180")[0]) == 20


def test_a_name_that_changes_midway_is_a_warning(tmp_path):
    series(tmp_path, [f"sample{1 + k // 20}_{k:04}" for k in range(40)])
    assert "sample1_0019.tif to sample2_0020.tif" in angle_of_each(tmp_path, angles="0:180")[1][0]


@pytest.mark.parametrize(
    ("ending", "dtype", "tolerance"), [("png", "u2", 0), ("bmp", "u1", 0), ("jpg", "u1", 3)]
)
def test_a_series_of_photographs(tmp_path, ending, dtype, tolerance):
    frames = (np.iinfo(dtype).max * np.exp(-LINE_INTEGRALS)).astype(dtype)
    for view, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"I{view}.{ending}", quality=100)
    Image.new("RGB", (50, 50)).save(tmp_path / "preview.png")
    for path in tmp_path, tmp_path / f"I*.{ending}":
        found = recon.read(path, angles="0:180").projections
        np.testing.assert_allclose(found[:], frames, atol=tolerance)


def test_only_damage_is_called_damage(tmp_path):
    for name in "a1.txt", "a2.txt":
        (tmp_path / name).write_text("1 2 3")
    with h5py.File(tmp_path / "s.h5", "w") as file:
        data = file.create_dataset(
            "exchange/data",
            (4, 2, 8),
            "u2",
            chunks=(4, 2, 8),
            compression=40000,
            allow_unknown_filter=True,
        )
        data.id.write_direct_chunk((0, 0, 0), bytes(128))
    for name, words in ("a*.txt", "not a picture"), ("s.h5", "HDF5 filter"):
        with refused(words) as caught:
            recon.read(tmp_path / name)
        assert "damaged" not in caught.value.message
    np.save(tmp_path / "s.npy", COUNTS)
    scan = recon.read(tmp_path / "s.npy", angles="0:180", flat=FLAT)
    (tmp_path / "s.npy").unlink()
    with refused("cannot be read .No such file"):
        scan.projections[0]


def virtual(folder, pieces, written=36, fill=0):
    with h5py.File(folder / "raw.h5", "w") as file:
        file.create_dataset("d", COUNTS.shape, "u2", chunks=(1, 5, 14))[:written] = COUNTS[:written]
    layout = h5py.VirtualLayout(COUNTS.shape, "u2")
    for piece in pieces:
        layout[piece] = h5py.VirtualSource("raw.h5", "d", COUNTS.shape)[piece]
    with h5py.File(path := exchange_file(folder, data=None), "a") as file:
        file.create_virtual_dataset("exchange/data", layout, fillvalue=fill)
    return path


@pytest.mark.parametrize(
    ("pieces", "written", "holes"),
    [
        ([np.s_[:]], 30, "30 to 35"),
        ([np.s_[::2], np.s_[1::2]], 30, "30 to 35"),
        ([np.s_[:30]], 36, "30 to 35"),
        ([np.s_[:31], np.s_[33:]], 36, "31 to 32"),
        ([np.s_[:, :, :14], np.s_[:30, :, 14:]], 36, "30 to 35"),
    ],
)
def test_holes_behind_a_virtual_data_set(tmp_path, pieces, written, holes):
    path = virtual(tmp_path, pieces, written)
    with refused(f"nothing was written at {holes} .*--views"):
        recon.reconstruct(recon.read(path), "fbp")
    np.testing.assert_array_equal(recon.read(path, views=":30").projections[:], COUNTS[:30])


def test_a_gap_between_modules_is_bad_rays(tmp_path):
    scan = recon.read(virtual(tmp_path, [np.s_[:, :, :13], np.s_[:, :, 14:]], fill=9000))
    np.testing.assert_array_equal(
        scan.projections[:], np.where(np.arange(28) == 13, np.nan, COUNTS)
    )
    assert any("180 bad rays" in note for note in recon.reconstruct(scan, "fbp").notes)


def test_raw_files_are_found_beside_the_scan_and_must_be_whole(tmp_path):
    with h5py.File(path := exchange_file(tmp_path, data=None), "a") as file:
        file.create_dataset(
            "exchange/data", COUNTS.shape, "u2", external=[("raw.bin", 0, COUNTS.nbytes)]
        )
    with refused("raw.bin, which is missing"):
        recon.read(path)
    COUNTS.tofile(tmp_path / "raw.bin")
    scan = recon.read(path)
    np.testing.assert_array_equal(scan.projections[:], COUNTS)
    assert tmp_path / "raw.bin" in scan.origin.files
    COUNTS.ravel()[: 30 * 140 + 9].tofile(tmp_path / "raw.bin")
    with refused("nothing was written at 30 to 35"):
        recon.read(path)


@pytest.mark.parametrize("name", ["theta_deg", "ang", "projAngles"])
@pytest.mark.parametrize("options", [{}, {"angles": "0:180"}])
def test_angles_beside_the_data_say_which_axis_holds_the_views(tmp_path, name, options):
    scipy.io.savemat(tmp_path / "a.mat", {"sino": LINE_INTEGRALS[:, 2].T, name: ANGLES})
    scan = recon.read(tmp_path / "a.mat", **options)
    np.testing.assert_array_equal(scan.projections[:, 0], LINE_INTEGRALS[:, 2])
    np.testing.assert_allclose(scan.geometry.angles, ANGLES)
    np.savez(tmp_path / "b.npz", p=COUNTS.transpose(1, 2, 0), flat=FLAT, **{name: ANGLES})
    with refused("36 angles.*--axes, like row,column,view"):
        recon.read(tmp_path / "b.npz", **options)


def test_a_list_of_the_right_length_is_offered(tmp_path):
    np.savez(tmp_path / "s.npz", p=COUNTS, w=ANGLES)
    with refused(r"--angles :NAME.*w \(36,\)"):
        recon.read(tmp_path / "s.npz")
