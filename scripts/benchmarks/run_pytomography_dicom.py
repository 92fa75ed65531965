"""Runs in PyTomography's environment: reconstruct a DICOM file as its tutorials do."""

import sys
from pathlib import Path

import numpy as np
from pytomography.algorithms import OSEM
from pytomography.io.SPECT import dicom
from pytomography.likelihoods import PoissonLogLikelihood
from pytomography.projectors.SPECT import SPECTSystemMatrix
from pytomography.transforms.SPECT import SPECTAttenuationTransform, SPECTPSFTransform

folder = Path(sys.argv[1])
given = np.load(folder / "problem.npz")
scan, attenuation = str(given["scan"]), dicom.get_attenuation_map_from_file(str(given["map"]))
blur = dicom.get_psfmeta_from_scanner_params("SY-ME", 208, intrinsic_resolution_140keV=0.38)
steps = [
    SPECTAttenuationTransform(10 * attenuation),
    SPECTPSFTransform(blur),
]  # Its lengths are cm.
matrix = SPECTSystemMatrix(steps, [], *dicom.get_metadata(scan))
likelihood = PoissonLogLikelihood(matrix, dicom.get_projections(scan))
np.savez(
    folder / "answer.npz",
    volume=OSEM(likelihood)(n_iters=10, n_subsets=8).numpy().T[::-1],
    sigmas=10 * blur.sigma_fit(given["depths"] / 10, *blur.sigma_fit_params),
)
