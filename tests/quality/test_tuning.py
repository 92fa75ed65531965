"""Each method gets its best setting, and never from the data that score it."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import lsqr

import recon
from recon.cli import main
from recon.quality.truth import read_truth
from recon.quality.tuning import TRIES, Ladder, tune
from tests.quality.reports import DATA, assert_study_refused, table
from tests.support import lopsided, make_geometry

pytestmark = pytest.mark.usefixtures("no_figures")
LADDER = Ladder("k", [{"k": k} for k in range(29)], 14, 4)
STUDY = """
draws = 8
rank-by = ["rmse", "detectability"]

[scan]
phantom = "low-contrast"
columns = 48
views = 48

[lesion]
contrast = 0.1

[[method]]
name = "fbp"
"""


@given(st.floats(3, 25), st.floats(0.3, 3), st.sampled_from([1, -1]))
def test_the_search_ends_beside_the_best_within_its_budget(best, skew, sign):
    tried = []

    def score(rung):
        tried.append(rung["k"])
        return sign * max(rung["k"] - best, skew * (best - rung["k"]))

    chosen, curve = tune(LADDER, score, "rmse", sign)
    assert len(set(tried)) == len(tried) == TRIES
    assert abs(chosen["k"] - best) < 2
    assert not curve.is_at_edge


@pytest.mark.parametrize(("slope", "end"), [(1, 0), (-1, 28)])
def test_a_best_at_the_end_is_flagged(slope, end):
    chosen, curve = tune(LADDER, lambda rung: slope * rung["k"], "rmse", 1)
    assert (chosen, curve.is_at_edge) == ({"k": end}, True)


def test_a_setting_that_fails_is_never_chosen():
    chosen, curve = tune(LADDER, lambda rung: None if rung["k"] > 16 else -rung["k"], "rmse", 1)
    assert (chosen, curve.is_at_edge) == ({"k": 16}, True)
    assert tune(LADDER, lambda rung: None, "rmse", 1) == ({"k": 14}, None)


def test_tuned_methods_come_near_the_best_of_a_full_search():
    main(["simulate", "rods", "--columns", "48", "--counts", "300", "--views", "48", "-o", "s.h5"])
    assert main(["compare", "s.h5", "--methods", "fbp,sirt,mbir", "--tune", "-o", "out"]) == 0
    scan, truth = recon.read("s.h5"), read_truth(Path("s.h5")).volume

    def rmse(method, **settings):
        return np.sqrt(np.mean((recon.reconstruct(scan, method, **settings).volume - truth) ** 2))

    usual = recon.reconstruct(scan).chosen["strength"][0]
    searches = {
        "fbp": [rmse("fbp", filter=name) for name in ("ramp", "shepp-logan", "cosine", "hann")],
        "sirt": [rmse("sirt", iterations=count) for count in (10, 15, 20, 30, 50, 80, 200)],
        "mbir": [rmse("mbir", strength=usual * times) for times in (0.25, 0.5, 1, 2, 4)],
    }
    for row in table("out"):
        errors = searches[row["method"]]
        assert float(row["rmse"]) < 1.04 * min(errors) < max(errors)
        saved = recon.read(Path("out", row["volume"]))
        assert np.array_equal(recon.reconstruct(scan, **saved.settings).volume, saved.volume)


def test_a_setting_that_the_user_gave_is_kept():
    options = ["--methods", "fbp,sirt", "--iterations", "3", "--filter", "cosine", "--tune"]
    assert main(["compare", str(DATA / "sample.h5"), "--rows", "4", *options, "-o", "out"]) == 0
    fbp, sirt = table("out")
    assert fbp["tuned"].startswith("cutoff")
    assert (sirt["tuned"], sirt["iterations"]) == ("", "3")


def spy():
    seen = []

    def method(scan, matrix, value):
        seen.append(scan)
        return np.full((1, *matrix.image_shape), value)

    return seen, (method, [0, 0.01, 0.02])


def test_a_study_tunes_on_other_noise_and_scores_on_the_same_with_or_without():
    Path("s.toml").write_text(STUDY.replace('["rmse", "detectability"]', '"detectability"'))
    seen, (method, values) = spy()
    recon.compare("s.toml", [lambda scan, matrix: method(scan, matrix, 0)])
    scored = [scan.projections[:].tobytes() for scan in seen]
    seen.clear()
    recon.compare("s.toml", [(method, values)], tune=True)
    frames = [scan.projections[:].tobytes() for scan in seen]
    assert frames[-24:] == scored
    assert (len(set(frames[:-24])), len(set(scored))) == (16, 24)
    assert not set(frames[:-24]) & set(scored)


def test_a_measured_scan_is_tuned_without_the_views_that_score_it():
    beam = make_geometry("parallel", 24, 60)
    seen, entry = spy()
    recon.compare(recon.Scan(lopsided(11).project(beam), beam), [entry], tune=True)
    *rehearsals, scored = (set(scan.geometry.angles) for scan in seen)
    assert len(rehearsals) == 3
    assert all(angles < scored < set(beam.angles) for angles in rehearsals)


def test_a_study_ranks_by_each_measure_and_says_what_it_cannot_tell_apart():
    random = np.random.default_rng(0)

    def plain(scan, matrix):
        return lsqr(matrix, recon.sinogram(scan).ravel(), iter_lim=5)[0].reshape(matrix.image_shape)

    def raised(scan, matrix):
        return plain(scan, matrix) + 0.02

    def noisier(scan, matrix):
        return plain(scan, matrix) + random.normal(0, 0.005, matrix.image_shape)

    Path("s.toml").write_text(STUDY.replace("columns = 48", "columns = 72").partition("[[")[0])
    found = recon.compare("s.toml", [raised, noisier, plain], output="out")
    assert found.ranking["rmse"] == ["plain", "noisier", "raised"]
    assert found.ranking["detectability"][-1] == "noisier"
    rows = {row["label"]: row for row in found.table if row["rank_by"] == "detectability"}
    alike = [rows[label]["not_told_apart_from"] for label in ("plain", "raised", "noisier")]
    assert alike == ["raised", "plain", ""]
    assert "cannot be told apart" in found.report.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("draws = 8", "draws = 2", "draws = 8 or more"),
        ("contrast = 0.1", "contrast = 0", "share of the background"),
        ("contrast = 0.1", "contrats = 0.03", "Did you mean 'contrast'"),
        ("contrast = 0.1", "diameter = -3", "greater than 0"),
        ('"detectability"', '"detectibility"', "Did you mean 'detectability'"),
        ('name = "fbp"', 'name = "os.system"', "Unknown method"),
    ],
)
def test_a_slip_is_refused_before_any_work(capsys, old, new, message):
    assert_study_refused(STUDY.replace(old, new), message, capsys)
