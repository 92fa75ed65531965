"""What the tests of contests share."""

import csv
from pathlib import Path

from recon.cli import main

DATA = Path(__file__).parents[2] / "data"


def table(folder):
    with Path(folder, "metrics.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_study_refused(text, message, capsys):
    Path("s.toml").write_text(text)
    assert main(["study", "s.toml", "-o", "out"]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
