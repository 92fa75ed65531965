"""The attenuation of tissue, and of a collimator's lead, at other energies."""

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.units import FWHM_PER_SIGMA

# Mass attenuation in cm^2/g, with coherent scattering (Hubbell and Seltzer, NIST).
_KEV = (30, 40, 50, 60, 80, 100, 150, 200, 300, 400, 500, 600, 800)
_WATER = (
    0.3756, 0.2683, 0.2269, 0.2059, 0.1837, 0.1707, 0.1505, 0.137, 0.1186, 0.1061, 0.09687, 0.08956,
    0.07865,
)  # fmt: skip
_BONE = (
    1.331, 0.6655, 0.4242, 0.3148, 0.2229, 0.1855, 0.148, 0.1309, 0.1113, 0.09908, 0.09022, 0.08332,
    0.07308,
)  # fmt: skip
_BONE_DENSITY, _LEAD_DENSITY = 1.92, 11.35
_LEAD_KEV = (30, 40, 50, 60, 80, 88.0, 88.01, 100, 150, 200, 300, 400, 500, 600, 800)
_LEAD = (
    30.32, 14.36, 8.041, 5.021, 2.419, 1.91, 7.683, 5.549, 2.014, 0.9985, 0.4031, 0.2323, 0.1614,
    0.1248, 0.0887,
)  # fmt: skip


def _per_mm(table: tuple[float, ...], kev: float, energies: tuple[float, ...] = _KEV) -> float:
    if not _KEV[0] <= kev <= _KEV[-1]:
        raise InputError(
            f"{kev:g} keV is outside {_KEV[0]} to {_KEV[-1]}. "
            "Check --photopeak and --attenuation-energy."
        )
    return float(np.exp(np.interp(np.log(kev), np.log(energies), np.log(table)))) / 10


def water(kev: float) -> float:
    return _per_mm(_WATER, kev)


def change_energy(attenuation: Array, given_kev: float, wanted_kev: float) -> Array:
    """Tissue is taken as air and water up to water's value, and as water and bone above it."""
    soft, new_soft = water(given_kev), water(wanted_kev)
    bone, new_bone = (_BONE_DENSITY * _per_mm(_BONE, kev) for kev in (given_kev, wanted_kev))
    excess = np.maximum(attenuation - soft, 0)
    return (attenuation - excess) * new_soft / soft + excess * (new_bone - new_soft) / (bone - soft)


def collimator_blur(sizes: tuple[float, ...], kev: float) -> tuple[float, float, float]:
    """As `Physics.blur`, from the holes' diameter and length and the intrinsic FWHM at 140 keV.

    Photons pass through the ends of the lead walls, so a hole acts two mean free paths shorter.
    """
    diameter, length, intrinsic = sizes
    shortened = length - 2 / (_LEAD_DENSITY * _per_mm(_LEAD, kev, _LEAD_KEV))
    if shortened < length / 3:
        raise InputError(f"Holes {length:g} mm long cannot collimate {kev:g} keV. Give them in mm.")
    slope, at_face = diameter / shortened / FWHM_PER_SIGMA, diameter / FWHM_PER_SIGMA
    return slope, at_face, intrinsic * (140 / kev) ** 0.5 / FWHM_PER_SIGMA
