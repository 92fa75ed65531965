"""Every measure of finished volumes, which are (draw, z, y, x)."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.compute.threads import thread_map
from recon.quality.metrics import image as metrics
from recon.quality.metrics.ensemble import Estimate, bias_and_variance, jackknifed, mean_of
from recon.quality.metrics.observer import by_presence, channel_outputs, detectability
from recon.quality.metrics.spectra import EdgeProfile, largest_square, noise_power_spectrum
from recon.quality.subject import Subject
from recon.quality.truth import Truth

Scores = dict[str, Estimate]


def score_images(subject: Subject, volumes: Array, only: str | None = None) -> Scores:
    """With `only`, measures that do not lead to that one may be left out."""
    truth, wanted = subject.truth, subject.segmentation
    measures: list[Callable[[Array], dict[str, float]]] = []
    if truth is not None:
        if only in (None, "rmse", "psnr", "ssim"):
            measures.append(partial(metrics.fidelity, truth=truth.volume))
        if only is None or "_" in only:
            measures.append(partial(metrics.regional, truth=truth))
        if only is None:
            measures.append(partial(_resolution, truth))
        wanted = metrics.segment(truth.volume) if wanted is None else wanted
    if wanted is not None and only in (None, "mcc"):
        measures.append(lambda volume: {"mcc": metrics.matthews(metrics.segment(volume), wanted)})

    by_name = defaultdict(list)
    for found in thread_map(lambda volume: [one(volume) for one in measures], list(volumes)):
        for name, value in (pair for scores in found for pair in scores.items()):
            by_name[name].append(value)
    # A metric that some draws lack would be a mean of the lucky ones.
    scores = {
        name: mean_of(values) for name, values in by_name.items() if len(values) == len(volumes)
    }
    return scores if truth is None or only else scores | bias_and_variance(volumes, truth.volume)


def _resolution(truth: Truth, volume: Array) -> dict[str, float]:
    width = truth.edge and metrics.edge_resolution(_middle(volume), truth.grid, truth.edge)
    return {"resolution": width} if width else {}


def _middle(volumes: Array) -> Array:
    return volumes[..., volumes.shape[-3] // 2, :, :]


def score_lesions(subject: Subject, pair: list[Array]) -> Scores:
    """From the volumes of its scans `with_lesions`."""
    truth, lesions = subject.truth, subject.lesions
    assert truth is not None
    assert lesions is not None
    place = truth.grid, lesions.places, lesions.diameter
    outputs = [channel_outputs(_middle(volumes), *place) for volumes in pair]
    found = detectability(*by_presence(outputs, lesions.in_first(subject.draws)))
    return {} if found is None else {"detectability": found}


def score_spectra(truth: Truth, volumes: Array) -> tuple[Scores, dict[str, list[Any]]]:
    """And the curves "nps" and "ttf", each as frequencies and values, where the phantom allows."""
    images, scores, curves = _middle(volumes), dict[str, Estimate | None](), {}
    uniform = truth.regions.get("background")
    if uniform is not None and (square := largest_square(_middle(uniform))):
        errors = (images - _middle(truth.volume))[:, *square]

        def mean_frequency(kept: Array) -> float | None:
            frequencies, power = noise_power_spectrum(errors[kept], truth.grid.voxel_size)
            return float(np.average(frequencies, weights=power)) if power.any() else None

        curves["nps"] = np.array(noise_power_spectrum(errors, truth.grid.voxel_size)).tolist()
        scores["noise_frequency"] = jackknifed(mean_frequency, len(images))
    if truth.edge and (edge := EdgeProfile(truth.grid, truth.edge)).is_resolved:
        if (transfer := edge.transfer(images.mean(axis=0))) is not None:
            curves["ttf"] = [edge.frequencies.tolist(), transfer.tolist()]
        total = images.sum(axis=0, dtype=float)
        scores["ttf50"] = jackknifed(
            lambda kept: edge.half_frequency(total - images[~kept].sum(axis=0)), len(images)
        )
        scores["edge_contrast"] = Estimate(edge.contrast(_middle(truth.volume)))
    return {name: score for name, score in scores.items() if score is not None}, curves
