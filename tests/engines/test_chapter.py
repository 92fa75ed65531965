"""Each engine's iterates are those of `recon.bregman`, where they are the same algorithm."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from recon import bregman, solve
from tests.engines.test_limits import NOISY, TALL

A, y = TALL, NOISY
SWEEPS, START, LOW, HIGH = 4, np.linspace(0.3, 0.6, 6), 0.05, 1.5
K, BOX = bregman.Box(0.25, 0.8), {"lower": 0.25, "upper": 0.8}
RHO, S = A.sum(axis=1), A.sum(axis=0)
RAYS = [bregman.Hyperplane(a, value) for a, value in zip(A, y, strict=True)]
COUNTS = np.round(200 * np.exp(-y))


def split(q, step=1.0):
    return lambda **run: bregman.split_feasibility(A, K, q, START, step=step, **run)


def sirt(callback, **run):
    """Eq. 28 for the matrix with its rows and columns scaled by the roots of their sums."""
    scaled, k = A / np.sqrt(np.outer(RHO, S)), bregman.Box(0.25 * S**0.5, 0.8 * S**0.5)
    q, start = bregman.Point(y / RHO**0.5), START * S**0.5
    bregman.split_feasibility(scaled, k, q, start, callback=lambda z: callback(z / S**0.5), **run)


def msgp(functions, h, step):
    return lambda **run: bregman.msgp(RAYS, functions, h, START, scales=step, **run)


def ipa(gradient, h):
    return lambda **run: bregman.ipa(gradient, h, START, **run)


def emml(iterations, callback):
    """Section 1: the weighted arithmetic mean of the entropy projections onto the rays."""
    x = START
    for _ in range(iterations):
        points = [ray.project(x, bregman.Entropy(a)) for ray, a in zip(RAYS, A, strict=True)]
        callback(x := np.sum(A / S * points, axis=0))


def abmart_gradient(x):
    return A.T @ np.log(A @ (x - LOW) / (y - LOW * RHO) * (HIGH * RHO - y) / (A @ (HIGH - x)))


def transmission_weights():
    """On each ray, the most that blank exp(-floor - t) t (1 - t / span) can be."""
    t = np.linspace(0, 1, 400001)[:, None] * 0.55 * RHO
    return A.T @ np.max(200 * np.exp(-0.25 * RHO - t) * t * (1 - t / (0.55 * RHO)), axis=0)


CQ, PLAIN = (
    {"noise": 0.2, "accelerate": False, **BOX},
    {"accelerate": False, "penalty": "none", **BOX},
)
ENTROPIES = [bregman.Entropy(a / a.max()) for a in A]
TWINS = {
    "landweber, eq. 32": ({"step": 1.5, **BOX}, split(bregman.Point(y), 1.5)),
    "cq, eq. 28, band": ({"fit": "band", **CQ}, split(bregman.Box(y - 0.2, y + 0.2))),
    "cq, eq. 28, ball": ({"fit": "ball", **CQ}, split(bregman.Ball(y, 0.2 * 24**0.5))),
    "sirt, eq. 28": (BOX, sirt),
    "art, eq. 7": ({"step": 1.0}, msgp([bregman.Energy()] * 24, bregman.Energy(), 1.0)),
    "art, relaxed": ({"step": 0.4}, msgp([bregman.Energy()] * 24, bregman.Energy(), 0.4)),
    "mart, eq. 7": ({"step": 1.0}, msgp(ENTROPIES, bregman.Entropy(), 1.0)),
    "mart, relaxed": ({"step": 0.4}, msgp(ENTROPIES, bregman.Entropy(), 0.4)),
    "emml, section 1": ({}, emml),
    "smart, eq. 20": ({}, ipa(lambda x: A.T @ np.log(A @ x / y), bregman.Entropy(S))),
    "abmart, eq. 20": (
        {"lower": LOW, "upper": HIGH},
        ipa(abmart_gradient, bregman.FermiDirac(LOW, HIGH, S)),
    ),
    "ipa, eq. 20": (
        PLAIN,
        ipa(lambda x: A.T @ (A @ x - y), bregman.FermiDirac(0.25, 0.8, A.T @ RHO * 0.55 / 4)),
    ),
    "ipa, on counts": (
        {"blank": 200, **PLAIN},
        ipa(
            lambda x: A.T @ (COUNTS - 200 * np.exp(-A @ x)),
            bregman.FermiDirac(0.25, 0.8, transmission_weights()),
        ),
    ),
}


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("name", TWINS)
def test_step_for_step(name, wrap, monkeypatch):
    # The engines bound this from above, and the library finds it exactly.
    largest = np.linalg.norm(A, 2) ** 2
    monkeypatch.setattr(
        "recon.engines.feasibility.split_feasibility.squared_norm_bound", lambda _: largest
    )
    (settings, twin), wanted, found = TWINS[name], [], []
    twin(iterations=SWEEPS, callback=wanted.append)
    data, method = COUNTS if "blank" in settings else y, name.split(",")[0]
    solve(
        wrap(A),
        data,
        method,
        start=START,
        iterations=SWEEPS,
        callback=lambda now: found.append(now.volume[0]),
        **settings,
    )
    per_sweep = len(wanted) // SWEEPS
    np.testing.assert_allclose(found, wanted[per_sweep - 1 :: per_sweep], atol=1e-10)
    assert np.abs(found[-1] - START).max() > 0.05
