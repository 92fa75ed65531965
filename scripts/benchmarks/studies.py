"""A study of 32 noise draws, report included, against reconstructing one scan of 32 slices."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks.command import wall_time
from scripts.benchmarks.timing import Row

STUDY = """
draws = 32
scan = {{ phantom = "rods", columns = {columns}, views = {views} }}
method = {{ name = "sirt", iterations = 100 }}
"""


def draws() -> Iterator[Row]:
    for columns, views in (256, 192), (512, 384):
        with tempfile.TemporaryDirectory() as folder:
            scan, study = Path(folder, "scan.h5"), Path(folder, "study.toml")
            study.write_text(STUDY.format(columns=columns, views=views))
            size = f"--rows=32 --columns={columns} --views={views}".split()
            _recon("simulate", "rods", "-o", scan, *size)
            run = "run", scan, "-o", Path(folder, "volume.h5"), "--method=sirt"
            _recon(*run, "--iterations=1")  # Compiles.
            plain, whole = _recon(*run, "--iterations=100"), _recon("study", study, "-o", folder)
        work = f"study of 32 draws, 100 SIRT iterations, {columns} columns"
        yield (
            work,
            f"{whole:.1f} s",
            f"`recon run`, 32 slices: {plain:.1f} s",
            f"{whole / plain:.2f} times the cost",
        )


def _recon(*arguments: object) -> float:
    return wall_time("-m", "recon", *map(str, arguments), "--overwrite", repeats=1)
