"""Score data/limited-angle.toml on the discs of the Helsinki Tomography Challenge 2022."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from skimage.filters import threshold_otsu

import recon
from recon.cli import main as run_recon
from recon.io.images import read_image
from recon.quality.metrics.image import matthews

CONFIG = Path(__file__).parents[1] / "data/limited-angle.toml"
DISCS = ("ta", "tb", "tc", "td")
CIL = {90: 0.961, 60: 0.933, 30: 0.868}  # The means that CIL's entry publishes
VIEWS_PER_DEGREE = 2


def score(folder: Path, disc: str, start: int, arc: int, *options: str) -> float:
    """The Matthews correlation with the organisers' segmentation, after Otsu's threshold."""
    views = f"{VIEWS_PER_DEGREE * start}:{VIEWS_PER_DEGREE * (start + arc) + 1}"
    with tempfile.TemporaryDirectory() as scratch:
        scan, output = folder / f"htc2022_{disc}_full.mat", Path(scratch, "volume.h5")
        words = "run", scan, "--views", views, "--config", CONFIG, "-o", output, "--quiet"
        if status := run_recon([*map(str, words), *options]):
            raise SystemExit(status)
        image = recon.read(output).volume[0]
    reference = read_image(folder / f"htc2022_{disc}_full_recon_fbp_seg.png", "reference").values
    return matthews(image > threshold_otsu(image), reference > 0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of doi:10.5281/zenodo.6984868, unpacked")
    parser.add_argument("--start", type=int, default=0, help="the first angle, in degrees")
    arguments = parser.parse_args()
    print(f"| arc | {' | '.join(DISCS)} | mean | CIL's mean |\n{'|---' * (len(DISCS) + 3)}|")
    for arc, theirs in CIL.items():
        scores = [score(arguments.folder, disc, arguments.start, arc) for disc in DISCS]
        cells = [f"{value:.3f}" for value in (*scores, np.mean(scores))]
        cells.append("" if arguments.start else f"{theirs}")
        print(f"| {arc} degrees | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
