"""The relative difference prior (Nuyts et al. 2002), for images that are never negative."""

import numpy as np

from recon.arrays import Array, ratio
from recon.engines.terms.lattice import neighbours
from recon.engines.terms.penalty import Penalty

_EDGE_KEEPING = 2.0


class RelativeDifference(Penalty):
    """R is the sum over neighbours of (x_j - x_k)^2 / (x_j + x_k + 2 |x_j - x_k|)."""

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros_like(x)
        for weight, along, slopes in neighbours(self.lattice, x, gradient):
            gap = along[1:] - along[:-1]
            share = ratio(gap, along[1:] + along[:-1] + _EDGE_KEEPING * np.abs(gap))
            common, signed = share * share, share * (2 - _EDGE_KEEPING * np.abs(share))
            slopes[1:] += weight * (signed - common)
            slopes[:-1] -= weight * (signed + common)
        return self.strength * gradient
