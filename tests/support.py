"""Objects and geometries that many tests share."""

import importlib.util
import re
import shutil
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

from phantoms import Cylinder, Ellipsoid, Phantom, ellipse
from recon import Scan
from recon.errors import InputError
from recon.geometry import ConeBeam, FanBeam, ParallelBeam, Volume
from recon.geometry.orbits import as_vectors
from recon.options import Options
from recon.pipeline.planning.memory import INTERPRETER
from recon.pipeline.planning.plan import plan
from recon.pipeline.planning.request import JOB_OPTIONS
from recon.projector import build_matrix
from recon.quality.simulation.simulate import Simulation

needs_astra = pytest.mark.skipif(
    importlib.util.find_spec("astra") is None, reason="ASTRA has no wheel for this platform"
)


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"{program} is not installed")


def lopsided(radius, value=None):
    """An object with no symmetry, inside a circle of this radius. Its thickest ray is about 2."""
    value = value or 1 / radius
    parts = [
        (1.0, (0.05, -0.04), (0.85, 0.66), 20),
        (0.8, (0.35, 0.25), (0.2, 0.12), -35),
        (-0.7, (-0.35, -0.15), (0.14, 0.26), 10),
        (1.2, (0.15, -0.4), (0.08, 0.08), 0),
    ]
    return Phantom(
        tuple(
            ellipse(value * level, (x * radius, y * radius), (a * radius, b * radius), angle)
            for level, (x, y), (a, b), angle in parts
        )
    )


def make_geometry(beam, columns, views=None, pixel_size=1.0, center=None, arc=None):
    """A parallel, fan or curved scan whose magnified field is `columns * pixel_size` wide."""
    views = views or 2 * columns
    angles = np.arange(views) * (arc or (180 if beam == "parallel" else 360)) / views
    center = (columns - 1) / 2 if center is None else center
    if beam == "parallel":
        return ParallelBeam(angles, columns, pixel_size=pixel_size, center=center)
    width = columns * pixel_size
    return FanBeam(
        angles,
        columns,
        pixel_size=pixel_size,
        center=center,
        source_distance=1.2 * width,
        detector_distance=1.8 * width,
        curved=beam == "curved",
    )


def lopsided_solid(radius):
    """The same in three dimensions, inside a ball of this radius."""
    parts = [
        (Ellipsoid, 1.0, (0.05, -0.04, 0.03), (0.85, 0.66, 0.75), 20),
        (Ellipsoid, 0.8, (0.35, 0.25, -0.3), (0.2, 0.12, 0.16), -35),
        (Cylinder, -0.7, (-0.35, -0.15, 0.25), (0.14, 0.26, 0.2), 10),
    ]
    return Phantom(
        tuple(
            shape(
                level / radius, tuple(radius * np.array(at)), tuple(radius * np.array(axes)), turn
            )
            for shape, level, at, axes, turn in parts
        )
    )


def beads(radius, half_height, count=16, seed=0):
    """A tall rod with balls in it, so that rows differ."""
    random = np.random.default_rng(seed)
    axes = 0.9 * radius, 0.8 * radius, 4 * half_height
    shapes = [Cylinder(0.5 / radius, (0.04 * radius, -0.03 * radius, 0), axes, 20)]
    for z in np.linspace(-half_height, half_height, count):
        at = 0.65 * radius * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
        size, value = random.uniform(0.06, 0.14) * radius, random.uniform(0.5, 2) / radius
        shapes.append(Ellipsoid(value, (at.real, at.imag, z), (size,) * 3))
    return Phantom(tuple(shapes))


def write_counts(path, line_integrals, angles, blank=1e4, **more):
    counts = np.random.default_rng(0).poisson(blank * np.exp(-line_integrals)).astype("u2")
    flats = np.full((1, *counts.shape[1:]), blank)
    return write_exchange(path, data=counts, theta=angles, data_white=flats, **more)


def make_cone(columns, views, rows=None, arc=360, **more):
    """Voxels of 1 mm, and a cone about 25 degrees wide."""
    facts = {"source_distance": 2.3 * columns, "detector_distance": 3.45 * columns}
    facts |= {"pixel_size": 1.5, "center": (columns - 1) / 2, **more}
    return ConeBeam(np.arange(views) * arc / views, columns, rows=rows or columns, **facts)


def field_radius(geometry):
    return np.abs(geometry.axis_distances(np.array([0, geometry.columns - 1]))).min()


def relative_error(found, wanted):
    return np.linalg.norm(np.ravel(found) - np.ravel(wanted)) / np.linalg.norm(np.ravel(wanted))


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def write_exchange(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[f"exchange/{name}"] = values
    return path


def plan_job(scan, method=None, **options):
    return plan(scan, Options(JOB_OPTIONS, {"method": method, **options}))


def simulation_of(phantom, **options):
    return Simulation(phantom, Options(("simulation",), options))


def matrix_of(geometry, grid, projector="streamed", model="joseph"):
    return build_matrix(geometry, Volume(grid), None, projector, model)


@contextmanager
def refused(pattern):
    """`pattern` is in the command line's words. Python's must hold no flag."""
    with pytest.raises(InputError) as caught:
        yield caught
    assert re.search(pattern, caught.value.message), caught.value.message
    assert not re.search(r"(?<![^\s(])--(?!resume)[a-z]", str(caught.value))


def tall_helix():
    """A scan, and a limit on memory that cuts it into slabs."""
    circle = ConeBeam(
        np.arange(900) * 8.0, 32, rows=16, pixel_size=1.5, center=15.5, source_distance=120,
        detector_distance=180,
    )  # fmt: skip
    beam = as_vectors(circle, 16, pitch=14)
    rod = Phantom(
        (Cylinder(0.02, (2, -1, 0), (12, 9, 400), 20), Ellipsoid(0.02, (4, 1, 9), (4, 4, 9)))
    )
    counts = np.random.default_rng(0).poisson(1e4 * np.exp(-rod.project(beam, samples=2)))
    scan = Scan(counts, beam, flats=1e4)
    return scan, round(INTERPRETER + 0.85 * (plan_job(scan, None).slabs.peak - INTERPRETER), -6)
