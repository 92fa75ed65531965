from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, minimize
from scipy.special import kl_div

import phantoms
import recon
from phantoms import ellipse
from recon.engines.primal_dual import steps
from tests.support import (
    field_radius,
    lopsided,
    lopsided_solid,
    make_cone,
    make_geometry,
    relative_error,
)

PARALLEL = make_geometry("parallel", 40, 48, center=20.3)


def counts_of(phantom, geometry, blank, rows=1, background=0, seed=0):
    mean = blank * np.exp(-phantom.project(geometry, rows)) + background
    return np.random.default_rng(seed).poisson(mean).astype(np.float32)


def best_by_lbfgsb(matrix, misfit, shape, weights, strength, delta, lower, upper):
    """`misfit` gives the data term's value and its slopes, at some projections."""
    unit = np.max(upper)

    def objective(scaled):
        x = unit * scaled.reshape(shape)
        value, slopes = misfit(matrix.forward(x))
        gradient = matrix.adjoint(slopes).reshape(shape)
        for axis, weight in enumerate(weights):
            gap, total = np.diff(np.moveaxis(x, axis, 0), axis=0), np.moveaxis(gradient, axis, 0)
            pull = gap.clip(-delta, delta)
            value += strength * weight * np.sum(pull * (gap - pull / 2))
            total[1:] += strength * weight * pull
            total[:-1] -= strength * weight * pull
        return value, unit * gradient.ravel()

    box = Bounds(*(np.broadcast_to(bound / unit, shape).ravel() for bound in (lower, upper)))
    options = {"ftol": 1e-15, "gtol": 0, "maxiter": 3000, "maxcor": 20}
    best = minimize(objective, (box.lb + box.ub) / 2, jac=True, bounds=box, options=options)
    return unit * best.x.reshape(shape), best.fun


@pytest.mark.parametrize(
    ("geometry", "rows", "blank", "options"),
    [
        (PARALLEL, 1, 3000, {"model": "fourier"}),
        (PARALLEL, 1, 8, {"model": "fourier"}),
        (PARALLEL, 1, 300, {"background": 40.0, "penalty": "quadratic"}),
        (replace(PARALLEL, pixel_height=2), 4, 3000, {"model": "fourier", "penalty_3d": True}),
        (make_geometry("fan", 40, 48), 1, 3000, {"model": "length"}),
        (make_cone(20, 24, rows=12), 12, 3000, {}),
    ],
    ids=["fourier", "few counts", "background", "3-D", "fan", "cone"],
)
def test_it_reaches_the_limit_of_lbfgsb(geometry, rows, blank, options):
    radius, background = 0.95 * field_radius(geometry), options.get("background", 0)
    counts = counts_of(lopsided_solid(radius), geometry, blank, rows, background)
    counts[5, 0, 7:11] = counts[:, -1, 12] = np.nan
    grid = geometry.grid()
    support = np.hypot(grid.x, grid.y[:, None]) < radius
    upper = np.where(grid.x > 0, 1.3, 3) / radius * support
    lower = np.where(grid.y[:, None] > radius / 2, 0.1, 0) / radius * support
    scan = recon.Scan(counts, geometry, flats=blank)
    options = {**options, "lower": lower, "upper": upper, "pad": False}
    default, long = (recon.reconstruct(scan, **options, iterations=n) for n in (None, 500))
    assert (default.settings["method"], default.stop_reason) == ("mbir", "change")

    good, y = np.isfinite(counts), np.nan_to_num(counts).astype(float)

    def misfit(p):
        passed = blank * np.exp(-p.reshape(y.shape))
        slopes = good * passed * (y / (passed + background) - 1)
        return np.sum(good * kl_div(y, passed + background)), slopes.reshape(p.shape)

    matrix = recon.system_matrix(scan, model=long.settings["model"])
    weights = grid.voxel_size / geometry.slice_spacing * (rows > 1), 1, 1
    penalty = float(long.chosen["strength"][0]), float(long.chosen.get("delta", [np.inf])[0])
    best, least = best_by_lbfgsb(matrix, misfit, long.volume.shape, weights, *penalty, lower, upper)
    assert relative_error(long.volume, best) < 2e-4
    assert long.history["objective"][-1, 0] == pytest.approx(least, rel=1e-5)
    assert relative_error(default.volume, best) < 0.015


