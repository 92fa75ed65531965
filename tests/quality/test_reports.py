import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imsave

import recon
from recon.cli import main
from recon.quality import contest
from recon.quality.truth import read_truth
from tests.io import samples
from tests.quality.reports import DATA, assert_study_refused, table
from tests.support import relative_error

SCRIPT = "<script>alert(1)</script> $x^$"
STUDY = f"""
title = "{SCRIPT}"
seed = 3
draws = 3

[scan]
phantom = "rods"
kind = ["counts", "emission"]
columns = 40
views = 30

[[method]]
name = "sirt"
label = "=1+1"
iterations = [4, 20]

[[method]]
name = "ipa"
label = "{SCRIPT}"
iterations = 9
penalty-3d = true
"""


def untimed(folder):
    return [{key: value for key, value in row.items() if key != "seconds"} for row in table(folder)]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "s.toml").write_text(STUDY)
    assert main(["study", str(folder / "s.toml"), "-o", str(folder), "--quiet"]) == 0
    return folder


def test_a_study_has_a_row_for_each_case_and_setting_and_names_stay_text(finished):
    rows = table(finished)
    labels = ["'=1+1, iterations 4", "'=1+1, iterations 20", SCRIPT]
    assert [(row["kind"], row["label"]) for row in rows] == [
        (k, n) for k in ("counts", "emission") for n in labels
    ]
    assert [row["status"] for row in rows] == ["ok"] * 5 + ["failed"]
    assert "does not suit emission" in rows[-1]["failure"]
    assert float(rows[0]["rmse"]) > float(rows[1]["rmse"]) > float(rows[1]["rmse_ci95"]) > 0
    assert recon.read(finished / rows[1]["volume"]).volume.shape == (3, 40, 40)
    assert (
        len(list(finished.glob("figures/*.png"))) == len(list(finished.glob("figures/*.pdf"))) == 10
    )
    assert "<script" not in (finished / "report.html").read_text()


@pytest.mark.parametrize("width", [1300, 380])
def test_the_report_loads_alone_in_a_browser(finished, tmp_path, width):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    alone = Path(shutil.copy(finished / "report.html", tmp_path)).as_uri()
    requests, complaints = [], []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda complaint: complaints.append(complaint))
        page.goto(alone)
        assert page.inner_text("h1") == SCRIPT
        assert page.locator("h2").first.inner_text() == "Ranking"
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
            == [True] * 10
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [alone]
    assert complaints == []


@pytest.mark.usefixtures("no_figures")
def test_an_interrupted_study_resumes_and_a_seed_gives_one_table(finished, monkeypatch):
    Path("s.toml").write_text(STUDY)
    run_trial, started = contest.run_trial, []

    def interrupted_once(subject, label, settings):
        started.append(label)
        if len(started) == 3:
            raise KeyboardInterrupt
        return run_trial(subject, label, settings)

    monkeypatch.setattr(contest, "run_trial", interrupted_once)
    command = ["study", "s.toml", "-o", "out"]
    assert main(command) == 1
    assert not Path("out/report.html").exists()
    assert main([*command, "--threads", "1"]) == 0
    assert len(started) == 6 + 1
    assert untimed("out") == untimed(finished)

    assert main(command) == 2
    Path("s.toml").write_text(STUDY.replace("seed = 3", "seed = 4"))
    assert main([*command, "--resume"]) == 0
    assert table("out")[0]["rmse"] != table(finished)[0]["rmse"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("draws", "drawz", "Did you mean 'draws'"),
        ("columns", "colums", "Did you mean 'columns'"),
        ("iterations = 9", "iteratons = 9", "Did you mean 'iterations'"),
        ("[[method]]", "[[metod]]", "Did you mean 'method'"),
        ('"rods"', '"rod"', "Did you mean 'rods'"),
        ('"sirt"', '"sirtt"', "Did you mean 'sirt'"),
        ("penalty-3d = true", 'filter = "hann"', "ipa does not take --filter"),
        ("[4, 20]", "[4, 0]", "--iterations must be"),
        ("[4, 20]", "[4, 4]", "repeats"),
        ("seed = 3", 'rank-by = "rsme"', "Did you mean 'rmse'"),
        ("penalty-3d = true", "region-bounds = { wal = [0, 1] }", "Unknown region"),
    ],
)
def test_a_slip_in_a_study_is_refused_before_any_work(capsys, old, new, message):
    assert_study_refused(STUDY.replace(old, new), message, capsys)


