"""A user's denoiser as the prior of mbir."""

import numpy as np
import pytest
from scipy import fft
from skimage.restoration import denoise_tv_chambolle

import recon
from tests.support import lopsided, make_cone, make_geometry, refused, relative_error

BEAM, PHANTOM = make_geometry("parallel", 48, 40), lopsided(21)
TRUTH = PHANTOM.render(BEAM.grid())
COUNTS = np.random.default_rng(0).poisson(500 * np.exp(-PHANTOM.project(BEAM, 3)))
SCAN = recon.Scan(COUNTS, BEAM, flats=500)


def total_variation(image, sigma):
    return denoise_tv_chambolle(image, weight=sigma)


def test_scikit_images_total_variation_does_nearly_as_well_as_ours():
    theirs, ours, none = (
        relative_error(recon.reconstruct(SCAN, penalty=penalty).volume[1], TRUTH)
        for penalty in (total_variation, "tv", "none")
    )
    assert theirs < min(1.25 * ours, 0.5 * none)


def test_a_slice_does_not_depend_on_the_others_and_the_volume_names_the_function(tmp_path):
    result = recon.reconstruct(SCAN, penalty=total_variation, iterations=8)
    alone = recon.Scan(COUNTS[:, 2:], BEAM, flats=500)
    again = recon.reconstruct(alone, penalty=total_variation, iterations=8)
    assert relative_error(result.volume[2], again.volume) < 1e-4
    result.save(tmp_path / "v.h5")
    saved = recon.read(tmp_path / "v.h5")
    assert "total_variation" in saved.settings["penalty"]
    with refused("holds only the name"):
        recon.reconstruct(SCAN, **saved.settings)


def test_the_result_lies_where_a_projecting_denoiser_puts_it_and_within_the_bounds():
    def low_pass(image, sigma):
        return fft.idctn(fft.dctn(image)[:12, :12], s=image.shape)

    free = recon.reconstruct(SCAN, penalty=low_pass, lower=-1, upper=1).volume[0]
    assert relative_error(free, low_pass(free, 0)) < 1e-4
    assert relative_error(free, low_pass(TRUTH[0], 0)) < 0.1
    assert recon.reconstruct(SCAN, penalty=low_pass, upper=0.04).volume.max() <= np.float32(0.04)


def test_a_cone_beam_gives_it_the_volume():
    cone, shapes = make_cone(16, 24, rows=8), set()
    counts = np.random.default_rng(0).poisson(500 * np.exp(-lopsided(6).project(cone)))

    def spy(image, sigma):
        shapes.add(image.shape[1:])
        return image

    recon.reconstruct(recon.Scan(counts, cone, flats=500), penalty=spy, iterations=2)
    assert shapes == {(16, 16)}


@pytest.mark.parametrize(
    ("denoiser", "options", "words"),
    [
        (lambda image, sigma: image[1:], {}, "must return the denoised image"),
        (lambda image, sigma: None, {}, "must return the denoised image"),
        (lambda image, sigma: image * np.nan, {}, "NaN or infinity"),
        (total_variation, {"method": "ipa"}, "Use --method mbir"),
        (total_variation, {"stop": "objective"}, "no objective"),
    ],
)
def test_a_denoiser_that_cannot_serve_is_refused(denoiser, options, words):
    with refused(words):
        recon.reconstruct(SCAN, penalty=denoiser, **options)
