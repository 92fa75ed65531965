"""Run the walk-through of docs/spect.md in the current folder, and draw its pictures."""

import csv
import re
import subprocess
from pathlib import Path

from matplotlib.figure import Figure

import recon

DOCS = Path(__file__).parents[1] / "docs"
PANELS = {"map": "attenuation map", "uncorrected": "no correction", "activity": "corrected"}

[commands] = re.findall(r"```sh\n(.*?)```", (DOCS / "spect.md").read_text(), re.DOTALL)
subprocess.run(["sh", "-e", "-c", commands], check=True)
figure = Figure(figsize=(11, 3.1), layout="constrained")
for axis, (name, title) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
    result = recon.read(f"{name}.h5")
    shown = axis.imshow(result.volume[len(result.volume) // 2], cmap="gray")
    axis.set(title=title, xticks=[], yticks=[])
    figure.colorbar(shown, label=result.units)
figure.savefig(DOCS / "spect.png", dpi=100)

subprocess.run(
    ["recon", "study", DOCS.parent / "data/lu177.toml", "-o", "lu177", "--quiet"], check=True
)
figure = Figure(figsize=(6.5, 3.6), layout="constrained")
axis = figure.subplots()
with Path("lu177/metrics.csv").open(encoding="utf-8-sig") as file:
    for row in csv.DictReader(file):
        found = (re.fullmatch(r"recovery_sphere-(\d+)mm", name) for name in row)
        points = sorted((int(one[1]), float(row[one[0]])) for one in found if one)
        axis.plot(
            *zip(*points, strict=True),
            "o-",
            label=f"{row['label']}: total {float(row['total']):.3f}",
        )
axis.set(xlabel="sphere diameter (mm)", ylabel="mean in the sphere, over the truth", ylim=(0, 1))
axis.legend(frameon=False)
figure.savefig(DOCS / "lu177.png", dpi=100)
