"""FBP of 64 slices, from an array to an array. Errors are inside the field of view."""

from collections.abc import Iterator

import numpy as np

import recon
from recon.compute.threads import thread_count
from scripts.benchmarks.astra_peer import fbp_slice
from scripts.benchmarks.peers import run_peer
from scripts.benchmarks.scans import exact_scan, geometry_for, truth_of
from scripts.benchmarks.timing import Row, best_time, field_error, race


def slices() -> Iterator[Row]:
    geometry, cores = geometry_for("parallel"), thread_count()
    scan, truth = exact_scan(geometry, 64), truth_of(geometry)
    problem = {"projections": np.asarray(scan.projections), "angles": geometry.angles}
    algotom = run_peer("algotom", ["algotom==1.7.0"], **problem, threads=cores)
    result, seconds = best_time(lambda: recon.reconstruct(scan, "fbp"), 5)
    each, wrong = fbp_slice(geometry, cores)
    ours = seconds, field_error(result.volume[-1], truth)
    yield race("FBP of 64 slices", f"ASTRA, {cores} processes", ours, (64 * each, wrong))
    theirs = float(algotom["seconds"]), field_error(algotom["image"], truth)
    yield race("the same", f"algotom, {cores} cores", ours, theirs)
