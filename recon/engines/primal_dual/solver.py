"""Penalised likelihood in a box, by a primal-dual method whose dual step is filtered."""

from dataclasses import replace
from functools import partial

import numpy as np

from recon.arrays import Array, clip, ratio
from recon.compute.batch import vectorwise
from recon.engines.fbp import filter_back
from recon.engines.interior import BoxedSolver, rough_solution
from recon.engines.lattice import lattice_of
from recon.engines.primal_dual import kernels
from recon.engines.primal_dual.appraisal import Appraisal, appraise
from recon.engines.primal_dual.proximal import Roughness
from recon.engines.primal_dual.steps import Steps, has_detector, ray_curvatures
from recon.engines.primal_dual.strength import automatic_delta, automatic_strength
from recon.engines.problem import Problem, Solver
from recon.engines.residuals import squared_misfit
from recon.engines.settings import Settings

# The over-relaxation starts here and eases towards 1, which damps the modes that alternate.
_OVER_RELAXATION, _EASING = 1.65, 0.98
# Relaxed passes are stable only some way short of the exact line search.
_LINE_SEARCH = 0.75
# The start bridges rays that count less than this share of their neighbours.
_DEAD = 0.3
# An objective this many times the start's has diverged, and is not kept.
_DIVERGED = 10.0
# A lane whose objective is higher than it was this many passes before is slowed.
_WINDOW = 8
_RESTARTED = "slices did not suit mbir's filter, and went on in short steps: compare --method ipa"


