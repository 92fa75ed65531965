import time

import numpy as np
import pytest

import recon
from recon.engines.choice import choose
from recon.options import Options
from tests.support import lopsided, lopsided_solid, make_geometry, refused, relative_error

GEOMETRY = make_geometry("parallel", 64, 60)
PHANTOM = lopsided(30)
EXACT = PHANTOM.project(GEOMETRY)
NOISY = recon.Scan(
    EXACT + np.array([[0.03], [0.15]]) * np.random.default_rng(0).normal(size=(60, 2, 64)), GEOMETRY
)


def test_history_describes_each_iterate():
    seen = []
    result = recon.reconstruct(
        NOISY, "sirt", iterations=4, callback=lambda p: seen.append(p.volume)
    )
    assert (result.stop_reason, list(result.iterations)) == ("iterations", [4, 4])
    matrix, data = recon.system_matrix(NOISY), NOISY.projections[:]
    for k in range(1, 4):
        wanted = relative_error(matrix.forward(seen[k][1]), data[:, 1])
        assert result.history["residual"][k, 1] == pytest.approx(wanted, rel=1e-4)
        wanted = relative_error(seen[k - 1][1], seen[k][1])
        assert result.history["change"][k, 1] == pytest.approx(wanted, rel=1e-4)


def test_a_callback_can_stop_the_run_and_is_off_the_clock(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def callback(progress):
        clock[0] += 100
        return progress.iteration == 3

    result = recon.reconstruct(NOISY, "cgls", callback=callback)
    assert (result.stop_reason, list(result.iterations)) == ("callback", [3, 3])
    assert not result.history["seconds"].any()


@pytest.mark.parametrize("method", ["sirt", "cgls"])
def test_the_discrepancy_principle_stops_each_slice_near_its_best(method):
    truth, errors = PHANTOM.render(GEOMETRY.grid())[0], []

    def measure(progress):
        errors.append([relative_error(image, truth) for image in progress.volume])

    recon.reconstruct(NOISY, method, iterations=150, callback=measure)
    result = recon.reconstruct(NOISY, method, stop="discrepancy")
    assert result.stop_reason == "discrepancy"
    assert result.iterations[0] > result.iterations[1]
    for row, count in enumerate(result.iterations):
        found = relative_error(result.volume[row], truth)
        assert found == pytest.approx(errors[count - 1][row], rel=1e-5)
        assert found < 1.4 * np.min(errors, axis=0)[row]


@pytest.mark.parametrize("gain", [1, 37])
def test_noise_is_measured_whatever_the_detectors_gain(gain):
    geometry = make_geometry("parallel", 128, 60)
    truth = lopsided(60).render(geometry.grid())
    mean = 500 * np.exp(-recon.system_matrix(geometry).forward(truth))
    scan = recon.Scan(gain * np.random.default_rng(1).poisson(mean), geometry, flats=gain * 500)
    result = recon.reconstruct(
        scan, "sirt", start=truth, step=1e-9, stop="discrepancy", iterations=1
    )
    assert result.history["discrepancy"][0, 0] == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("kind", "method", "reason"),
    [
        ("counts", "mbir", "change"),
        ("line-integrals", "mbir", "change"),
        ("emission", "osem", "iterations"),
    ],
)
def test_with_no_options_the_method_suits_the_data_and_beats_fbp(kind, method, reason):
    random = np.random.default_rng(2)
    data, scale = {
        "counts": (random.poisson(400 * np.exp(-EXACT)), 1),
        "line-integrals": (EXACT + random.normal(0, 0.08, EXACT.shape), 1),
        "emission": (random.poisson(100 * EXACT), 100),
    }[kind]
    scan = recon.Scan(data, GEOMETRY, kind=kind, flats=400 if kind == "counts" else None)
    result, truth = recon.reconstruct(scan), scale * PHANTOM.render(GEOMETRY.grid())
    assert (result.settings["method"], result.stop_reason) == (method, reason)
    assert result.notes[0].startswith(f"Chose {method} because")
    fbp = recon.reconstruct(scan, "fbp").volume
    assert relative_error(result.volume, truth) < 0.7 * relative_error(fbp, truth)


@pytest.mark.parametrize(
    ("kind", "settings", "method"),
    [
        ("counts", {"penalty": "tv", "lower": 0, "stop": "change", "tolerance": 0.1}, "mbir"),
        ("counts", {"subsets": 2}, "ipa"),
        ("counts", {"accelerate": False}, "ipa"),
        ("counts", {"stop": "objective", "accelerate": True}, "ipa"),
        ("counts", {"binary": 1, "upper": 1}, "tv"),
        ("counts", {"filter": "hann"}, "fbp"),
        ("line-integrals", {"strength": 3}, "mbir"),
        ("line-integrals", {"strength": 3, "subsets": 2}, "ipa"),
        ("line-integrals", {"fit": "band"}, "sirt"),
        ("line-integrals", {"step": 0.5}, "sirt"),
        ("line-integrals", {"tolerance": 1.2}, "sirt"),
        ("line-integrals", {"stop": "discrepancy"}, "sirt"),
    ],
    ids=str,
)
def test_with_no_method_the_settings_choose_one_that_takes_them(kind, settings, method):
    assert choose(None, Options(("solver",), settings), kind, 60).method.name == method


