import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from skimage.data import shepp_logan_phantom

import phantoms
from phantoms import Cylinder, Ellipsoid, Phantom
from phantoms.voxels import VoxelPhantom
from recon import Grid, ParallelBeam
from tests.support import correlation

lengths = st.floats(0.5, 5)
places = st.floats(-2, 2)


@given(
    st.sampled_from([Ellipsoid, Cylinder]),
    st.tuples(places, places, places),
    st.tuples(lengths, lengths, lengths),
    st.floats(-180, 180),
    st.floats(0, 7),
    places,
)
def test_a_chord_is_the_length_of_the_line_inside_the_shape(kind, center, axes, angle, normal, t):
    shape, along = kind(1, center, axes, angle), np.linspace(-9, 9, 180001)
    cos, sin = np.cos(normal), np.sin(normal)
    walked = shape.contains(t * cos - along * sin, t * sin + along * cos, 0.3).sum() * 1e-4
    assert shape.chords(cos, sin, t, 0.3) == pytest.approx(walked, abs=3e-4)


def test_every_view_of_an_ellipsoid_holds_its_volume():
    phantom = Phantom((Ellipsoid(2, (1, -2, 0.5), (3, 5, 4), 25, activity=7),))
    geometry = ParallelBeam([0, 50, 200], 80, pixel_size=0.25)
    volume = 4 / 3 * np.pi * 60
    for activity, amount in (False, 2), (True, 7):
        totals = phantom.project(geometry, 41, activity=activity).sum(axis=(1, 2)) * 0.25**2
        np.testing.assert_allclose(totals, amount * volume, rtol=2e-3)
    assert phantom.render(geometry.grid(), 41).sum() * 0.25**3 == pytest.approx(
        2 * volume, rel=2e-3
    )


def test_shepp_logan_is_scikit_images():
    ours, theirs = (
        phantoms.named("shepp-logan-modified").render(Grid(400, 0.5))[0],
        shepp_logan_phantom(),
    )
    assert correlation(gaussian_filter(ours, 3), gaussian_filter(theirs, 3)) > 0.99
    assert correlation(ours, theirs) > correlation(ours[:, ::-1], theirs)
    assert np.median(np.abs(ours / 0.04 - theirs)[theirs > 0.05]) < 0.005


@pytest.mark.parametrize("name", phantoms.GALLERY)
def test_a_gallery_phantom_is_never_negative_and_its_regions_are_uniform(name):
    phantom = phantoms.named(name)
    grid = Grid(128, phantom.radius / 60)
    for activity in False, True:
        image = phantom.render(grid, activity=activity)
        assert image.min() == 0 < image.max()
        masks = {region.name: region.mask(grid) for region in phantom.regions}
        assert np.ptp(image[masks["background"]]) < 1e-12 < image[masks["background"]].min()
        if edge := phantom.edge:
            past = np.hypot(grid.x - edge.center[0], grid.y[:, None] - edge.center[1]) - edge.radius
            for side in past, -past:
                assert np.ptp(image[0, (side > grid.voxel_size) & (side < edge.clearance)]) < 1e-12


def test_a_foam_follows_its_seed():
    assert phantoms.named("foam", 3) == phantoms.named("foam", 3) != phantoms.named("foam", 4)


def test_an_image_keeps_its_place_on_another_grid():
    image = np.arange(12.0).reshape(1, 3, 4)
    found = VoxelPhantom(image, 2.0, 2.0).render(Grid(8, 1.0), rows=2)
    np.testing.assert_array_equal(found[1, 1:7], np.kron(image[0], np.ones((2, 2))))
    assert not found[:, [0, 7]].any()
