"""Helices, leaning axes and tables of vectors, on balls that are projected in closed form."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.spatial.transform import Rotation

import recon
from phantoms import Cylinder, Ellipsoid, Phantom
from recon.cli import main
from recon.engines.methods import METHODS
from recon.geometry import VectorBeam, Volume
from recon.projector.vectors.matrix import VectorMatrix
from tests.support import (
    lopsided_solid,
    make_cone,
    needs_astra,
    plan_job,
    refused,
    relative_error,
    write_exchange,
)

BALLS = [((9, -6, 5), 7, 0.02), ((-10, 7, -6), 6, 0.035)]
PAIR = Phantom(tuple(Ellipsoid(value, at, (radius,) * 3) for at, radius, value in BALLS))
CONE = {"source_distance": 120, "detector_distance": 180, "pixel_size": 1.5}


def by_hand(degrees, pitch=0.0, lean=0.0, is_cone=True, offset=0.0):
    """The scanner stands still, and the object turns about its leaning axis and sinks along it."""
    pixel = 1.5 if is_cone else 1
    lab = np.array(
        [
            [0, -120, 0] if is_cone else [0, 1, 0],
            [-offset * pixel, 60, 0],
            [pixel, 0, 0],
            [0, 0, pixel],
        ]
    )
    tables = []
    for angle in degrees:
        pose = Rotation.from_euler("x", lean, degrees=True) * Rotation.from_euler(
            "z", -angle, degrees=True
        )
        tables.append(pose.inv().apply(lab))
        tables[-1][1 - is_cone : 2, 2] += pitch * (angle - np.mean(degrees)) / 360
    return np.reshape(tables, (-1, 12))


def shaken(table, seed=0):
    random, parts = np.random.default_rng(seed), table.reshape(-1, 4, 3).copy()
    parts[:, :2] += random.normal(0, 3, (len(parts), 2, 3))
    for one in parts:
        one[2:] = Rotation.from_rotvec(random.normal(0, 0.06, 3)).apply(one[2:])
    return parts.reshape(-1, 12)


def scan_on(table, rows, geometry="cone", phantom=PAIR):
    beam = VectorBeam.from_vectors(table, rows, 52, geometry)
    return recon.Scan(phantom.project(beam), beam)


def check_balls(result, share):
    places = np.array(np.meshgrid(result.z, result.grid.y, result.grid.x, indexing="ij"))[::-1]
    for at, radius, value in BALLS:
        away = np.linalg.norm(places.T - at, axis=-1).T
        assert result.volume[away < radius - 2.5].mean() == pytest.approx(value, rel=share)
        inside = (away < radius + 2) * (result.volume > value / 2)
        np.testing.assert_allclose(places[:, inside].mean(axis=1), at, atol=0.25)


TURN, HELIX = np.arange(90) * 4.0, np.arange(270) * 4.0
COURSES = {
    "helix": (by_hand(HELIX, pitch=16), 20, "cone"),
    "parallel helix": (by_hand(-HELIX, pitch=16, is_cone=False), 14, "parallel"),
    "lean": (by_hand(TURN, lean=15), 44, "cone"),
    "laminography": (by_hand(TURN, lean=30, is_cone=False), 44, "parallel"),
    "shaken": (shaken(by_hand(TURN)), 56, "cone"),
}


@pytest.mark.parametrize("course", COURSES)
def test_balls_come_back_in_place_and_with_their_values(course):
    more = (
        {"iterations": 100} if course == "laminography" else {}
    )  # A cone of the spectrum is unseen.
    result = recon.reconstruct(scan_on(*COURSES[course]), **more)
    check_balls(result, 0.02)
    assert not result.warnings


@pytest.mark.parametrize("course", ["helix", "parallel helix"])
def test_fbp_is_quantitative_on_a_helix(course):
    check_balls(recon.reconstruct(scan_on(*COURSES[course]), "fbp"), 0.005)
    rod = Phantom((Cylinder(0.02, (2, -1, 0), (22, 19, 200), 20),))
    volume = recon.reconstruct(scan_on(*COURSES[course], rod), "fbp").volume
    inside = volume[16:-16, 18:36, 18:38]
    np.testing.assert_allclose(inside, 0.02, rtol=0.015)
    assert inside.mean() == pytest.approx(0.02, rel=0.005)


def test_fbp_of_laminography_holds_all_but_the_missing_cone():
    """A ball's middle then has the cosine of the lean of its value."""
    ball = Phantom((Ellipsoid(0.02, (0.5, 0.5, 0), (9, 9, 9)),))
    result = recon.reconstruct(scan_on(*COURSES["laminography"], ball), "fbp", slices=21)
    assert result.volume[10, 25, 26] == pytest.approx(0.02 * np.cos(np.radians(30)), rel=0.02)
    with refused("does not apply"):
        recon.reconstruct(scan_on(*COURSES["shaken"]), "fbp")


