"""Cut and corrupted files end in a result or in our own error."""

import os
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import recon
from tests.io.samples import WRITERS

EXAMPLES = int(os.environ.get("RECON_DAMAGE_EXAMPLES", "24"))
VARIANTS = [
    "exchange",
    "exchange_gzip",
    "nxtomo",
    "hdf5_with_keys",
    "tiff_pages",
    "tiff_from_imagej",
    "tiff_pattern",
    "tiff_folder_with_flats_in_it",
    "mat_5",
    "mat_7_compressed",
    "mat_73",
    "npy",
    "npz",
    "zeiss",
    "mrc_with_its_angles",
    "fits_cube",
    "edf_of_many_frames",
]
# Headers are at the ends of a file, so most damage goes there.
places = st.integers(0, 400) | st.integers(-3000, 3000) | st.integers(0, 10**5)
patches = st.binary(min_size=1, max_size=4) | st.sampled_from(
    [b"\xff" * 4, b"\0" * 8, b"\xff\xff\xff\x7f"]
)


@pytest.fixture(scope="module", params=VARIANTS)
def sample(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("damage")
    path, options = WRITERS[request.param](folder)
    victim = path if path.is_file() else options["angles"] if path.is_dir() else folder / "p007.tif"
    recon.reconstruct(recon.read(path, **options), "fbp")
    return path, options, victim, victim.read_bytes()


def outcome(sample, content):
    path, options, victim, _ = sample
    victim.write_bytes(content)
    tracemalloc.start()
    try:
        return recon.reconstruct(recon.read(path, **options), "fbp", center=14.25).volume
    except recon.InputError as error:
        assert "\n" not in str(error)  # noqa: PT017
        return None
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 200e6


@settings(max_examples=EXAMPLES // 3)
@given(st.floats(0, 1, exclude_max=True))
def test_a_cut_file_is_refused_unless_nothing_was_lost(sample, share):
    content = sample[3]
    found = outcome(sample, content[: int(share * len(content))])
    if found is not None and sample[2].suffix != ".txt":
        np.testing.assert_array_equal(found, outcome(sample, content))


@settings(max_examples=EXAMPLES)
@given(st.lists(st.tuples(places, patches), min_size=1, max_size=3))
def test_a_corrupted_file_gives_a_finite_volume_or_our_error(sample, damage):
    content = bytearray(sample[3])
    for place, patch in damage:
        at = place % len(content)
        content[at : at + len(patch)] = patch
    found = outcome(sample, bytes(content))
    assert found is None or np.isfinite(found).all()


def test_a_heap_on_which_hdf5_loops_for_ever_is_refused(tmp_path):
    path, _ = WRITERS["nxtomo"](tmp_path)
    content = bytearray(path.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)
    path.write_bytes(content)
    with pytest.raises(recon.InputError, match="damaged"):
        recon.read(path)


@pytest.mark.parametrize("sample", ["npy"], indirect=True)
def test_a_huge_numpy_header_length_allocates_nothing(sample):
    assert outcome(sample, sample[3][:6] + b"\x02\x00\xff\xff\xff\x7f" + sample[3][12:]) is None


@pytest.mark.parametrize("sample", ["mrc_with_its_angles"], indirect=True)
def test_a_pixel_size_that_damage_made_absurd_is_refused_and_can_be_given(sample):
    path, options, _, content = sample
    assert outcome(sample, content[:33] + bytes(8) + content[41:]) is None
    assert recon.read(path, pixel_size=0.25, **options).geometry.pixel_size == 0.25


@pytest.mark.parametrize("sample", ["mrc_with_its_angles"], indirect=True)
def test_a_huge_extended_header_allocates_nothing(sample):
    assert outcome(sample, sample[3][:92] + b"\x20" + sample[3][93:]) is None
