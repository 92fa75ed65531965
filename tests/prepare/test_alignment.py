"""Tilted axes and shifted views, projected in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import recon
from phantoms import Phantom
from recon.io.base.shift_table import read_shifts
from tests.support import (
    beads,
    make_cone,
    make_geometry,
    refused,
    relative_error,
    write_counts,
)

UPRIGHT = make_geometry("parallel", 64, 90, center=33.3)
ROD, ROWS = beads(25, 8, count=10), 16
TRUTH = ROD.render(UPRIGHT.grid(64, 1), ROWS)[3:-3]


@pytest.mark.parametrize(("arc", "tilt", "radius"), [(180, 2.0, 40), (360, -1.4, 70)])
def test_the_tilt_is_found_named_and_undone(arc, tilt, radius, tmp_path):
    geometry = make_geometry("parallel", 96, 120, center=49.3, arc=arc)
    rod, rows = beads(radius, 80), 160
    tilted = replace(geometry, tilt=tilt, center_row=79.5)
    path = write_counts(tmp_path / "s.h5", rod.project(tilted, rows), geometry.angles)
    plain = recon.reconstruct(recon.read(path), "fbp", filter="hann")
    assert any("tilted by about" in text and "--tilt auto" in text for text in plain.warnings)
    scan = recon.read(path, tilt="auto")
    assert scan.geometry.tilt == pytest.approx(tilt, abs=0.05)
    mended = recon.reconstruct(scan, "fbp", filter="hann")
    assert mended.settings["center"] == pytest.approx(49.3, abs=0.1)
    assert not any("tilt" in text for text in mended.warnings)

    part = recon.read(path, tilt=scan.geometry.tilt, rows="10:14", center=mended.settings["center"])
    few = recon.reconstruct(part, "fbp", filter="hann", size=mended.grid.size)
    assert relative_error(few.volume, mended.volume[10:14]) < 0.01
    if radius < 48:
        truth = rod.render(mended.grid, rows)[10:14]
        upright = recon.Scan(rod.project(geometry, rows)[:, 10:14], geometry)
        best = recon.reconstruct(upright, "fbp", filter="hann", size=mended.grid.size).volume
        assert relative_error(few.volume, truth) < 1.15 * relative_error(best, truth)
        assert relative_error(plain.volume[10:14], truth) > 1.5 * relative_error(best, truth)


def test_a_cones_tilt_is_found_on_a_full_turn(tmp_path):
    cone = make_cone(64, 60, rows=72, center=32.4, tilt=1.5)
    path = write_counts(tmp_path / "s.h5", beads(24, 30).project(cone), cone.angles)
    facts = {"source_distance": 147.2, "detector_distance": 220.8, "pixel_size": 1.5}
    scan = recon.read(path, geometry="cone", tilt="auto", **facts)
    assert scan.geometry.tilt == pytest.approx(1.5, abs=0.15)
    with refused("needs a full turn"):
        recon.read(path, geometry="cone", tilt="auto", views="0:40", **facts)


@pytest.fixture(scope="module")
def shaken(tmp_path_factory):
    """A path, its shifts, and the error of a steady scan. No move of the object explains them."""
    shifts, angles = np.random.default_rng(3).normal(0, 1.5, (90, 2)), np.radians(UPRIGHT.angles)
    moves = np.array([np.cos(angles), np.sin(angles), np.ones(90)]).T
    shifts[:, 0] -= moves @ np.linalg.lstsq(moves, shifts[:, 0])[0]
    shifts[:, 1] = (shifts[:, 1] - shifts[:, 1].mean()) / 2

    def view(k, across, down):
        moved = (replace(one, center=np.add(one.center, (0, 0, down))) for one in ROD.shapes)
        beam = replace(UPRIGHT.select_views([k]), center=33.3 + across)
        return Phantom(tuple(moved)).project(beam, ROWS)[0]

    folder, views = tmp_path_factory.mktemp("shaken"), [view(k, *s) for k, s in enumerate(shifts)]
    steady = write_counts(folder / "steady.h5", ROD.project(UPRIGHT, ROWS), UPRIGHT.angles)
    return (
        write_counts(folder / "s.h5", np.array(views), UPRIGHT.angles),
        shifts,
        outcome(steady)[0],
    )


def outcome(path, **options):
    result = recon.reconstruct(recon.read(path, pixel_size=1, **options), "fbp", size=64)
    return relative_error(result.volume[3:-3], TRUTH), result


def test_jitter_is_named_and_found(shaken):
    path, shifts, steady = shaken
    error, result = outcome(path)
    assert error > 1.8 * steady
    assert "--shifts auto" in result.warnings[0]
    error, result = outcome(path, shifts="auto")
    assert error < 1.2 * steady
    assert not result.warnings
    assert np.std(recon.read(path, shifts="auto").origin.shifts - shifts) < 0.15


@pytest.mark.parametrize("signs", [(1, 1), (-1, -1), (1, -1)])
def test_a_table_of_either_sign_steadies_the_views(shaken, signs, tmp_path):
    path, shifts, steady = shaken
    np.savetxt(tmp_path / "t.csv", shifts * signs, delimiter=",")
    error, result = outcome(path, shifts=tmp_path / "t.csv")
    assert error < 1.2 * steady
    assert any("other sign" in note for note in result.notes) == (signs != (1, 1))


def test_shifts_that_do_harm_are_warned_of(shaken):
    result = outcome(shaken[0].with_name("steady.h5"), shifts=shaken[1])[1]
    assert "steadier without" in result.warnings[0]
    with refused("has 89 shifts for 90 views"):
        recon.read(shaken[0], shifts=shaken[1][1:])


def test_a_data_exchange_record_is_used_and_survives_conversion(shaken, tmp_path):
    import h5py

    from recon.cli import main

    path, shifts, steady = shaken
    (own := tmp_path / "s.h5").write_bytes(path.read_bytes())
    with h5py.File(own, "a") as file:
        file["exchange/data_shift_x"], file["exchange/data_shift_y"] = shifts.T
    assert main(["convert", str(own), "-o", str(tmp_path / "c.nx")]) == 0
    assert max(outcome(own)[0], outcome(tmp_path / "c.nx")[0]) < 1.2 * steady
    assert outcome(own, shifts="none")[0] > 1.8 * steady


@given(
    st.lists(st.tuples(*[st.integers(-900, 900)] * 2), min_size=5, max_size=9),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["", "x y", "y x", "view dx dy", "row_shift column_shift"]),
)
def test_a_table_is_read_by_its_header(tmp_path, hundredths, separator, header):
    shifts, names = np.array(hundredths) / 100 + 0.005, header.split()
    table = shifts[:, ::-1] if header[:1] in ("y", "r") else shifts
    table = np.c_[np.arange(len(table)), table] if len(names) == 3 else table
    np.savetxt(tmp_path / "t", table, "%g", separator, header=separator.join(names), comments="")
    np.testing.assert_allclose(read_shifts(tmp_path / "t"), shifts)


def test_a_bad_first_shift_does_not_drop_its_column(tmp_path):
    (tmp_path / "t").write_text("view,x,y\n0,NaN,1\n1,0.5,1\n2,0.2,1\n")
    with refused("line 2"):
        read_shifts(tmp_path / "t")
