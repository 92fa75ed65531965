"""What kind of data a file holds, when it has no flats and does not say."""

import numpy as np

from recon.errors import MissingFact
from recon.scan import air_columns
from recon.stack import Stack

# exp(-50) is beyond any detector.
_LARGEST_LINE_INTEGRAL = 50


def guess_kind(projections: Stack, likely: str | None) -> tuple[str, str]:
    """The kind and the reason. Air is bright in transmitted counts, and dark in anything else."""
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

    if sides.min() <= 0.2 * high:
        if sides.max() > 0.8 * high and high > _LARGEST_LINE_INTEGRAL:
            return "counts", "one edge of the detector is bright"
        if whole and high > 0 and values.min() >= 0:
            return "emission", "they are whole numbers, and the detector's edges are dark"
        return "line-integrals", "the detector's edges are near 0"
    if sides.max() - low > 0.75 * (high - low):
        return "counts", "the detector's edges are brightest"
    if likely is not None and (whole or high > _LARGEST_LINE_INTEGRAL):
        return likely, "that is the format's default"
    if not whole and high < _LARGEST_LINE_INTEGRAL and sides.mean() < np.median(values):
        return "line-integrals", "they are small, and rise towards the middle"
    raise MissingFact(
        "These data have no flats, and what they are cannot be told from their values. Give "
        "--kind counts, line-integrals or emission, or give flats with --flat."
    )
