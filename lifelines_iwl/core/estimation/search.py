"""The search for the highest point inside the parameter space, and the judgement of where it ends."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.sample import Sample
from ..families.parameters import EDGE, SCALE, SHAPE
from ..numerics.arrays import Array, invert, put, take
from ..numerics.newton import MAX_STEPS, Ascent, Objective, Options, anchored, in_steps, maximize
from .boundary import BoundaryLimits, Outcome
from .likelihood import Likelihood
from .penalty import Penalty, maximize_each
from .starts import least_squares, other_starts

_ONLY = np.zeros(1, int)  # the number of a single problem
_PILOT = 16  # of a regression's resamples, the weakest, on which a wide search is tried before the others get one


class Solution(NamedTuple):
    """One line for each problem, NaN unless its outcome is FOUND.

    For the others, ``height`` is the highest value reached, and ``weakest`` the flattest direction there.
    ``peak`` is the highest local maximum that was met on the way, if any.
    """

    beta: Array
    value: Array
    covariance: Array
    outcome: Array
    height: Array
    weakest: Array
    peak: Array

    @classmethod
    def empty(cls, outcome: Array, k: int) -> "Solution":
        beta, value, covariance = (np.full((outcome.size, *[k] * axes), np.nan) for axes in (1, 0, 2))
        return cls(beta, value, covariance, outcome.copy(), value.copy(), beta.copy(), beta.copy())


@dataclass(eq=False)
class Search:
    """The search for one batch's maxima. A very large problem is searched on its ``rough`` stand-in first.

    A regression takes its bearings from the fit without covariates, or from the ``start`` if that ``is_typical``.
    """

    exact: Likelihood
    rough: Likelihood | None
    limits: BoundaryLimits
    start: Array | None
    options: Options
    penalty: Penalty | None
    solve_roughly: Callable[[Likelihood], Solution]
    is_typical: bool = False

    def __post_init__(self) -> None:
        self.guide = self.rough or self.exact
        self.family, self.sample, self.design = self.exact.family, self.exact.sample, self.exact.design

    def solve(self, problems: Array, wide: bool) -> Solution:
        if not wide and self._is_ordinary_regression:
            quick = replace(self, start=least_squares(self.exact)[:, 0], is_typical=True)
            if found := quick.beyond_doubt():
                return found
        ends, peaks = self.highest(problems, wide)
        return self._judge(ends, problems)._replace(peak=peaks)

    @property
    def _is_ordinary_regression(self) -> bool:
        sample, scale = self.sample, self.design[SCALE]
        if not scale.has_covariates or scale.has_shifts or self.start is not None or self.penalty or self.rough:
            return False
        is_ample = sample.n_failures[0] >= max(20 * self.design.size, sample.total_weight[0] / 4)
        return bool(is_ample and sample.n_problems == 1 and self.family.is_regular)

    def beyond_doubt(self) -> Solution | None:
        """Return a single problem's maximum, if one search leaves no doubt of it."""
        ends = self._ascend(self.exact, self._first, _ONLY)
        solution = None if self._is_doubtful(ends, _ONLY)[0] else self._judge(ends, _ONLY)
        return solution if solution and solution.outcome[0] == Outcome.FOUND else None

    def retreats(self, problems: Array, heights: Array) -> Array:
        """Flag the problems whose search makes straight for the edge, and stays below the height that is there."""
        if not problems.size or not self.sample.is_open.any():
            return np.ones(problems.size, bool)
        first = self.design.nearest(self._centre)[problems]
        ends = self._ascend(self.guide, first, problems, Options(max_steps=3))
        has_fallen = self.design.mean_theta(ends.point)[:, -1] < self._centre[problems, -1] - 0.9
        return has_fallen & (ends.value < heights) & (self.rough is None or self.design.is_shared)

    def highest(self, problems: Array, wide: bool) -> tuple[Ascent, Array]:
        """Return the highest end point for each problem, and its highest local maximum, or NaN."""
        ends = self._ascend(self.guide, self._first[problems], problems)
        if self.rough and not (ends.converged[0] or self.design.is_shared):  # a subsample can miss a rare group
            return replace(self, rough=None).highest(problems, wide)
        doubtful = self._is_doubtful(ends, problems) | wide
        if self.start is not None and not self.design.is_shared and np.count_nonzero(doubtful) > 4 * _PILOT:
            weakness = np.where(doubtful & ends.converged, _trace(self._covariance(ends), 1 / self._steps[problems]), 0)
            pilot = np.argsort(-weakness, kind="stable")[:_PILOT]
            if (self._widened(take(ends, pilot), problems[pilot]).value.max(axis=1) < ends.value[pilot] + 1e-6).all():
                doubtful &= ~ends.converged
        candidates = take(ends, (slice(None), np.newaxis))
        peaks = np.full(ends.point.shape, np.nan)
        if doubtful.any():
            candidates = self._widened(take(ends, doubtful), problems[doubtful])
            put(ends, doubtful, _best(candidates))
            local = _best(candidates._replace(value=np.where(candidates.converged, candidates.value, -np.inf)))
            peaks[doubtful] = np.where(local.converged[:, None], local.point, np.nan)
        if self.rough is None:
            return ends, peaks
        return _best(take(self._refine(self.rough, _distinct(candidates)), np.newaxis)), peaks

    def _widened(self, ends: Ascent, problems: Array) -> Ascent:
        """Return a line for each problem: its end point, and those from all the other starts."""
        starts = other_starts(self.guide, self._plain, self._centre, problems)
        lines, n_starts = starts.shape[:2]
        others = self._ascend(self.guide, starts.reshape(lines * n_starts, self.design.size), problems.repeat(n_starts))
        pairs = zip(
            take(ends, np.s_[:, None]), take(others, np.arange(lines * n_starts).reshape(lines, -1)), strict=True
        )
        return Ascent(*(np.concatenate(pair, axis=1) for pair in pairs))

    def _judge(self, ends: Ascent, problems: Array) -> Solution:
        """Accept each end point as the maximum, or say why it is none."""
        limits, flat, steps = take(self.limits, problems), self._flat[problems], self._steps[problems]
        covariance = self._covariance(ends)
        found = ends.converged & (ends.value > limits.height + flat / 4)
        if (bare := found & (limits.outcome == Outcome.BARE_TAIL)).any():
            found[bare] = self._is_curved(ends.point[bare], covariance[bare], problems[bare])
        if not self.design.is_shared:  # where covariates fit the times exactly, rounding can pass for curvature
            found &= _trace(covariance, 1 / steps) * _trace(-ends.hessian, steps) < 1e14
        is_invalid = found & (not self.family.is_regular)
        if is_invalid.any():
            is_invalid &= ~self.family.is_valid(self.guide.design.theta(ends.point)).all(axis=1)
        found &= ~is_invalid
        solution = Solution.empty(np.where(found, Outcome.FOUND, limits.outcome), self.design.size)
        solution.beta[found], solution.value[found] = ends.point[found], ends.value[found]
        solution.covariance[found], solution.height[:] = covariance[found], ends.value
        if not found.all():
            failed, problems = take(ends, ~found), problems[~found]
            solution.outcome[~found] = self._reason(failed, take(limits, ~found))
            if not self.design.is_shared:
                solution.weakest[~found] = self._weakest(failed, problems)
            solution.outcome[is_invalid] = Outcome.INVALID
        return solution

    def _reason(self, ends: Ascent, limits: BoundaryLimits) -> Array:
        """Say why each of these searches found no maximum."""
        outcome = limits.outcome
        # Covariates, or a third parameter, can lift the search clear of a known limit, which then explains nothing.
        is_clear = np.isfinite(limits.height) & (ends.value > limits.height + 1e-3)
        is_simple = self.design.is_shared and self.family.is_regular
        outcome[(is_clear & (not is_simple)) | (ends.level & ~limits.competes)] = Outcome.RUNAWAY
        is_extreme = (self.family.overshoot(self.guide.design.theta(ends.point)) > -1).any(axis=1)
        outcome[is_extreme & (limits.height == -np.inf)] = Outcome.TOO_TIGHT
        if self.options.max_steps < MAX_STEPS:
            outcome[ends.exhausted] = Outcome.NOT_CONVERGED
        return outcome

    def _weakest(self, ends: Ascent, problems: Array) -> Array:
        """Return the flattest direction; where several are level, the one that the search took."""
        steps = self._steps[problems]
        curvatures, axes = np.linalg.eigh(np.nan_to_num(-ends.hessian * steps[:, None] * steps[:, :, None]))
        moves = (ends.point - self.design.nearest(self._centre[problems])) / steps
        along = (moves[:, None] @ axes)[:, 0] * (curvatures < np.maximum(curvatures[:, :1], 0) + 1e-6)
        taken = (axes @ (along / np.hypot.reduce(along, axis=1)[:, None])[..., None])[..., 0]
        return np.where(np.isnan(taken), axes[:, :, 0], taken)

    # Where to start, and in what steps to move.

    @property
    def _first(self) -> Array:
        return self.design.nearest(self._centre) if self.start is None else self.start

    @cached_property
    def _plain(self) -> Likelihood:
        return self.guide if self.design.is_shared else self.guide.without_covariates()

    @cached_property
    def _null(self) -> Solution:
        return self.solve_roughly(self._plain)

    @cached_property
    def _centre(self) -> Array:
        """A theta that suits all the rows of each problem: with covariates, the maximum without them."""
        if self.start is not None and (self.design.is_shared or self.is_typical):
            return self.design.mean_theta(self.start)
        if self.design.is_shared:
            return self._plain.guess()
        theta = self._plain.design.mean_theta(self._null.beta)
        is_inside = theta[:, -1:] > EDGE / 2 if self.exact.has_edge else ~np.isnan(theta)
        theta = np.where(is_inside, theta, self._plain.guess())
        if self.design[SCALE].has_shifts:  # which, unlike covariates, can leave more spread than the times have
            shapes = self.design.mean_theta(least_squares(self.guide, theta)[:, 0])[:, SHAPE]
            theta[:, SHAPE] = np.fmin(theta[:, SHAPE], shapes)
        return theta

    @cached_property
    def _steps(self) -> Array:
        return self.exact.natural_steps(self._centre)

    @cached_property
    def _flat(self) -> Array:
        """The curvature below which a point cannot be told from the boundary."""
        if self.design.is_shared and self.design[SCALE].size and self.family.is_regular:
            competes = self.limits.competes
            return 1e-9 * self.sample.n_failures * competes if competes.any() else np.zeros(competes.size)
        failures = np.maximum(self.sample.n_failures, 1e-3 * self.sample.total_weight)
        if self.design.is_shared or self.is_typical:
            return 1e-9 * failures
        steps = self._plain.natural_steps(self._centre)
        information = 1 / _trace(self._null.covariance, 1 / steps)  # which can be truly tiny
        return np.clip(np.nan_to_num(1e-3 * information, nan=np.inf), 1e-14 * failures, 1e-9 * failures)

    # The search itself.

    def _ascend(self, objective: Objective, starts: Array, problems: Array, options: Options | None = None) -> Ascent:
        steps, flat, options = self._steps[problems], self._flat[problems], options or self.options
        if self.penalty is None and (steps == 1).all():
            return maximize(objective, starts, problems, options, flat)
        objective, starts = in_steps(objective, self._steps), starts / steps
        if self.penalty is None:
            ends = maximize(objective, starts, problems, options, flat)
        else:
            penalties = list(map(self.penalty.scaled, self.sample.total_weight[problems], steps))
            ends = maximize_each(penalties, objective, starts, problems, options, flat)
        return ends._replace(point=ends.point * steps, hessian=ends.hessian / steps[:, None] / steps[:, :, None])

    def _covariance(self, ends: Ascent) -> Array:
        """Invert the information. Under the lasso it is that of the free coefficients, given the zeros."""
        if self.penalty is None:
            return invert(-ends.hessian)
        spans = (self.penalty.free_moves(self.penalty.signs(point)) for point in ends.point)
        return np.array(
            [z @ invert(-(z.T @ hessian @ z)[None])[0] @ z.T for z, hessian in zip(spans, ends.hessian, strict=True)]
        )

    def _is_doubtful(self, ends: Ascent, problems: Array) -> Array:
        """Flag the end points that are not to be taken on trust as the global maximum."""
        if self.sample.is_complete and self.design.is_shared and self.family.has_one_maximum:
            return ~ends.converged
        is_weak = _trace(self._covariance(ends), 1 / self._steps[problems]) > 1
        may_hide = self.family.may_hide_maximum(self.sample, self.guide.design.theta(ends.point)).any(axis=1)
        has_ancillary = any(not part.is_shared for axis, part in enumerate(self.design.predictors) if axis != SCALE)
        is_sparse = (self.sample.n_failures[problems] < 20 * self.design.size) & has_ancillary
        return ~ends.converged | is_weak | is_sparse | may_hide | self.limits.competes[problems]

    def _refine(self, rough: Likelihood, points: Array) -> Ascent:
        """Search a large problem's exact likelihood from the maxima of its stand-in, in few passes over the data."""
        for _ in range(3 if len(points) == 1 else 0):
            end = self._ascend(anchored(rough, self.exact(points, _ONLY), points), points, _ONLY)
            if not end.converged[0]:
                break
            move, points = end.point - points, end.point
            if self._reach(move) < 1e-4 and -move[0] @ end.hessian[0] @ move[0] < 1e-8 * self.sample.total_weight[0]:
                return end  # the move was so short that cubic terms vanish
        return self._ascend(self.exact, points, np.zeros(len(points), int))

    def _reach(self, move: Array) -> float:
        """Return the most that a move changes any row's theta, in natural steps."""
        steps, reach = move[0] / self._steps[0], 0.0
        for predictor, place in zip(self.design.predictors, self.design.places, strict=True):
            slopes = predictor.basis @ steps[place]
            reach = max(reach, np.abs(predictor.columns @ slopes - predictor.centre @ slopes).max())
        return reach

    def _is_curved(self, beta: Array, covariance: Array, problems: Array) -> Array:
        """Flag the maxima that are more than rounding error, which grows as entry moves far into a steep tail."""
        sample, in_b = self.guide.sample, self.design.axis_of == SCALE
        entry = np.where(sample.is_open & (sample.lower == sample.entry), 0, sample.entry)
        entries = Sample(entry, np.full_like(entry, np.inf), np.zeros((1, sample.n_rows)), sample.weights)
        slopes = self.guide.on(entries)(beta, problems)[1][:, in_b]
        noise = 1e-14 * (slopes**2).sum(axis=1) / sample.total_weight[problems]
        return np.less(noise * np.einsum("nii->ni", covariance)[:, in_b].sum(axis=1), 1)


def _trace(matrices: Array, scales: Array) -> Array:
    return np.asarray(np.einsum("nii,ni->n", matrices, scales**2))


def _best(candidates: Ascent) -> Ascent:
    """Return the highest of each line of end points."""
    return take(candidates, (np.arange(len(candidates.value)), candidates.rank.argmax(axis=1)))


def _distinct(candidates: Ascent) -> Array:
    """Return one end point for each height that a single problem's searches reached."""
    order = np.argsort(-candidates.value[0])
    value = candidates.value[0, order]
    fresh = np.concatenate([[True], np.diff(value) < -1e-10 * np.abs(value[1:])])
    return candidates.point[0, order[fresh]]
