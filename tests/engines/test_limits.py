"""Each method's limit against SciPy's answer to the problem that docs/methods.md says it solves."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear, minimize
from scipy.sparse.linalg import aslinearoperator
from scipy.special import kl_div

from recon import solve

RANDOM = np.random.default_rng(7)
SHAPE = (3, 2)
TALL = RANDOM.random((24, 6)) * (RANDOM.random((24, 6)) < 0.35) + 0.5 * np.tile(np.eye(6), (4, 1))
WIDE = TALL[:4] + 0.1 * TALL[4:8]
TRUTH = np.array([0.2, 0.9, 0.55, 0.3, 0.75, 0.4])
NOISY = TALL @ TRUTH * RANDOM.uniform(0.8, 1.2, 24)
BOX = {"lower": 0.25, "upper": 0.8}


def optimum(objective, bounds=(1e-9, None), **more):
    options = {"ftol": 1e-16, "maxiter": 2000}
    start = np.full(6, 0.5)
    return minimize(
        objective, start, method="SLSQP", bounds=[bounds] * 6, options=options, **more
    ).x


def assert_limit(wanted, matrix, data, method, iterations=1500, atol=2e-6, **settings):
    found = solve(matrix, data, method, iterations=iterations, **settings).x
    assert found.dtype == np.float64
    np.testing.assert_allclose(found.ravel(), wanted, atol=atol)


@pytest.mark.parametrize("wrap", [np.asarray, sparse.coo_matrix, aslinearoperator])
@pytest.mark.parametrize("shift", [0, 0.3])
def test_least_squares_methods(wrap, shift):
    matrix = TALL - shift
    assert_limit(np.linalg.lstsq(matrix, NOISY)[0], wrap(matrix), NOISY, "cgls", 50)
    boxed = lsq_linear(matrix, NOISY, (0.25, 0.8), "bvls").x
    assert_limit(boxed, wrap(matrix), NOISY, "landweber", 400, step=1.9, **BOX)
    assert_limit(boxed, wrap(matrix), NOISY, "mbir", 400, penalty="none", **BOX)
    assert_limit(boxed, wrap(matrix), NOISY + 2, "cq", 200, fit="data", background=2, **BOX)


@pytest.mark.parametrize("accelerate", [False, True])
def test_sirt_weighs_rays_by_their_inverse_length(accelerate):
    root = TALL.sum(axis=1) ** -0.5
    wanted = lsq_linear(TALL * root[:, None], NOISY * root, (0.25, 0.8), "bvls").x
    assert_limit(wanted, TALL, NOISY, "sirt", 300, accelerate=accelerate, **BOX)


def test_cq_minimises_the_distance_to_a_band_or_a_ball():
    def band(x):
        return np.sum(np.maximum(np.abs(TALL @ x - NOISY) - 0.04, 0) ** 2)

    assert_limit(optimum(band, (0.25, 0.8)), TALL, NOISY, "cq", noise=0.02, fit_width=2, **BOX)
    # Nearest to a ball that it cannot reach is nearest to its centre.
    boxed = lsq_linear(TALL, NOISY, (0.25, 0.8), "bvls").x
    assert_limit(boxed, TALL, NOISY, "cq", fit="ball", noise=0.01, **BOX)


def nearest(distance, bounds=(1e-9, None)):
    return optimum(
        distance, bounds, constraints={"type": "eq", "fun": lambda x: WIDE @ (x - TRUTH)}
    )


def test_on_consistent_data_the_limit_is_the_solution_nearest_the_start():
    y, s, start = WIDE @ TRUTH, WIDE.sum(axis=0), np.linspace(0.3, 0.6, 6)
    most = np.maximum(WIDE[::2].sum(axis=0), WIDE[1::2].sum(axis=0))
    entropy = nearest(lambda x: s @ kl_div(x, start))
    boxed = nearest(lambda x: s @ (kl_div(x, start) + kl_div(1 - x, 1 - start)), (1e-9, 1 - 1e-9))
    cases = [
        ("art", {}, nearest(lambda x: np.sum((x - start) ** 2), (None, None))),
        ("sart", {"subsets": 2}, nearest(lambda x: most @ (x - start) ** 2, (None, None))),
        ("mart", {"step": 1}, nearest(lambda x: kl_div(x, start).sum())),
        ("smart", {}, entropy),
        ("rbi-smart", {"subsets": 3}, entropy),
        ("abmart", {"upper": 1}, boxed),
        ("abmart", {"upper": 1, "subsets": 2}, boxed),
    ]
    for method, settings, wanted in cases:
        assert_limit(wanted, WIDE, y, method, start=start, **settings)


@pytest.mark.parametrize(
    ("method", "settings"),
    [("rbi-emml", {"subsets": 5}), ("emart", {"step": 1}), ("abemml", {"upper": 1, "subsets": 3})],
)
def test_arithmetic_block_methods_solve_consistent_data(method, settings):
    assert_limit(TRUTH, TALL, TALL @ TRUTH + 0.3, method, background=0.3, **settings)


@pytest.mark.parametrize("background", [0, 0.1])
def test_on_noisy_data_the_multiplicative_methods_minimise_their_divergences(background):
    y, low, high = NOISY + background, TALL @ np.full(6, -0.1), TALL @ np.full(6, 1.3)

    def sides(x):
        return np.r_[TALL @ x - low, high - TALL @ x]

    target, box = np.r_[NOISY - low, high - NOISY], {"lower": -0.1, "upper": 1.3}
    inside = (-0.1 + 1e-9, 1.3 - 1e-9)
    cases = [
        ("emml", {}, optimum(lambda x: kl_div(y, TALL @ x + background).sum())),
        ("smart", {}, optimum(lambda x: kl_div(TALL @ x + background, y).sum())),
        ("abmart", box, optimum(lambda x: kl_div(sides(x), target).sum(), inside)),
        ("abemml", box, optimum(lambda x: kl_div(target, sides(x)).sum(), inside)),
    ]
    for method, settings, wanted in cases:
        assert_limit(wanted, TALL, y, method, 600, background=background, **settings)


def test_osem_fails_on_exact_data_that_rbi_emml_solves():
    matrix, y = np.array([[1.0, 2], [2, 1]]), np.array([5.0, 4])
    assert_limit([4 / 3, 4 / 3], matrix, y, "osem", 200, subsets=2, start=1)
    assert_limit([1, 2], matrix, y, "rbi-emml", 200, subsets=2, start=1)


def differences(x, shape):
    image = x.reshape(shape)
    return [np.diff(image, axis=k, append=np.take(image, [-1], k)) for k in range(len(shape))]


def huber(x, delta, shape=SHAPE):
    t = np.abs(differences(x, shape))
    return np.sum(np.where(t <= delta, t**2 / 2, delta * (t - delta / 2)))


COUNTS = RANDOM.poisson(200 * np.exp(-TALL @ TRUTH) + 4).astype(float)


@pytest.mark.parametrize("background", [0, 4])
@pytest.mark.parametrize(
    ("penalty", "cost"),
    [
        ({"penalty": "none"}, lambda x: 0),
        ({"penalty": "quadratic", "strength": 30}, lambda x: 30 * huber(x, 9)),
        ({"strength": 80, "delta": 0.2}, lambda x: 80 * huber(x, 0.2)),
    ],
)
def test_ipa_and_mbir_minimise_the_penalised_likelihood_over_the_box(background, penalty, cost):
    def objective(x):
        return kl_div(COUNTS, 200 * np.exp(-TALL @ x) + background).sum() + cost(x)

    wanted = optimum(lambda x: objective(x) / 100, (0.25, 0.8))
    settings = {"blank": 200, "background": background, "image_shape": SHAPE, **BOX, **penalty}
    assert_limit(wanted, TALL, COUNTS, "mbir", 300, atol=1e-5, **settings)
    assert_limit(wanted, TALL, COUNTS, "ipa", 300, atol=1e-5, **settings)
    assert_limit(wanted, TALL, COUNTS, "ipa", 1500, atol=1e-3, accelerate=False, **settings)
    assert_limit(wanted, TALL, COUNTS, "ipa", 400, atol=1e-2, subsets=2, **settings)
    for method in ("ipa", "mbir"):
        early = solve(TALL, COUNTS, method, iterations=6, **settings)
        assert early.history["objective"][-1, 0] == pytest.approx(objective(early.x.ravel()))


def test_ipa_on_line_integrals_is_boxed_least_squares_and_the_librarys_step():
    settings = {"penalty": "none", **BOX}
    assert_limit(
        lsq_linear(TALL, NOISY, (0.25, 0.8), "bvls").x, TALL, NOISY, "ipa", 400, **settings
    )


def test_tv_minimises_weighted_least_squares_plus_total_variation():
    def variation(x):
        return np.sqrt(np.sum(np.square(differences(x, SHAPE)), axis=0) + 1e-14).sum()

    cases = [
        (NOISY, None, NOISY, np.ones(24), 0.05),
        (COUNTS, 200, np.log(200 / COUNTS), COUNTS, 3),
    ]
    for data, blank, p, weights, strength in cases:

        def objective(x, p=p, weights=weights, strength=strength):
            return (weights @ (TALL @ x - p) ** 2 / 2 + strength * variation(x)) / weights.mean()

        wanted = optimum(objective, (0.25, 0.8))
        settings = {"blank": blank, "strength": strength, "image_shape": SHAPE, **BOX}
        found = solve(TALL, data, "tv", iterations=300, **settings).x.ravel()
        # SLSQP stalls a little short where the variation has a corner.
        assert objective(found) <= objective(wanted) + 1e-9
        np.testing.assert_allclose(found, wanted, atol=1e-3)


@pytest.mark.parametrize(
    ("method", "penalty"), [("tv", "tv"), ("ipa", "huber"), ("mbir", "tv"), ("mbir", "huber")]
)
def test_a_3d_penalty_couples_the_slices(method, penalty):
    data = np.stack([NOISY, 0.7 * NOISY[::-1], 0.9 * NOISY], axis=1)

    def objective(x):
        rough = np.sqrt(np.sum(np.square(differences(x, (3, *SHAPE))), axis=0) + 1e-12).sum()
        rough = rough if penalty == "tv" else huber(x, 0.1, (3, *SHAPE))
        return np.sum((TALL @ x.reshape(3, 6).T - data) ** 2) / 2 + 0.05 * rough

    options = {"ftol": 1e-15, "maxiter": 3000}
    wanted = minimize(
        objective, np.full(18, 0.5), method="SLSQP", bounds=[(0, 2)] * 18, options=options
    ).x
    settings = {"strength": 0.05, "upper": 2, "image_shape": SHAPE, "penalty_3d": True}
    assert_limit(
        wanted,
        TALL,
        data,
        method,
        500,
        2e-4,
        **settings,
        penalty=penalty,
        delta=0.1 if penalty == "huber" else None,
    )
