"""Phantoms: sums of shapes, with named regions to measure."""

import math
from dataclasses import dataclass

import numpy as np

from phantoms.shapes import Ellipsoid
from recon.arrays import Array
from recon.geometry import ConeBeam, Geometry, Grid, VectorBeam


def sub_samples(count: int) -> Array:
    return (np.arange(count) + 0.5) / count - 0.5


def _pixel_samples(samples: int) -> tuple[Array, Array]:
    """A pixel's rays lie one in each of `samples` strips across it, and one in each down it."""
    across = sub_samples(samples)
    return across[np.argsort(np.arange(samples) * 0.618 % 1)], across


def heights(rows: int, spacing: float) -> Array:
    """The z of each row. The middle of the detector is at 0."""
    return (np.arange(rows) - (rows - 1) / 2) * spacing


def filled(shape: Ellipsoid, grid: Grid, z: float, samples: int) -> Array:
    """The share of each voxel of the plane z that the shape fills."""
    shares, shifts = np.zeros(grid.shape), sub_samples(samples) * grid.voxel_size
    reach = max(shape.semi_axes[:2]) + grid.voxel_size
    columns = np.flatnonzero(np.abs(grid.x - shape.center[0]) <= reach)
    rows = np.flatnonzero(np.abs(grid.y - shape.center[1]) <= reach)
    if shape.section(z) is not None and columns.size and rows.size:
        x = (grid.x[columns, None] + shifts).ravel()
        inside = sum(
            shape.contains(x, grid.y[rows, None] + shift, z).astype(np.uint8) for shift in shifts
        )
        shares[np.ix_(rows, columns)] = np.reshape(inside, (len(rows), -1, samples)).sum(axis=2)
    return shares / samples**2


def _project_panel(
    amounts: list[tuple[float, Ellipsoid]], geometry: Geometry, height: int, samples: int
) -> Array:
    (down, across), panel = _pixel_samples(samples), geometry.panel(height)
    pixels = np.indices((height, geometry.columns))[..., None]
    rows, columns = (a.ravel() for a in panel.untilt(pixels[0] + down, pixels[1] + across))
    starts, ways = _first_rays(geometry, rows - panel.row, columns)
    starts[..., 2] += (panel.row - (height - 1) / 2) * geometry.slice_spacing
    projections = np.zeros((geometry.views, height, geometry.columns))
    for frame, angle in zip(projections, np.radians(geometry.angles), strict=True):
        cos, sin = math.cos(angle), math.sin(angle)
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        rays = starts @ turn, ways @ turn
        chords = sum(amount * shape.ray_chords(*rays) for amount, shape in amounts)
        frame += np.broadcast_to(chords, len(rows)).reshape(*frame.shape, samples).mean(axis=2)
    return projections


def _project_vectors(
    amounts: list[tuple[float, Ellipsoid]], beam: VectorBeam, samples: int
) -> Array:
    down, across = _pixel_samples(samples)
    rows, columns = np.meshgrid(heights(beam.rows, 1), heights(beam.columns, 1), indexing="ij")
    rows, columns = (
        (a[..., None] + b).reshape(-1, 1) for a, b in ((rows, down), (columns, across))
    )
    projections = np.zeros((beam.views, beam.rows, beam.columns))
    for frame, (first, middle, u, v) in zip(
        projections, beam.vectors().reshape(-1, 4, 3), strict=True
    ):
        pixels = middle + rows * v + columns * u
        starts, ways = (first, pixels - first) if beam.is_cone else (pixels, first)
        ways = ways / np.linalg.norm(ways, axis=-1, keepdims=True)
        chords = sum(amount * shape.ray_chords(starts, ways) for amount, shape in amounts)
        frame += np.broadcast_to(chords, len(rows)).reshape(*frame.shape, samples).mean(axis=2)
    return projections


def _first_rays(geometry: Geometry, rises: Array, columns: Array) -> tuple[Array, Array]:
    """Their starts and directions at angle 0, on an upright panel."""
    z = rises * geometry.row_pitch
    if not isinstance(cone := geometry, ConeBeam):
        return np.stack([geometry.axis_distances(columns), 0 * z, z], -1), np.array([0.0, 1, 0])
    ways = np.stack([cone.across(columns), np.full(z.shape, cone.detector_distance), z], -1)
    ways /= np.linalg.norm(ways, axis=-1, keepdims=True)
    return np.array([-cone.axis_offset, -cone.source_distance, 0]), ways


