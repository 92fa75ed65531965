"""A SPECT scan's attenuation map, on the volume's grid and at the photopeak's energy."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, check_positive
from recon.geometry import Grid
from recon.io.images import read_image
from recon.io.volumes import ct
from recon.notes import describe_unused, warning
from recon.options import Options
from recon.options.kinds import is_word
from recon.pipeline.planning.outlines import body_outline
from recon.prepare.tissue import change_energy, water
from recon.projector.back_end import Physics
from recon.scan import Scan
from recon.units import parse_attenuation

_TECHNETIUM_KEV = 140.5
_EFFECTIVE_KEV_PER_KV = 0.58
# Tissue is far below this. Maps in 1/cm or Hounsfield units are not.
_IMPLAUSIBLE = 0.06


def check_physics(scan: Scan, options: Options) -> Physics | None:
    """Without the map, which takes time to make."""
    if not options.values("physics"):
        return None
    if scan.kind != "emission":
        raise InputError(
            f"--attenuation and --blur are for emission, not {scan.kind}. Check --kind."
        )
    if scan.geometry.pixel_size is None:
        raise InputError("--attenuation and --blur need the size of a pixel. Give --pixel-size.")
    return Physics(blur=options.blur)


def model_physics(scan: Scan, grid: Grid, options: Options) -> tuple[Physics | None, list[str]]:
    """With the map, and what was assumed."""
    physics, maker = check_physics(scan, options), _MapMaker(scan, grid, options)
    if physics is None or options.attenuation is None:
        return physics, []
    return physics._replace(attenuation=maker.make(options.attenuation)), maker.notes


class _MapMaker:
    def __init__(self, scan: Scan, grid: Grid, options: Options) -> None:
        self.scan, self.grid, self.options = scan, grid, options
        self.notes: list[str] = []
        self.z = (scan.origin.first_slice + np.arange(scan.rows)) * scan.geometry.slice_spacing
        self.middle_z = (
            scan.origin.middle_slice * scan.geometry.slice_spacing
            if scan.origin.middle_slice is not None
            else self.z.mean()
        )

    def photopeak(self) -> float:
        if kev := self.options.photopeak or self.scan.origin.photopeak:
            return kev
        self.notes.append(
            f"The photopeak is not known: assumed {_TECHNETIUM_KEV} keV (--photopeak)."
        )
        return _TECHNETIUM_KEV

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
        elif self.options.photopeak and not is_water:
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
        if os.path.isdir(name) and (found := self._from_ct(Path(name), energy)):  # noqa: PTH112
            return found
        image = read_image(name, "--attenuation", is_attenuation=True)
        values, self.notes = image.values, [*self.notes, *image.notes]
        if image.unit.startswith("counts") or image.unit == "1/pixel":
            raise InputError(
                f"{name} is in {image.unit}, not 1/mm. Give a transmission map with a pixel size."
            )
        if image.voxel_size is None or values.ndim != 3:
            return self._on_grid(values), energy
        sizes = image.spacing or image.voxel_size, image.voxel_size, image.voxel_size
        places = [
            (np.arange(n) - (n - 1) / 2) * size for n, size in zip(values.shape, sizes, strict=True)
        ]
        same_rows = len(values) == self.scan.rows and np.isclose(
            sizes[0], self.scan.geometry.slice_spacing
        )
        z = places[0] if same_rows else self.z - self.middle_z
        return self._resample(values, places, (z, self.grid.x, self.grid.x)), energy

    def _from_ct(self, folder: Path, energy: float | None) -> tuple[Array, float] | None:
        if not ct.dicom_files(folder):
            return None
        series, origin = ct.read_ct(folder), self.scan.origin
        energy = energy or _EFFECTIVE_KEV_PER_KV * (series.kilovolts or 120)
        if (
            origin.patient_origin is None
            or ct.frame_of_reference(origin.files[0]) != series.frame_of_reference
        ):
            z, y, x = (float(np.mean(places[[0, -1]])) for places in series.places)
            z += self.middle_z
            self.notes.append(
                warning("The CT and the scan share no frame of reference: aligned their middles.")
            )
        else:
            x, y, z = origin.patient_origin
        attenuation = water(energy) * np.maximum(1 + series.hounsfield / 1000, 0)
        wanted = z - self.z, y - self.grid.y, x + self.grid.x
        return self._resample(attenuation, list(series.places), wanted), energy

    def _resample(self, values: Array, places: list[Array], wanted: tuple[Array, ...]) -> Array:
        """Means over each new voxel. Past its ends in z, the map goes on as its last slice."""
        widths = self.scan.geometry.slice_spacing, self.grid.voxel_size, self.grid.voxel_size
        for axis, (old, new, width) in enumerate(zip(places, wanted, widths, strict=True)):
            half = np.abs(np.gradient(old)) / 2 if len(old) > 1 else np.array([np.inf])
            if axis == 0:
                beyond = np.count_nonzero((new < (old - half).min()) | (new > (old + half).max()))
                if beyond == len(new):
                    raise InputError(
                        "--attenuation covers none of the slices. Check that it is this scan's."
                    )
                if beyond:
                    self.notes.append(
                        warning(
                            f"{beyond} slices lie beyond the attenuation map, and use its last one."
                        )
                    )
                new = new.clip(old.min(), old.max())
            ends = (
                np.minimum(new[:, None] + width / 2, old + half),
                np.maximum(new[:, None] - width / 2, old - half),
            )
            shares = np.maximum(ends[0] - ends[1], 0)
            shares /= shares.sum(axis=1, keepdims=True) if axis == 0 else width
            values = np.moveaxis(
                np.tensordot(shares.astype(np.float32), values, (1, axis)), 0, axis
            )
        return values
