"""What kind of data a file holds, when it has no flats and does not say."""

import numpy as np

from recon.arrays import robust_deviation
from recon.errors import MissingFact
from recon.scan import air_columns
from recon.stack import Stack

# exp(-50) is beyond any detector.
_LARGEST_LINE_INTEGRAL = 50
_NEAR = 0.05  # Of the range of the data


def guess_kind(projections: Stack, likely: str | None) -> tuple[str, str, bool]:
    """The kind, the reason, and whether the edges show air: it is bright only in counts."""
    views, rows, columns = projections.shape
    sample = projections.select(np.unique(np.linspace(0, views - 1, 8).astype(int)))
    picked = np.unique(np.linspace(0, rows - 1, 7)[1:-1].round().astype(int))
    with np.errstate(invalid="ignore"):
        values = np.concatenate([sample.rows(slice(row, row + 1))[:, 0] for row in picked]).astype(
            float
        )
    values = np.where(np.abs(values) < 1e30, values, 0)
    edge = air_columns(columns)
    sides = np.array([np.median(values[:, :edge]), np.median(values[:, -edge:])])
    low, high = np.quantile(values, [0.005, 0.995])
    whole = bool((values == values.round()).all())

    spread, darkest = high - low, float(sides.min())
    noise = robust_deviation(np.diff(values)) / np.sqrt(values[:, :edge].size)

    if darkest < -max(_NEAR * spread, 5 * noise) - 1e-30:
        raise MissingFact(
            f"These data have no flats, and their edges read {darkest:.3g}, as air never does. "
            "For line integrals with an offset, give --kind line-integrals --subtract-air. For "
            "signed counts, give --kind counts and the level of no beam with --dark."
        )
    if darkest <= 0.2 * high:
        is_zero = darkest <= max(_NEAR * high, 5 * noise)
        if sides.max() > 0.8 * high and high > _LARGEST_LINE_INTEGRAL:
            return "counts", "one edge of the detector is bright", True
        if whole and high > 0 and values.min() >= 0:
            return "emission", "they are whole numbers, and the detector's edges are dark", is_zero
        level = "are near 0" if is_zero else f"are darkest, though they read {darkest:.3g}"
        return "line-integrals", f"the detector's edges {level}", is_zero
    if sides.max() - low > 0.75 * spread:
        return "counts", "the detector's edges are brightest", True
    if likely is not None and (whole or high > _LARGEST_LINE_INTEGRAL):
        return likely, "that is the format's default", True
    if not whole and high < _LARGEST_LINE_INTEGRAL and sides.mean() < np.median(values):
        return "line-integrals", "they are small, and rise towards the middle", False
    raise MissingFact(
        "These data have no flats, and what they are cannot be told from their values. Give "
        "--kind counts, line-integrals or emission, or give flats with --flat."
    )
