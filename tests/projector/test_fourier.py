from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import recon
from recon.compute.threads import using_threads
from recon.engines.methods import METHODS
from recon.options.solving import FILTERS
from tests.support import (
    field_radius,
    lopsided,
    make_cone,
    make_geometry,
    plan_job,
    refused,
    relative_error,
)


@st.composite
def matrices(draw, largest=70, voxels=(0.3, 0.8, 1.0, 1.0, 1.7, 6.0)):
    columns, random = draw(st.integers(1, largest)), np.random.default_rng(draw(st.integers(0, 99)))
    angles = np.r_[random.uniform(-400, 400, draw(st.integers(1, 40))), [0, 90, 45, 180]]
    center = draw(st.floats(-0.5, columns - 0.5))
    geometry = recon.ParallelBeam(
        angles[: draw(st.integers(1, 44))], columns, pixel_size=0.2, center=center
    )
    voxel, size = 0.2 * draw(st.sampled_from(voxels)), draw(st.integers(1, largest))
    return recon.system_matrix(geometry, size=size, voxel_size=voxel, model="fourier")


@given(matrices(), st.sampled_from([np.float32, np.float64]))
def test_the_adjoint_is_exact(matrix, dtype):
    random = np.random.default_rng(0)
    x, y = (random.normal(size=s).astype(dtype) for s in (matrix.image_shape, matrix.data_shape))
    forward, back = matrix.forward(x), matrix.adjoint(y)
    assert forward.dtype == back.dtype == dtype
    scale = np.linalg.norm(x) * np.linalg.norm(y) * matrix.grid.voxel_size * len(x) ** 0.5
    assert abs(np.vdot(forward, y) - np.vdot(x, back)) < 30 * np.finfo(dtype).eps * scale


@given(matrices(largest=24, voxels=(1.0, 1.7, 6.0)))
def test_it_is_the_fourier_series_of_square_voxels(matrix):
    """The sum in full, with no gridding and no fast transform."""
    geometry, grid, period = matrix.geometry, matrix.grid, matrix._period
    x = np.random.default_rng(1).random(matrix.image_shape)
    frequencies = np.fft.fftfreq(period, geometry.pitch)
    places = (np.arange(geometry.columns) - geometry.center) * geometry.pitch
    wanted = []
    for angle in np.radians(geometry.angles):
        u, v = frequencies * np.cos(angle), frequencies * np.sin(angle)
        across, up = (np.exp(-2j * np.pi * np.outer(*pair)) for pair in ((u, grid.x), (v, grid.y)))
        voxel = grid.voxel_size**2 * np.sinc(u * grid.voxel_size) * np.sinc(v * grid.voxel_size)
        spectrum = voxel * np.einsum("fr,rc,fc->f", up, x, across)
        waves = np.exp(2j * np.pi * np.outer(places, frequencies))
        wanted.append((waves @ spectrum).real / (period * geometry.pitch))
    longest = x.mean() * grid.size * grid.voxel_size
    np.testing.assert_allclose(matrix.forward(x), wanted, atol=1.5e-3 * longest)


@pytest.mark.parametrize(("columns", "most"), [(64, 0.007), (256, 0.0016), (1024, 0.0004)])
def test_projections_are_as_near_to_exact_chords_as_josephs(columns, most):
    geometry = make_geometry("parallel", columns, 37, 0.3, center=columns / 2 + 1.3, arc=360)
    phantom = lopsided(field_radius(geometry))
    image, exact = phantom.render(geometry.grid()), phantom.project(geometry)
    fourier, joseph = (
        relative_error(recon.system_matrix(geometry, model=model).forward(image), exact)
        for model in ("fourier", "joseph")
    )
    assert fourier < min(most, 1.02 * joseph)


@given(matrices())
def test_no_shadow_wraps_round_the_detector(matrix):
    geometry, grid, image = matrix.geometry, matrix.grid, np.ones(matrix.image_shape)
    rays = recon.system_matrix(geometry, size=grid.size, voxel_size=grid.voxel_size, model="length")
    # Means over a few columns, since the two differ at the sharp edges of a shadow.
    window = np.hanning(9) / np.hanning(9).sum()
    gaps = [np.convolve(view, window) for view in matrix.forward(image) - rays.forward(image)]
    assert np.abs(gaps).max() < 0.15 * grid.size * grid.voxel_size


