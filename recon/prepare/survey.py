"""A first look at a few rows of a scan: is anything there, and how far does it reach?"""

import math
from dataclasses import dataclass

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.geometry import ConeBeam, Coverage, Geometry
from recon.prepare.correction import correct
from recon.scan import Scan

_ROWS = 8
_VIEW_GROUPS = 16
# As shares of the largest line integral.
_VISIBLE, _CUT = 0.05, 0.1
# An axis this far from the middle, as a share of the width, makes a full turn an offset scan.
_OFFSET = 0.1


def spread_rows(count: int) -> Array:
    return np.unique(((np.arange(_ROWS) + 0.5) * count / _ROWS).astype(int))


def _read_rows(scan: Scan, rows: Array) -> tuple[Array, bool]:
    sinograms, usable = np.empty((len(rows), *scan.shape[::2]), np.float32), False
    for sinogram, row in zip(sinograms, rows.tolist(), strict=True):
        part = correct(scan, slice(row, row + 1))
        sinogram[:] = part.bridged()[0]
        usable |= bool(part.valid.any())
    return sinograms, usable


def sample_rows(scan: Scan) -> Array:
    """(slice, view, column) of evenly spaced rows, with bad rays bridged."""
    sinograms, usable = _read_rows(scan, spread_rows(scan.rows))
    if not usable:
        raise InputError(
            "No ray is usable: the data are not finite, or the flats are not above the darks. "
            "Check --flat and --dark, which may be swapped, and --kind."
        )
    return sinograms


def rows_for_axis(scan: Scan, span: int | None = None) -> Array:
    """A sample in which the axis falls on one column.

    A cone's rays have true opposites only level with the source, so a `span` near that comes first.
    """
    cone = scan.geometry
    if not isinstance(cone, ConeBeam):
        return sample_rows(scan)
    span = min(span or max(1, scan.rows // 8), scan.rows)
    rows = spread_rows(span) + int(np.clip(cone.source_row - span / 2 + 1, 0, scan.rows - span))
    for chosen in rows, spread_rows(scan.rows):
        sample = np.array([_upright_row(scan, cone, row) for row in chosen.tolist()])
        if shows_an_object(sample):
            break
    return sample


def _upright_row(scan: Scan, cone: ConeBeam, row: int) -> Array:
    """The sinogram that a panel with no tilt would have recorded."""
    columns = np.arange(cone.columns)
    down, across = cone.untilt(np.full(cone.columns, row), columns, inverse=True)
    down = np.interp(columns, across, down).round(6).clip(0, scan.rows - 1)
    blend = sum(
        np.maximum(1 - np.abs(down - near), 0) * _read_rows(scan, np.array([near]))[0][0]
        for near in range(math.floor(down.min()), math.ceil(down.max()) + 1)
    )
    return np.array([np.interp(across, columns, view) for view in np.asarray(blend)], np.float32)


def cut_ends(scan: Scan, sample: Array) -> list[bool]:
    """Whether the object reaches the first row, and the last."""
    ends, _ = _read_rows(scan, np.array([0, scan.rows - 1]))
    return (ends.mean(axis=1).max(axis=1) > _VISIBLE * sample.mean(axis=1).max()).tolist()


def shows_an_object(sinograms: Array) -> bool:
    """Whether neighbouring views share any coarse structure, which pure noise does not."""
    width = max(1, sinograms.shape[2] // 16)
    bins = np.add.reduceat(sinograms, np.arange(0, sinograms.shape[2], width), axis=2)[..., :-1]
    slopes = np.diff(bins.astype(np.float64), axis=2)
    return bool(np.sum(slopes[:, 1:] * slopes[:, :-1]) > 0.2 * np.sum(slopes**2))


def is_offset(geometry: Geometry) -> bool:
    """A full turn with the axis near one edge, which nearly doubles the field of view."""
    shift = abs(geometry.axis_column - (geometry.columns - 1) / 2)
    return shift > _OFFSET * geometry.columns and Coverage.of(geometry.angles, 360).complete


@dataclass(frozen=True)
class Extent:
    radius: float  # Of the object, estimated if it is truncated
    truncated: bool


def measure_extent(sinograms: Array, geometry: Geometry) -> Extent:
    if not shows_an_object(sinograms):
        return Extent(0.0, truncated=False)
    # Means over neighbouring views keep noise from passing for the object.
    by_angle = sinograms[:, np.argsort(geometry.angles % 360)]
    groups = np.array_split(by_angle, min(_VIEW_GROUPS, geometry.views), axis=1)
    shadow = np.max([group.mean(axis=1) for group in groups], axis=(0, 1))
    peak = shadow.max()
    distances = np.abs(geometry.axis_distances(np.arange(geometry.columns)))
    edges = [shadow[:2].min(), shadow[-2:].min()]
    if is_offset(geometry):
        edges = [edges[int(distances[-1] > distances[0])]]
    if max(edges) <= _CUT * peak:
        return Extent(float(distances[shadow > _VISIBLE * peak].max(initial=0)), truncated=False)
    # The radius of a disc with this peak and this value at the edge, up to twice the field's.
    fall = min((max(edges) / peak) ** 2, 0.75)
    return Extent(float(1.05 * distances.max() / np.sqrt(1 - fall)), truncated=True)


def assumed_truncation(geometry: Geometry) -> Extent:
    """For a user who asks for padding where the edges show nothing."""
    edges = geometry.axis_distances(np.array([0, geometry.columns - 1]))
    return Extent(1.5 * float(np.abs(edges).max()), truncated=True)
