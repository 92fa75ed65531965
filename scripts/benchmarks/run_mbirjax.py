"""Runs in mbirjax's environment: time its default reconstruction, once it is compiled."""

import sys
import time
from pathlib import Path

import mbirjax
import numpy as np

folder = Path(sys.argv[1])
given = np.load(folder / "problem.npz")
projections, (source, detector) = given["projections"], given["distances"].tolist()
model = mbirjax.ConeBeamModel(projections.shape, np.radians(given["angles"]), detector, source)
weights, times = mbirjax.gen_weights(projections, weight_type="transmission"), []
for _ in range(2):  # The first compiles.
    np.random.seed(0)  # noqa: NPY002 (mbirjax draws from it)
    began = time.perf_counter()
    volume = np.asarray(model.recon(projections, weights, logfile_path=None, print_logs=False)[0])
    times.append(time.perf_counter() - began)
np.savez(folder / "answer.npz", volume=volume, seconds=times[1])