@pytest.mark.parametrize(("course", "options"), [(HELIX, {"pitch": 16}), (TURN, {"lean": 20})])
def test_an_option_fills_in_the_vectors_and_the_axis_is_found(course, options, tmp_path):
    table, rows = by_hand(course, offset=2.3, **options), 20 if "pitch" in options else 44
    path = write_exchange(tmp_path / "s.h5", data=scan_on(table, rows).projections[:], theta=course)
    result = recon.reconstruct(recon.read(path, **CONE, **options), "fbp")
    assert result.settings["center"] == pytest.approx(27.8, abs=0.2)
    np.testing.assert_allclose(
        recon.read(path, center=27.8, **CONE, **options).geometry.vectors(), table, atol=1e-9
    )
    result.save(tmp_path / "v.h5")
    saved = recon.read(tmp_path / "v.h5")
    again = recon.reconstruct(recon.read(path, **saved.read_options), **saved.settings)
    np.testing.assert_array_equal(again.volume, saved.volume)
    assert saved.geometry == result.geometry
    with h5py.File(tmp_path / "v.h5") as file:
        np.testing.assert_allclose(file["entry/geometry/vectors"], table, atol=0.3)


def test_a_table_follows_crops_and_bins_and_survives_conversion(tmp_path):
    table, rows, _ = COURSES["shaken"]
    path = write_exchange(tmp_path / "s.h5", data=scan_on(table, rows).projections[:][..., ::-1])
    np.savetxt(tmp_path / "v.csv", table, delimiter=",")
    options = [
        "--vectors",
        str(tmp_path / "v.csv"),
        "--flip",
        "--rows",
        "3:",
        "--columns",
        ":50",
        "--bin",
        "2",
    ]
    assert main(["convert", str(path), *options, "-o", str(tmp_path / "c.nx")]) == 0
    scan = recon.read(tmp_path / "c.nx")
    assert relative_error(scan.projections[:], PAIR.project(scan.geometry, samples=16)) < 0.02


@needs_astra
@pytest.mark.parametrize("kind", ["cone", "parallel"])
@pytest.mark.parametrize("method", ["fbp", None])
def test_astras_vectors_of_a_circle_use_the_circular_back_end(kind, method):
    import astra

    angles = np.radians(TURN)
    if kind == "cone":
        circle = recon.ConeBeam(TURN, 52, rows=36, center=25.5, **CONE)
        theirs = astra.create_proj_geom("cone", 1.5, 1.5, 36, 52, angles, 120, 60)
    else:
        circle = recon.ParallelBeam(TURN, 52, pixel_size=1, center=25.5)
        theirs = astra.create_proj_geom("parallel3d", 1, 1, 36, 52, angles)
    beam, data = (
        VectorBeam.from_vectors(astra.geom_2vec(theirs)["Vectors"], 36, 52, kind),
        PAIR.project(circle, 36),
    )
    assert type(recon.system_matrix(beam)) is type(recon.system_matrix(circle))
    found, wanted = (recon.reconstruct(recon.Scan(data, one), method) for one in (beam, circle))
    assert relative_error(found.volume, wanted.volume) < 1e-3
    check_balls(found, 0.02)


def test_the_two_cone_back_ends_agree():
    cone = make_cone(48, 20, center=24.2, tilt=2, axis_offset=1)
    beam, x = (
        VectorBeam.from_vectors(cone.vectors(), 48, 48),
        lopsided_solid(20).render(cone.grid(), 48),
    )
    general = VectorMatrix(beam, Volume(cone.grid(), range(48)), "joseph")
    assert beam.slices == 48
    assert relative_error(general.forward(x), recon.system_matrix(cone).forward(x)) < 0.015


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans(), st.floats(0.4, 2.5), st.floats(0.12, 1))
def test_any_view_has_an_exact_adjoint_and_the_entries_that_it_lists(
    seed, is_cone, voxel, distance
):
    random = np.random.default_rng(seed)
    parts = by_hand(np.zeros(3), is_cone=is_cone).reshape(3, 4, 3)
    parts[:, :2] *= distance
    for one in parts:
        one[:] = Rotation.random(random_state=random).apply(one)
    beam = replace(
        VectorBeam.from_vectors(parts, 9, 21, "cone" if is_cone else "parallel"), slices=7
    )
    matrix = VectorMatrix(beam, beam.volume(recon.Grid(10, voxel, (1, -2)), 9), "joseph")
    x, y, stored = (
        random.random(matrix.image_shape),
        random.random(matrix.data_shape),
        matrix.tocsr(float),
    )
    np.testing.assert_allclose(matrix.forward(x).ravel(), stored @ x.ravel(), atol=1e-9)
    np.testing.assert_allclose(matrix.adjoint(y).ravel(), stored.T @ y.ravel(), atol=1e-9)
    assert stored.min() >= 0


