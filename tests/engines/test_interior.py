import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import kl_div

import recon
from phantoms import Phantom, ellipse

BODY = ellipse(0.015, (0, 0), (170, 120))
THORAX = Phantom(
    (
        BODY,
        ellipse(-0.011, (80, 10), (45, 70)),
        ellipse(-0.011, (-80, 10), (45, 70)),
        ellipse(0.010, (0, -80), (20, 20)),
        ellipse(0.010, (0, 100), (15, 8)),
    )
)
GRID = recon.Grid(64, 6.25)
TRUTH = THORAX.render(GRID, samples=8)[0]
FILLED = Phantom((BODY,)).render(GRID, samples=8)[0] / 0.015
OUTLINE = {"upper": 0.03 * (FILLED > 0)}
IN_WALL = (FILLED > 0.999) & (np.hypot(GRID.x, GRID.y[:, None]) > 135)
WALL = {"lower": 0.014 * IN_WALL, "upper": np.where(IN_WALL, 0.016, OUTLINE["upper"])}
HUBER = {"strength": 1e5, "delta": 0.001}
ON_GRID = {"size": 64, "voxel_size": 6.25, "model": "length"}


def transmission_scan(bins, draws):
    """Fan-beam SPECT transmission, truncated if it has 64 bins. Each row is a noise draw."""
    distances = {"source_distance": 400, "detector_distance": 650}
    geometry = recon.FanBeam(
        np.arange(60) * 6, bins, pixel_size=6.25, center=(bins - 1) / 2, **distances
    )
    mean = 200 * np.exp(-THORAX.project(geometry, rows=draws))
    return recon.Scan(np.random.default_rng(0).poisson(mean), geometry, flats=200)


def test_bounds_rescue_a_truncated_scan():
    scan = transmission_scan(64, draws=5)

    def error(method="ipa", **more):
        volume = recon.reconstruct(scan, method, pad=False, **ON_GRID, **more).volume
        return 10 * np.sqrt(np.mean((volume - TRUTH)[:, FILLED > 0.5] ** 2, axis=1)).mean()  # 1/cm

    outline, box = (
        error(iterations=100, **OUTLINE, **HUBER),
        error(iterations=200, upper=0.03, **HUBER),
    )
    assert outline <= 0.021
    assert error(iterations=100, **WALL, **HUBER) <= 0.019
    assert error(iterations=10, penalty="none", **OUTLINE) <= 0.032
    assert box <= 0.047
    assert outline <= 0.5 * box  # The gain comes from the outline, not from having bounds.
    assert outline <= 0.5 * error(iterations=300, upper=0.3, **HUBER)
    assert outline <= 0.4 * error("fbp", filter="hann")
    assert error(**OUTLINE) <= 0.021  # With the automatic penalty and stop.


@pytest.mark.parametrize(
    ("bins", "upper"), [(128, np.full((64, 64), 0.03)), (64, OUTLINE["upper"])]
)
def test_within_1_of_the_minimum_in_60_projection_pairs(bins, upper):
    scan = transmission_scan(bins, draws=1)
    matrix, y = recon.system_matrix(scan, **ON_GRID).tocsr(np.float64), scan.projections[:].ravel()

    def objective(x):
        mean, image = 200 * np.exp(-matrix @ x / 100), x.reshape(64, 64) / 100
        value, slope = kl_div(y, mean).sum(), (matrix.T @ (y - mean)).reshape(64, 64)
        for plane, total in (image, slope), (image.T, slope.T):
            gap = np.diff(plane, axis=0)
            pull = gap.clip(-0.001, 0.001)
            value += 1e5 * np.sum(pull * (gap - pull / 2))
            total[1:] += 1e5 * pull
            total[:-1] -= 1e5 * pull
        return value, slope.ravel() / 100

    bounds = [(0, 100 * top) for top in upper.ravel()]
    best = minimize(objective, 30 * upper.ravel(), jac=True, bounds=bounds, options={"ftol": 1e-12})
    # Setting up takes three pairs at most.
    result = recon.reconstruct(scan, "ipa", iterations=57, upper=upper, **HUBER, **ON_GRID)
    assert 0 <= objective(100 * result.volume.ravel().astype(float))[0] - best.fun <= 1


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from([2.0, 200.0, 1e6]),
    st.sampled_from([0.0, 3.0]),
    st.sampled_from([0.0, 5.0]),
    st.booleans(),
)
def test_the_objective_never_rises_and_x_stays_strictly_inside(
    seed, dtype, blank, background, strength, accelerate
):
    random = np.random.default_rng(seed)
    matrix = (random.random((40, 16)) * (random.random((40, 16)) < 0.3)).astype(dtype)
    lower = (random.random((4, 4)) * (random.random((4, 4)) < 0.5) / 2).astype(dtype)
    upper = lower + (random.random((4, 4)) * (random.random((4, 4)) < 0.8) * 3).astype(dtype)
    counts = random.poisson(blank * np.exp(-matrix @ random.random((16, 3))) + background).astype(
        dtype
    )
    counts[:3] = 0
    seen = []
    solution = recon.solve(
        matrix, counts, "ipa", blank=blank, background=background, lower=lower, upper=upper,
        strength=strength, penalty="quadratic", accelerate=accelerate, image_shape=(4, 4),
        iterations=60, callback=lambda progress: seen.append(progress.volume),
    )  # fmt: skip
    path, free = np.array(seen), upper > lower
    assert path.dtype == dtype
    assert ((path > lower) & (path < upper))[..., free].all()
    assert (path == lower)[..., ~free].all()

    x = path.astype(float)
    values = kl_div(counts.T, blank * np.exp(-x.reshape(60, 3, 16) @ matrix.T) + background).sum(
        axis=2
    )
    values += strength / 2 * sum(np.sum(np.diff(x, axis=k) ** 2, axis=(2, 3)) for k in (2, 3))
    rounding = 30 * np.finfo(dtype).eps * values[0]
    assert (np.diff(values, axis=0) <= rounding).all()
    np.testing.assert_allclose(solution.history["objective"], values, rtol=2e-4)
    if accelerate:
        assert (np.diff(solution.history["objective"], axis=0) <= 0).all()


def test_the_automatic_penalty_follows_the_counts_and_the_voxel_size():
    geometry = transmission_scan(128, 1).geometry
    p = THORAX.project(geometry)

    def chosen(blank, voxel_size):
        counts = np.random.default_rng(0).poisson(blank * np.exp(-p))
        scan = recon.Scan(counts, geometry, flats=blank)
        return recon.reconstruct(
            scan, "ipa", iterations=1, voxel_size=voxel_size, size=round(400 / voxel_size)
        ).chosen

    base = chosen(200, 6.25)
    assert 0.025 < base["upper"][0] < 0.15
    assert chosen(2000, 6.25)["strength"] / base["strength"] == pytest.approx(10, rel=0.1)
    assert chosen(200, 12.5)["strength"] / base["strength"] == pytest.approx(8, rel=0.25)