@pytest.mark.parametrize(("flats", "other"), [(400, {"accelerate": True}), (None, {"step": 1})])
def test_the_default_reports_all_that_ipa_or_sirt_would(flats, other):
    data = np.random.default_rng(0).poisson(400 * np.exp(-EXACT)) if flats else NOISY.projections
    scan = recon.Scan(data, GEOMETRY, flats=flats)
    default, older = (recon.reconstruct(scan, **settings) for settings in ({}, other))
    assert default.settings["method"] == "mbir" != older.settings["method"]
    assert default.history.keys() >= older.history.keys()
    assert default.chosen.keys() >= older.chosen.keys()


@pytest.mark.parametrize("method", ["tv", "mbir"])
def test_total_variation_rescues_few_views(method):
    geometry = make_geometry("parallel", 64, 10)
    scan, truth = recon.Scan(PHANTOM.project(geometry), geometry), PHANTOM.render(geometry.grid())
    tv, sirt = (
        recon.reconstruct(scan, method, penalty="tv"),
        recon.reconstruct(scan, "sirt", lower=0),
    )
    assert relative_error(tv.volume, truth) < 0.6 * relative_error(sirt.volume, truth)


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("sirt", {"lower": 2, "upper": 1}, "bounds cross"),
        ("ipa", {"upper": -np.ones((64, 64))}, "bounds cross.*4,096 voxels"),
        ("sirt", {"upper": np.ones((5, 5))}, r"--upper has shape \(5, 5\)"),
        ("sirt", {"lower": np.zeros((3, 64, 64))}, r"\(2, 64, 64\)"),
        ("sirt", {"lower": np.nan}, "NaN"),
        ("ipa", {"lower": -np.inf}, "must be finite"),
        ("landweber", {"step": 2}, "--step 2 is unsafe"),
        ("sirt", {"step": 1.5, "accelerate": True}, "unsafe with --accelerate"),
        ("mart", {"step": 1.1}, "unsafe"),
        ("emml", {"lower": 0}, "emml does not take --lower.*abemml"),
        ("fbp", {"iterations": 3}, "fbp does not take --iterations"),
        ("sirt", {"iteratons": 3}, "Did you mean 'iterations'"),
        ("srt", {}, "Did you mean 'sirt'"),
        ("osem", {"subsets": 61}, "more than the 60 views"),
        ("ipa", {"penalty": "tv"}, "Use --method tv"),
        ("mbir", {"penalty": "rdp"}, "Use --method bsrem"),
        ("emml", {"model": "fourier"}, "emml needs the entries of --model joseph"),
        ("art", {"model": "fourier"}, "art needs the entries"),
        ("sirt", {"model": "fourier", "subsets": 4}, "only with no --subsets"),
        ("sirt", {"model": "fourier", "step": 1.5}, "--step up to 1"),
        (
            "cgls",
            {"model": "fourier", "projector": "stored"},
            "fourier cannot do .* on this projector",
        ),
        ("ipa", {"background": -3}, "--background must be"),
        ("sirt", {"iterations": 0}, "--iterations must be"),
        ("sirt", {"memory": "100MB"}, "needs about"),
    ],
)
def test_bad_settings_are_refused_by_name_before_any_work(method, settings, message):
    def no_work(progress):
        pytest.fail("an iteration ran")

    with refused(message):
        recon.reconstruct(NOISY, method, callback=no_work, **settings)


def test_a_method_must_suit_the_data_and_the_matrix():
    with refused("ipa does not suit emission"):
        recon.reconstruct(recon.Scan(EXACT, GEOMETRY, kind="emission"), "ipa")
    with refused("no negative entries"):
        recon.solve([[1, -1]], [1.0], "emml")
    with refused("needs a scan's geometry"):
        recon.solve([[1, 1]], [1.0], "fbp")


@pytest.mark.parametrize("method", ["cgls", "sirt", "emml"])
def test_overflow_is_an_error_and_never_a_volume_of_nan(method):
    with refused("overflowed"):
        recon.solve(recon.system_matrix(GEOMETRY), (EXACT * 1e37).astype(np.float32), method)


def test_tv_keeps_descending_when_its_proximal_step_is_hard():
    geometry = recon.ParallelBeam(
        np.arange(24) * 7.5, 32, pixel_size=1, pixel_height=0.3, center=15.5
    )
    mean = 2000 * np.exp(-lopsided_solid(14).project(geometry, 16))
    scan = recon.Scan(np.random.default_rng(0).poisson(mean), geometry, flats=2000)
    objective = recon.reconstruct(scan, "tv", penalty_3d=True, iterations=300).history["objective"]
    assert objective[-1, 0] <= objective.min() * (1 + 1e-4)
