"""Runs in svmbir's environment: time its default reconstruction, once its matrix is cached."""

import sys
import time
from pathlib import Path

import numpy as np
import svmbir

folder = Path(sys.argv[1])
given = np.load(folder / "problem.npz")
# Its angles start along the other axis, and run the other way.
angles = -np.radians(given["angles"]) - np.pi / 2
settings = {"num_threads": int(given["threads"]), "svmbir_lib_path": str(folder), "verbose": 0}
times = []
for _ in range(2):  # The first makes the matrix.
    began = time.perf_counter()
    volume = svmbir.recon(given["projections"], angles, **settings)
    times.append(time.perf_counter() - began)
np.savez(folder / "answer.npz", volume=volume, seconds=min(times[1:]))
