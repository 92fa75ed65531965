"""`--support auto`, and bounds from a volume of labels."""

import re
from typing import Any

import numpy as np
from scipy import ndimage

from recon.arrays import Array, bridge_gaps, ratio, spans, widen
from recon.compute.threads import thread_map
from recon.engines.fdk import tilt_reach
from recon.errors import InputError
from recon.geometry import ConeBeam, Grid
from recon.pipeline.layout import settle_axis
from recon.prepare.correction import correct
from recon.prepare.outline import hull, shadow_edges, usual_level
from recon.projector import build_matrix
from recon.projector.matrix import SystemMatrix
from recon.scan import Scan
from recon.units import MEDIAN_DEVIATION_PER_SIGMA, parse_attenuation

# A couch stops only a few per cent of the beam.
_TRANSMISSION_EDGE, _EMISSION_EDGE = 0.02, 0.08
_FAINTEST_OBJECT = 0.03
_COUCH_DEPTH_MM = 40.0
_ROWS_AT_ONCE = 8


def _sinograms(scan: Scan, rows: slice) -> Array:
    measured = correct(scan, rows)
    return bridge_gaps(measured.values, measured.valid)


def body_outline(scan: Scan, grid: Grid, *, generous: bool) -> Array:
    """(z, y, x). A generous one errs outwards: too small a support is worse than none."""
    geometry = settle_axis(scan, None).geometry
    pixel = geometry.pitch / geometry.magnification
    margin = max(pixel, grid.voxel_size) if generous else -pixel / 2
    if scan.kind != "emission":

        def plane(sinogram: Array) -> Array:
            return hull(
                shadow_edges(sinogram, geometry, None, _TRANSMISSION_EDGE), geometry, grid, margin
            )

        slabs = (list(_sinograms(scan, rows)) for rows in spans(scan.rows, _ROWS_AT_ONCE))
        return np.concatenate([thread_map(plane, slab) for slab in slabs])

    # Few counts mark the skin, so neighbouring rows are pooled.
    sinograms = ndimage.gaussian_filter1d(_sinograms(scan, slice(0, scan.rows)), 1.5, axis=0)
    level, share = usual_level(sinograms), _EMISSION_EDGE * (1 if generous else 2.5)
    return np.array(
        thread_map(
            lambda one: hull(shadow_edges(one, geometry, level, share), geometry, grid, margin),
            list(sinograms),
        )
    )


def automatic_support(scan: Scan, grid: Grid, other: Scan | None) -> Array:
    """From the scan itself, or the body from `other` and whatever else the scan shows."""
    support = body_outline(other or scan, grid, generous=True)
    if other is not None:
        heights = (np.arange(scan.rows) - (scan.rows - 1) / 2) * scan.geometry.slice_spacing
        rows = np.rint(heights / other.geometry.slice_spacing + (other.rows - 1) / 2).astype(int)
        support = support[rows.clip(0, other.rows - 1)]
    if scan.kind != "emission" and support.any():
        couch = np.zeros(grid.shape, bool) if other is None else _under(support.max(axis=0), grid)
        matrix = build_matrix(scan.geometry.plane(), grid)
        for part in spans(scan.rows, _ROWS_AT_ONCE):
            support[part] |= _matter_outside(
                _sinograms(scan, part), matrix, grid, support[part], couch
            )
    if isinstance(cone := scan.geometry, ConeBeam):
        support = _thickened(support, cone, grid)
    if not support.any():
        raise InputError("--support auto found no object. Leave it out, or give a file.")
    return support


def _thickened(outlines: Array, cone: ConeBeam, grid: Grid) -> Array:
    """A slice falls on many rows of a cone beam, so it gets the outlines of them all."""
    radius, reach = min(grid.corner_radius, cone.source_distance / 2), tilt_reach(cone)
    support = np.empty_like(outlines)
    for z, plane in enumerate(support):
        rows = cone.rows_seeing(range(z, z + 1), radius)
        plane[:] = outlines[widen(slice(rows.start, rows.stop), reach, cone.rows)].any(axis=0)
    return ndimage.maximum_filter(support, (1, 3, 3)) if reach else support


def _matter_outside(
    sinograms: Array, matrix: SystemMatrix, grid: Grid, body: Array, couch: Array
) -> Array:
    """A couch emits nothing and casts a faint shadow, but it dims the rays that miss the body."""
    values = sinograms.swapaxes(0, 1)
    missing = (matrix.forward(body.astype(np.float32)) == 0).astype(np.float32)
    rays = matrix.adjoint(missing) / grid.voxel_size
    steps = np.abs(np.diff(values, axis=2))[missing[..., 1:] > 0]
    noise = np.median(steps) / MEDIAN_DEVIATION_PER_SIGMA / np.sqrt(2) if steps.size else 0.0
    limit = np.maximum(_FAINTEST_OBJECT, 4 * noise / np.sqrt(np.maximum(rays, 1)))
    found = ratio(matrix.adjoint(values * missing) / grid.voxel_size, rays) > limit
    # Closing joins it to the body, beside which no ray can miss.
    grown = ndimage.binary_dilation(found, np.ones((1, 3, 3)))
    outside = grown | ndimage.binary_closing(grown | body, np.ones((1, 7, 7)))
    # A truncated scan may have no ray that could rule out a couch where one is expected.
    return outside | (couch & (rays < 1))


def _under(body: Array, grid: Grid) -> Array:
    lowest, across = grid.y[body.any(axis=1)].min(), grid.x[body.any(axis=0)]
    depth = lowest - grid.y[:, None]
    beneath = np.abs(grid.x - across.mean()) <= 0.4 * np.ptp(across)
    return beneath & (depth > -_COUCH_DEPTH_MM / 2) & (depth <= _COUCH_DEPTH_MM)


def label_bounds(labels: Array, ranges: Any, lower: Any, upper: Any) -> tuple[Array, Array]:
    """`ranges` is like "0=0:0,1=0.014:0.016". Other labels keep `lower` and `upper`."""
    present = np.unique(labels)
    if not np.array_equal(present, present.round()):
        raise InputError("--labels must hold whole numbers, one for each tissue.")
    for entry in str(ranges).split(","):
        match = re.fullmatch(r"\s*(-?\d+)\s*=([^:]+):([^:]+)", entry)
        low, high = (parse_attenuation(match[k]) if match else None for k in (2, 3))
        if match is None or low is None or high is None:
            raise InputError(f"--label-bounds has {entry!r}. Write it like 0=0:0,1=0.014:0.016.")
        if int(match[1]) not in present:
            raise InputError(
                f"--label-bounds names label {match[1]}, which --labels does not hold."
            )
        try:
            lower, upper = (
                np.where(labels == int(match[1]), new, old)
                for new, old in ((low, lower), (high, upper))
            )
        except ValueError:
            raise InputError("--labels and the bounds have different shapes. Match them.") from None
    return lower, upper
