"""Runs in PyTomography's environment: project the volumes in a folder, and time OSEM on them."""

import sys
import time
from pathlib import Path

import numpy as np
import torch
from pytomography.algorithms import OSEM
from pytomography.likelihoods import PoissonLogLikelihood
from pytomography.metadata.SPECT import SPECTObjectMeta, SPECTProjMeta, SPECTPSFMeta
from pytomography.projectors.SPECT import SPECTSystemMatrix
from pytomography.transforms.SPECT import SPECTAttenuationTransform, SPECTPSFTransform

folder = Path(sys.argv[1])
given = np.load(folder / "problem.npz")
# Its lengths are cm, its volumes are (x, y, z) with y downwards, and its entries have no unit.
voxel, angles, (slope, sigma0) = float(given["voxel"]) / 10, given["angles"], given["blur"].tolist()
activity, attenuation = (torch.tensor(given[name].T.copy()) for name in ("activity", "attenuation"))
matrix = SPECTSystemMatrix(
    obj2obj_transforms=[
        SPECTAttenuationTransform(10 * attenuation),
        SPECTPSFTransform(SPECTPSFMeta((slope, sigma0 / 10))),
    ],
    proj2proj_transforms=[],
    object_meta=SPECTObjectMeta([voxel] * 3, activity.shape),
    proj_meta=SPECTProjMeta(activity.shape[1:], [voxel] * 2, angles, given["radii"] / 10),
)
projections = matrix.forward(activity)

osem, ends = OSEM(PoissonLogLikelihood(matrix, projections)), []
for _ in range(2):  # The first also works out the subsets' sums.
    osem(n_iters=1, n_subsets=8)
    ends.append(time.perf_counter())
np.savez(
    folder / "answer.npz",
    projections=10 * voxel * projections.numpy().swapaxes(1, 2),
    seconds=ends[1] - ends[0],
)