class FilteredPrimalDual(BoxedSolver):
    """Minimises f(Ax) + penalty(x) in the box (Chambolle and Pock 2011, over-relaxed).

    v has a value for each ray, and tends to f'(Ax). With the `Steps` T and S, a pass is

        dv = sqrt(W) S * ((f'(A (2x - x_)) - v) / sqrt(W))      * filters each view
        v += rho alpha dv;   x_ += rho (x - x_);   x = prox(x_ - T A'v)

    The filter rests on an estimate of A T A'. Where that is too low, alpha < 1 is the exact line
    search along dv, which costs no projection. If the objective still fails to fall, the lane is
    slowed; if it diverges, the lane starts again from its last good image.
    """

    patience = 2
    descends = False
    carried = (
        *Solver.carried, "objective", "passes", "earlier", "relaxation", "restarted",
        "relaxed", "relaxed_rays", "dual", "gradient", "steps", "roughness",
    )  # fmt: skip
    prediction: Array
    objective: Array

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.x, weights = problem.image(), ray_curvatures(problem)
        if has_detector(problem):
            filter_back(_without_dead_rays(problem, weights), "hann", self.x)
        else:
            self.x[:] = rough_solution(problem)
        appraisal = appraise(problem, weights) if has_detector(problem) else None
        self.close_box(lambda: self.x)
        problem = self.problem
        if problem.start is not None:
            self.x[:] = problem.start
        clip(self.x, problem.lower, problem.upper)

        self.steps = Steps(problem, weights, self._step_length(appraisal))
        self.roughness = self._choose_penalty(appraisal, weights)
        self.roots = np.sqrt(weights)
        del weights
        self.reads_discrepancy = appraisal is not None and problem.counts is None

        self.prediction = problem.matrix.forward_batch(self.x)
        self.objective = self._misfit(self.prediction) + self.roughness.value(self.x)
        self.most = _DIVERGED * self.objective
        if appraisal is not None:  # A start that fits the data well may be left for a while.
            self.most += _DIVERGED * len(problem.data) * appraisal.ray_misfit
        self.earlier, self.passes = self.objective.copy(), 0
        self.relaxation = np.full(problem.lanes, _OVER_RELAXATION)
        self.restarted = np.zeros(problem.lanes, bool)
        self.relaxed, self.relaxed_rays = problem.image(self.x), problem.sinogram(self.prediction)
        self.dual, self.gradient = problem.sinogram(), problem.image()
        self.trial, self.rays, self.move = problem.image(), problem.sinogram(), problem.sinogram()

    def _step_length(self, appraisal: Appraisal | None) -> Array:
        """Long where the image has far to go: at high contrast to noise, and with few views."""
        if appraisal is None:
            return self.problem.per_lane(2.0)
        sparseness = np.maximum(appraisal.width / self.problem.matrix.views, 1)
        return 0.5 * appraisal.contrast.clip(0.05, 30) ** 0.43 * sparseness**0.75

    def _choose_penalty(self, appraisal: Appraisal | None, weights: Array) -> Roughness:
        problem, settings = self.problem, self.settings
        penalty, lattice = settings.penalty or "huber", lattice_of(problem)
        strength = 0.0 if penalty == "none" else settings.strength
        delta = settings.delta if penalty == "huber" and strength != 0 else np.inf
        if strength is None or delta is None:
            seen = appraisal or appraise(problem, weights)
            if strength is None:
                self.chosen["strength"] = strength = automatic_strength(penalty, seen, lattice)
            if delta is None:
                self.chosen["delta"] = delta = automatic_delta(seen)
        return Roughness(
            lattice,
            problem.per_lane(strength),
            None if penalty == "tv" else problem.per_lane(delta),
            (problem.lower, problem.upper),
            self.steps.usual,
        )

    def step(self) -> None:
        problem, steps = self.problem, self.steps
        relaxation = problem.per_lane(self.relaxation)
        counts, blank = problem.counts, problem.blank
        is_poisson = counts is not None and blank is not None
        term = (counts, blank, problem.stray) if is_poisson else (problem.data,) * 3
        rays = (
            self.rays,
            self.prediction,
            self.relaxed_rays,
            relaxation,
            self.dual,
            self.roots,
            *term,
        )
        vectorwise(partial(kernels.dual_residual, is_poisson), 0, *rays)  # type: ignore[arg-type]
        steps.filter(self.rays, self.move)
        rise, size = vectorwise(kernels.weigh, 2, self.move, self.rays, self.roots, problem.valid)
        problem.matrix.adjoint_into(self.move, self.trial)
        curvature = size + vectorwise(kernels.weighted_square, 1, self.trial, steps.voxels)[0]
        share = np.where(curvature > 0, ratio(_LINE_SEARCH * rise, curvature), 1).clip(0, 1)
        length = relaxation * problem.per_lane(share)
        # The first passes mend the start, and say less about the filter.
        steps.shorten(dual=share.clip(0.5) ** min(0.12 + 0.02 * self.passes, 0.5))
        vectorwise(kernels.advance, 0, self.dual, self.move, length)
        vectorwise(kernels.advance, 0, self.gradient, self.trial, length)
        vectorwise(kernels.relax, 0, self.relaxed, self.x, relaxation)

        penalty = self.roughness.step(self.relaxed, self.gradient, steps.voxels, self.trial)
        problem.matrix.forward_into(self.trial, self.rays)
        self._judge(self._misfit(self.rays) + penalty)

    def _misfit(self, p: Array) -> Array:
        problem = self.problem
        if problem.counts is None or problem.blank is None:
            return squared_misfit(p, problem.data, problem.valid) / 2
        rays = p, problem.counts, problem.blank, problem.stray, problem.valid
        return vectorwise(kernels.misfit, 1, *rays)[0]

    def _judge(self, objective: Array) -> None:
        diverged = ~(objective <= self.most) & np.isfinite(self.most)
        for lane in np.flatnonzero(diverged):
            self.trial[:, lane] = self.relaxed[:, lane] = self.x[:, lane]
            self.rays[:, lane] = self.relaxed_rays[:, lane] = self.prediction[:, lane]
            self.dual[:, lane] = self.gradient[:, lane] = 0
            self.roughness.forget(lane)
        self.x, self.trial = self.trial, self.x
        self.prediction, self.rays = self.rays, self.prediction
        self.objective = np.where(diverged, self.objective, objective)

        self.passes, slowed = self.passes + 1, diverged
        if self.passes % _WINDOW == 0:
            slowed = diverged | (self.objective > 1.01 * self.earlier) & (self.passes > _WINDOW)
            self.earlier = self.objective.copy()
        self.steps.shorten(np.where(diverged, 0.25, 0.5**slowed), 0.7**slowed)
        self.relaxation = 1 + (self.relaxation - 1) * _EASING * ~slowed
        self.restarted |= diverged

    def finish(self, x: Array) -> None:
        super().finish(x)
        self.tally(_RESTARTED, self.restarted[None])


def _without_dead_rays(problem: Problem, weights: Array) -> Problem:
    """Their logarithms are huge, and would streak an FBP."""
    if problem.counts is None or (alive := problem.counts >= _DEAD * weights).all():
        return problem
    return replace(problem, valid=problem.valid * alive)
