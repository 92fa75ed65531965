import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phantoms import Phantom, ellipse
from recon.compute.threads import using_threads
from recon.errors import InputError
from recon.geometry import FanBeam, Grid, ParallelBeam, Volume
from recon.projector.rays.matrix import SingleSliceMatrix
from tests.support import (
    field_radius,
    lopsided,
    make_geometry,
    matrix_of,
    needs_astra,
    relative_error,
)

BEAMS = ["parallel", "fan", "curved"]


@st.composite
def scans(draw):
    columns = draw(st.integers(1, 70))
    special = st.sampled_from([0.0, 45.0, 90.0, 135.0, 180.0, -90.0])
    angles = draw(st.lists(special | st.floats(-800, 800), min_size=1, max_size=20))
    pixel = draw(st.floats(0.01, 5))
    common = {"pixel_size": pixel, "center": draw(st.floats(0, 1)) * (columns - 1)}
    grid = Grid(draw(st.integers(1, 70)), pixel * draw(st.just(1) | st.floats(0.2, 4)))
    beam = draw(st.sampled_from(BEAMS))
    if beam == "parallel":
        return ParallelBeam(angles, columns, **common), grid
    source = max(grid.corner_radius, columns * pixel) * draw(st.floats(1.01, 4))
    distances = {"source_distance": source, "detector_distance": source * draw(st.floats(1, 3))}
    return FanBeam(angles, columns, **common, **distances, curved=beam == "curved"), grid


@given(scans(), st.sampled_from(["joseph", "length"]), st.sampled_from([1, 1, 3, 11, 33]))
def test_streamed_stored_and_exported_are_one_matrix_with_an_exact_adjoint(scan, model, slices):
    geometry, grid = scan
    random = np.random.default_rng(0)
    x = random.standard_normal((slices, *grid.shape), np.float32)
    y = random.standard_normal((geometry.views, slices, geometry.columns), np.float32)
    csr = matrix_of(geometry, grid, model=model).tocsr().astype(np.float64)
    assert csr.has_canonical_format
    wanted_y = (csr @ x.reshape(slices, -1).T).reshape(geometry.views, -1, slices).swapaxes(1, 2)
    wanted_x = (csr.T @ y.swapaxes(1, 2).reshape(-1, slices)).T.reshape(x.shape)
    matrices = [matrix_of(geometry, grid, name, model) for name in ("streamed", "stored")]
    for matrix in matrices + [SingleSliceMatrix(geometry, Volume(grid), model)] * (slices == 1):
        for found, wanted in (matrix.forward(x), wanted_y), (matrix.adjoint(y), wanted_x):
            np.testing.assert_allclose(found, wanted, atol=1e-5 * np.abs(wanted).max())


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("model", ["joseph", "length"])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_adjoint_identity(beam, model, dtype, tolerance):
    geometry = make_geometry(beam, 301, 97, pixel_size=0.3, center=140.37)
    matrix = matrix_of(geometry, geometry.grid(), model=model)
    random = np.random.default_rng(1)
    x = random.standard_normal(matrix.image_shape).astype(dtype)
    y = random.standard_normal(matrix.data_shape).astype(dtype)
    forward, adjoint = matrix.forward(x), matrix.adjoint(y)
    assert forward.dtype == adjoint.dtype == dtype
    left, right = np.sum(forward * y, dtype=float), np.sum(adjoint * x, dtype=float)
    assert left == pytest.approx(right, rel=tolerance)


@pytest.mark.parametrize("beam", BEAMS)
def test_a_large_lone_slice_differs_from_one_in_a_batch_by_rounding(beam):
    geometry = make_geometry(beam, 301, 97, center=140.37)
    matrix = matrix_of(geometry, geometry.grid())
    assert isinstance(matrix.for_one_slice(), SingleSliceMatrix)
    x = np.random.default_rng(0).random((2, 301, 301), np.float32)
    y = matrix.forward(x)
    assert relative_error(matrix.forward(x[0]), y[:, 0]) < 3e-7
    assert relative_error(matrix.adjoint(y[:, 0]), matrix.adjoint(y)[0]) < 5e-7


@pytest.mark.parametrize("size", [20, 21, 31])
def test_no_ray_that_grazes_the_grid_gains_weight_going_back(size):
    angles = np.add.outer([0, 90, 180, 270, 45], [0, 1e-6, -1e-5, 1e-4]).ravel()
    geometry = ParallelBeam(angles, 60, pixel_size=0.3, center=29.5)
    matrix = matrix_of(geometry, geometry.grid(size))
    sums = matrix.forward(np.ones(matrix.image_shape, np.float32))
    shares = matrix.adjoint(np.divide(1, sums, out=np.zeros_like(sums), where=sums > 0))
    assert shares.sum() <= 1.02 * np.count_nonzero(sums)


