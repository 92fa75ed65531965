"""The cleaning steps that a user can ask for, applied in order to a slab of rows."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from recon.arrays import Array, widen, within
from recon.compute.threads import thread_map
from recon.errors import InputError, option
from recon.options import Options
from recon.prepare.cleaning import phase
from recon.prepare.correction import correct, tally_rays
from recon.scan import Scan, Sinograms, air_columns


def _subtract_air(values: Array, scan: Scan, options: Options) -> Array:
    edge = air_columns(values.shape[2])
    values -= (values[..., :edge] + values[..., -edge:]).mean(axis=2, keepdims=True) / 2
    return values


def _remove_rings(values: Array, scan: Scan, options: Options) -> Array:
    from recon.prepare.cleaning.rings import remove_stripes

    def clean(sinogram: Array) -> Array:
        if (shifts := scan.origin.shifts) is None:
            return remove_stripes(sinogram, scan.geometry)
        recorded = _slide(sinogram, shifts[:, 0])  # Stripes are straight on the detector.
        return sinogram - _slide(recorded - remove_stripes(recorded, scan.geometry), -shifts[:, 0])

    return np.array(thread_map(clean, list(values)))


def _slide(sinogram: Array, shifts: Array) -> Array:
    from scipy import ndimage

    pairs = zip(sinogram, shifts, strict=True)
    return np.array([ndimage.shift(view, shift, mode="nearest") for view, shift in pairs])


def _blur_lengths(scan: Scan, options: Options) -> tuple[float, float]:
    beam = options.delta_beta, options.energy, options.propagation_distance
    return phase.blur_lengths(scan.geometry, *beam)


def _unharden(values: Array, scan: Scan, options: Options) -> Array:
    curve = np.polynomial.Polynomial([0, 0, *options.beam_hardening])
    for sinogram in values:
        # Air is below 0 half the time, and there the beam is not hardened.
        sinogram += curve(np.maximum(sinogram, 0))
    return values


# Each takes line integrals (slice, view, column), if its option is given. Stripes go before phase
# retrieval, which would spread them too wide to find.
STEPS: dict[str, Callable[[Array, Scan, Options], Array]] = {
    "subtract_air": _subtract_air,
    "remove_rings": _remove_rings,
    "delta_beta": lambda values, *given: phase.retrieve_phase(values, _blur_lengths(*given)),
    "beam_hardening": _unharden,
}


def cleaning_asked(options: Options) -> dict[str, Any]:
    return {name: value for name, value in options.values("cleaning").items() if value}


def check_cleaning(scan: Scan, options: Options) -> None:
    for name in ("subtract_air", "beam_hardening", "delta_beta"):
        if getattr(options, name) and scan.kind == "emission":
            raise InputError(f"{option(name)} is for transmission, not emission. Leave it out.")
    if options.delta_beta and scan.geometry.pixel_size is None:
        raise InputError("Phase retrieval needs the size of a pixel. Give --pixel-size.")


def halo(scan: Scan, options: Options) -> int:
    """The rows needed on each side of a slab for it to leave no seam."""
    reach = phase.reach(_blur_lengths(scan, options)[0]) if options.delta_beta else 0
    return bool(options.remove_outliers) + reach


def clean_rows(
    scan: Scan, options: Options, rows: slice, tallied: slice | None = None
) -> tuple[Sinograms, Counter[str]]:
    """Tallies cover only the rows `tallied`, if given, since slabs may overlap."""
    wide = widen(rows, halo(scan, options), scan.rows)
    own, tallied = within(rows, wide), within(tallied or rows, rows)
    measured = correct(scan, wide, np.dtype(options.dtype).type)
    plain = measured.part(own)
    tallies = tally_rays(plain, tallied, scan.origin.blocked)
    if not (asked := cleaning_asked(options)):
        return plain, tallies

    values = measured.bridged()
    if options.remove_outliers:
        from recon.prepare.cleaning.outliers import remove_outliers

        values, replaced = remove_outliers(values)
        tallies["outliers and dead pixels were replaced"] = int(replaced[own][tallied].sum())
    for name, step in STEPS.items():
        values = step(values, scan, options) if name in asked else values
    values = values[own] * plain.valid
    counts = None if plain.blank is None else plain.blank * np.exp(-values) * plain.valid
    return replace(plain, values=values, counts=counts), tallies
