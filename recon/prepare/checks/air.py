"""Check what was taken for the open beam against the data. Air must read 0."""

import math
from dataclasses import dataclass, replace

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.notes import warning
from recon.options import Options
from recon.prepare.correction import correct
from recon.prepare.survey import shows_an_object, spread_rows
from recon.scan import Scan, air_columns, reference_frames

# Of the thickest ray: air that is off by less does no more harm than the usual drift.
_TOLERANCE = 0.05
# A flat is another scan's if even the brightest rays are this many times darker, or all brighter.
_MOST_DIMMING, _MOST_BRIGHTENING = 500, 20
_GROUPS = 16


@dataclass(frozen=True)
class _Edges:
    """Of the line integrals in the outer columns."""

    level: float  # The lower edge's, in a typical view
    is_air: bool  # They are level and steady, and nothing is much lower
    peak: float  # The thickest ray, above `level`
    noise: float

    @classmethod
    def of(cls, sample: Array) -> "_Edges":
        _, views, columns = sample.shape
        width = max(air_columns(columns), 2)
        groups = np.array_split(sample, min(_GROUPS, views), axis=1)
        smooth = np.stack([group.mean(axis=1, dtype=float) for group in groups], axis=1)
        sides = np.array([smooth[..., :width], smooth[..., : -width - 1 : -1]])
        levels = sides.mean(axis=3)
        lower = np.take_along_axis(sides, levels.argmin(axis=0)[None, ..., None], 0)[0]
        level = float(np.median(levels.min(axis=0)))
        bins = smooth[..., : columns // width * width].reshape(*smooth.shape[:2], -1, width)
        bins = bins.mean(axis=3)
        noise = float(np.std(np.diff(lower, axis=2) - np.diff(lower.mean(axis=1), axis=1)[:, None]))
        peak = float(bins.max()) - level

        along = np.arange(width) - (width - 1) / 2
        profile = lower.mean(axis=(0, 1))
        slope = float(profile @ along / (along @ along))
        scatter = np.std(profile - slope * along) + noise / math.sqrt(lower[..., 0].size)
        rises = slope * columns > 0.6 * peak and slope > 4 * scatter / math.sqrt(along @ along)
        dips = level - np.quantile(bins, 0.002) > 1.5 * _TOLERANCE * peak + 3 * noise / math.sqrt(
            width
        )
        return cls(level, not (rises or dips), peak, noise / math.sqrt(lower.size))


def check_air(scan: Scan, sample: Array, options: Options) -> tuple[Scan, list[str]]:
    """The scan, with a flat of 1 if its frames prove to be normalised, and what was found."""
    if scan.kind == "emission" or scan.shape[2] < 8:
        return scan, []
    edges, notes = _Edges.of(sample), _check_sign(scan)
    if scan.kind == "counts" and scan.flats is None:
        scan, found = _without_a_flat(scan, edges, shows_an_object(sample))
        return scan, [*notes, found]
    if scan.kind == "counts" and "flat_scale" not in scan.origin.options:
        _refuse_a_foreign_flat(edges)
    is_off = abs(edges.level) > _TOLERANCE * edges.peak + 5 * edges.noise + 1e-3
    if is_off and (edges.is_air or edges.level < 0) and not options.subtract_air:
        reads = f"read {edges.level:.3g}, where air reads 0"
        if scan.kind == "counts":
            reads = f"are {math.exp(-edges.level):.3g} times as bright as the flat (--flat-scale)"
        notes.append(
            warning(f"The detector's edges {reads}. If they show air, give --subtract-air.")
        )
    return scan, notes


def _refuse_a_foreign_flat(edges: _Edges) -> None:
    is_dim = edges.level > math.log(_MOST_DIMMING)
    if is_dim or edges.level < -math.log(_MOST_BRIGHTENING):
        raise InputError(
            f"The flat is {math.exp(min(abs(edges.level), 99)):,.0f} times "
            f"{'brighter' if is_dim else 'darker'} than the detector's edges, so it is not this "
            "scan's. Check --flat, or give the ratio of the exposures with --flat-scale."
        )


def _middle_row(scan: Scan) -> slice:
    rows = spread_rows(scan.rows)
    return slice(row := int(rows[len(rows) // 2]), row + 1)


def _check_sign(scan: Scan) -> list[str]:
    """16-bit counts that were saved as signed turn negative above 32,767."""
    if scan.kind != "counts" or scan.darks is not None or scan.projections.dtype.kind == "u":
        return []
    raw = np.nan_to_num(scan.projections.rows(_middle_row(scan)).astype(float), posinf=0, neginf=0)
    if np.mean(raw < -0.5 * np.quantile(raw, 0.99)) < 0.01:
        return []
    return [warning("Many counts are far below 0. Check --kind, --dark, and the file's sign.")]


def _without_a_flat(scan: Scan, edges: _Edges, has_object: bool) -> tuple[Scan, str]:
    measured = correct(scan, _middle_row(scan))
    assert measured.blank is not None
    assert measured.counts is not None
    level, top = float(measured.blank.mean()), float(np.quantile(measured.counts, 0.999))
    is_normalised = scan.projections.dtype.kind == "f" and scan.darks is None and 0 < top < 1.5
    is_air, took = edges.is_air or not has_object, f"{air_columns(scan.shape[2])} edge columns"
    if is_normalised and not is_air:
        note = (
            "There is no flat, and the edges are not air: took the frames as normalised (--flat)."
        )
        return replace(scan, flats=reference_frames("flat", 1.0, scan.shape)), note
    if is_normalised and level < 0.9:
        return scan, warning(
            f"There is no flat: took the brighter {took} for air, but they read {level:.3g}. "
            "If the frames are normalised, give --flat 1."
        )
    if not is_air:
        return scan, warning(
            f"There is no flat, and the {took} that stand in for it do not look like air, so "
            "values are likely too low. Give the open beam's level with --flat."
        )
    return scan, f"There is no flat: took the brighter {took} for air (--flat)."
