from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import recon
from phantoms import Ellipsoid, Phantom
from recon.compute.threads import using_threads
from recon.geometry import Volume
from recon.projector.cone.matrix import ConeMatrix
from tests.support import lopsided, lopsided_solid, make_cone, refused, relative_error

CROOKED = {"tilt": 3.0, "axis_offset": 5.0, "center": 66.2, "center_row": 55.3}


@pytest.mark.parametrize("faults", [{}, CROOKED], ids=["aligned", "crooked"])
def test_projections_match_exact_integrals_at_128_cubed(faults):
    cone, phantom = make_cone(128, 23, **faults), lopsided_solid(56)
    volume = phantom.render(cone.grid(), 128).astype(np.float32)
    assert relative_error(recon.system_matrix(cone).forward(volume), phantom.project(cone)) < 0.01


def test_a_spot_falls_where_the_documented_geometry_puts_it():
    cone = make_cone(128, 5, **CROOKED)
    x, y, z = 30.5, -12.5, 20.5
    ball = Phantom((Ellipsoid(1, (x, y, z), (2.5, 2.5, 2.5)),))
    a, tilt = np.radians(cone.angles), np.radians(3)
    gain = cone.detector_distance / (cone.source_distance + y * np.cos(a) - x * np.sin(a))
    u = ((x * np.cos(a) + y * np.sin(a) + 5) * gain - 5 * 1.5) / 1.5
    v = (z + 63.5 - 55.3) * gain / 1.5
    wanted = 55.3 + v * np.cos(tilt) - u * np.sin(tilt), 66.2 + u * np.cos(tilt) + v * np.sin(tilt)
    for frames in (
        ball.project(cone),
        recon.system_matrix(cone).forward(ball.render(cone.grid(), 128)),
    ):
        found = [(frames * at).sum((1, 2)) / frames.sum((1, 2)) for at in np.indices((128, 128))]
        np.testing.assert_allclose(found, wanted, atol=0.05)


@st.composite
def matrices(draw):
    columns, rows = draw(st.integers(1, 14)), draw(st.integers(1, 21))
    cone = recon.ConeBeam(
        draw(st.lists(st.floats(-400, 400), min_size=1, max_size=3)),
        columns,
        rows=rows,
        pixel_size=1.0,
        pixel_height=draw(st.sampled_from([None, 0.5, 1.7])),
        center=draw(st.floats(0, columns - 1)),
        center_row=draw(st.floats(-5, rows + 5)),
        source_distance=draw(st.sampled_from([14.0, 30.0, 60.0])),
        detector_distance=60.0,
        tilt=draw(st.sampled_from([0.0, -4.0, 11.0])),
        axis_offset=draw(st.floats(-3, 3)),
    )
    grid = recon.Grid(draw(st.integers(1, 13)), draw(st.floats(0.3, 1.4)))
    slices = range(draw(st.integers(-4, 0)), rows + draw(st.integers(0, 4)))
    return ConeMatrix(cone, Volume(grid, slices), draw(st.sampled_from(["joseph", "length"])))


@given(matrices(), st.sampled_from([np.float32, np.float64]))
def test_forward_adjoint_and_stored_are_one_matrix(matrix, dtype):
    random = np.random.default_rng(0)
    x, y = (random.random(shape).astype(dtype) for shape in (matrix.image_shape, matrix.data_shape))
    stored, forward, back = matrix.tocsr(np.float64), matrix.forward(x), matrix.adjoint(y)
    assert forward.min() >= 0
    assert back.min() >= 0
    np.testing.assert_allclose(forward.ravel(), stored @ x.ravel(), rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(back.ravel(), stored.T @ y.ravel(), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("faults", [{}, CROOKED], ids=["aligned", "crooked"])
def test_the_adjoint_identity_holds_at_128_cubed_on_any_number_of_threads(faults):
    matrix, random = recon.system_matrix(make_cone(128, 37, **faults)), np.random.default_rng(1)
    x, y = (random.standard_normal(s, np.float32) for s in (matrix.image_shape, matrix.data_shape))
    with using_threads(3):
        forward = matrix.forward(x)
        back = matrix.adjoint(y + forward)
    left, right = np.vdot(forward.astype(float), y + forward), np.vdot(x.astype(float), back)
    assert left == pytest.approx(right, rel=1e-6)
    with using_threads(1):
        assert np.array_equal(matrix.forward(x), forward)
        assert np.array_equal(matrix.adjoint(y + forward), back)


def test_the_middle_row_is_the_fan_beam():
    cone = make_cone(48, 30, rows=9, center=22.7)
    image = lopsided(20).render(cone.grid())[0]
    fan = recon.system_matrix(cone.plane()).forward(image)
    assert relative_error(recon.system_matrix(cone).forward([image] * 9)[:, 4], fan) < 1e-8


def test_a_block_is_those_views():
    matrix = recon.system_matrix(make_cone(12, 7, tilt=2.0))
    x = np.random.default_rng(0).random(matrix.image_shape)
    assert np.array_equal(matrix.block([5, 1]).forward(x), matrix.forward(x)[[5, 1]])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tilt": 45}, "--tilt"),
        ({"curved": True}, "flat detector"),
        ({"center_row": 1e6}, "--center-row"),
        ({"axis_offset": 500}, "--axis-offset"),
        ({"rows": 0}, "--rows"),
    ],
)
def test_impossible_cones_are_refused(change, words):
    with refused(words):
        replace(make_cone(16, 4), **change)
