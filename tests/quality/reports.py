"""What the tests of contests share."""

import csv
from pathlib import Path

DATA = Path(__file__).parents[2] / "data"


def table(folder):
    with Path(folder, "metrics.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
