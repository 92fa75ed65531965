"""The outline of the object, from its shadows."""

import numpy as np
from scipy import ndimage

from recon.arrays import Array, ratio, robust_deviation, spans
from recon.compute.threads import thread_map
from recon.errors import InputError
from recon.geometry import Geometry, Grid
from recon.io.base.format import Image
from recon.io.placing import nearest_on_voxels, voxel_places
from recon.pipeline.planning.axis import settle_axis
from recon.prepare.correction import correct
from recon.prepare.outline import hull, shadow_edges, usual_level
from recon.projector import slice_matrix
from recon.projector.matrix import SystemMatrix
from recon.scan import Scan

# A couch stops only a few per cent of the beam.
_TRANSMISSION_EDGE, _EMISSION_EDGE = 0.02, 0.08
_FAINTEST_OBJECT = 0.03
_COUCH_DEPTH_MM = 40.0
_ROWS_AT_ONCE = 8


def body_outline(scan: Scan, grid: Grid, *, generous: bool) -> Array:
    """(z, y, x). A generous one errs outwards: too small a support is worse than none."""
    geometry = settle_axis(scan).scan.geometry
    pixel = geometry.pitch_at_axis
    margin = max(pixel, grid.voxel_size) if generous else -pixel / 2
    if scan.kind != "emission":

        def plane(sinogram: Array) -> Array:
            return hull(
                shadow_edges(sinogram, geometry, None, _TRANSMISSION_EDGE), geometry, grid, margin
            )

        slabs = (list(correct(scan, rows).bridged()) for rows in spans(scan.rows, _ROWS_AT_ONCE))
        return np.concatenate([thread_map(plane, slab) for slab in slabs])

    # Few counts mark the skin, so neighbouring rows are pooled.
    sinograms = ndimage.gaussian_filter1d(correct(scan, slice(0, scan.rows)).bridged(), 1.5, axis=0)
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
        support = _moved(support, other, scan, grid)
    if scan.kind != "emission" and support.any():
        couch = np.zeros(grid.shape, bool) if other is None else _under(support.max(axis=0), grid)
        matrix = slice_matrix(scan.geometry, grid)
        for part in spans(scan.rows, _ROWS_AT_ONCE):
            support[part] |= _matter_outside(
                correct(scan, part).bridged(), matrix, grid, support[part], couch
            )
    if scan.geometry.couples_slices:
        support = _thickened(support, scan.geometry, grid)
    if not support.any():
        raise InputError("--support auto found no object. Leave it out, or give a file.")
    return support


def _moved(outline: Array, other: Scan, scan: Scan, grid: Grid) -> Array:
    """From the other scan's voxels to this one's."""
    if other.origin.patient_frame and other.origin.patient_frame == scan.origin.patient_frame:
        image = Image(outline, places=voxel_places(other, grid), frame=other.origin.patient_frame)
        return nearest_on_voxels(image, scan, grid, "--support-from", [])
    heights = (np.arange(scan.rows) - (scan.rows - 1) / 2) * scan.geometry.slice_spacing
    rows = np.rint(heights / other.geometry.slice_spacing + (other.rows - 1) / 2).astype(int)
    return outline[rows.clip(0, other.rows - 1)]


def _thickened(outlines: Array, geometry: Geometry, grid: Grid) -> Array:
    """A slice falls on many rows, so it gets the outlines of them all."""
    support = np.empty_like(outlines)
    for z, plane in enumerate(support):
        rows = geometry.rows_for(range(z, z + 1), grid.corner_radius)
        plane[:] = outlines[max(0, rows.start) : max(0, rows.stop)].any(axis=0)
    return ndimage.maximum_filter(support, (1, 3, 3)) if getattr(geometry, "tilt", 0) else support


def _matter_outside(
    sinograms: Array, matrix: SystemMatrix, grid: Grid, body: Array, couch: Array
) -> Array:
    """A couch emits nothing and casts a faint shadow, but it dims the rays that miss the body."""
    values = sinograms.swapaxes(0, 1)
    missing = (matrix.forward(body.astype(np.float32)) == 0).astype(np.float32)
    rays = matrix.adjoint(missing) / grid.voxel_size
    steps = np.abs(np.diff(values, axis=2))[missing[..., 1:] > 0]
    noise = robust_deviation(steps) / np.sqrt(2)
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
