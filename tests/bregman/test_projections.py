import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize

from recon import InputError
from recon.bregman import (
    Ball,
    Box,
    Burg,
    Energy,
    Entropy,
    FermiDirac,
    HalfSpace,
    Hyperplane,
    Legendre,
    Point,
    Quadratic,
    Slab,
)

N = 4
seeds = st.integers(0, 10**6)


class Cosh(Legendre):
    """A user's own function."""

    separable = True

    def __call__(self, x):
        return np.cosh(x).sum()

    def gradient(self, x):
        return np.sinh(x)

    def inverse_gradient(self, u):
        return np.arcsinh(u)


def make_function(name, random):
    weights, root = random.uniform(0.3, 3, N), random.normal(size=(N, N))
    return {
        "energy": Energy(weights),
        "quadratic": Quadratic(root @ root.T + 0.3 * np.eye(N)),
        "entropy": Entropy(weights),
        "fermi-dirac": FermiDirac(-0.2, random.uniform(2, 3, N), weights),
        "burg": Burg(weights),
        "own": Cosh(),
    }[name]


FUNCTIONS = ["energy", "quadratic", "entropy", "fermi-dirac", "burg", "own"]


@pytest.mark.parametrize("name", FUNCTIONS)
@given(seeds)
def test_value_gradient_inverse_and_distance_agree(name, seed):
    random = np.random.default_rng(seed)
    f, (x, z) = make_function(name, random), random.uniform(0.2, 1.8, (2, N))
    np.testing.assert_allclose(f.gradient(x), approx_fprime(x, f), atol=1e-5)
    np.testing.assert_allclose(f.inverse_gradient(f.gradient(x)), x, rtol=1e-10)
    assert f.distance(x, z) == pytest.approx(f(x) - f(z) - f.gradient(z) @ (x - z))
    assert f.distance(x, z) > 0


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("shape", ["hyperplane", "half-space", "slab", "box", "ball"])
@pytest.mark.parametrize("seed", range(4))
def test_projection_is_the_minimiser_that_slsqp_finds(name, shape, seed):
    random = np.random.default_rng(seed)
    f, (z, inside) = make_function(name, random), random.uniform(0.2, 1.8, (2, N))
    a = random.normal(size=N)
    c = a @ inside
    convex, slack = {
        "hyperplane": (Hyperplane(a, c), lambda x: a @ x - c),
        "half-space": (HalfSpace(a, c), lambda x: c - a @ x),
        "slab": (Slab(a, c - 0.1, c + 0.1), lambda x: 0.1 + np.array([1, -1]) * (a @ x - c)),
        "box": (Box(inside - 0.1, inside + 0.1), lambda x: 0.1 + np.r_[x - inside, inside - x]),
        "ball": (Ball(inside, 0.15), lambda x: 0.15**2 - np.sum((x - inside) ** 2)),
    }[shape]
    low, high = (np.broadcast_to(end, N) for end in (f.lower, f.upper))
    wanted = minimize(
        lambda x: f.distance(x, z),
        inside,
        jac=lambda x: f.gradient(x) - f.gradient(z),
        method="SLSQP",
        bounds=list(zip(low + 1e-9, high - 1e-9, strict=True)),
        constraints={"type": "eq" if shape == "hyperplane" else "ineq", "fun": slack},
        options={"ftol": 1e-15, "maxiter": 500},
    ).x
    np.testing.assert_allclose(convex.project(z, f), wanted, atol=1e-5)


def test_a_coupled_distance_does_not_clip_to_a_box():
    found = Box(0, 1).project([0.5, 1.1], Quadratic([[1, 2], [2, 5]]))
    np.testing.assert_allclose(found, [0.7, 1])


def test_entropy_weighted_by_the_normal_scales_the_ray_and_leaves_the_rest():
    a, z = np.array([2.0, 0, 1]), np.array([1.0, 7, 4])
    np.testing.assert_allclose(Hyperplane(a, 3).project(z, Entropy(a)), [0.5, 7, 2])


@pytest.mark.parametrize(
    ("convex", "f"),
    [
        (Hyperplane([1, 2], -1), Entropy()),
        (Hyperplane([1, 2], 0), Burg()),
        (Hyperplane([1, -1], 1), FermiDirac(0, 1)),
        (Box(2, 3), FermiDirac(0, 1)),
        (Ball([-3, 0.5], 1), Entropy()),
        (Point([0.5, -1]), Entropy()),
    ],
)
def test_a_set_outside_the_domain_is_reported(convex, f):
    with pytest.raises(InputError, match="does not meet"):
        convex.project([0.5, 0.5], f)
