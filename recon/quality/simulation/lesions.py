"""Copies of one small lesion, spread over the uniform parts of a phantom."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import ndimage

from phantoms import Ellipsoid, Phantom
from phantoms.phantom import heights
from recon.arrays import Array
from recon.errors import InputError
from recon.quality.metrics.observer import FEWEST_DRAWS, REACH
from recon.quality.simulation.simulate import Simulation
from recon.scan import Scan

_USUAL_VOXELS, _FEWEST_VOXELS = 3, 2  # Across a lesion
_MOST_PLACES = 200


@dataclass(frozen=True, eq=False)
class Lesions:
    diameter: float
    contrast: float  # As a share of the value around them
    places: Array  # (place, 2): x and y, in the middle slice
    shapes: tuple[Ellipsoid, ...]

    def describe(self) -> str:
        size = f"{self.diameter:.3g} mm across, with {100 * self.contrast:+g}% contrast"
        return f"The lesion is {size}, and is sought at {len(self.places)} places."

    def in_first(self, draws: int) -> Array:
        """(draw, place): whether the lesion is in the first of two scans, and so not in the other.

        It is at random, or an observer could tell of one lesion from the blur of its neighbours.
        """
        return np.random.default_rng(0).random((draws, len(self.places))) < 0.5

    def scans(self, simulation: Simulation, draws: int, first: int) -> tuple[Scan, Scan]:
        """They take twice `draws` noise draws, from `first` on."""
        phantom, in_first = simulation.phantom, self.in_first(draws)
        assert isinstance(phantom, Phantom)

        def scan(is_there: Array, first: int) -> Scan:
            shapes = ((*phantom.shapes, *compress(self.shapes, own)) for own in is_there)
            return simulation.scan(draws, first, [replace(phantom, shapes=one) for one in shapes])

        return scan(in_first, first), scan(~in_first, first + draws)


def place_lesions(
    simulation: Simulation, draws: int, diameter: float | None, contrast: float
) -> Lesions:
    """Wherever the observer would see only the value of the region named background."""
    phantom, truth, voxel = simulation.phantom, simulation.truth, simulation.grid.voxel_size
    diameter, middle = diameter or _USUAL_VOXELS * voxel, len(truth.volume) // 2
    if draws < FEWEST_DRAWS or not simulation.has_noise:
        raise InputError(f"Detectability needs noise, and draws = {FEWEST_DRAWS} or more.")
    if diameter < _FEWEST_VOXELS * voxel:
        raise InputError(
            f"A lesion of {diameter:g} mm is under {_FEWEST_VOXELS} voxels of {voxel:g} mm. "
            "Raise its diameter, or the scan's columns."
        )
    if not isinstance(phantom, Phantom) or "background" not in truth.regions:
        raise InputError("Detectability needs a phantom of shapes, with a region named background.")
    level = np.median(truth.volume[truth.regions["background"]])
    reach = round(diameter / 2 / simulation.geometry.slice_spacing) * (phantom.height > 0)
    slab = truth.volume[max(0, middle - reach) : middle + reach + 1]
    is_plain = np.isclose(slab, level, rtol=1e-4, atol=0).all(axis=0) & (level > 0)
    places = _spread(
        ndimage.distance_transform_edt(np.pad(is_plain, 1))[1:-1, 1:-1], diameter / voxel
    )
    if not places:
        raise InputError(
            f"{simulation.name} has no uniform room for a lesion of {diameter:.3g} mm. "
            "Lower the diameter in [lesion], or raise the scan's columns."
        )

    at = np.array([(truth.grid.x[column], truth.grid.y[row]) for row, column in places])
    z = float(heights(len(truth.volume), simulation.geometry.slice_spacing)[middle])
    axes = diameter / 2, diameter / 2, diameter / 2 if phantom.height else math.inf
    around = [s for s in phantom.shapes if s.contains(at[0, :1], at[0, 1:], z).all()]
    value, activity = contrast * np.sum([(s.value, s.activity) for s in around], axis=0)
    if simulation.options.kind == "emission":
        value = 0.0
    shapes = [Ellipsoid(value, (x, y, z), axes, activity=activity) for x, y in at.tolist()]
    return Lesions(diameter, contrast, at, tuple(shapes))


def _spread(room: Array, diameter: float) -> list[tuple[int, int]]:
    """(row, column), such that no observer sees another's lesion. Lengths are in voxels."""
    rows, columns = np.nonzero(room > REACH * diameter)
    apart = max((REACH + 1) * diameter, math.sqrt(len(rows) / _MOST_PLACES))
    places = []
    while len(rows):
        places.append((int(rows[0]), int(columns[0])))
        is_free = np.hypot(rows - rows[0], columns - columns[0]) >= apart
        rows, columns = rows[is_free], columns[is_free]
    return places
