"""Draw the pictures of the README, the tutorials and the studies."""

import csv
import os
import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import recon
from scripts.benchmarks.command import wall_time
from scripts.manual import ROOT, TUTORIALS, follow, run_commands

DOCS = ROOT / "docs"


def tooth(real_data: Path) -> None:
    follow(TUTORIALS / "synchrotron.md", real_data)
    for name in ("center.png", "try.png"):
        shutil.copy(name, TUTORIALS)
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    runs = {"recon run --method fbp": ["--method", "fbp"], "recon run": []}
    for axis, (title, words) in zip(figure.subplots(1, 2), runs.items(), strict=True):
        scan = str(real_data / "aps_tooth/tooth.h5")
        seconds = wall_time("-m", "recon", "run", scan, "-o", "v.h5", "--overwrite", *words)
        image = recon.read_volume("v.h5").volume[0, 140:540, 130:530]
        axis.imshow(image, cmap="gray", vmin=-0.0005, vmax=0.009)
        axis.set_title(f"{title}: {seconds:.1f} s")
        axis.set_axis_off()
    figure.savefig(DOCS / "tooth.png", dpi=100)


def chest() -> None:
    follow(TUTORIALS / "spect.md")
    panels = {"map": "attenuation map", "uncorrected": "no correction", "activity": "corrected"}
    figure = Figure(figsize=(11, 3.1), layout="constrained")
    for axis, (name, title) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        result = recon.read_volume(f"{name}.h5")
        shown = axis.imshow(result.volume[len(result.volume) // 2], cmap="gray")
        axis.set(title=title, xticks=[], yticks=[])
        figure.colorbar(shown, label=result.units)
    figure.savefig(TUTORIALS / "spect.png", dpi=100)


def own_method() -> None:
    follow(TUTORIALS / "compare.md")
    for name in ("tuning", "images", "spectra"):
        shutil.copy(f"results/figures/case1-{name}.png", TUTORIALS / f"{name}.png")


def _rows_of_study(name: str) -> list[dict[str, str]]:
    run_commands(f"recon study data/{name}.toml -o {name} --quiet")
    with Path(name, "metrics.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def lu177() -> None:
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axis = figure.subplots()
    for row in _rows_of_study("lu177"):
        found = (re.fullmatch(r"recovery_sphere-(\d+)mm", name) for name in row)
        points = sorted((int(one[1]), float(row[one[0]])) for one in found if one)
        label = f"{row['label']}: total {float(row['total']):.3f}"
        axis.plot(*np.transpose(points), "o-", label=label)
    axis.set(
        xlabel="sphere diameter (mm)", ylabel="mean in the sphere, over the truth", ylim=(0, 1)
    )
    axis.legend(frameon=False)
    figure.savefig(DOCS / "lu177.png", dpi=100)


def shrink(picture: Path) -> None:
    """To the width of a page, and the noisy ones to grey, as they are kept in git."""
    image = Image.open(picture).convert("L" if picture.stem in ("tooth", "center") else "RGB")
    image.thumbnail((1200, 1200))
    image.save(picture, optimize=True)


def main() -> None:
    real_data = Path(os.environ["RECON_TEST_DATA"]).resolve()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("data").symlink_to(ROOT / "data")
        tooth(real_data)
        chest()
        own_method()
        lu177()
    for picture in (*DOCS.glob("*.png"), *TUTORIALS.glob("*.png")):
        shrink(picture)


if __name__ == "__main__":
    main()
