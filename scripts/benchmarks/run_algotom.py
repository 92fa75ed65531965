"""Runs in algotom's environment: time its CPU FBP of a stack of sinograms."""

import sys
import time
from pathlib import Path

import numpy as np
from algotom.rec.reconstruction import fbp_reconstruction

folder = Path(sys.argv[1])
given = np.load(folder / "problem.npz")
projections, cores = given["projections"], int(given["threads"])
settings = {"angles": np.radians(given["angles"]), "filter_name": None, "apply_log": False}
center, times = (projections.shape[2] - 1) / 2, []
for rows in (2, None, None):  # The first compiles.
    began = time.perf_counter()
    volume = fbp_reconstruction(projections[:, :rows], center, **settings, gpu=False, ncore=cores)
    times.append(time.perf_counter() - began)
np.savez(folder / "answer.npz", image=volume[:, -1], seconds=min(times[1:]))
