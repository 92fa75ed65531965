"""What a file states is used, or else warned of."""

import h5py
import numpy as np
import pytest

import recon
from recon.cli import main
from recon.notes import warnings_in
from tests.io import samples
from tests.io.samples import ANGLES, FLAT, LINE_INTEGRALS, VIEWS, exchange_file
from tests.support import lopsided_solid, make_cone, relative_error

DETECTOR = "instrument/detector/"
FRAMES = np.concatenate([[FLAT], FLAT * np.exp(-LINE_INTEGRALS), [FLAT]])
KEYS, ALL_ANGLES = np.r_[1, np.zeros(VIEWS), 1], np.r_[0, ANGLES, 0]


def nxtomo(folder, fields, frames=FRAMES, attributes=(), angles=ALL_ANGLES, keys=KEYS):
    """`fields` holds a value and its attributes for each name."""
    path = samples.nxtomo_file(folder, frames=frames, keys=keys, angles=angles)
    with h5py.File(path, "a") as file:
        entry = file["entry0000"]
        entry.attrs.update(dict(attributes))
        for name, (value, tags) in fields.items():
            entry.pop(name, None)
            entry[name] = value
            entry[name].attrs.update(tags)
    return path


def assert_right(path):
    wanted = recon.reconstruct(recon.Scan(LINE_INTEGRALS, samples.GEOMETRY), "fbp")
    copy = path.with_name("copy.h5")
    assert main(["convert", str(path), "-o", str(copy)]) == 0
    for one in path, copy:
        result = recon.reconstruct(recon.read(one, center=14.25), "fbp")
        assert relative_error(result.volume, wanted.volume) < 1e-4
        assert result.warnings == ()


TIMES = {
    "short flats": np.r_[0.05, np.full(VIEWS, 0.1), 0.05],
    "all differ": np.r_[0.05, np.random.default_rng(0).uniform(0.1, 0.2, VIEWS), 0.08],
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize("monitor", [None, "rate", "total"])
def test_counting_times_and_the_monitor(tmp_path, times, monitor):
    beam = np.linspace(1, 0.9, VIEWS + 2) + 0.02 * np.sin(np.arange(VIEWS + 2)) if monitor else 1
    fields = {DETECTOR + "count_time": (times, {"units": "s"})}
    if monitor:
        fields["control/data"] = (beam * (times if monitor == "total" else 200), {})
    assert_right(nxtomo(tmp_path, fields, FRAMES * (times * beam)[:, None, None]))


@pytest.mark.parametrize(
    ("value", "tags"),
    [
        (2.5e-4, {"unit": "m"}),
        (2.5e6, {"units": "angstrom"}),
        (2.5e6, {"units": "\u00c5"}),
        (2.5e-4, {}),
        ("0,25", {"units": "mm"}),
    ],
)
def test_units_of_the_pixel(tmp_path, value, tags):
    assert_right(nxtomo(tmp_path, {DETECTOR + "x_pixel_size": (value, tags)}))


@pytest.mark.parametrize("place", [DETECTOR, "sample/"])
def test_distances_magnify(tmp_path, place):
    fields = {
        "instrument/source/distance": (-2.0, {"units": "m"}),
        DETECTOR + "distance": (6000.0, {"units": "mm"}),
        DETECTOR + "x_pixel_size": (1.0, {"units": "mm"}),
        place + "x_pixel_size": (1.0 if place == DETECTOR else 0.25, {"units": "mm"}),
    }
    assert_right(nxtomo(tmp_path, fields))


def test_near_distances_make_a_cone(tmp_path):
    cone, solid = make_cone(32, 60), lopsided_solid(12)
    fields = {
        "instrument/source/distance": (-cone.source_distance, {"units": "mm"}),
        DETECTOR + "distance": (cone.detector_distance - cone.source_distance, {"units": "mm"}),
        DETECTOR + "x_pixel_size": (1.5, {"units": "mm"}),
    }
    path = nxtomo(tmp_path, fields, solid.project(cone), angles=cone.angles, keys=np.zeros(60))
    found = recon.read(path, center=15.5).geometry
    np.testing.assert_allclose(found.vectors(), cone.vectors(), atol=1e-9)
    assert recon.read(path, geometry="parallel").geometry.pixel_size == pytest.approx(1)


@pytest.mark.parametrize(
    ("attributes", "vector", "axes"),
    [
        ({"NeXus_Coordinate_System": "McStas"}, (0, 1, 0), 2),
        ({}, (1, 0, 0), 1),
        ({"version": 2.1}, (0, 0, 1), (1, 2)),
        ({"version": 1.5}, (0, 0, 1), 2),
        ({"version": 1.5}, (0, 1, 0), 1),
    ],
)
def test_flips_as_transformations(tmp_path, attributes, vector, axes):
    tags = {"vector": vector, "transformation_type": "rotation", "units": "degree"}
    fields = {DETECTOR + "transformations/turn": (180, tags)}
    path = nxtomo(tmp_path, fields, np.flip(FRAMES, axes), attributes)
    np.testing.assert_array_equal(recon.read(path, rows="1:3").projections[:], FRAMES[1:-1, 1:3])


@pytest.mark.parametrize(
    ("name", "value", "tags", "words"),
    [
        ("sample/z_translation", np.linspace(0, 3, VIEWS + 2), {"units": "mm"}, "z_translation"),
        (DETECTOR + "transformations/rz", 2.0, {"vector": (0, 0, 1)}, "2 degrees"),
        (DETECTOR + "x_pixel_size", 3.0, {"units": "furlong"}, "furlong"),
        (DETECTOR + "x_pixel_size", 6.5, {}, "no unit"),
    ],
)
def test_what_cannot_be_modelled_is_a_warning_that_a_copy_keeps(tmp_path, name, value, tags, words):
    path = nxtomo(tmp_path, {name: (value, tags)})
    main(["convert", str(path), "-o", str(tmp_path / "copy.h5")])
    for one in path, tmp_path / "copy.h5":
        [found] = warnings_in(recon.read(one).origin.notes)
        assert words in found


def test_moving_out_for_flats_is_no_fault(tmp_path):
    assert_right(nxtomo(tmp_path, {"sample/y_translation": (5.0 * KEYS, {"units": "mm"})}))


@pytest.mark.parametrize(
    "fields",
    [
        {"actual_pixel_size_x": 2.5e-4},
        {"actual_pixel_size_x": 250},
        {"pixel_size_x": 1.25e-4, "binning_x": 2},
    ],
)
def test_data_exchange_lengths_are_judged_by_their_size(tmp_path, fields):
    extra = {f"measurement/instrument/detector/{name}": value for name, value in fields.items()}
    assert_right(path := exchange_file(tmp_path, extra=extra))
    assert "has no unit: took it to be in" in recon.read(path).origin.notes[0]


def test_exposures_in_different_units(tmp_path):
    path, _ = samples.exchange_with_shorter_flats(tmp_path)
    with h5py.File(path, "a") as file:
        time = file["measurement/instrument/detector/exposure_time"]
        time[0], time.attrs["units"] = 200, "ms"
    assert recon.read(path).origin.flat_scale == pytest.approx(2)
