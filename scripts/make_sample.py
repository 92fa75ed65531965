"""Regenerate data/sample.h5: a noisy parallel-beam scan of a small phantom, in Data Exchange."""

from pathlib import Path

import h5py
import numpy as np

from phantoms import Ellipsoid, Phantom, ellipse
from recon import ParallelBeam

PHANTOM = Phantom(
    (
        ellipse(0.05, (0.5, -0.3), (16, 13), 15),
        ellipse(-0.025, (0.5, -0.3), (14.8, 11.8), 15),
        ellipse(0.04, (7, 4), (3.5, 2), -30),
        ellipse(-0.02, (-6, -2), (2.5, 5), 10),
        Ellipsoid(0.01, (1, 6, 0.5), (2, 2, 1.5)),
        *(ellipse(0.05, (-2 + 2.6 * k, -8 + 0.7 * k), (0.9 - 0.2 * k,) * 2) for k in range(4)),
    )
)


def main() -> None:
    geometry = ParallelBeam(np.arange(120) * 1.5, 160, pixel_size=0.25, center=82.3)
    random, rows = np.random.default_rng(1), 16
    beam = 3000 * (1 - 0.3 * np.linspace(-1, 1, 160) ** 2) * np.ones((rows, 1))
    signals = {
        "data": beam * np.exp(-PHANTOM.project(geometry, rows)),
        "data_white": np.tile(beam, (30, 1, 1)),
        "data_dark": np.zeros((2, rows, 160)),
    }
    with h5py.File(Path(__file__).parents[1] / "data/sample.h5", "w") as file:
        file["implements"] = "exchange:measurement"
        for name, signal in signals.items():
            frames = (100 + random.poisson(signal)).astype(np.uint16)
            file.create_dataset(f"exchange/{name}", data=frames, compression="gzip", shuffle=True)
        file["exchange/theta"] = geometry.angles
        file["exchange/theta"].attrs["units"] = "degrees"
        size = file.create_dataset(
            "measurement/instrument/detector/actual_pixel_size_x", data=250.0
        )
        size.attrs["units"] = "um"


if __name__ == "__main__":
    main()
