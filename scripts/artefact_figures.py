"""Draw each fault of docs/artefacts.md on a simulated scan, without and with its cure."""

import logging
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

import recon
from phantoms import Phantom, ellipse
from recon.options import options_of
from scripts.benchmarks.stripes import with_stripes

PICTURES = Path(__file__).parents[1] / "docs/artefacts"
COLUMNS, VIEWS, AXIS, OPEN_BEAM = 200, 240, 101.3, 3e4
BEAM = recon.ParallelBeam(np.arange(VIEWS) * 180 / VIEWS, COLUMNS, pixel_size=1, center=AXIS)
BODY = ellipse(0.01, (3, -2), (84, 70), 20)
HOLES = ellipse(-0.01, (-35, -12), (12, 24), 10), ellipse(-0.01, (12, 42), (8, 8))
WIRES = (
    ellipse(0.012, at, (r, r)) for *at, r in [(42, 10, 9), (25, -40, 3), (-30, 36, 2), (60, -8, 2)]
)
OBJECT = Phantom((BODY, *HOLES, *WIRES))
Case = tuple[str, np.ndarray, dict[str, Any], dict[str, Any]]


def cases() -> Iterator[Case]:
    """A name, line integrals, and the options before and after."""
    exact, random = OBJECT.project(BEAM), np.random.default_rng(0)
    yield "centre", exact, {"center": AXIS + 4}, {}
    yield "tilt", OBJECT.project(replace(BEAM, tilt=2, center_row=127.5), 256), {}, {"tilt": "auto"}
    moved = enumerate(AXIS + random.normal(0, 2, VIEWS))
    views = [OBJECT.project(replace(BEAM.select_views([k]), center=at))[0] for k, at in moved]
    yield "shifts", np.array(views), {}, {"shifts": "auto"}
    turned = OBJECT.project(replace(BEAM, angles=BEAM.angles * 200 / 180))
    yield "arc", turned, {"center": AXIS}, {"angles": "0:200"}
    distances = {"source_distance": 300, "detector_distance": 330}
    fan = recon.FanBeam(-2 * BEAM.angles, COLUMNS, pixel_size=1.1, center=AXIS, **distances)
    facts = {**distances, "pixel_size": 1.1, "angles": "0:360", "center": AXIS}
    yield "sense", OBJECT.project(fan), facts, {**facts, "reverse": True}
    yield "rings", with_stripes(exact[:, 0], "narrow", 1)[:, None], {}, {"remove_rings": True}
    struck = OBJECT.project(BEAM, 3) - 1.5 * (random.random((VIEWS, 3, COLUMNS)) < 3e-4)
    yield "zingers", struck, {}, {"remove_outliers": True}
    solid = Phantom((BODY, *HOLES)).project(BEAM)
    yield "hardening", np.sqrt(1 + 2 * solid) - 1, {}, {"beam_hardening": "auto"}
    cut = {"columns": "40:164"}
    yield "truncation", exact, {**cut, "pad": False}, cut
    few = {"views": "::8", "center": AXIS}
    yield "streaks", exact, few, {**few, "method": "mbir"}


def first_slice(path: Path, options: dict[str, Any]) -> np.ndarray:
    options = {"method": "fbp", "angles": "0:180", "pixel_size": 1, **options}
    reading = {name: options.pop(name) for name in options.keys() & options_of("reading")}
    volume = recon.reconstruct(recon.read_scan(path, flat=OPEN_BEAM, **reading), **options).volume
    return volume[len(volume) // 32]


def main() -> None:
    logging.disable(logging.WARNING)
    PICTURES.mkdir(exist_ok=True)
    for name, rays, *runs in cases():
        figure = Figure(figsize=(4.04, 2))
        figure.subplots_adjust(0, 0, 1, 1, wspace=0.02)
        with tempfile.TemporaryDirectory() as folder:
            with h5py.File(path := Path(folder, "scan.h5"), "w") as file:
                file["exchange/data"] = np.random.default_rng(0).poisson(OPEN_BEAM * np.exp(-rays))
            for axis, options in zip(figure.subplots(1, 2), runs, strict=True):
                axis.imshow(first_slice(path, options), cmap="gray", vmin=-0.001, vmax=0.019)
                axis.set_axis_off()
        figure.savefig(PICTURES / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