@needs_astra
@pytest.mark.parametrize("beam", ["parallel", "fan"])
@pytest.mark.parametrize(("columns", "center"), [(128, None), (191, 91.3)])
@pytest.mark.parametrize("samples", [1, 8])
def test_error_is_no_worse_than_astras_at_any_angle(beam, columns, center, samples):
    geometry = make_geometry(beam, columns, 120, pixel_size=0.5, center=center, arc=360)
    assert 45 in geometry.angles
    phantom, grid = lopsided(field_radius(geometry)), geometry.grid()
    exact = phantom.project(geometry, samples=samples)
    image = phantom.render(grid, samples=8).astype(np.float32)
    ours, astras = (
        np.linalg.norm(matrix_of(geometry, grid, projector).forward(image) - exact, axis=(1, 2))
        for projector in ("streamed", "astra")
    )
    assert (astras < 0.03 * np.linalg.norm(exact, axis=(1, 2))).all()
    assert (ours / astras).max() <= 1.1


@needs_astra
@pytest.mark.parametrize(
    ("beam", "model"), [("parallel", "joseph"), ("parallel", "length"), ("fan", "length")]
)
def test_entries_equal_astras(beam, model):
    geometry = make_geometry(beam, 40, 23, pixel_size=0.7, center=18.2, arc=359)
    ours, astras = (
        matrix_of(geometry, geometry.grid(), projector, model).tocsr().toarray()
        for projector in ("streamed", "astra")
    )
    assert relative_error(ours, astras) < 1e-3


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("model", ["joseph", "length"])
@pytest.mark.parametrize("scale", [0.23, 0.6, 1, 2.7])
def test_any_voxel_size_matches_exact_projections_without_holes(beam, model, scale):
    geometry = make_geometry(beam, 96, 24, pixel_size=0.4, center=45.6)
    grid = geometry.grid(voxel_size=scale * geometry.grid().voxel_size)
    matrix, phantom = matrix_of(geometry, grid, model=model), lopsided(field_radius(geometry))
    found = matrix.forward(phantom.render(grid))
    assert relative_error(found, phantom.project(geometry, samples=8)) < 0.02 * max(scale, 1)

    inside = np.hypot(grid.x, grid.y[:, None]) < 0.3 * field_radius(geometry)
    coverage = matrix.adjoint(np.ones(matrix.data_shape))[inside]
    assert coverage.std() < 0.08 * coverage.mean()
    if model == "joseph":
        for view in range(geometry.views):
            one_view = matrix.block([view]).adjoint(np.ones((1, 96)))[inside]
            assert one_view.min() > 0.5 * one_view.mean()


@pytest.mark.parametrize("beam", BEAMS)
def test_a_point_falls_where_the_conventions_say(beam):
    geometry = make_geometry(beam, 101, 12, pixel_size=0.5, center=47.25, arc=360)
    grid, (x, y) = geometry.grid(), (6.0, -9.0)
    spot = Phantom((ellipse(1, (x, y), (1, 1)),)).render(grid)[0]
    assert np.unravel_index(spot.argmax(), spot.shape)[0] > 50  # y is upwards
    sinogram = matrix_of(geometry, grid).forward(spot)
    a = np.radians(geometry.angles)
    t = x * np.cos(a) + y * np.sin(a)
    if beam != "parallel":
        tangent = t / (geometry.source_distance - x * np.sin(a) + y * np.cos(a))
        t = geometry.detector_distance * (np.arctan(tangent) if beam == "curved" else tangent)
    found = sinogram @ np.arange(101) / sinogram.sum(axis=1)
    np.testing.assert_allclose(found, 47.25 + t / 0.5, atol=0.06)


def test_rays_along_voxel_boundaries_are_shared_evenly():
    matrix = matrix_of(ParallelBeam([0, 90, 180, 270], 1), Grid(2), model="length")
    np.testing.assert_allclose(matrix.tocsr().toarray(), 0.5, atol=1e-3)


@pytest.mark.parametrize(
    "projector", ["streamed", "stored", pytest.param("astra", marks=needs_astra)]
)
def test_a_block_holds_the_rows_of_its_views(projector):
    geometry = make_geometry("fan", 33, 10)
    matrix = matrix_of(geometry, geometry.grid(), projector)
    x = np.random.default_rng(2).random(matrix.image_shape, np.float32)
    for views in [7, 2, 3], slice(1, None, 4):
        np.testing.assert_allclose(matrix.block(views).forward(x), matrix.forward(x)[views], 1e-5)


def test_thread_count_changes_no_bit():
    geometry = make_geometry("fan", 130, 70)
    matrix = matrix_of(geometry, geometry.grid())
    x = np.random.default_rng(3).random((5, 130, 130), np.float32)
    results = []
    for threads in (1, 2, 5):
        with using_threads(threads):
            results.append(matrix.adjoint(matrix.forward(x)))
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


def test_misuse_is_named():
    geometry = make_geometry("fan", 16, 4)
    with pytest.raises(InputError, match=r"\(16, 16\) or \(slices, 16, 16\)"):
        matrix_of(geometry, geometry.grid()).forward(np.ones((15, 16)))
    with pytest.raises(InputError, match="source"):
        matrix_of(geometry, Grid(100))
    with pytest.raises(InputError, match="views 0 to 3"):
        matrix_of(geometry, geometry.grid()).block([4])