@pytest.mark.usefixtures("no_figures")
def test_the_truncated_study_has_the_known_ordering():
    assert main(["study", str(DATA / "truncated-transmission.toml"), "-o", "out", "--quiet"]) == 0
    error = {row["label"]: float(row["rmse_body"]) for row in table("out")}
    best_first = [
        "penalised IPA, outline and wall",
        "penalised IPA, outline",
        "wrong outline, support-margin 1cm",
        "IPA, outline, no penalty, iterations 10",
        "FBP, padded and smoothed",
        "penalised IPA, box",
        "wrong outline, support-margin -1cm",
        "FBP, Hann",
        "IPA, outline, no penalty, iterations 200",
        "ML, converged",
    ]
    assert sorted(best_first, key=error.get) == best_first
    assert error["penalised ML"] == pytest.approx(error["penalised IPA, box"], rel=0.02)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(
    ("name", "winners"), [("low-dose", {"ipa", "tv"}), ("sparse-views", {"tv", "ipa"})]
)
def test_the_other_shipped_studies_run(name, winners):
    Path("s.toml").write_text(
        (DATA / f"{name}.toml").read_text().replace("[scan]", "[scan]\ncolumns = 48")
    )
    assert main(["study", "s.toml", "-o", "out", "--quiet"]) == 0
    rows = table("out")
    assert {row["status"] for row in rows} == {"ok"}
    assert next(row["method"] for row in rows if row["rank"] == "1") in winners


@pytest.mark.usefixtures("no_figures")
def test_compare_scores_what_run_gives_and_finds_the_best_iteration():
    main(
        ["simulate", "spheres", "--columns", "32", "--counts", "300", "--rows", "35", "-o", "s.h5"]
    )
    options = ["--iterations", "30", "--filter", "hann"]
    assert main(["compare", "s.h5", "--methods", "fbp,cgls", "-o", "out", *options]) == 0
    (fbp, cgls), scan, truth = table("out"), recon.read("s.h5"), read_truth(Path("s.h5")).volume

    def rmse(method, **settings):
        return np.sqrt(np.mean((recon.reconstruct(scan, method, **settings).volume - truth) ** 2))

    assert float(fbp["rmse"]) == pytest.approx(rmse("fbp", filter="hann"), rel=1e-5)
    assert float(cgls["rmse"]) == pytest.approx(rmse("cgls", iterations=30), rel=1e-5)
    assert int(cgls["best_iteration"]) == 1 + np.argmin(
        [rmse("cgls", iterations=k) for k in range(1, 12)]
    )
    assert (fbp["rank"], cgls["rank"]) == ("1", "2")
    assert main(["compare", "s.h5", "--methods", "cgls", "-o", "other", *options]) == 2


def test_a_measured_scan_is_judged_on_views_that_no_method_saw():
    path, _ = samples.WRITERS["nxtomo_with_a_fading_beam"](Path())
    options = ["--center", "14.25", "--hold-out", "6", "--iterations", "8"]
    assert main(["compare", str(path), "--methods", "fbp,cgls", "-o", "out", *options]) == 0
    unseen = np.arange(36) % 6 == 3
    scan = recon.Scan(samples.LINE_INTEGRALS[~unseen], samples.GEOMETRY.select_views(~unseen))
    volume = recon.reconstruct(scan, "cgls", iterations=8).volume
    wanted = relative_error(
        recon.system_matrix(samples.GEOMETRY).forward(volume)[unseen],
        samples.LINE_INTEGRALS[unseen],
    )
    assert float(table("out")[1]["held_out_error"]) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.usefixtures("no_figures")
def test_a_reference_and_a_segmentation():
    scan = [str(samples.WRITERS["exchange"](Path())[0]), "--rows", "2"]
    assert main(["run", *scan, "-o", "r.h5", "--method", "fbp", "--size", "26"]) == 0
    imsave("mask.png", recon.read("r.h5").volume[0] > 0.18, cmap="gray")
    judges = ["--reference", "r.h5", "--segmentation", "mask.png"]
    assert (
        main(["compare", *scan, "--methods", "fbp,sirt", "--iterations", "2", "-o", "out", *judges])
        == 0
    )
    fbp, sirt = table("out")
    assert float(fbp["rmse"]) == 0 < float(sirt["rmse"])
    assert float(fbp["mcc"]) > max(0.9, float(sirt["mcc"]))


def test_the_demo_ranks_tuned_methods_and_keeps_an_earlier_tour():
    assert main(["demo"]) == 0
    rows = {row["method"]: row for row in table("demo-output")}
    assert [rows[name]["rank"] for name in ("mbir", "ipa")] == ["1", "2"]
    assert {row["tuned_at_edge"] for row in rows.values()} == {"False"}
    assert rows["fbp"]["tuned"] != "filter ramp"
    assert Path("demo-output/figures/case1-tuning.png").exists()
    assert main(["demo"]) == 2
