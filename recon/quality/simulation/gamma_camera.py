"""A simulated SPECT study: bed positions and energy windows, read as a camera's files are."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from phantoms.noise import Detector
from recon.arrays import Array
from recon.camera import Isotope, named_isotope
from recon.errors import InputError
from recon.geometry import Geometry
from recon.io.cameras.acquisition import Window
from recon.io.cameras.beds import Bed, join_beds
from recon.io.cameras.windows import trapezium
from recon.options import Options
from recon.prepare.tissue import collimator_blur
from recon.projector.back_end import Physics
from recon.scan import Origin, Scan

_OVERLAP = 0.2  # Of a bed's rows
_HALF_WIDTH, _SIDE_WIDTH = 0.1, 0.1  # Of the photopeak's energy
# Below, in and above the photopeak: scatter's counts per keV, and the sigma of its spread in mm.
_SCATTER = (1.6, 36.0), (1.0, 30.0), (0.4, 22.0)


def isotope_of(options: Options) -> Isotope:
    return named_isotope(options.isotope or "Tc-99m")


def photopeak_of(options: Options) -> float:
    if (kev := isotope_of(options).kev) is None:
        raise InputError(f"{options.isotope} has no photopeak to simulate. Choose another.")
    return kev


def physics_of(options: Options) -> Physics:
    if options.collimator is None:
        return Physics(blur=options.blur)
    if not isinstance(options.collimator, tuple):
        raise InputError("A simulation needs --collimator DIAMETER,LENGTH[,INTRINSIC_FWHM].")
    return Physics(blur=collimator_blur(options.collimator, photopeak_of(options)))


def record_study(
    signal: Array, geometry: Geometry, detector: Detector, options: Options, draw: int
) -> Scan:
    """`signal` is the mean counts of unscattered photons, before any decay."""
    kev, (views, rows, _), count = photopeak_of(options), signal.shape, options.beds or 1
    height = min(rows, math.ceil(rows / (count - _OVERLAP * (count - 1))))
    limits = kev * (
        1
        + np.array(
            [-_HALF_WIDTH - _SIDE_WIDTH, -_HALF_WIDTH, _HALF_WIDTH, _HALF_WIDTH + _SIDE_WIDTH]
        )
    )
    windows = [
        Window(low, high, high - low)
        for low, high in zip(limits, limits[1:].tolist(), strict=False)
    ]
    share = options.scatter_fraction or 0
    means = [
        ndimage.gaussian_filter(signal, (0, mm / geometry.slice_spacing, mm / geometry.pitch))
        * (density * (window.width or 0) / (2 * _HALF_WIDTH * kev) * share / (1 - share))
        for window, (density, mm) in zip(windows, _SCATTER, strict=True)
    ]
    means[1] += signal

    isotope, beds = isotope_of(options) if options.isotope else None, []
    seconds = np.full(views, options.frame_duration) if options.frame_duration else None
    for number, first in enumerate(np.linspace(0, rows - height, count).round().astype(int)):
        begins = (options.frame_duration or 0) * (number * views + np.arange(views))
        left = (
            isotope.remaining(begins, seconds)
            if isotope and seconds is not None
            else np.ones(views)
        )
        stacked = np.concatenate(
            [mean[:, first : first + height] * left[:, None, None] for mean in means]
        )
        recorded = detector.record(stacked, int(options.seed) + (number << 40), first=draw)[:, 0]
        below, peak, above = np.split(recorded, 3)
        scatter = trapezium([(below, windows[0]), (above, windows[2])], windows[1], geometry.pitch)
        beds.append(Bed(peak, first, seconds, begins, scatter=scatter if share else None))
    counts, background, camera = join_beds(beds, isotope)
    origin = Origin(format="Simulation", photopeak=kev, camera=camera)
    origin = replace(origin, background=background if share else options.background)
    return Scan(counts, geometry, kind="emission", origin=origin)
