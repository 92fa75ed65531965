"""Penalised likelihood in a box, by a primal-dual method whose dual step is filtered."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from recon.arrays import Array, ratio
from recon.compute import batch
from recon.compute.batch import vectorwise
from recon.engines.analytic.fbp import filter_back
from recon.engines.analytic.filtering import Window
from recon.engines.interior.fermi_dirac import BoundedSolver, rough_solution
from recon.engines.primal_dual import kernels
from recon.engines.primal_dual.appraisal import Appraisal, appraise
from recon.engines.primal_dual.steps import Steps, has_detector, ray_curvatures
from recon.engines.primal_dual.strength import automatic_delta, automatic_strength
from recon.engines.problem.gauge import Fit, change
from recon.engines.problem.measured import Measured
from recon.engines.problem.problem import Problem
from recon.engines.terms.data import data_term
from recon.engines.terms.denoiser import Denoiser, DenoisingStep
from recon.engines.terms.lattice import lattice_of
from recon.engines.terms.penalties import make_penalty, penalty_kind
from recon.engines.terms.penalty import Prox, SmoothPenalty
from recon.engines.terms.total_variation import TotalVariation
from recon.notes import warning
from recon.options import Options

# The over-relaxation starts here and eases towards 1, which damps the modes that alternate.
_OVER_RELAXATION, _EASING = 1.65, 0.98
# Relaxed passes are stable only some way short of the exact line search.
_LINE_SEARCH = 0.75
# Hann's window lowers the peak of a wire about this many times.
_HANN_SOFTENING = 3
# The start bridges rays that count less than this share of their neighbours.
_DEAD = 0.3
# An image is kept unless its objective is this share above the least so far.
_LEEWAY = 0.02
# After this many passes with none kept, a lane starts again from the last, in shorter steps.
_WAIT, _SHORTER = 6, 0.3
# An error in a voxel that is under either share does not matter.
_OF_THE_NOISE, _OF_THE_PEAK = 3e-3, 1e-5
_RESTARTED = warning(
    "slices did not suit mbir's filter, and went on in short steps: compare --method ipa"
)


class _Rays:
    """What a pass needs of some rays."""

    def __init__(self, measured: Measured, on_a_detector: bool) -> None:
        self.measured, self.term, self._on_a_detector = measured, data_term(measured), on_a_detector
        self._roots: Array | None = None
        self.filtered = batch.empty(measured.shape, measured.dtype)

    @property
    def roots(self) -> Array:
        """sqrt(W). Before Python 3.12, threads would queue for a `cached_property`."""
        if self._roots is None:
            self._roots = np.sqrt(ray_curvatures(self.measured, self._on_a_detector))
        return self._roots


class FilteredPrimalDual(BoundedSolver):
    """Minimises f(Ax) + penalty(x) in the box (Chambolle and Pock 2011, over-relaxed).

    v has a value for each ray, and tends to f'(Ax). With the `Steps` T and S, a pass is

        dv = sqrt(W) S * ((f'(A (2x - x_)) - v) / sqrt(W))      * filters each view
        v += rho alpha dv;   x_ += rho (x - x_);   x = prox(x_ - T A'v)

    The filter rests on an estimate of A T A'. Where that is too low, alpha < 1 is the exact line
    search along dv, which costs no projection. The objective need not fall at each pass, but `x` is
    always an image near the least so far, so it cannot diverge.
    """

    patience = 2
    descends = False
    carried = (
        "x", "objective", "misfits", "least", "passes", "waited", "restarts", "relaxation",
        "trial", "rays", "relaxed", "relaxed_rays", "dual", "gradient", "steps", "roughness",
    )  # fmt: skip
    objective: Array

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        self._start()
        problem, self._on_a_detector = self.problem, has_detector(problem)
        self._all_rays = None if problem.is_packed else _Rays(problem.unpacked, self._on_a_detector)
        # The newest image's projection; and within a step, the dual's move.
        self.rays = problem.sinogram()
        self._over_rays(lambda rays, rows: np.copyto(self.rays[rows], rays.roots**2))
        appraisal = appraise(problem) if self._on_a_detector else None
        noise = 0 if appraisal is None else appraisal.voxel_noise
        negligible = np.maximum(_OF_THE_NOISE * noise, _OF_THE_PEAK * self.x.max(axis=0))
        self.steps = Steps(problem, self.rays, self._step_length(appraisal), negligible)
        self.roughness = self._choose_penalty(appraisal)
        is_plain = self._on_a_detector and not problem.measured.has_counts
        self._fit = Fit(problem, is_plain or settings.stop == "discrepancy")

        self.objective, self.misfits = self._project(self.x, self.roughness.value(self.x))
        self.least, self.passes, self._change = self.objective.copy(), 0, np.zeros(problem.lanes)
        self.waited, self.restarts = np.zeros((2, problem.lanes), int)
        self.relaxation = np.full(problem.lanes, _OVER_RELAXATION)
        self.relaxed, self.relaxed_rays = problem.image(self.x), problem.sinogram(self.rays)
        self.dual, self.gradient, self.trial = problem.sinogram(), problem.image(), problem.image()

    def _start(self) -> None:
        """Set x, and close the box."""
        problem, measured = self.problem, self.problem.measured
        self.x = problem.image()
        is_filtered = has_detector(problem) and problem.matrix.can_filter_back
        if is_filtered:
            filter_back(problem, Window("hann"), self.x)
        else:
            self.x[:] = rough_solution(problem)
        self.close_box(lambda: _HANN_SOFTENING * self.x.max(axis=0, keepdims=True))
        if problem.start is not None:
            self.x[:] = problem.start
        elif is_filtered and measured.by_parts(lambda rays, _: not _alive(rays).all()):
            filter_back(problem, Window("hann"), self.x, _alive)
        self.problem.box.project(self.x)

    def _over_rays(self, visit: Callable[[_Rays, slice], Any]) -> Any:
        return self.problem.measured.by_parts(
            lambda part, rows: visit(self._all_rays or _Rays(part, self._on_a_detector), rows)
        )

    def _step_length(self, appraisal: Appraisal | None) -> Array:
        """Long where the image has far to go: at high contrast to noise, and with few views."""
        if appraisal is None:
            return self.problem.per_lane(2.0)
        sparseness = np.maximum(appraisal.width / self.problem.matrix.views, 1)
        return 0.5 * appraisal.contrast.clip(0.05, 30) ** 0.43 * sparseness**0.75

    def _choose_penalty(self, appraisal: Appraisal | None) -> Prox:
        problem, kind = self.problem, penalty_kind(self.settings.penalty)
        seen = cache(lambda: appraisal or appraise(problem))  # It may not be needed.
        penalty: SmoothPenalty | TotalVariation | Denoiser = make_penalty(
            self,
            lambda: automatic_strength(kind, seen(), lattice_of(problem)),
            lambda: automatic_delta(seen()),
        )
        if isinstance(penalty, Denoiser):
            place = problem.box, self.steps.voxels, problem.matrix.image_shape, problem.slices
            return DenoisingStep(self.settings.penalty, penalty, *place)
        return penalty.prox(problem.box, self.steps.voxels)

    def gauge(self) -> Callable[[], dict[str, Array]]:
        return lambda: {"change": self._change} | self._fit.readings(self.misfits)

    def step(self) -> None:
        relaxation = self.problem.per_lane(self.relaxation)
        newest = self.trial if self.waited.any() else self.x
        vectorwise(kernels.relax, 0, self.relaxed, newest, relaxation)
        self._move_dual(relaxation)
        penalty = self.roughness.step(self.relaxed, self.gradient, self.trial)
        self._judge(*self._project(self.trial, penalty))

    def _project(self, x: Array, penalty: Array) -> tuple[Array, Array]:
        """Into `rays`. Returns the objective and the misfits."""

        def add_up(rays: _Rays, rows: slice) -> Array:
            p = self.rays[rows]
            return np.vstack([rays.term.total(p), self._fit.sums(rays.measured, p)])

        self.problem.matrix.forward_into(x, self.rays)
        sums = self._over_rays(add_up)
        return sums[0] + penalty, sums[1:]

    def _move_dual(self, relaxation: Array) -> None:
        """And its back projection, `gradient`."""
        problem, steps, back = self.problem, self.steps, self.trial

        def find_move(rays: _Rays, rows: slice) -> Array:
            own, measured = self.rays[rows], rays.measured
            state = self.relaxed_rays[rows], relaxation, self.dual[rows], rays.roots
            term = getattr(rays.term, "photons", (measured.data,) * 3)
            vectorwise(partial(kernels.dual_residual, measured.has_counts), 0, own, *state, *term)
            steps.filter(own, rays.filtered)
            return vectorwise(kernels.weigh, 2, own, rays.filtered, rays.roots, measured.valid)

        rise, size = self._over_rays(find_move)
        problem.matrix.adjoint_into(self.rays, back)

        stretch = vectorwise(kernels.weighted_square, 1, back, steps.voxels.relative)[0]
        curvature = size + stretch * steps.voxels.usual[0]
        share = np.where(curvature > 0, ratio(_LINE_SEARCH * rise, curvature), 1).clip(0, 1)
        for target, direction in (self.dual, self.rays), (self.gradient, back):
            vectorwise(kernels.advance, 0, target, direction, relaxation * problem.per_lane(share))
        # The first passes mend the start, and say less about the filter.
        steps.shorten(dual=share.clip(0.5) ** min(0.12 + 0.02 * self.passes, 0.5))

    def _judge(self, objective: Array, misfits: Array) -> None:
        is_kept = (objective <= (1 + _LEEWAY) * self.least) | ~np.isfinite(self.least)
        if callable(self.settings.penalty):  # The data term alone may rightly rise.
            is_kept = np.isfinite(objective)
        self.objective = np.where(is_kept, objective, self.objective)
        self.misfits = np.where(is_kept, misfits, self.misfits)
        self._change = np.where(is_kept, change(self.trial, self.x), 0)
        self.least, self.held_back = np.minimum(self.least, self.objective), ~is_kept
        self.waited, self.passes = (self.waited + 1) * ~is_kept, self.passes + 1
        restarts = (self.waited >= _WAIT) | (~is_kept & ~np.isfinite(objective))
        for lane in np.flatnonzero(restarts).tolist():
            self.trial[:, lane] = self.relaxed[:, lane] = self.x[:, lane]
            if not np.isfinite(objective[lane]):
                self.dual[:, lane] = self.gradient[:, lane] = 0
                self.roughness.forget(lane)
        if restarts.any():
            self.problem.matrix.forward_into(self.trial, self.rays)
            np.copyto(self.relaxed_rays, self.rays, where=restarts)
        self.waited[restarts] = 0
        self.restarts += restarts
        self.steps.shorten(_SHORTER**restarts)
        self.relaxation = 1 + (self.relaxation - 1) * _EASING * ~restarts

        if not self.waited.any():
            self.x, self.trial = self.trial, self.x
        elif is_kept.any():
            np.copyto(self.x, self.trial, where=is_kept)

    def finish(self, x: Array) -> None:
        super().finish(x)
        self.tally(_RESTARTED, self.restarts[None] > 1)


def _alive(rays: Measured) -> Array:
    """The logarithms of dead rays are huge, and would streak the start."""
    if rays.counts is None:
        return np.ones((1, 1), bool)
    counts = rays.counts.reshape(-1, rays.columns, rays.shape[1])
    alive = np.ones(counts.shape, bool)
    alive[:, 2:-2] = counts[:, 2:-2] >= _DEAD * np.minimum(counts[:, :-4], counts[:, 4:])
    return alive.reshape(rays.shape)
