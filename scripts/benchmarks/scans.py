"""The scans that the benchmarks share. Their voxels are 1 mm wide."""

import numpy as np

import recon
from phantoms import Phantom, ellipse
from recon.geometry import Geometry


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