@dataclass(frozen=True)
class Region:
    """The voxels that `shape` fills by at least `fill`, and whose centres are in none of `without`.

    With `background`, the `name` of another region, contrast is measured against that.
    """

    name: str
    shape: Ellipsoid
    without: tuple[Ellipsoid, ...] = ()
    background: str | None = None
    fill: float = 1.0

    def mask(self, grid: Grid, rows: int = 1, spacing: float | None = None) -> Array:
        planes = []
        for z in heights(rows, spacing or grid.voxel_size):
            plane = filled(self.shape, grid, z, 8) >= self.fill
            for hole in self.without:
                plane &= ~hole.contains(grid.x, grid.y[:, None], z)
            planes.append(plane)
        return np.array(planes)


@dataclass(frozen=True)
class Edge:
    """A circle in the middle slice, with uniform matter for `clearance` on each side of it.

    That, its `center` (x, y) and its `radius` are in mm.
    """

    center: tuple[float, float]
    radius: float
    clearance: float


@dataclass(frozen=True)
class Phantom:
    """A sum of `shapes`, with `regions` and an `edge` at which to measure an image of it.

    Noise is measured in the region named "background".

    Examples
    --------
    >>> disc = phantoms.Phantom((phantoms.ellipse(0.02, (0, 0), (10, 10)),))
    >>> disc.project(recon.ParallelBeam([0], 3, pixel_size=6), samples=1)
    array([[[0.32, 0.4 , 0.32]]])
    """

    shapes: tuple[Ellipsoid, ...]
    regions: tuple[Region, ...] = ()
    edge: Edge | None = None

    @property
    def radius(self) -> float:
        return max(shape.reach for shape in self.shapes)

    @property
    def height(self) -> float:
        """Twice the greatest |z| at which anything changes: 0 for a 2-D phantom."""
        tops = [abs(shape.center[2]) + shape.semi_axes[2] for shape in self.shapes]
        return 2 * max((top for top in tops if math.isfinite(top)), default=0.0)

    def _amounts(self, activity: bool) -> list[tuple[float, Ellipsoid]]:
        pairs = [(shape.activity if activity else shape.value, shape) for shape in self.shapes]
        return [pair for pair in pairs if pair[0]]

    def project(
        self, geometry: Geometry, rows: int = 1, samples: int = 4, *, activity: bool = False
    ) -> Array:
        """Exact line integrals (view, row, column), each the mean of `samples` rays in its pixel.

        Cones and vectors have their own rows. Elsewhere each of `rows` is a plane, unless tilted.
        """
        if isinstance(geometry, VectorBeam):
            return _project_vectors(self._amounts(activity), geometry, samples)
        if isinstance(geometry, ConeBeam) or geometry.panel(rows).tilt:
            rows = getattr(geometry, "rows", rows)
            return _project_panel(self._amounts(activity), geometry, rows, samples)
        planes = heights(rows, geometry.slice_spacing)
        projections = np.zeros((geometry.views, rows, geometry.columns))
        for shift in sub_samples(samples):
            normals, distances = geometry.lines(np.arange(geometry.columns) + shift)
            lines = np.cos(normals), np.sin(normals), distances
            for amount, shape in self._amounts(activity):
                if math.isinf(shape.semi_axes[2]):
                    projections += amount * np.expand_dims(shape.chords(*lines, 0.0), 1)
                    continue
                for row, z in enumerate(planes):
                    projections[:, row] += amount * shape.chords(*lines, z)
        return projections / samples

    def render(
        self,
        grid: Grid,
        rows: int = 1,
        spacing: float | None = None,
        samples: int = 4,
        *,
        activity: bool = False,
    ) -> Array:
        """The volume (z, y, x), each voxel the mean of `samples` x `samples` points."""
        volume = np.zeros((rows, *grid.shape))
        for amount, shape in self._amounts(activity):
            if math.isinf(shape.semi_axes[2]):
                volume += amount * filled(shape, grid, 0.0, samples)
                continue
            for row, z in enumerate(heights(rows, spacing or grid.voxel_size)):
                volume[row] += amount * filled(shape, grid, z, samples)
        # Shapes that cancel must leave exactly nothing.
        return np.where(np.abs(volume) < 1e-12 * np.abs(volume).max(), 0, volume)
