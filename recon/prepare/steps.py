"""The cleaning steps that a user can ask for, applied in order to a slab of rows."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from recon.arrays import Array, bridge_gaps, widen, within
from recon.compute.threads import thread_map
from recon.errors import InputError, check_positive, option
from recon.prepare import phase
from recon.prepare.correction import correct, tally_rays
from recon.scan import Scan, Sinograms, air_columns
from recon.units import parse_length


@dataclass(frozen=True, kw_only=True)
class Preparation:
    remove_outliers: bool | None = None
    remove_rings: bool | None = None
    subtract_air: bool | None = None
    # "auto", or c2, c3, ... of the line integral p + c2 p^2 + c3 p^3 + ...
    beam_hardening: Any = None
    delta_beta: float | None = None
    energy: float | None = None  # keV
    propagation_distance: Any = None

    def __post_init__(self) -> None:
        distance = parse_length("propagation_distance", self.propagation_distance)
        vars(self).update(propagation_distance=distance, beam_hardening=_terms(self.beam_hardening))
        paganin = {
            name: getattr(self, name) for name in ("delta_beta", "energy", "propagation_distance")
        }
        if any(value is not None for value in paganin.values()):
            for name, value in paganin.items():
                if value is None:
                    raise InputError(f"Phase retrieval needs {option(name)} too.")
                check_positive(name, value)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}

    def check(self, scan: Scan) -> None:
        for name in ("subtract_air", "beam_hardening", "delta_beta"):
            if getattr(self, name) and scan.kind == "emission":
                raise InputError(f"{option(name)} is for transmission, not emission. Leave it out.")
        if self.delta_beta and scan.geometry.pixel_size is None:
            raise InputError("Phase retrieval needs the size of a pixel. Give --pixel-size.")

    def _blur_lengths(self, scan: Scan) -> tuple[float, float] | None:
        if self.delta_beta is None or self.energy is None:
            return None
        return phase.blur_lengths(
            scan.geometry, self.delta_beta, self.energy, self.propagation_distance
        )

    def halo(self, scan: Scan) -> int:
        """The rows needed on each side of a slab for it to leave no seam."""
        lengths = self._blur_lengths(scan)
        return bool(self.remove_outliers) + (phase.reach(lengths[0]) if lengths else 0)

    def sinograms(
        self, scan: Scan, rows: slice, dtype: type = np.float32, tallied: slice | None = None
    ) -> tuple[Sinograms, Counter[str]]:
        """Tallies cover only the rows `tallied`, if given, since slabs may overlap."""
        wide = widen(rows, self.halo(scan), scan.rows)
        own, tallied = within(rows, wide), within(tallied or rows, rows)
        measured = correct(scan, wide, dtype)
        valid, blank = measured.valid[own], None if measured.blank is None else measured.blank[own]
        counts = None if measured.counts is None else measured.counts[own]
        plain = Sinograms(scan.kind, measured.values[own], valid, counts, blank)
        tallies = tally_rays(plain, tallied)
        if not self.given():
            return plain, tallies

        values = bridge_gaps(measured.values, measured.valid)
        if self.remove_outliers:
            from recon.prepare.outliers import remove_outliers

            values, replaced = remove_outliers(values)
            tallies["outliers and dead pixels were replaced"] = int(
                np.count_nonzero(replaced[own][tallied])
            )
        values = self._after_outliers(values, scan)[own] * valid
        counts = None if blank is None else blank * np.exp(-values) * valid
        return replace(plain, values=values, counts=counts), tallies

    def _after_outliers(self, values: Array, scan: Scan) -> Array:
        if self.subtract_air:
            edge = air_columns(values.shape[2])
            values -= (values[..., :edge] + values[..., -edge:]).mean(axis=2, keepdims=True) / 2
        # Stripes go first, because phase retrieval would spread them too wide to find.
        if self.remove_rings:
            from recon.prepare.rings import remove_stripes

            center = scan.geometry.axis_column
            values = np.array(thread_map(lambda one: remove_stripes(one, center), list(values)))
        if lengths := self._blur_lengths(scan):
            values = phase.retrieve_phase(values, lengths)
        if self.beam_hardening:
            curve = np.polynomial.Polynomial([0, 0, *self.beam_hardening])
            for sinogram in values:
                # Air is below 0 half the time, and there the beam is not hardened.
                sinogram += curve(np.maximum(sinogram, 0))
        return values


def _terms(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    try:
        terms = tuple(
            float(term)
            for term in (value.split(",") if isinstance(value, str) else np.ravel(value))
        )
    except (TypeError, ValueError):
        terms = (np.nan,)
    if not np.isfinite(terms).all():
        raise InputError(
            f"--beam-hardening {value} is neither auto nor coefficients, like 0.1,0.02."
        )
    return terms


PREPARATION_NAMES = tuple(field.name for field in fields(Preparation))
