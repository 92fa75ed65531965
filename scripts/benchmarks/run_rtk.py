"""Runs in RTK's environment: time its forward and back projections, and its FDK."""

import sys
import time
from pathlib import Path

import itk
import numpy as np
from itk import RTK as rtk

folder = Path(sys.argv[1])
given = np.load(folder / "problem.npz")
itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(int(given["threads"]))
Image = itk.Image[itk.F, 3]
geometry = rtk.ThreeDCircularProjectionGeometry.New()
# RTK turns about its y. Its z, which points at the source, runs down our slices.
for source, middle, *steps in given["vectors"].reshape(-1, 4, 3)[..., [0, 2, 1]] * (1, 1, -1):
    geometry.AddProjection(
        *(itk.Point[itk.D, 3](place.tolist()) for place in (source, middle)),
        *(itk.Vector[itk.D, 3]((step / np.linalg.norm(step)).tolist()) for step in steps),
    )


def centred(array: np.ndarray, spacing: float):
    image = itk.image_from_array(np.ascontiguousarray(array, np.float32))
    image.SetSpacing([spacing] * 3)
    image.SetOrigin([-(count - 1) / 2 * spacing for count in array.shape[::-1]])
    return image


def timed(kind, blank: np.ndarray, spacing: float, source) -> tuple[np.ndarray, float]:
    """The better of two runs."""
    best = np.inf
    for _ in range(2):
        step = kind.New()
        step.SetInput(0, centred(blank, spacing))
        step.SetInput(1, source)
        step.SetGeometry(geometry)
        began = time.perf_counter()
        step.Update()
        best = min(best, time.perf_counter() - began)
    return itk.array_from_image(step.GetOutput()), best


volume, exact = given["volume"].swapaxes(0, 1), given["exact"]
voxel, pixel = float(given["voxel"]), float(given["pixel"])
frames, empty = centred(exact, pixel), np.zeros_like(volume)
forward = rtk.JosephForwardProjectionImageFilter[Image, Image]
projections, there = timed(forward, np.zeros_like(exact), pixel, centred(volume, voxel))
_, back = timed(rtk.BackProjectionImageFilter[Image, Image], empty, voxel, frames)
fdk, filtering = empty, 0.0
if given["with_fdk"]:
    fdk, filtering = timed(rtk.FDKConeBeamReconstructionFilter[Image], empty, voxel, frames)
np.savez(
    folder / "answer.npz",
    projections=projections,
    fdk=fdk.swapaxes(0, 1),
    seconds=[there + back, filtering],
)
