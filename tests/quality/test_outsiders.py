"""Other people's methods enter a comparison as files or as functions."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.sparse.linalg import lsqr

import recon
from recon.cli import main
from recon.quality.truth import read_truth
from tests.quality.reports import table
from tests.support import lopsided, make_geometry, refused

BEAM = make_geometry("fan", 24, 40)
SCAN = recon.Scan(lopsided(9).project(BEAM), BEAM)
TRUTH = lopsided(9).render(BEAM.grid())


@pytest.fixture
def truth():
    main(["simulate", "rods", "--columns", "32", "--views", "30", "-o", "s.h5"])
    return read_truth(Path("s.h5")).volume


def test_volumes_of_other_programs_are_ranked_and_drawn(truth):
    np.save("a,b.npy", truth + 1e-4)
    tifffile.imwrite("c.tif", (truth[0] - 0.02).astype("f4"))
    entries = ["--methods", "fbp", "--volumes", "near=a,b.npy,<b>far=c.tif"]
    assert main(["compare", "s.h5", *entries, "-o", "out"]) == 0
    rows = table("out")
    assert [(row["label"], row["rank"]) for row in rows] == [
        ("fbp", "2"),
        ("near", "1"),
        ("<b>far", "3"),
    ]
    assert [float(row["rmse"]) for row in rows[1:]] == pytest.approx([1e-4, 0.02], rel=1e-4)
    assert "<b>" not in Path("out/report.html").read_text()
    assert np.allclose(recon.read(Path("out", rows[1]["volume"])).volume, truth + 1e-4)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("v.npy", "must be NAME=FILE"),
        ("a=missing.npy", "missing.npy"),
        ("a=small.npy", "will be (1, 32, 32)"),
        ("a=nan.npy", "NaN"),
        ("a=v.npy,a=v.npy", "a name of its own"),
        ("fbp=v.npy", "Two entries are called fbp"),
    ],
)
def test_a_bad_volume_is_refused_before_any_work(truth, capsys, entry, words):
    for name, values in {"v": truth, "small": truth[:, 1:, 1:], "nan": truth * np.nan}.items():
        np.save(name, values)
    assert main(["compare", "s.h5", "--methods", "fbp", "--volumes", entry, "-o", "out"]) == 2
    assert words in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_volume_on_held_out_views_is_warned_of(caplog):
    found = recon.compare(SCAN, {"given": TRUTH, "two steps": "cgls"}, iterations=2)
    assert found.ranking == {"held_out_error": ["given", "two steps"]}
    assert "flatters it" in caplog.text


def least_squares(scan, matrix, steps=4):
    solved = lsqr(matrix, recon.sinogram(scan).ravel(), atol=0, btol=0, iter_lim=steps)
    return solved[0].reshape(matrix.image_shape)


@pytest.mark.parametrize("judge", [{"reference": TRUTH}, {"hold_out": 5}], ids=["truth", "views"])
def test_scipys_lsqr_scores_as_our_cgls(judge):
    found = recon.compare(SCAN, [least_squares, "cgls"], iterations=4, pad=False, **judge)
    theirs, ours = (row[row["rank_by"]] for row in found.table)
    assert theirs == pytest.approx(ours, rel=1e-3)
    assert found.report is None
    assert list(Path().iterdir()) == []


def test_a_function_cannot_change_what_the_next_is_given():
    def vandal(scan, matrix):
        scan.projections[:][...] = 0
        return np.zeros(matrix.image_shape)

    alone, after = (
        recon.compare(SCAN, methods, reference=TRUTH).table[-1]["rmse"]
        for methods in ([least_squares], [vandal, least_squares])
    )
    assert alone == after


@pytest.mark.parametrize(
    ("result", "words"),
    [(None, "real numbers"), (np.zeros(3), "has shape (3,)"), (TRUTH * np.nan, "NaN")],
)
def test_a_function_with_a_bad_result_fails_alone(result, words):
    found = recon.compare(SCAN, {"bad": lambda scan, matrix: result, "fbp": "fbp"})
    assert found.ranking == {"held_out_error": ["fbp"]}
    assert words in found.table[0]["failure"]


def test_a_functions_own_exception_reaches_its_author():
    with pytest.raises(KeyError, match="mine"):
        recon.compare(SCAN, [lambda scan, matrix: {}["mine"]])


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ([], "no methods"),
        (["fbp", "fbp"], "Two methods are called fbp"),
        ([(least_squares, [1, 2])], "tune=True"),
        ([(least_squares, 3)], "list of values"),
        (["sirtt"], "Did you mean"),
    ],
)
def test_a_slip_in_the_methods(methods, words):
    with refused(words):
        recon.compare(SCAN, methods)


def test_a_sinogram_is_the_line_integrals_that_made_the_counts():
    rays = SCAN.projections[:]
    scan = recon.Scan(900 * np.exp(-rays) + 100, BEAM, flats=1000, darks=100)
    np.testing.assert_allclose(recon.sinogram(scan), rays, atol=1e-5)
