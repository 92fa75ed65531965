"""Penalised likelihood in a box, by a primal-dual method whose dual step is filtered."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from recon.arrays import Array, ratio
from recon.compute.batch import vectorwise
from recon.engines.analytic.fbp import filter_back
from recon.engines.interior.fermi_dirac import BoundedSolver, rough_solution
from recon.engines.primal_dual import kernels
from recon.engines.primal_dual.appraisal import Appraisal, appraise
from recon.engines.primal_dual.steps import Steps, has_detector, ray_curvatures
from recon.engines.primal_dual.strength import automatic_delta, automatic_strength
from recon.engines.problem.problem import Problem
from recon.engines.problem.solver import Solver
from recon.engines.terms.data import data_term
from recon.engines.terms.lattice import lattice_of
from recon.engines.terms.penalties import PENALTIES, make_penalty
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
_RESTARTED = warning(
    "slices did not suit mbir's filter, and went on in short steps: compare --method ipa"
)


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
        *Solver.carried, "objective", "least", "passes", "waited", "restarts", "relaxation",
        "trial", "rays", "relaxed", "relaxed_rays", "dual", "gradient", "steps", "roughness",
    )  # fmt: skip
    prediction: Array
    objective: Array

    def __init__(self, problem: Problem, settings: Options) -> None:
        super().__init__(problem, settings)
        self.x = problem.image()
        if has_detector(problem) and problem.matrix.can_filter_back:
            filter_back(problem, "hann", self.x)
        else:
            self.x[:] = rough_solution(problem)
        self.close_box(lambda: _HANN_SOFTENING * self.x.max(axis=0, keepdims=True))
        problem = self.problem
        if problem.start is not None:
            self.x[:] = problem.start
        elif (alive := _live_rays(problem)) is not None:
            filter_back(replace(problem, valid=problem.valid * alive), "hann", self.x)
        problem.box.project(self.x)

        weights, self.term = ray_curvatures(problem), data_term(problem)
        appraisal = appraise(problem, weights) if has_detector(problem) else None
        self.steps = Steps(problem, weights, self._step_length(appraisal))
        self.roughness = self._choose_penalty(appraisal, weights)
        self.roots = np.sqrt(weights)
        del weights
        self.reads_discrepancy = appraisal is not None and problem.counts is None

        self.prediction = problem.matrix.forward_batch(self.x)
        self.objective = self.term.total(self.prediction) + self.roughness.value(self.x)
        self.least, self.passes = self.objective.copy(), 0
        self.waited, self.restarts = np.zeros((2, problem.lanes), int)
        self.relaxation = np.full(problem.lanes, _OVER_RELAXATION)
        self.relaxed, self.relaxed_rays = problem.image(self.x), problem.sinogram(self.prediction)
        self.dual, self.gradient = problem.sinogram(), problem.image()
        self.trial, self.rays, self.move = problem.image(), problem.sinogram(), problem.sinogram()

    def _step_length(self, appraisal: Appraisal | None) -> Array:
        """Long where the image has far to go: at high contrast to noise, and with few views."""
        if appraisal is None:
            return self.problem.per_lane(2.0)
        sparseness = np.maximum(appraisal.width / self.problem.matrix.views, 1)
        return 0.5 * appraisal.contrast.clip(0.05, 30) ** 0.43 * sparseness**0.75

    def _choose_penalty(self, appraisal: Appraisal | None, weights: Array) -> Prox:
        problem, kind = self.problem, PENALTIES[self.settings.penalty]
        seen = cache(lambda: appraisal or appraise(problem, weights))  # It may not be needed.
        penalty: SmoothPenalty | TotalVariation = make_penalty(
            self,
            lambda: automatic_strength(kind, seen(), lattice_of(problem)),
            lambda: automatic_delta(seen()),
        )
        return penalty.prox(problem.box, self.steps.usual)

    def step(self) -> None:
        problem, relaxation = self.problem, self.problem.per_lane(self.relaxation)
        # The newest image and its projection are `trial` and `rays`, unless they were kept.
        x, p = (self.trial, self.rays) if self.waited.any() else (self.x, self.prediction)
        vectorwise(kernels.relax, 0, self.relaxed, x, relaxation)
        self._move_dual(p, relaxation)
        penalty = self.roughness.step(self.relaxed, self.gradient, self.steps.voxels, self.trial)
        problem.matrix.forward_into(self.trial, self.rays)
        self._judge(self.term.total(self.rays) + penalty)

    def _move_dual(self, p: Array, relaxation: Array) -> None:
        """And its back projection, `gradient`."""
        problem, steps = self.problem, self.steps
        rays, move, back = self.rays, self.move, self.trial
        term = getattr(self.term, "measured", (problem.data,) * 3)
        residual = partial(kernels.dual_residual, problem.counts is not None)
        vectorwise(
            residual, 0, rays, p, self.relaxed_rays, relaxation, self.dual, self.roots, *term
        )
        steps.filter(rays, move)
        rise, size = vectorwise(kernels.weigh, 2, move, rays, self.roots, problem.valid)
        problem.matrix.adjoint_into(move, back)

        curvature = size + vectorwise(kernels.weighted_square, 1, back, steps.voxels)[0]
        share = np.where(curvature > 0, ratio(_LINE_SEARCH * rise, curvature), 1).clip(0, 1)
        for target, direction in (self.dual, move), (self.gradient, back):
            vectorwise(kernels.advance, 0, target, direction, relaxation * problem.per_lane(share))
        # The first passes mend the start, and say less about the filter.
        steps.shorten(dual=share.clip(0.5) ** min(0.12 + 0.02 * self.passes, 0.5))

    def _judge(self, objective: Array) -> None:
        is_kept = (objective <= (1 + _LEEWAY) * self.least) | ~np.isfinite(self.least)
        self.objective = np.where(is_kept, objective, self.objective)
        self.least, self.held_back = np.minimum(self.least, self.objective), ~is_kept
        self.waited, self.passes = (self.waited + 1) * ~is_kept, self.passes + 1
        restarts = (self.waited >= _WAIT) | (~is_kept & ~np.isfinite(objective))
        for lane in np.flatnonzero(restarts).tolist():
            self.trial[:, lane] = self.relaxed[:, lane] = self.x[:, lane]
            self.rays[:, lane] = self.relaxed_rays[:, lane] = self.prediction[:, lane]
            if not np.isfinite(objective[lane]):
                self.dual[:, lane] = self.gradient[:, lane] = 0
                self.roughness.forget(lane)
        self.waited[restarts] = 0
        self.restarts += restarts
        self.steps.shorten(_SHORTER**restarts)
        self.relaxation = 1 + (self.relaxation - 1) * _EASING * ~restarts

        if not self.waited.any():
            self.x, self.trial = self.trial, self.x
            self.prediction, self.rays = self.rays, self.prediction
        elif is_kept.any():
            np.copyto(self.x, self.trial, where=is_kept)
            np.copyto(self.prediction, self.rays, where=is_kept)

    def finish(self, x: Array) -> None:
        super().finish(x)
        self.tally(_RESTARTED, self.restarts[None] > 1)


def _live_rays(problem: Problem) -> Array | None:
    """None unless some are dead. Their logarithms are huge, and would streak the start."""
    if problem.counts is None or not (has_detector(problem) and problem.matrix.can_filter_back):
        return None
    counts = problem.counts.reshape(-1, problem.matrix.data_shape[-1], problem.lanes)
    alive = np.ones(counts.shape, bool)
    alive[:, 2:-2] = counts[:, 2:-2] >= _DEAD * np.minimum(counts[:, :-4], counts[:, 4:])
    return None if alive.all() else alive.reshape(problem.data.shape)