def test_on_line_integrals_it_reaches_penalised_least_squares():
    p = lopsided(18).project(PARALLEL) + np.random.default_rng(0).normal(0, 0.03, (48, 1, 40))
    scan = recon.Scan(p, PARALLEL)
    found = recon.reconstruct(scan, model="fourier", iterations=300, dtype="float64")
    chosen = [float(found.chosen[name][0]) for name in ("strength", "delta", "upper")]
    matrix = recon.system_matrix(scan, model="fourier")

    def misfit(q):
        return np.sum((q - p) ** 2) / 2, q - p

    best, _ = best_by_lbfgsb(matrix, misfit, (1, 40, 40), (0, 1, 1), *chosen[:2], 0, chosen[2])
    assert relative_error(found.volume, best) < 1e-5


def test_its_total_variation_is_that_of_tv():
    p = lopsided(18).project(PARALLEL) + np.random.default_rng(0).normal(0, 0.03, (48, 1, 40))
    options = {"penalty": "tv", "strength": 0.3, "iterations": 1500, "upper": 0.1}
    found, wanted = (
        recon.reconstruct(recon.Scan(p, PARALLEL), m, **options) for m in ("mbir", "tv")
    )
    assert relative_error(found.volume, wanted.volume) < 1e-3


ANGLES = {
    "even": np.arange(60) * 3.0,
    "uneven": np.r_[np.arange(0, 20, 0.4), np.arange(20, 180, 8)],
    "random": np.random.default_rng(3).uniform(0, 360, 70),
    "short": np.arange(40) * 1.0,
    "repeated": np.repeat(np.arange(6) * 30.0, 12),
    "turn": np.arange(90) * 4.0,
    "single": np.array([33.0]),
}


@settings(max_examples=50)
@given(
    st.sampled_from(["fourier", "joseph", "fan"]),
    st.sampled_from(list(ANGLES)),
    st.sampled_from([23.5, 6.2]),
    st.sampled_from([20, 40]),
    st.sampled_from([1, 8]),
    st.sampled_from([0.5, 30, 1e6]),
    st.sampled_from([None, 0, np.nan, 1e7]),
    st.sampled_from(["huber", "tv", "quadratic", "none"]),
)
def test_hard_scans_never_diverge(model, angles, center, radius, density, blank, fault, penalty):
    """Short arcs, offsets, truncation, opaque objects, zero counts, and dead or hot columns."""
    beam, model = ("fan", "joseph") if model == "fan" else ("parallel", model)
    geometry = replace(make_geometry(beam, 48, center=center), angles=ANGLES[angles])
    counts = counts_of(lopsided(radius, density / radius), geometry, blank)
    if fault is not None:
        counts[..., [9, 30, 31]] = fault
    scan = recon.Scan(counts, geometry, flats=blank)
    result = recon.reconstruct(scan, model=model, penalty=penalty, iterations=40)
    objective = result.history["objective"][:, 0]
    assert np.isfinite(result.volume).all()
    assert 0 <= result.volume.min() <= result.volume.max() <= result.chosen["upper"][0]
    assert (objective <= 1.02 * np.minimum.accumulate(objective) + 1e-9).all()