def test_neither_threads_nor_other_slices_change_a_bit():
    matrix = recon.system_matrix(make_geometry("parallel", 520, 300), model="fourier")
    x = np.random.default_rng(0).random((3, 520, 520), np.float32)
    with using_threads(1):
        y = matrix.forward(x)
        back = matrix.adjoint(y)
    with using_threads(5):
        assert np.array_equal(matrix.forward(x[1]), y[:, 1])
        assert np.array_equal(matrix.adjoint(y[:, 1]), back[1])
    assert relative_error(matrix.block([7, 3]).forward(x[0]), y[[7, 3], 0]) < 1e-5


@pytest.mark.parametrize("window", FILTERS)
@pytest.mark.parametrize(
    ("changes", "scale", "options"),
    [
        ({}, 1, {}),
        ({"angles": np.r_[np.arange(0, 60, 0.2), np.arange(60, 180, 1.2)]}, 1, {}),
        ({"angles": np.arange(480) * 0.75, "center": 14.3}, 1.6, {}),
        ({}, 1.6, {}),
        ({}, 1.6, {"pad": False}),
        ({}, 1, {"voxel_size": 2.5}),
        ({}, 1, {"voxel_size": 0.6, "size": 90}),
    ],
    ids=["plain", "uneven", "offset", "truncated", "not padded", "large voxels", "small region"],
)
def test_fbp_agrees_with_that_on_rays(window, changes, scale, options):
    geometry = replace(make_geometry("parallel", 160, center=81.2), **changes)
    scan = recon.Scan(lopsided(76 * scale).project(geometry), geometry)
    fourier, joseph = (
        recon.reconstruct(scan, "fbp", filter=window, model=model, **options)
        for model in ("fourier", "joseph")
    )
    grid = joseph.grid
    inside = np.hypot(grid.x, grid.y[:, None]) < 0.47 * grid.size * grid.voxel_size
    found, wanted = fourier.volume[0, inside], joseph.volume[0, inside]
    assert relative_error(found, wanted) < (0.003 if window == "hann" else 0.025)
    assert found.mean() == pytest.approx(wanted.mean(), rel=5e-4)


def test_fbp_is_no_noisier_than_that_on_rays():
    scan = recon.Scan(
        np.random.default_rng(0).normal(size=(192, 128)), make_geometry("parallel", 128, 192)
    )
    fourier, joseph = (
        recon.reconstruct(scan, "fbp", model=m).volume for m in ("fourier", "joseph")
    )
    assert 0.9 < fourier.std() / joseph.std() < 1


@given(matrices(largest=40), st.sampled_from([0.0, 0.05, 0.6]), st.booleans())
def test_sirt_converges_in_spite_of_the_ringing(matrix, bad_share, accelerate):
    random = np.random.default_rng(0)
    data = np.where(random.random(matrix.data_shape) < bad_share, np.nan, 0)
    start = random.normal(size=matrix.image_shape)
    found = recon.solve(matrix, data, "sirt", start=start, accelerate=accelerate, iterations=100).x
    sums = matrix.adjoint(np.isfinite(data).astype(float))  # SIRT contracts in this norm.
    assert np.sum(sums * (found**2 - start**2)) <= 1e-9 * np.sum(np.abs(sums))


@pytest.mark.parametrize("method", METHODS)
def test_auto_takes_the_fourier_model_where_the_method_allows(method):
    scan = recon.Scan(np.ones((128, 128)), make_geometry("parallel", 128, 128))
    allows = method in ("fbp", "cgls", "landweber", "sirt", "cq", "mbir")
    assert plan_job(scan, method).settings["model"] == ("fourier" if allows else "joseph")


def test_auto_keeps_rays_where_they_are_faster_or_the_only_way():
    large, small = make_geometry("parallel", 128, 128), make_geometry("parallel", 48, 48)
    cases = [
        (small, {}),
        (make_geometry("fan", 128, 128), {}),
        (large, {"subsets": 4}),
        (large, {"projector": "stored"}),
    ]
    for geometry, options in cases:
        scan = recon.Scan(np.ones((geometry.views, geometry.columns)), geometry)
        assert plan_job(scan, "landweber", pad=False, **options).settings["model"] == "joseph"
    assert recon.system_matrix(large).tocsr().min() == 0


def test_what_it_cannot_do_is_refused():
    for geometry in make_geometry("fan", 16), make_cone(16, 8):
        with refused("fourier cannot do a (fan|cone) beam"):
            recon.system_matrix(geometry, model="fourier")
    matrix = recon.system_matrix(make_geometry("parallel", 16), model="fourier")
    with refused("joseph"):
        matrix.tocsr()
    for method in ("art", "emml", "sart", "ipa"):
        with refused(r"no negative entries|joseph"):
            recon.solve(matrix, np.ones(matrix.data_shape), method)
