"""The scans that the benchmarks share. The simulated ones have voxels 1 mm wide."""

from pathlib import Path
from typing import Any

import numpy as np

import recon
from phantoms import Phantom, ellipse
from recon.geometry import Geometry

# Each one's file, the options that name other files, and the rest.
MEASURED: dict[str, tuple[str, dict[str, str], dict[str, Any]]] = {
    "tooth": ("aps_tooth/tooth.h5", {}, {}),
    "Savu pin": (
        "dls_savu_tiffs/tiffs",
        {"flat": "flat_00001.tiff", "dark": "dark_00001.tiff"},
        {"angles": "-88.2..91.8"},
    ),
    "neutron scan": ("neutron_sarepy/sinogram_360_neutron_image.tif", {}, {"angles": "0..360"}),
    "ECAT scan": (
        "ecat_transmission/phan_trans.mat",
        {"flat": "phan_blank.mat"},
        {"axes": "column,view", "angles": "-15:165", "pixel_size": 3.375},
    ),
    "Helsinki disc": ("htc2022_train/htc2022_ta_full.mat", {}, {}),
}


def measured_scan(folder: Path, name: str, **more: Any) -> recon.Scan:
    file, beside, options = MEASURED[name]
    others = {option: (folder / file).with_name(other) for option, other in beside.items()}
    return recon.read(folder / file, **others, **options, **more)


def phantom_for(columns: int) -> Phantom:
    k = columns / 512
    body = ellipse(0.005 / k, (10 * k, -8 * k), (220 * k, 170 * k), 20)
    return Phantom((body, ellipse(0.004 / k, (90 * k, 60 * k), (50 * k, 30 * k))))


def geometry_for(beam: str, columns: int = 512, views: int = 384) -> Geometry:
    turns, center = np.arange(views) / views, (columns - 1) / 2
    if beam == "parallel":
        return recon.ParallelBeam(180 * turns, columns, pixel_size=1, center=center)
    distances = {"source_distance": 2 * columns, "detector_distance": 3 * columns}
    return recon.FanBeam(360 * turns, columns, pixel_size=1.5, center=center, **distances)


def sinogram_of(geometry: Geometry) -> np.ndarray:
    return phantom_for(geometry.columns).project(geometry, samples=2)[:, 0].astype(np.float32)


def truth_of(geometry: Geometry) -> np.ndarray:
    return phantom_for(geometry.columns).render(geometry.grid())[0]


def exact_scan(geometry: Geometry, rows: int) -> recon.Scan:
    return recon.Scan(sinogram_of(geometry)[:, None].repeat(rows, axis=1), geometry)
