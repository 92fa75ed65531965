"""Put an image on a scan's voxels: by patient coordinates if they share any, or else centred."""

import numpy as np

from recon.arrays import Array
from recon.camera import CENTRED
from recon.errors import InputError
from recon.geometry import Grid
from recon.io.base.format import Image
from recon.io.base.provenance import Places, places_in_patient
from recon.notes import warning
from recon.scan import Scan


def _middle(scan: Scan) -> float:
    """Of the file's detector, in mm from its first row."""
    origin, middle = scan.origin, scan.origin.middle_slice
    middle = origin.first_slice + (scan.rows - 1) / 2 if middle is None else middle
    return middle * scan.geometry.slice_spacing


def voxel_places(scan: Scan, grid: Grid) -> Places:
    """With no patient, the origin is at the middle of the file's detector."""
    origin = scan.origin.patient_origin
    z = (scan.origin.first_slice + np.arange(scan.rows)) * scan.geometry.slice_spacing
    return places_in_patient(np.array([0, 0, _middle(scan)]) if origin is None else origin, grid, z)


def has_a_patient(image: Image, scan: Scan) -> bool:
    """A NIfTI file of unknown origin is read as the scan's kind of data would be written."""
    is_either = image.frame is not None or scan.origin.patient_origin is not None
    return image.places is not None and is_either


def _lined_up(image: Image, scan: Scan, grid: Grid, named: str, notes: list[str]) -> list[Array]:
    """The image's places, in the scan's coordinates."""
    own, frame = voxel_places(scan, grid), scan.origin.patient_frame
    middle = [own[0][0] + scan.origin.first_slice * scan.geometry.slice_spacing - _middle(scan)]
    middle += [own[1].mean(), own[2].mean()]
    if image.places is None or not has_a_patient(image, scan):
        voxel = image.voxel_size or 1.0
        steps = -(image.spacing or voxel), voxel, voxel
        places = [step * np.arange(n) for step, n in zip(steps, image.values.shape, strict=True)]
        if len(places[0]) == scan.rows and np.isclose(-steps[0], scan.geometry.slice_spacing):
            middle[0] = own[0].mean()
    else:
        places, is_located = list(image.places), frame not in ("", CENTRED)
        overlaps = all(
            a.min() <= b.max() and b.min() <= a.max() for a, b in zip(own, places, strict=True)
        )
        if (frame and image.frame == frame) or (not image.frame and is_located and overlaps):
            return places
        if is_located or image.frame not in (None, "", CENTRED):
            doubt = f"{named} and the scan share no frame of reference: aligned their middles."
            notes.append(warning(doubt))
    return [one - one[[0, -1]].mean() + at for one, at in zip(places, middle, strict=True)]


def mean_on_voxels(image: Image, scan: Scan, grid: Grid, named: str, notes: list[str]) -> Array:
    """Past its ends in z, the image goes on as its last slice. Past its sides, it is 0."""
    places, values = _lined_up(image, scan, grid, named, notes), image.values
    widths = scan.geometry.slice_spacing, grid.voxel_size, grid.voxel_size
    for axis, (old, new, width) in enumerate(
        zip(places, voxel_places(scan, grid), widths, strict=True)
    ):
        half = _halves(old)
        if axis == 0:
            notes += _beyond(old, new, named)
            new = new.clip(old.min(), old.max())
        starts = np.maximum(new[:, None] - width / 2, old - half)
        shares = np.maximum(np.minimum(new[:, None] + width / 2, old + half) - starts, 0)
        shares /= shares.sum(axis=1, keepdims=True) if axis == 0 else width
        values = np.moveaxis(np.tensordot(shares.astype(np.float32), values, (1, axis)), 0, axis)
    return values


def nearest_on_voxels(image: Image, scan: Scan, grid: Grid, named: str, notes: list[str]) -> Array:
    """For labels and bounds, which must not be blended. Past its edges, it goes on as they are."""
    places, own = _lined_up(image, scan, grid, named, notes), voxel_places(scan, grid)
    notes += _beyond(places[0], own[0], named)
    pairs = zip(places, own, strict=True)
    return image.values[np.ix_(*(np.abs(new[:, None] - old).argmin(axis=1) for old, new in pairs))]


def _halves(places: Array) -> Array:
    return np.abs(np.gradient(places)) / 2 if len(places) > 1 else np.array([np.inf])


def _beyond(old: Array, new: Array, named: str) -> list[str]:
    half = _halves(old)
    count = np.count_nonzero((new < (old - half).min()) | (new > (old + half).max()))
    if count == len(new):
        raise InputError(f"{named} covers none of the slices. Check that it is this scan's.")
    return [warning(f"{count} slices lie beyond {named}, and use its last one.")] * bool(count)
