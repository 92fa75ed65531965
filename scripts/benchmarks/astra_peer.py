"""ASTRA's CPU algorithms. Each uses one core, so more cores means more processes."""

import time

import numpy as np

from recon.geometry import FanBeam, Geometry
from scripts.benchmarks.scans import sinogram_of, truth_of
from scripts.benchmarks.timing import Timed, field_error, in_processes


def _algorithm(name: str, geometry: Geometry):
    """A function that runs it from zeros, and gives the seconds and the error."""
    import astra

    grid = astra.create_vol_geom(geometry.columns, geometry.columns)
    detector = geometry.pitch, geometry.columns, np.radians(geometry.angles)
    rays, model = astra.create_proj_geom("parallel", *detector), "linear"
    if isinstance(geometry, FanBeam):
        distances = geometry.source_distance, geometry.detector_distance - geometry.source_distance
        rays, model = astra.create_proj_geom("fanflat", *detector, *distances), "line_fanflat"
    settings = astra.astra_dict(name)
    settings["ProjectorId"] = astra.create_projector(model, rays, grid)
    settings["ProjectionDataId"] = astra.data2d.create("-sino", rays, sinogram_of(geometry))
    settings["ReconstructionDataId"] = image = astra.data2d.create("-vol", grid, 0)
    truth = truth_of(geometry)

    def run(iterations: int) -> Timed:
        astra.data2d.store(image, 0)
        algorithm = astra.algorithm.create(settings)
        began = time.perf_counter()
        astra.algorithm.run(algorithm, iterations)
        return time.perf_counter() - began, field_error(astra.data2d.get(image), truth)

    return run


def _sirt(geometry: Geometry, iterations: int) -> Timed:
    run = _algorithm("SIRT", geometry)
    # Each run first works out its weights, which is no part of an iteration.
    (short, _), (long, wrong) = min(run(1), run(1)), run(iterations)
    return (long - short) / (iterations - 1), wrong


def _fbp(geometry: Geometry) -> Timed:
    run = _algorithm("FBP", geometry)
    return min(run(1) for _ in range(4))


def _shared(processes: int, *work) -> Timed:
    runs = in_processes(processes, *work)
    return 1 / sum(1 / seconds for seconds, _ in runs), runs[0][1]


def sirt_iteration(geometry: Geometry, iterations: int, processes: int) -> Timed:
    return _shared(processes, _sirt, geometry, iterations)


def fbp_slice(geometry: Geometry, processes: int) -> Timed:
    return _shared(processes, _fbp, geometry)
