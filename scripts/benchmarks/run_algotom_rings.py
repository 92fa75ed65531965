"""Runs in algotom's environment: `remove_all_stripe`, with its usual settings, on each sinogram."""

import sys
from pathlib import Path

import numpy as np
from algotom.prep.removal import remove_all_stripe

folder = Path(sys.argv[1])
given = np.load(folder / "problem.npz")
np.savez(folder / "answer.npz", **{name: remove_all_stripe(given[name]) for name in given})
