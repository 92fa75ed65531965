"""The named phantoms. Attenuation is in 1/mm, and activity is relative."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from phantoms.phantom import Edge, Phantom, Region
from phantoms.shapes import Cylinder, Ellipsoid, ellipse

_WATER = 0.015  # At 140 keV
_CT_WATER = 0.02  # At about 65 keV

# Original value, modified value, centre, semi-axes and angle, in a unit of half the field.
_SHEPP_LOGAN = (
    (2.0, 1.0, (0, 0, 0), (0.69, 0.92, 0.81), 0),
    (-0.98, -0.8, (0, -0.0184, 0), (0.6624, 0.874, 0.78), 0),
    (-0.02, -0.2, (0.22, 0, 0), (0.11, 0.31, 0.22), -18),
    (-0.02, -0.2, (-0.22, 0, 0), (0.16, 0.41, 0.28), 18),
    (0.01, 0.1, (0, 0.35, -0.15), (0.21, 0.25, 0.41), 0),
    (0.01, 0.1, (0, 0.1, 0.25), (0.046, 0.046, 0.05), 0),
    (0.01, 0.1, (0, -0.1, 0.25), (0.046, 0.046, 0.05), 0),
    (0.01, 0.1, (-0.08, -0.605, 0), (0.046, 0.023, 0.05), 0),
    (0.01, 0.1, (0, -0.605, 0), (0.023, 0.023, 0.02), 0),
    (0.01, 0.1, (0.06, -0.605, 0), (0.023, 0.046, 0.02), 0),
)


def _disc(x: float, y: float, radius: float, value: float = 0, activity: float = 0) -> Cylinder:
    return ellipse(value, (x, y), (radius, radius), activity=activity)


def _scaled(shape: Ellipsoid, factor: float) -> Ellipsoid:
    a, b, c = (factor * length for length in shape.semi_axes)
    return replace(shape, semi_axes=(a, b, c))


def _insert(name: str, shape: Ellipsoid) -> Region:
    return Region(name, shape, background="background", fill=0.5)


def _polar(radius: float, degrees: float) -> tuple[float, float]:
    return radius * math.cos(math.radians(degrees)), radius * math.sin(math.radians(degrees))


def shepp_logan(modified: bool, solid: bool = False) -> Phantom:
    shapes: list[Ellipsoid] = []
    for original, changed, (x, y, z), (a, b, c), angle in _SHEPP_LOGAN:
        level = changed if modified else original
        value = level * _CT_WATER * (2 if modified else 1)
        shape = Ellipsoid(
            value, (100 * x, 100 * y, 100 * z), (100 * a, 100 * b, 100 * c), angle, level
        )
        shapes.append(
            shape if solid else ellipse(value, shape.center[:2], shape.semi_axes[:2], angle, level)
        )
    plain = replace(shapes[5], center=(36, -42, 0), semi_axes=(9, 9, 9 if solid else math.inf))
    regions = (
        Region("background", plain),
        Region("brain", shapes[1]),
        _insert("ventricle", _scaled(shapes[3], 0.7)),
        _insert("upper-mass", _scaled(shapes[4], 0.6)),
    )
    return Phantom(tuple(shapes), regions)


def thorax(solid: bool = False) -> Phantom:
    body = ellipse(_WATER, (0, 0), (170, 120), activity=1)
    lungs: list[Ellipsoid] = [ellipse(-0.011, (x, 10), (45, 70), activity=-0.6) for x in (80, -80)]
    bones = [_disc(0, -80, 20, 0.010), ellipse(0.010, (0, 100), (15, 8))]
    regions = [
        Region("background", _disc(0, -25, 22)),
        Region("body", body, fill=0.51),
        Region("wall", body, without=(_disc(0, 0, 135),)),
        _insert("spine", _scaled(bones[0], 0.75)),
    ]
    heart = []
    if solid:
        lungs = [Ellipsoid(-0.011, lung.center, (45, 70, 100), activity=-0.6) for lung in lungs]
        outer = Ellipsoid(0, (5, 50, 0), (33, 33, 42), activity=9)
        heart = [outer, Ellipsoid(0, outer.center, (22, 22, 31), activity=-9)]
        regions.append(replace(_insert("heart-wall", outer), without=(heart[1],)))
    regions.append(_insert("lung", _scaled(lungs[0], 0.7)))
    return Phantom((body, *lungs, *bones, *heart), tuple(regions), Edge((0, -80), 20, 16))


def rods() -> Phantom:
    """Hot rods, which are also denser, face cold ones, which are air."""
    shapes, regions = [_disc(0, 0, 100, _WATER, 1)], [Region("background", _disc(0, 0, 30))]
    for place, diameter in enumerate((32, 22, 16, 11, 8)):
        for name, turn, value, activity in ("hot", 0, _WATER / 2, 3), ("cold", 180, -_WATER, -1):
            shapes.append(_disc(*_polar(62, turn + 10 + 37 * place), diameter / 2, value, activity))
            regions.append(_insert(f"{name}-{diameter}mm", shapes[-1]))
    return Phantom(tuple(shapes), tuple(regions), Edge(_polar(62, 10), 16, 11))


def spheres() -> Phantom:
    shapes: list[Ellipsoid] = [Cylinder(_WATER, (0, 0, 0), (110, 95, 40), activity=1)]
    regions = [Region("background", Cylinder(0, (0, 0, 0), (25, 25, 25)))]
    for place, diameter in enumerate((37, 28, 22, 17, 13, 10)):
        radius = diameter / 2
        shapes.append(
            Ellipsoid(_WATER / 3, (*_polar(57, 60 * place), 0), (radius,) * 3, activity=3)
        )
        regions.append(_insert(f"sphere-{diameter}mm", shapes[-1]))
    return Phantom(tuple(shapes), tuple(regions), Edge((57, 0), 18.5, 14))


def low_contrast() -> Phantom:
    shapes = [_disc(0, 0, 100, _CT_WATER, 1), _disc(0, -55, 20, _CT_WATER / 2, 2)]
    regions = [Region("background", _disc(0, 5, 25))]
    for place, percent in enumerate((1, 2, 4, 8, -4)):
        share = percent / 100
        shapes.append(_disc(*_polar(62, -10 + 50 * place), 12, _CT_WATER * share, share))
        regions.append(
            _insert(f"{'minus' if percent < 0 else 'plus'}-{abs(percent)}pc", shapes[-1])
        )
    return Phantom(tuple(shapes), tuple(regions), Edge((0, -55), 20, 16))


def foam(seed: int = 0, solid: bool = False) -> Phantom:
    """A cylinder of 20 mm with pores that never touch, largest first, around a solid core."""
    random, core = np.random.default_rng(seed), 1.5
    pores = np.empty((0, 4))
    for radius in np.geomspace(1.8, 0.25, 2500 if solid else 700):
        x, y, z = random.uniform(-10, 10, 3) * (1, 1, 0.25 * solid)
        gaps = np.linalg.norm(pores[:, :3] - (x, y, z), axis=1) - pores[:, 3]
        if core + radius < math.hypot(x, y) < 9.7 - radius and (gaps > radius + 0.15).all():
            pores = np.vstack([pores, (x, y, z, radius)])
    holes = [
        Ellipsoid(-0.1, (x, y, z), (r, r, r), activity=-1) if solid else _disc(x, y, r, -0.1, -1)
        for x, y, z, r in pores.tolist()
    ]
    regions = Region("background", _disc(0, 0, 0.8 * core)), _insert("largest-pore", holes[0])
    return Phantom((_disc(0, 0, 10, 0.1, 1), *holes), regions)


# Each takes a seed, which only the foams use.
GALLERY: dict[str, Callable[[int], Phantom]] = {
    "shepp-logan": lambda _: shepp_logan(modified=False),
    "shepp-logan-modified": lambda _: shepp_logan(modified=True),
    "shepp-logan-3d": lambda _: shepp_logan(modified=True, solid=True),
    "thorax": lambda _: thorax(),
    "thorax-3d": lambda _: thorax(solid=True),
    "rods": lambda _: rods(),
    "spheres": lambda _: spheres(),
    "low-contrast": lambda _: low_contrast(),
    "foam": foam,
    "foam-3d": partial(foam, solid=True),
}