@pytest.mark.parametrize("method", [name for name in METHODS if name != "fbp"])
def test_every_iterative_method_runs_on_vectors(method):
    table = shaken(by_hand(np.arange(24) * 15.0)) * np.repeat([1, 1, 4, 4], 3)
    beam = VectorBeam.from_vectors(table, 13, 14)
    rays = recon.system_matrix(beam).forward(
        truth := lopsided_solid(20).render(beam.grid(), beam.slices, beam.spacing)
    )
    scan = recon.Scan(
        rays,
        beam,
        kind="line-integrals" if "line-integrals" in METHODS[method].kinds else "emission",
    )
    assert relative_error(recon.reconstruct(scan, method, pad=False).volume, truth) < 0.45


@pytest.mark.parametrize("method", ["fbp", None])
@pytest.mark.parametrize(
    "circle",
    [recon.ConeBeam(TURN, 52, rows=36, **CONE), recon.ParallelBeam(TURN, 52, pixel_size=1)],
)
def test_a_region_off_the_axis_with_its_own_slices(circle, method):
    scan = recon.Scan(PAIR.project(replace(circle, center=26.4), 36), circle)
    asked = {"size": 20, "slices": 9, "slice_spacing": 2, "volume_center": "9,-6,5"}
    result = recon.reconstruct(scan, method, **asked)
    assert [axis.mean() for axis in (result.grid.x, result.grid.y, result.z)] == pytest.approx(
        [9, -6, 5]
    )
    ball = Phantom((Ellipsoid(0.02, (0, 0, 0), (7, 7, 7)),)).render(recon.Grid(20, 1), 9, 2)
    assert relative_error(result.volume, ball) < 0.2
    assert result.volume[3:6, 7:13, 7:13].mean() == pytest.approx(0.02, rel=0.03)


def test_bad_tables_are_refused_by_their_fault():
    table = by_hand(TURN)
    flat, parallel = table.copy(), table.copy()
    flat[7, 6:9], parallel[3, 9:] = 0, table[3, 6:9]
    for bad, fault in (
        (table[:, :9], "12 numbers"),
        (flat, "View 7"),
        (parallel, "View 3"),
        (table * np.nan, "NaN"),
    ):
        with refused(fault):
            VectorBeam.from_vectors(bad, 8, 52)
    scan = scan_on(table, 8)
    with refused("inside the volume"):
        recon.reconstruct(scan, size=300)
    with refused("miss the volume"):
        recon.reconstruct(scan, volume_center=(0, 0, 90))


@pytest.mark.parametrize("options", ["--pitch 60 --geometry cone", "--lean 30"])
@pytest.mark.usefixtures("no_figures")
def test_a_simulated_trajectory_is_drawn_reconstructed_and_compared(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        main(
            [
                "simulate",
                "spheres",
                "-o",
                "s.h5",
                "--columns",
                "40",
                "--views",
                "150",
                *options.split(),
            ]
        )
        == 0
    )
    assert main(["info", "s.h5", "--plot"]) == main(["run", "s.h5", "-o", "v.h5", "--dry-run"]) == 0
    assert np.std(Image.open("s_geometry.png")) > 10
    for more in [], ["--hold-out", "10"]:
        assert (
            main(["compare", "s.h5", "--methods", "fbp,mbir", "-o", "out", "--overwrite", *more])
            == 0
        )
        assert "failed" not in (tmp_path / "out/metrics.csv").read_text()
    with h5py.File("s.h5") as file:
        assert (
            relative_error(recon.reconstruct(recon.read("s.h5")).volume, file["truth/data"][:])
            < 0.25
        )


@pytest.mark.parametrize(("pitch", "method"), [(0, None), (30, None), (30, "fbp")])
def test_slabs_leave_no_seam(pitch, method):
    """The circle's half cone angle is 10 degrees, and the rod goes on past the detector."""
    shapes = (
        Cylinder(0.01, (2, -1, 0), (26, 21, 200), 20),
        *(Ellipsoid(0.015, (z / 5, 9 - z / 9, z), (7, 5, 6)) for z in range(-45, 50, 15)),
    )
    table = by_hand(np.arange(90 * (4 if pitch else 1)) * 4.0, pitch) * np.repeat(
        [2.27, 2.27, 1, 1], 3
    )
    beam = VectorBeam.from_vectors(table, 36 if pitch else 96, 64)
    beam = beam if pitch else recon.system_matrix(beam).geometry
    counts = np.random.default_rng(0).poisson(
        1e4 * np.exp(-Phantom(shapes).project(beam, samples=2))
    )
    scan = recon.Scan(counts, beam, flats=1e4)
    memory = 1e10
    while (job := plan_job(scan, method, memory=memory)).slabs.rows > 0.51 * job.slices:
        memory = job.slabs.peak - 1
    assert job.choice.method.name == (method or "mbir")
    whole, cut = (recon.reconstruct(scan, method, memory=limit).volume for limit in (None, memory))
    inner = np.s_[18:-18] if pitch else np.s_[:]
    assert relative_error(cut[inner], whole[inner]) < 0.01
