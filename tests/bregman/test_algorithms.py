import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import lsq_linear, minimize

from recon import InputError
from recon.bregman import (
    Ball,
    Box,
    Burg,
    DominanceError,
    Energy,
    Entropy,
    FermiDirac,
    HalfSpace,
    Hyperplane,
    Point,
    Quadratic,
    ipa,
    msgp,
    multiprojection,
    safe_scale,
    sgp,
    split_feasibility,
    split_feasibility_tall,
)

N = 6
seeds = st.integers(0, 10**6)


def mixed_problem(seed):
    """Three orthogonal planes through a point of the box, each with a distance of its own kind."""
    random = np.random.default_rng(seed)
    normals = np.linalg.qr(random.normal(size=(N, 3)))[0].T
    feasible, start = random.uniform(0.6, 1.4, (2, N))
    root = random.normal(size=(N, N)) / 4
    functions = [
        Energy(random.uniform(0.5, 2, N)),
        Entropy(random.uniform(0.5, 2, N)),
        Quadratic(root @ root.T + np.eye(N)),
    ]
    return normals, feasible, start, functions, FermiDirac(0, 2, random.uniform(0.5, 2, N))


@given(seeds, st.sampled_from([Hyperplane, HalfSpace]))
def test_equations_9_and_13(seed, shape):
    normals, feasible, start, functions, h = mixed_problem(seed)
    sets = [shape(a, a @ feasible) for a in normals]
    path = [start]
    msgp(sets, functions, h, start, iterations=2, callback=path.append)
    anywhere = np.random.default_rng(seed).uniform(0.01, 1.99, N)
    for k in range(len(path) - 1):
        x, following, f = path[k], path[k + 1], functions[k % 3]
        p, c = sets[k % 3].project(x, f), safe_scale(h, f)

        def g(t, x=x, f=f, p=p, c=c):
            return h.distance(t, x) - c * f.distance(t, x) + c * f.distance(t, p)

        assert g(anywhere) == pytest.approx(g(following) + h.distance(anywhere, following))
        gain = h.distance(feasible, x) - h.distance(feasible, following)
        bound = g(following) + c * f.distance(p, x)
        assert bound >= -1e-13
        assert gain >= bound - 1e-12
        if shape is Hyperplane:
            assert gain == pytest.approx(bound, abs=1e-12)


def nearest_solution(h, start, normals, offsets, guess):
    return minimize(
        lambda x: h.distance(x, start),
        guess,
        jac=lambda x: h.gradient(x) - h.gradient(start),
        method="SLSQP",
        bounds=[(1e-6, min(np.min(h.upper), 99) - 1e-6)] * len(start),
        constraints={"type": "eq", "fun": lambda x: normals @ x - offsets},
        options={"ftol": 1e-15},
    ).x


@settings(max_examples=15)
@given(seeds)
def test_theorem_3_1_the_limit_is_nearest_in_h_whatever_the_other_distances(seed):
    normals, feasible, start, functions, h = mixed_problem(seed)
    run = msgp([Hyperplane(a, a @ feasible) for a in normals], functions, h, start)
    assert run.converged
    wanted = nearest_solution(h, start, normals, normals @ feasible, feasible)
    np.testing.assert_allclose(run.x, wanted, atol=1e-6)


@pytest.mark.parametrize("f", [Entropy(), Burg(), FermiDirac(0, 2)])
def test_sgp_finds_the_nearest_solution(f):
    normals, feasible, start, _, _ = mixed_problem(1)
    run = sgp([Hyperplane(a, a @ feasible) for a in normals], f, start)
    wanted = nearest_solution(f, start, normals, normals @ feasible, feasible)
    np.testing.assert_allclose(run.x, wanted, atol=1e-6)


@given(seeds)
def test_every_known_scale_gives_dominance(seed):
    random = np.random.default_rng(seed)
    _, _, _, functions, box = mixed_problem(seed)
    functions += [box, FermiDirac(-1, 3, 2.0), Entropy(), Energy(3), Quadratic(np.eye(N) + 0.5)]
    x, z = random.uniform(0.01, 1.99, (2, N))
    scales = [(h, f, safe_scale(h, f)) for h in functions for f in functions]
    known = [(h, f, c) for h, f, c in scales if c is not None]
    assert len(known) > 30
    for h, f, c in known:
        assert h.distance(x, z) >= c * f.distance(x, z) * (1 - 1e-9)


AXES = [Hyperplane([0, 1], 0), Hyperplane([1, 0], 0)]
CYCLING = [Quadratic([[1, 1], [1, 2]]), Quadratic([[2, -1], [-1, 1]])]
DIVERGING = [Quadratic([[1, 2], [2, 5]]), Quadratic([[5, 2], [2, 1]])]


