"""The interior point algorithm with momentum."""

import numpy as np

from recon.arrays import Array, clip
from recon.compute.batch import blockwise, dot
from recon.engines.interior.ipa import Ipa
from recon.engines.problem.problem import Problem
from recon.engines.problem.solver import Solver
from recon.options import Options


def ipa(problem: Problem, settings: Options) -> Solver:
    return (AcceleratedIpa if settings.accelerate else Ipa)(problem, settings)


class AcceleratedIpa(Ipa):
    """Accelerated Bregman gradient with an adaptive gain (Hanzely, Richtarik and Xiao 2018).

    z takes long IPA steps, using the gradient at a point v between x and z. Then x moves to the
    best of: part of the way to z, z itself, and where it is. So f never rises. The first trial
    is eq. 20.

    An iteration is one trial, and one projection each way. Where D_f shows that a lane's step
    was too long, its z stays and its gain halves; the other lanes go on.
    """

    patience = 10
    carried = (*Ipa.carried, "z", "z_projection", "gain", "travelled")

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        problem = self.problem
        self.z, self.z_projection = problem.image(self.x), problem.sinogram(self.prediction)
        self.trial_u, self.trial_z = problem.image(), problem.image()
        self.trial_projection, self.between = problem.sinogram(), problem.image()
        self.distance_weights = self.weights * self.width
        self.gain, self.travelled = np.ones(problem.lanes), np.zeros(problem.lanes)
        self.safe_gain = 1 / (1 + self.longest_span)

    def step(self) -> None:
        gain, travelled = self.gain, self.travelled
        length = (gain + np.sqrt(gain * gain + 4 * gain * travelled)) / 2
        share = self.problem.per_lane(length / (travelled + length))
        at_v = self._gradient_between(share)
        rise, distance = self._try(self.problem.per_lane(length), share)
        at_mix, at_z = self._candidates(share)

        excess = at_mix - at_v - share[0] * rise
        accepted = (gain <= self.safe_gain) | (excess <= distance / (travelled + length))
        self.travelled = travelled + length * accepted
        self.gain = np.where(
            accepted, np.minimum(1.2 * gain, 1000), np.maximum(gain / 2, self.safe_gain)
        )

        values = np.array([self.objective, at_mix, at_z])
        self.objective = values.min(axis=0)
        move = self.problem.per_lane(np.choose(values.argmin(axis=0), [0, share[0], 1]))
        blockwise(_settle, self.x, self.trial_z, move, *self.inner)
        blockwise(_settle, self.prediction, self.trial_projection, move)
        self._keep_trial(np.flatnonzero(~accepted))

    def _gradient_between(self, share: Array) -> Array:
        """Leave grad f(v) in `gradient`, and return f(v)."""

        def at_rays(slopes: Array, x: Array, z: Array, *arrays: Array) -> Array:
            p = _mix(x, z, share)
            slopes[:] = self.term.slope(p, *arrays)
            return self.term.value(p, *arrays)

        rays = self.slopes, self.prediction, self.z_projection, *self.term.arrays
        value = blockwise(at_rays, *rays)
        self.problem.matrix.adjoint_into(self.slopes, self.gradient)
        if self.penalty is not None:
            blockwise(_mix_into, self.between, self.x, self.z, share)
            value += self.penalty.add_gradient(self.between, self.gradient)
        return value

    def _try(self, length: Array, share: Array) -> tuple[Array, Array]:
        """Step z. Returns <grad f(v), its move> and the Fermi-Dirac distance that it moved."""

        def at_voxels(
            new_u: Array, new_z: Array, mix: Array, u: Array, z: Array, x: Array, *rest: Array
        ) -> tuple[Array, Array]:
            gradient, steps, weights, lower, width = rest
            np.multiply(gradient, steps, out=new_u)
            new_u *= length
            np.subtract(u, new_u, out=new_u)
            np.clip(new_u, -self.limit, self.limit, out=new_u)
            new_share, distances = _fermi_dirac(new_u, u)
            np.multiply(new_share, width, out=new_z)
            new_z += lower
            _mix_into(mix, x, new_z, share)
            return dot(gradient, new_z - z), dot(distances, weights)

        rise, distance = blockwise(
            at_voxels, self.trial_u, self.trial_z, self.between, self.u, self.z, self.x,
            self.gradient, self.steps, self.distance_weights, self.problem.box.lower, self.width,
        )  # fmt: skip
        self.problem.matrix.forward_into(self.trial_z, self.trial_projection)
        return rise, distance

    def _candidates(self, share: Array) -> tuple[Array, Array]:
        def at_rays(x: Array, z: Array, *arrays: Array) -> tuple[Array, Array]:
            return self.term.value(_mix(x, z, share), *arrays), self.term.value(z, *arrays)

        at_mix, at_z = blockwise(at_rays, self.prediction, self.trial_projection, *self.term.arrays)
        return at_mix + self._roughness(self.between), at_z + self._roughness(self.trial_z)

    def _keep_trial(self, rejected: Array) -> None:
        def restore(trial: Array, old: Array) -> None:
            trial[:, rejected] = old[:, rejected]

        pairs = (
            (self.trial_u, self.u),
            (self.trial_z, self.z),
            (self.trial_projection, self.z_projection),
        )
        if len(rejected):
            for pair in pairs:
                blockwise(restore, *pair)
        (self.u, self.trial_u), (self.z, self.trial_z) = pairs[:2]
        self.z_projection, self.trial_projection = pairs[2]


def _mix(a: Array, b: Array, share: Array) -> Array:
    out = np.empty_like(a)
    _mix_into(out, a, b, share)
    return out


def _mix_into(out: Array, a: Array, b: Array, share: Array) -> None:
    np.subtract(b, a, out=out)
    out *= share
    out += a


def _settle(x: Array, z: Array, move: Array, *bounds: Array) -> None:
    x += (z - x) * move
    if bounds:
        clip(x, *bounds)


def _fermi_dirac(new: Array, old: Array) -> tuple[Array, Array]:
    """sigmoid(new), and its Fermi-Dirac distance from sigmoid(old) on the unit box.

    Each side's kl(p, q) is q (r log r - (r - 1)) with r = p / q, which keeps small steps accurate.
    """
    new_odds, old_odds = np.exp(-new), np.exp(-old)
    p, q = 1 / (1 + new_odds), 1 / (1 + old_odds)
    below = p / q
    above = below * new_odds
    above /= old_odds
    distance = above * np.log(above) - (above - 1)
    distance *= old_odds
    distance += below * np.log(below) - (below - 1)
    distance *= q
    return p, distance
