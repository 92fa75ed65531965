import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import kl_div

import recon
from phantoms import Phantom, ellipse
from recon.compute.threads import using_threads
from recon.engines.methods import METHODS
from recon.geometry import Volume
from recon.projector import build_matrix
from recon.projector.back_end import Physics
from tests.support import lopsided, relative_error


def camera_matrix(camera, grid, slices, *physics):
    return build_matrix(camera, Volume(grid, range(slices)), Physics(*physics))


@pytest.mark.parametrize("place", [(0, 0), (20, -34), (-50, 12), (6, 60)])
def test_a_point_source_has_the_closed_form_attenuation_and_blur(place):
    angles, radii = np.array([0, 90, 180, 270, 33, 200]), np.array([120, 150, 130, 180, 140, 125])
    camera = recon.ParallelBeam(angles, 101, pixel_size=2, pixel_height=3, center=48, radii=radii)
    grid, (x, y) = recon.Grid(101, 2), place
    water = Phantom((ellipse(0.015, (0, 0), (90, 90)),)).render(grid, samples=8)
    source = np.zeros((31, 101, 101))
    source[14, 50 - y // 2, 50 + x // 2] = 1
    found = camera_matrix(camera, grid, 31, water, (0.03, 1.5)).forward(source)
    plain = camera_matrix(camera, grid, 31).forward(source)

    a = np.radians(angles)
    across, towards = x * np.cos(a) + y * np.sin(a), y * np.cos(a) - x * np.sin(a)
    passed = np.exp(-0.015 * (np.sqrt(90**2 - across**2) - towards))
    np.testing.assert_allclose(found.sum(axis=(1, 2)) / plain.sum(axis=(1, 2)), passed, rtol=0.005)
    np.testing.assert_allclose(plain.sum(axis=(1, 2))[:4], 2)

    def moments(frames, axis, places):
        profile = frames.sum(axis=axis) / frames.sum(axis=(1, 2))[:, None]
        return profile @ places, profile @ places**2 - (profile @ places) ** 2

    sigma = 0.03 * (radii - towards) + 1.5
    for axis, places, middle in (
        (1, (np.arange(101) - 48) * 2, across),
        (2, np.arange(31) * 3.0, 42),
    ):
        (mean, variance), (_, of_the_voxel) = (
            moments(found, axis, places),
            moments(plain, axis, places),
        )
        np.testing.assert_allclose(mean, middle, atol=0.15)
        np.testing.assert_allclose(np.sqrt(variance - of_the_voxel), sigma, rtol=0.005)
    peaks = found.sum(axis=1).max(axis=1) / found.sum(axis=(1, 2))
    np.testing.assert_allclose(peaks[:4], 2 / (sigma[:4] * np.sqrt(2 * np.pi)), rtol=0.01)


@given(
    st.integers(0, 999),
    st.integers(1, 20),
    st.floats(0.4, 2.5),
    st.sampled_from([None, (0.05, 0.7), (0, 2)]),
)
def test_adjoint_identity(seed, rows, scale, blur):
    random = np.random.default_rng(seed)
    camera = recon.ParallelBeam(
        random.uniform(0, 360, 11), 19, pixel_size=2, center=7.3, radii=random.uniform(5, 40, 11)
    )
    matrix = camera_matrix(
        camera, recon.Grid(17, 2 * scale), rows, random.random((rows, 17, 17)) / 20, blur
    )
    x, y = (
        random.standard_normal(matrix.image_shape, "f4"),
        random.standard_normal(matrix.data_shape, "f4"),
    )
    forward, adjoint = matrix.forward(x), matrix.adjoint(y)
    gap = np.sum(forward * y, dtype=float) - np.sum(adjoint * x, dtype=float)
    # The typical size of an inner product with a random vector is the other's norm.
    assert abs(gap) <= 1e-5 * np.linalg.norm(forward)
    np.testing.assert_array_equal(matrix.block([7, 2]).forward(x), forward[[7, 2]])
    with using_threads(1):
        np.testing.assert_array_equal(matrix.adjoint(y), adjoint)


@pytest.mark.parametrize("voxel_size", [0.4, 1, 1.6])
def test_without_physics_it_gives_line_integrals(voxel_size):
    camera, phantom = (
        recon.ParallelBeam(np.arange(9) * 41, 64, pixel_size=1, center=30.2),
        lopsided(28),
    )
    grid = camera.grid(voxel_size=voxel_size)
    found = camera_matrix(camera, grid, 2).forward(phantom.render(grid, 2))
    assert relative_error(found, phantom.project(camera, 2)) < 0.03 * max(1, voxel_size)


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("fbp", "ipa", "mbir")])
def test_every_engine_undoes_attenuation(method):
    camera = recon.ParallelBeam(np.arange(24) * 15, 16, pixel_size=16, center=7.5, radii=150)
    disc = Phantom((ellipse(1, (8, 0), (95, 95)),)).render(camera.grid(), rows=2)
    physics = {"attenuation": 0.015 * disc, "blur": (0.01, 1)}
    empty = recon.Scan(np.zeros((24, 2, 16)), camera, kind="emission")
    scan = recon.Scan(
        recon.system_matrix(empty, **physics).forward(100 * disc), camera, kind="emission"
    )
    volume = recon.reconstruct(scan, method, **physics).volume
    assert volume[:, 5:11, 5:11].mean() == pytest.approx(100, rel=0.04)


@pytest.mark.parametrize(("subsets", "tolerance"), [(1, 1e-5), (3, 3e-3)])
def test_bsrem_minimises_the_likelihood_plus_the_relative_difference_prior(subsets, tolerance):
    random = np.random.default_rng(0)
    matrix = random.random((24, 6)) * (random.random((24, 6)) < 0.5)
    counts = random.poisson(20 * matrix @ random.uniform(0.2, 1, 6)) / 20

    def objective(x):
        image = x.reshape(3, 2)
        pairs = (image[1:], image[:-1]), (image[:, 1:], image[:, :-1])
        prior = sum(np.sum((a - b) ** 2 / (a + b + 2 * np.abs(a - b))) for a, b in pairs)
        return kl_div(counts, matrix @ x + 0.05).sum() + 0.7 * prior

    wanted = minimize(objective, np.ones(6), method="SLSQP", bounds=[(1e-6, 9)] * 6, tol=1e-15).x
    settings = {"strength": 0.7, "background": 0.05, "image_shape": (3, 2), "subsets": subsets}
    found = recon.solve(matrix, counts, "bsrem", iterations=1000, **settings).x
    np.testing.assert_allclose(found.ravel(), wanted, atol=tolerance)
