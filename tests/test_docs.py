"""The commands and examples in the docs run as they are written."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest

from recon.cli import main
from scripts.manual import ROOT, TUTORIALS, blocks, follow, run_commands

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LESSONS = sorted(TUTORIALS.glob("*.md"))


def examples(language, holding=""):
    return [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, (_, block) in enumerate(blocks(page, language))
        if holding in block
    ]


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("block", examples("sh", holding="recon "))
def test_commands(block, request):
    run_commands(block, request.getfixturevalue("real_data") if "$D" in block else None)


@pytest.mark.parametrize("page", LESSONS, ids=lambda page: page.stem)
def test_a_tutorial(page, request):
    follow(page, request.getfixturevalue("real_data") if "$D" in page.read_text() else None)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python(page):
    names = {}
    for _, block in blocks(page, "python"):
        if "import torch" not in block or find_spec("torch"):
            exec(block, names)


@pytest.mark.parametrize("block", examples("toml", holding="remove-rings"))
def test_config_files(block):
    Path("c.toml").write_text(block)
    assert main(["run", "data/sample.h5", "-o", "v.h5", "--rows", "0", "--config", "c.toml"]) == 0


@pytest.mark.parametrize("block", examples("toml", holding="[[shape]]"))
def test_phantom_files(block):
    Path("p.toml").write_text(block)
    assert main(["simulate", "p.toml", "-o", "s.h5"]) == 0


@pytest.mark.parametrize("block", examples("toml", holding="[[method]]"))
def test_study_files(block):
    Path("study.toml").write_text(block)
    assert main(["study", "study.toml", "-o", "results"]) == 0
    assert "failed" not in Path("results/metrics.csv").read_text()


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES + LESSONS, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), (name, anchor)