@pytest.mark.parametrize(
    ("functions", "naive_path", "c", "sweeps"),
    [
        (CYCLING, [(1, 0), (0, -1), (-1, 0), (0, 1)], 3, 46),
        (DIVERGING, [(2, 0), (0, 4), (8, 0), (0, 16)], 6, 102),
    ],
)
def test_counterexamples_defeat_naive_projection_but_not_msgp(functions, naive_path, c, sweeps):
    x = [0, 1]
    for k, wanted in enumerate(naive_path):
        x = AXES[k % 2].project(x, functions[k % 2])
        np.testing.assert_allclose(x, wanted, atol=1e-12)

    def size_after(count):
        return np.linalg.norm(
            msgp(AXES, functions, Energy(c), [0, 1], scales=1, iterations=count).x
        )

    assert size_after(sweeps) < 1e-8 < size_after(sweeps - 1)
    assert np.linalg.norm(msgp(AXES, functions, Energy(), [0, 1]).x) < 1e-9
    assert np.linalg.norm(multiprojection(AXES, functions, [0, 1]).x) < 1e-9


def test_failed_dominance_is_reported():
    with pytest.raises(DominanceError, match=r"at most 0\.17"):
        msgp(AXES, DIVERGING, Energy(), [1, 1], scales=1)
    with pytest.raises(DominanceError, match="No scale is known"):
        msgp([Hyperplane([1, 1], 1)], [Energy()], Entropy(), [1, 1])
    with pytest.raises(InputError, match="super-coercive"):
        msgp([Hyperplane([1, 1], 1)], [Burg()], Burg(), [1, 1])
    with pytest.raises(DominanceError, match="overshot"):
        ipa(lambda x: 3 * (x - 1), Energy(), [2.0])


@pytest.mark.parametrize("count", [2, 3])
def test_multiprojection_balances_the_gradients_and_reaches_the_sets(count):
    normals, feasible, start, functions, _ = mixed_problem(2)
    sets, functions = [Hyperplane(a, a @ feasible) for a in normals[:count]], functions[:count]
    weights = [1, 2, 0.5][:count]
    x = multiprojection(sets, functions, start, weights=weights, iterations=1).x
    terms = zip(weights, sets, functions, strict=True)
    balance = sum(w * (f.gradient(x) - f.gradient(c.project(start, f))) for w, c, f in terms)
    np.testing.assert_allclose(balance, 0, atol=1e-12)
    limit = multiprojection(sets, functions, start, weights=weights).x
    np.testing.assert_allclose(normals[:count] @ (limit - feasible), 0, atol=1e-9)


@pytest.mark.parametrize("rows", [4, 6, 15])
def test_split_feasibility_minimises_the_distance_for_any_shape(rows):
    random = np.random.default_rng(rows)
    matrix, y = random.normal(size=(rows, N)), 3 * random.normal(size=rows)
    run = split_feasibility(sparse.csr_array(matrix), Box(0, 1), Point(y), np.zeros(N), step=1.9)
    np.testing.assert_allclose(run.x, lsq_linear(matrix, y, (0, 1), "bvls").x, atol=1e-8)


def test_case_3_is_equation_40_and_solves_the_problem():
    random = np.random.default_rng(3)
    matrix, truth = random.normal(size=(14, N)), np.array([0, 1, 0, 0.5, 1, 0])
    y = matrix @ truth + 0.1 * random.normal(size=14)
    k, q, start = Box(0, 1), Ball(y, 1.05 * np.linalg.norm(y - matrix @ truth)), np.full(N, 3.0)

    inverse = np.linalg.inv(matrix.T @ matrix)
    v = start + np.linalg.eigvalsh(matrix.T @ matrix)[0] * inverse @ (k.project(start) - start)
    first = split_feasibility_tall(matrix, k, q, start, iterations=1).x
    np.testing.assert_allclose(first, inverse @ matrix.T @ q.project(matrix @ v))

    x = split_feasibility_tall(matrix, k, q, start, iterations=20000).x
    np.testing.assert_allclose(k.project(x), x, atol=1e-8)
    assert np.linalg.norm(matrix @ x - y) <= q.radius + 1e-8
    with pytest.raises(InputError, match="full column rank"):
        split_feasibility_tall(matrix[:3], k, Point(y[:3]), start)
    with pytest.raises(InputError, match="unsafe"):
        split_feasibility(matrix, k, q, start, step=2.1)


def test_ipa_descends_to_the_boxed_least_squares_solution():
    random = np.random.default_rng(4)
    matrix = random.random((12, 4)) * (random.random((12, 4)) < 0.5)
    y = matrix @ [0.3, 1.6, -0.5, 0.6]
    h, path = FermiDirac(0, 1, matrix.T @ matrix.sum(axis=1) / 4), []
    run = ipa(
        lambda x: matrix.T @ (matrix @ x - y),
        h,
        np.full(4, 0.5),
        iterations=9000,
        callback=path.append,
    )
    assert (np.diff(np.linalg.norm(path @ matrix.T - y, axis=1)) < 1e-14).all()
    np.testing.assert_allclose(run.x, lsq_linear(matrix, y, (0, 1), "bvls").x, atol=1e-7)
