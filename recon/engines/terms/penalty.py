"""What a penalty offers to the solvers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from recon.arrays import Array
from recon.compute import narrow
from recon.engines.problem.problem import Box
from recon.engines.terms.lattice import Lattice, neighbours

_GRADIENT_STEPS = 4


@dataclass(frozen=True)
class Penalty:
    """strength * R(x), where R is a function of the differences between neighbouring voxels."""

    has_knee: ClassVar[bool] = False  # Whether it uses `delta`

    lattice: Lattice
    strength: Array  # For each lane
    delta: Array  # Infinite if it has no knee


@dataclass
class VoxelSteps:
    """Each voxel's step is `relative`, which may be narrow, times its lane's `usual` one."""

    carried = ("usual",)

    relative: Array
    usual: Array
    negligible: Array | float = 0.0  # A prox may misplace a voxel by this much, to save memory


class Prox(Protocol):
    """A penalty's proximal step within a box. It may carry on from its last call."""

    def step(self, origin: Array, gradient: Array, out: Array) -> Array:
        """Set `out` to the proximal point of origin - steps * gradient, and return its penalty."""

    def value(self, x: Array) -> Array: ...

    def forget(self, lane: int) -> None: ...


class SmoothPenalty(Penalty, ABC):
    """R is a sum over neighbours of a convex psi(x_j - x_k), with psi'' at most 1."""

    @abstractmethod
    def add_gradient(self, x: Array, out: Array) -> Array:
        """Add the gradient to `out`, and return the value for each lane."""

    def value(self, x: Array) -> Array:
        return self.add_gradient(x, np.zeros_like(x))

    def prox(self, box: Box, steps: VoxelSteps) -> Prox:
        return _ProxByGradient(self, box, steps)

    def dominating_weights(self, width: Array) -> Array:
        """strength / 4 * sum over neighbours k of (width_j + width_k)."""
        if len(width) == 1:
            return self.strength * width * sum(self.lattice.weights)
        total = np.zeros_like(width)
        for weight, along, sums in neighbours(self.lattice, width, total):
            pairs = weight * (along[1:] + along[:-1])
            sums[1:] += pairs
            sums[:-1] += pairs
        return self.strength / 4 * total


class _ProxByGradient:
    """Projected gradient steps from the origin, which are exact once the solver has converged."""

    carried = ()

    def __init__(self, penalty: SmoothPenalty, box: Box, steps: VoxelSteps) -> None:
        self._penalty, self._box, self._steps, self.value = penalty, box, steps, penalty.value

    def step(self, origin: Array, gradient: Array, out: Array) -> Array:
        curvature = 4 * self._penalty.strength * sum(self._penalty.lattice.weights)
        lengths, out[:] = narrow.as_floats(self._steps.relative) * self._steps.usual, origin
        for _ in range(_GRADIENT_STEPS):
            slope = gradient.copy()
            self._penalty.add_gradient(out, slope)
            out -= (out - origin + lengths * slope) / (1 + lengths * curvature)
            self._box.project(out)
        return self.value(out)

    def forget(self, lane: int) -> None:
        pass
