"""Run the walk-through of docs/spect.md in the current folder, and draw its picture."""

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
