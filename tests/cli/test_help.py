import re
import shlex
from pathlib import Path

import pytest

from recon.cli import app, main
from recon.cli.brief import BRIEFS


@pytest.fixture
def said(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def output_of(*words):
        assert main(words) == 0
        return capsys.readouterr().out

    return output_of


@pytest.mark.parametrize("command", BRIEFS)
def test_help_is_short_and_the_rest_is_one_step_away(said, command):
    brief, whole = said(command, "--help"), said(command, "--help-all")
    assert len(brief.splitlines()) < 45
    assert f"recon {command} --help-all" in brief
    assert all(f"recon {command} {words}" in brief for words in BRIEFS[command].examples)
    flags = [one.name for one in app[command].assemble_argument_collection()]
    assert all(flag in whole for flag in flags if flag.startswith("--"))
    for name in BRIEFS[command].options:  # With the same words after it.
        flag = rf"\s--{name.replace('_', '-')} +\S+ +\S+"
        assert re.search(flag, brief)[0].split() == re.search(flag, whole)[0].split()


@pytest.mark.parametrize(
    "line", [f"{command} {words}" for command, brief in BRIEFS.items() for words in brief.examples]
)
@pytest.mark.usefixtures("no_figures")
def test_an_example_runs(tmp_path, monkeypatch, line):
    (tmp_path / "data").symlink_to(Path(__file__).parents[2] / "data")
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(line)) == 0
