"""A user's denoiser as the proximal step (plug and play: Venkatakrishnan et al. 2013)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from recon.arrays import Array
from recon.compute import narrow
from recon.engines.problem.problem import Box
from recon.engines.terms.penalty import Penalty, VoxelSteps
from recon.errors import InputError

Denoise = Callable[[Array, float], ArrayLike]


class Denoiser(Penalty):
    """It has a strength, but no value that could be written down."""


@dataclass
class DenoisingStep:
    """`sigma` is the strength times the usual step, as the weight of a proximal step would be."""

    carried = ()

    denoise: Denoise
    penalty: Denoiser
    box: Box
    steps: VoxelSteps
    image_shape: tuple[int, ...]
    slices: int  # Lanes past these are padding

    def step(self, origin: Array, gradient: Array, out: Array) -> Array:
        out[:] = origin - narrow.as_floats(self.steps.relative) * self.steps.usual * gradient
        sigmas = (self.penalty.strength * self.steps.usual).ravel()
        for lane, sigma in enumerate(sigmas[: self.slices].tolist()):
            if sigma > 0:
                out[:, lane] = self._denoised(out[:, lane].reshape(self.image_shape), sigma).ravel()
        self.box.project(out)
        return self.value(out)

    def _denoised(self, image: Array, sigma: float) -> Array:
        found = np.asarray(self.denoise(image.copy(), sigma))
        if found.shape != image.shape or found.dtype.kind not in "fiu":
            raise InputError(
                f"The denoiser was given an image of shape {image.shape}, and returned "
                f"{found.dtype} of shape {found.shape}. It must return the denoised image."
            )
        if not np.isfinite(found).all():
            raise InputError(f"The denoiser returned NaN or infinity at sigma = {sigma:g}.")
        return found

    def value(self, x: Array) -> Array:
        return np.zeros(x.shape[1])

    def forget(self, lane: int) -> None:
        pass
