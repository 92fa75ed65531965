"""Scans with known stripes, for the benchmark and the tests of ring removal."""

import numpy as np

import recon
from phantoms import Phantom, ellipse

KINDS = ("wide", "narrow", "dense", "partial", "drifting", "dead")


def grains(columns: int, seed: int, reach: float = 0.44, count: int = 300) -> Phantom:
    """A cylinder of fine grains. Its radius is `reach` of the detector's width."""
    random, radius = np.random.default_rng(seed), reach * columns
    places = (
        0.9 * radius * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    )
    sizes, values = random.uniform(0.004, 0.016, count) * columns, random.uniform(-0.4, 0.8, count)
    shapes = [ellipse(0.5 / radius, (0.016 * columns, -0.01 * columns), (radius, radius))]
    for place, size, value in zip(places, sizes, values, strict=True):
        shapes.append(ellipse(0.5 * value / radius, (place.real, place.imag), (size, size)))
    return Phantom(tuple(shapes))


def with_stripes(clean: np.ndarray, kind: str, seed: int) -> np.ndarray:
    """Their strength follows the thickest ray of this (view, column)."""
    random, (views, columns) = np.random.default_rng(seed), clean.shape
    across, time = np.arange(columns), np.linspace(0, 1, views)[:, None]
    striped, peak = clean.copy(), np.quantile(clean, 0.99)
    if kind == "dense":
        broad = np.convolve(random.normal(size=columns), np.hanning(11) / 2, "same")
        return clean + 0.006 * peak * (random.normal(size=columns) + broad)
    for place in (np.arange(6) + random.uniform(0.15, 0.85, 6)) * columns * 0.8 / 6 + 0.1 * columns:
        width = random.uniform(10, 25) if kind == "wide" else random.uniform(1, 3)
        width = random.uniform(1, 12) if kind in ("partial", "drifting") else width
        shape = np.exp(-(((across - round(place)) / (width / 2)) ** 4))
        shape *= random.choice([-1, 1]) * random.uniform(0.04, 0.12) * peak
        if kind == "dead":
            striped[:, np.abs(across - place) < width / 2] = random.uniform(0, 2) * peak
        elif kind == "partial":
            striped += shape * (np.abs(time - random.random()) < random.uniform(0.2, 0.4))
        elif kind == "drifting":
            striped += shape * (
                0.6 + 0.5 * np.sin(random.uniform(2, 6) * time + random.uniform(0, 6))
            )
        else:
            striped += shape
    return striped


def slice_of(sinogram: np.ndarray, geometry: recon.Geometry, **options: bool) -> np.ndarray:
    """Within the circle that every view sees."""
    scan = recon.Scan(sinogram.astype(np.float32), geometry)
    image = recon.reconstruct(scan, "fbp", filter="hann", pad=True, **options).volume[0]
    across = np.linspace(-1, 1, len(image))
    return image[np.hypot(across, across[:, None]) < 0.9]