@pytest.mark.parametrize(
    ("changes", "radius", "insert", "blank"),
    [
        ({}, 70, None, 1e4),
        ({"angles": np.arange(90) * 4 / 3}, 44, None, 1e4),
        ({"angles": np.arange(180) * 2.0, "center": 12.3}, 78, None, 1e4),
        ({"angles": np.r_[np.arange(0, 40, 0.4), np.arange(40, 180, 4)]}, 44, None, 1e4),
        ({}, 44, ellipse(1.0, (10, 15), (5, 4)), 1e4),
        ({}, 44, ellipse(1.0, (10.5, 15.5), (0.6, 0.6)), 1e4),
        ({}, 44, None, 4),
    ],
    ids=["truncated", "short arc", "offset", "uneven", "metal", "wire", "starved"],
)
def test_on_hard_scans_it_settles_and_stands_comparison_with_fbp(changes, radius, insert, blank):
    geometry = replace(make_geometry("parallel", 96, 120), **changes)
    phantom = phantoms.Phantom((*lopsided(radius).shapes, *[insert] * bool(insert)))
    scan = recon.Scan(counts_of(phantom, geometry, blank), geometry, flats=blank)
    found, hann = recon.reconstruct(scan, model="fourier"), recon.reconstruct(scan, filter="hann")
    truth = phantom.render(found.grid)
    assert found.stop_reason == "change"
    assert not any("upper bound" in note or "did not suit" in note for note in found.notes)
    share = 1.1 if radius == 70 else 0.8  # Truncated data leave a smooth error that both share.
    assert relative_error(found.volume, truth) < share * relative_error(hann.volume, truth)


def test_a_filter_that_is_far_too_bold_only_slows_it(monkeypatch):
    scan = recon.Scan(counts_of(lopsided(18), PARALLEL, 3000), PARALLEL, flats=3000)
    wanted = recon.reconstruct(scan, iterations=300).volume
    monkeypatch.setattr(steps, "_LOWEST_CYCLES", 1000.0)  # Now the filter is flat.
    assert relative_error(recon.reconstruct(scan, iterations=1500).volume, wanted) < 0.01


def test_diverged_passes_are_dropped_and_reported(monkeypatch):
    scan = recon.Scan(counts_of(lopsided(18), PARALLEL, 3000, rows=2), PARALLEL, flats=3000)
    wanted, calls = recon.reconstruct(scan, iterations=200), []
    sound = steps.Steps.filter

    def spoilt(own, rays, out):
        sound(own, rays, out)
        if len(calls) in (4, 9):
            out[100, 1] = np.nan

    monkeypatch.setattr(steps.Steps, "filter", spoilt)
    found = recon.reconstruct(scan, iterations=200, callback=lambda now: calls.append(now.volume))
    assert np.array_equal(calls[4][1], calls[3][1])
    assert np.array_equal(found.volume[0], wanted.volume[0])
    assert relative_error(found.volume[1], wanted.volume[1]) < 1e-3
    assert found.notes[-1].startswith("Warning: 1 slices did not suit")


@pytest.mark.parametrize(
    ("name", "views", "blank"),
    [("foam", 200, 300), ("shepp-logan", 200, 300), ("thorax", 32, 1e5), ("low-contrast", 64, 100)],
)
def test_the_automatic_strength_is_within_a_tenth_of_the_best_error(name, views, blank):
    phantom = phantoms.named(name, seed=3)
    geometry = make_geometry("parallel", 184, views, 2.1 * phantom.radius / 184)
    scan = recon.Scan(counts_of(phantom, geometry, blank, seed=9), geometry, flats=blank)
    default, truth = recon.reconstruct(scan), phantom.render(geometry.grid())
    strengths = float(default.chosen["strength"][0]) * 2.0 ** np.arange(-2, 3.1, 0.5)
    errors = [relative_error(recon.reconstruct(scan, strength=s).volume, truth) for s in strengths]
    assert 0 < np.argmin(errors) < len(errors) - 1
    assert relative_error(default.volume, truth) < 1.1 * min(errors)
    hann = recon.reconstruct(scan, "fbp", filter="hann").volume
    assert relative_error(default.volume, truth) < 0.7 * relative_error(hann, truth)


@pytest.mark.parametrize(("gain", "unit"), [(37.0, 1.0), (1e-4, 1.0), (1.0, 1e-3), (1.0, 50.0)])
def test_neither_the_detectors_gain_nor_the_unit_of_length_matters(gain, unit):
    counts = counts_of(lopsided(18), PARALLEL, 500)
    wanted = recon.reconstruct(recon.Scan(counts, PARALLEL, flats=500))
    scan = recon.Scan(gain * counts, replace(PARALLEL, pixel_size=unit), flats=gain * 500)
    found = recon.reconstruct(scan)
    assert found.iterations == wanted.iterations
    assert relative_error(unit * found.volume, wanted.volume) < 1e-3
