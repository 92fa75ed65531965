"""A SPECT scan's blur and attenuation map, on the volume's grid and at the photopeak's energy."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.camera import isotope_in
from recon.errors import InputError, MissingFact, check_positive
from recon.geometry import Grid
from recon.io.cameras.interfile import collimator_of
from recon.io.cameras.interfile_header import Header
from recon.io.images import read_image
from recon.io.placing import has_a_patient, mean_on_voxels
from recon.notes import describe_unused
from recon.options import Options
from recon.options.kinds import is_word
from recon.pipeline.planning.outlines import body_outline
from recon.prepare.tissue import change_energy, collimator_blur, water
from recon.projector.back_end import Physics
from recon.scan import Scan
from recon.units import parse_attenuation

_TECHNETIUM_KEV = 140.5
# Tissue is far below this. Maps in 1/cm or Hounsfield units are not.
_IMPLAUSIBLE = 0.06


def check_physics(scan: Scan, options: Options) -> Physics | None:
    """Without the map, which takes time to make."""
    if not options.values("physics"):
        return None
    if options.values("physics").keys() == {"photopeak"}:
        raise InputError(
            "--photopeak needs --attenuation or --collimator too. Give one, or drop it."
        )
    if scan.kind != "emission":
        raise InputError(
            f"--attenuation and --blur are for emission, not {scan.kind}. Check --kind."
        )
    if scan.geometry.pixel_size is None:
        raise InputError("--attenuation and --blur need the size of a pixel. Give --pixel-size.")
    blur = options.blur
    if options.collimator is not None:
        blur = collimator_blur(_holes(scan, options.collimator), _photopeak(scan, options, []))
    return Physics(blur=blur, radii=scan.origin.camera.radii if blur else None)


def _holes(scan: Scan, given: Any) -> tuple[float, ...]:
    if isinstance(given, tuple):
        return given
    is_own = is_word(given, "auto")
    if not (
        sizes := scan.origin.camera.collimator if is_own else collimator_of(Header(Path(given)))
    ):
        raise InputError(
            f"{'The scan' if is_own else given} is no SIMIND header that describes a collimator. "
            "Give --collimator DIAMETER,LENGTH,INTRINSIC_FWHM in mm."
        )
    return sizes


def _photopeak(scan: Scan, options: Options, notes: list[str]) -> float:
    if scan.origin.camera.has_several_peaks and not options.photopeak:
        raise MissingFact(
            "The window sums several photopeaks, which tissue attenuates differently. Export them "
            "apart, or give their effective energy with --photopeak."
        )
    isotope = isotope_in(scan.origin.camera.isotope)
    if kev := options.photopeak or scan.origin.photopeak:
        return kev
    kev = (isotope and isotope.kev) or _TECHNETIUM_KEV
    if (note := f"The photopeak is not known: assumed {kev:g} keV (--photopeak).") not in notes:
        notes.append(note)
    return kev


def model_physics(scan: Scan, grid: Grid, options: Options) -> tuple[Physics | None, list[str]]:
    """With the map, and what was assumed."""
    physics, maker = check_physics(scan, options), _MapMaker(scan, grid, options)
    if options.collimator is not None:
        maker.photopeak()  # For its note
    if physics is None or options.attenuation is None:
        return physics, maker.notes
    return physics._replace(attenuation=maker.make(options.attenuation)), maker.notes


class _MapMaker:
    def __init__(self, scan: Scan, grid: Grid, options: Options) -> None:
        self.scan, self.grid, self.options = scan, grid, options
        self.notes: list[str] = []

    def photopeak(self) -> float:
        return _photopeak(self.scan, self.options, self.notes)

    def make(self, given: Any) -> Array:
        energy = self.options.attenuation_energy
        if is_water := is_word(given, "uniform"):
            if energy:
                self.notes.append(describe_unused("attenuation_energy", "water's is known"))
            given, energy = water(self.photopeak()), None
        elif isinstance(given, str) and (number := parse_attenuation(given)) is not None:
            given = number
        if isinstance(given, str | os.PathLike):
            values, energy = self._from_file(os.fspath(given), energy)
        elif np.ndim(given) == 0:
            check_positive("attenuation", given)
            values = given * body_outline(self.scan, self.grid, generous=False)
            self.notes.append(
                f"Attenuation is {given:.4g}/mm inside an outline found from the counts."
            )
        else:
            values = self._on_grid(np.asarray(given))
        if not np.isfinite(values).all():
            raise InputError("--attenuation holds NaN or infinity. Replace those values.")
        if values.max() > 0 and np.median(values[values > 0.1 * values.max()]) > _IMPLAUSIBLE:
            raise InputError(
                "--attenuation is far denser than tissue. Give it in 1/mm, or like 0.15/cm."
            )
        values = values.clip(0)
        if energy is not None:
            peak = self.photopeak()
            values = change_energy(values, energy, peak)
            self.notes.append(f"Scaled the attenuation from {energy:g} to {peak:g} keV.")
        elif self.options.photopeak and not is_water and self.options.collimator is None:
            self.notes.append(describe_unused("photopeak", "there is no --attenuation-energy"))
        return values

    def _on_grid(self, values: Array) -> Array:
        shape = (self.scan.rows, *self.grid.shape)
        if values.dtype.kind not in "biuf" or values.shape not in (
            shape,
            shape[1:],
            (1, *shape[1:]),
        ):
            raise InputError(
                f"--attenuation has shape {values.shape} and no voxel size, but the volume is "
                f"{shape}. Match them, or give a file that states its voxel size."
            )
        return np.broadcast_to(values, shape).astype(float)

    def _from_file(self, name: str, energy: float | None) -> tuple[Array, float | None]:
        image = read_image(name, "--attenuation", is_attenuation=True)
        self.notes += image.notes
        if image.unit.startswith(("counts", "Bq")) or image.unit == "1/pixel":
            raise InputError(
                f"{name} is in {image.unit}, not 1/mm. Give a transmission map with a pixel size."
            )
        if image.unit == "HU" and (energy := energy or image.kev):
            image = replace(image, values=water(energy) * np.maximum(1 + image.values / 1000, 0))
        is_sized = image.voxel_size is not None or has_a_patient(image, self.scan)
        if not is_sized or image.values.ndim != 3:
            return self._on_grid(image.values), energy
        return mean_on_voxels(image, self.scan, self.grid, "--attenuation", self.notes), energy
