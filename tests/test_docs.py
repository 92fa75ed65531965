"""The commands and examples in the docs run as they are written."""

import os
import re
import shlex
from pathlib import Path

import pytest

from recon.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def examples(language, holding=""):
    return [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, block in enumerate(blocks(page, language))
        if holding in block
    ]


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("block", examples("sh", holding="recon "))
def test_commands(block, request):
    if "$D" in block:
        block = block.replace("$D", shlex.quote(os.fspath(request.getfixturevalue("real_data"))))
    lines = [line for line in block.replace("\\\n", "").splitlines() if line.startswith("recon ")]
    assert lines
    for line in lines:
        assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python(page):
    exec("\n".join(blocks(page, "python")), {})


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
