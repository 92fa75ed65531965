"""Measures of image quality. docs/studies.md defines each."""

import math

import numpy as np
from scipy import optimize, special
from skimage.filters import threshold_otsu
from skimage.metrics import mean_squared_error, peak_signal_noise_ratio, structural_similarity

from phantoms import Edge
from recon.arrays import Array, robust_deviation
from recon.geometry import Grid
from recon.quality.truth import Truth
from recon.units import FWHM_PER_SIGMA

_SSIM_WINDOW = 7


def fidelity(volume: Array, truth: Array) -> dict[str, float]:
    """On the truth's range of values, which is the same for every method."""
    scores = {"rmse": math.sqrt(mean_squared_error(truth, volume))}
    span = float(np.ptp(truth))
    if span > 0 and scores["rmse"] > 0:
        scores["psnr"] = peak_signal_noise_ratio(truth, volume, data_range=span)
    if span > 0 and min(truth.shape[1:]) >= _SSIM_WINDOW:
        # Scaled, because in float32 the fourth powers of small values underflow.
        pairs = zip(truth / span, volume / span, strict=True)
        scores["ssim"] = float(
            np.mean([structural_similarity(t, v, data_range=1) for t, v in pairs])
        )
    return scores


def regional(volume: Array, truth: Truth) -> dict[str, float]:
    scores, means, true_means, spreads = {}, {}, {}, {}
    for name, mask in truth.regions.items():
        found, wanted = volume[mask].astype(float), truth.volume[mask].astype(float)
        means[name], true_means[name], spreads[name] = (
            found.mean(),
            wanted.mean(),
            (found - wanted).std(),
        )
        scores[f"bias_{name}"] = means[name] - true_means[name]
        scores[f"rmse_{name}"] = math.sqrt(np.mean((found - wanted) ** 2))
    if truth.attenuation is not None:  # An attenuated emission scan, for dosimetry
        scores["total"] = float(volume.sum(dtype=float) / truth.volume.sum(dtype=float))
        hot = (name for name in truth.backgrounds if true_means.get(name))
        scores |= {f"recovery_{name}": means[name] / true_means[name] for name in hot}
    if "background" in spreads:
        scores["noise"] = spreads["background"]
    for name, other in truth.backgrounds.items():
        if name not in means or other not in means:
            continue
        contrast, true_contrast = means[name] - means[other], true_means[name] - true_means[other]
        if (
            abs(true_contrast) > 1e-6 * abs(true_means[other])
            and means[other]
            and true_means[other]
        ):
            scores[f"crc_{name}"] = (contrast / means[other]) / (true_contrast / true_means[other])
            if spreads[other] > 0:
                scores[f"cnr_{name}"] = abs(contrast) / spreads[other]
    return scores


def edge_resolution(image: Array, grid: Grid, edge: Edge) -> float | None:
    """The FWHM of the Gaussian blur that best explains a circular edge, if an edge is seen."""
    past = np.hypot(grid.x - edge.center[0], grid.y[:, None] - edge.center[1]) - edge.radius
    near = np.abs(past) <= edge.clearance
    if edge.clearance < 1.5 * grid.voxel_size or near.sum() < 12:
        return None
    past, values = past[near], image[near].astype(float)
    values -= values.mean()

    def misfit(shape: Array) -> Array:
        """Levels are linear in the model, so they are solved for and not searched."""
        step = special.erf(
            (past - shape[0] * edge.clearance) / (math.sqrt(2) * shape[1] * edge.clearance)
        )
        step -= step.mean()
        return (values - step * (step @ values) / (step @ step + 1e-30)) / (values.std() or 1)

    fit = optimize.least_squares(misfit, [0, 0.2], bounds=([-0.5, 0.002], [0.5, 2]))
    explained = 1 - 2 * fit.cost / len(values)
    if not values.any() or explained < 0.05 or fit.x[1] > 1.9:
        return None
    return float(FWHM_PER_SIGMA * fit.x[1] * edge.clearance)


def segment(volume: Array) -> Array:
    """Otsu's threshold, once negative values are set to 0."""
    positive = volume.clip(0).ravel()
    # The threshold is the middle of the lower class's last bin, all of which belongs below.
    return (positive > threshold_otsu(positive) + np.ptp(positive) / 512).reshape(volume.shape)


def matthews(found: Array, wanted: Array) -> float:
    (tn, fn), (fp, tp) = (
        np.bincount((2 * found + wanted).ravel(), minlength=4).reshape(2, 2).tolist()
    )
    scale = math.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))
    return (tp * tn - fp * fn) / scale if scale else 0.0


def roughness(volume: Array) -> float:
    """Stands in for noise where no uniform region is known: the spread between neighbours."""
    body = segment(volume)
    steps = np.diff(volume, axis=2)[body[..., 1:] & body[..., :-1]]
    return robust_deviation(steps) / math.sqrt(2)
