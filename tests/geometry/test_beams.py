from dataclasses import replace

import numpy as np
import pytest

import recon
from phantoms import Ellipsoid, Phantom
from tests.support import lopsided, make_cone, make_geometry, needs_astra, refused, relative_error

BALL = Ellipsoid(1.0, (3, -2, 1.5), (5, 5, 5))


def test_geometries_are_equal_when_their_types_and_fields_are():
    fan = make_geometry("fan", 16)
    twin = replace(fan, angles=list(fan.angles))
    assert (fan, hash(fan)) == (twin, hash(twin))
    others = [
        fan.select_views(slice(1, None)),
        replace(fan, center=None),
        replace(fan, curved=True),
    ]
    others += [recon.ConeBeam(**vars(fan), rows=1), make_geometry("parallel", 16), "fan"]
    assert all(fan != other for other in others)
    assert isinstance(fan, recon.Geometry)


@pytest.mark.parametrize(
    "geometry",
    [
        make_geometry("parallel", 20, 7, center=8.2),
        make_geometry("fan", 30, 7, center=13.2),
        make_cone(
            20, 7, rows=13, center=8.7, center_row=4.2, tilt=3.0, axis_offset=1.5, pixel_height=2
        ),
    ],
    ids=lambda geometry: geometry.name,
)
def test_the_vectors_cast_a_balls_true_shadow(geometry):
    rows = getattr(geometry, "rows", 1)
    source, middle, across, down = geometry.vectors().reshape(-1, 4, 1, 1, 3).swapaxes(0, 1)
    row, column = (np.arange(n) - (n - 1) / 2 for n in (rows, geometry.columns))
    pixels = middle + column[:, None] * across + row[:, None, None] * down
    ways = source if geometry.name == "parallel" else pixels - source
    misses = np.linalg.norm(np.cross(pixels - BALL.center, ways), axis=-1) / np.linalg.norm(
        ways, axis=-1
    )
    chords = 2 * np.sqrt(np.maximum(25 - misses**2, 0))
    assert chords.max() > 9
    np.testing.assert_allclose(chords, Phantom((BALL,)).project(geometry, samples=1), atol=1e-6)


@needs_astra
def test_the_vectors_are_astras():
    import astra

    cone = make_cone(20, 7, rows=13)
    behind = cone.detector_distance - cone.source_distance
    theirs = astra.create_proj_geom(
        "cone", 1.5, 1.5, 13, 20, np.radians(cone.angles), cone.source_distance, behind
    )
    np.testing.assert_allclose(cone.vectors(), astra.geom_2vec(theirs)["Vectors"], atol=1e-9)


@pytest.mark.parametrize("method", ["fbp", "sirt", "mbir"])
def test_the_smallest_pixels_give_the_right_volume_and_smaller_are_refused(method):
    beam = make_geometry("parallel", 28, 36)
    rays = lopsided(12).project(beam)
    tiny, usual = (
        size * recon.reconstruct(recon.Scan(rays, replace(beam, pixel_size=size)), method).volume
        for size in (1e-15, 1.0)
    )
    assert relative_error(tiny, usual) < 1e-5
    for name in "pixel_size", "pixel_height":
        with refused("too small to compute with"):
            replace(beam, **{name: 1e-20})
