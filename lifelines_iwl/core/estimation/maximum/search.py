"""The search for the highest point inside the parameter space.

Newton's method climbs from one start. If its end point is in doubt, because the information is weak or the family can
have several maxima, it climbs again from other starts and the highest end point wins. `verdict` then judges that point.

See Nocedal and Wright (2006), "Numerical optimization", chapters 3 and 4.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.arrays import ONLY, Array, blocks, invert, put, scaled_trace, take
from ...numerics.newton import Ascent, Objective, Options, anchored, in_steps, maximize
from ..edge import Edge
from ..likelihood import Likelihood
from ..penalty import Penalty
from .boundary import BoundaryLimits, Outcome
from .starts import least_squares, other_starts
from .verdict import Solution, Verdict

_AMPLE_FAILURES = 20  # for each coefficient; with fewer, covariates on a shape can give several maxima
_LEAST_FAILED_SHARE = 0.25  # below it, least squares on the times is too poor a start
_PILOT = 16  # of a regression's resamples, the weakest, on which a wide search is tried before the others get one
SAME_HEIGHT = 1e-6  # the difference in log-likelihood below which a wide search has found nothing new
_FAR_ABOVE = 20.0  # in log-likelihood: a peak that is so much higher than the boundary has no rival near it
_SAME_PEAK = 1e-10  # the relative difference in log-likelihood below which two searches ended at one maximum
_TRIAL = Options(max_steps=3)  # enough to see whether a cured share is heading for 0
_FIRST_STEPS = Options(max_steps=40)  # where ridges are long, only the leading start of a wide search gets more
_LOGIT_FALL = 0.9  # towards a share of 0, each Newton step lowers the logit by about 1
_FLAT, _FLATTEST = 1e-9, 1e-14  # curvatures for each failure that cannot be told from 0: as a rule, and at the least
_SLIGHT = 1e-3  # a share of the information, or of the weight, that counts for next to nothing
_REFINEMENTS = 3  # exact passes over a very large sample, before its search goes on without the stand-in
_SHORT_MOVE, _SMALL_GAIN = 1e-4, 1e-8  # in natural steps, and in log-likelihood for each unit: cubic terms then vanish


@dataclass(eq=False)
class Search:
    """The search for one batch's maxima. A very large problem is searched on its ``rough`` stand-in first.

    A regression starts from the fit without covariates, which ``solve_roughly`` finds, unless its ``start``
    ``is_typical`` of all the rows.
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
        self.family = self.exact.family
        self.sample = self.exact.sample
        self.design = self.exact.design
        self.primary = self.design[self.family.primary_axis]

    def solve(self, problems: Array, wide: bool) -> Solution:
        if not wide and self._is_ordinary_regression:
            quick = replace(self, start=least_squares(self.exact)[:, 0], is_typical=True)
            found = quick.beyond_doubt()
            if found:
                return found
        ends, peaks = self.highest(problems, wide)
        return self._judge(ends, problems)._replace(peak=peaks)

    @property
    def _is_ordinary_regression(self) -> bool:
        """Whether least squares gives so good a start that the fit without covariates is not needed."""
        primary = self.primary
        sample = self.sample
        if not primary.has_covariates or primary.has_shifts or self.start is not None or self.penalty or self.rough:
            return False
        needed = max(_AMPLE_FAILURES * self.design.size, _LEAST_FAILED_SHARE * sample.total_weight[0])
        return bool(sample.n_failures[0] >= needed and sample.n_problems == 1 and self.family.is_regular)

    def beyond_doubt(self) -> Solution | None:
        """Return a single problem's maximum, if one search leaves no doubt of it."""
        ends = self._ascend(self.exact, self._first_start, ONLY)
        if self._is_doubtful(ends, ONLY)[0]:
            return None
        solution = self._judge(ends, ONLY)
        return solution if solution.outcome[0] == Outcome.FOUND else None

    def heads_for_edge(self, edge: Edge, problems: Array, heights: Array) -> Array:
        """Flag the problems whose search makes straight for a cured share of 0, and stays below the heights there."""
        if not problems.size or not self.sample.is_open.any():
            return np.ones(problems.size, bool)
        starts = self.design.nearest(self._centre)[problems]
        ends = self._ascend(self.guide, starts, problems, _TRIAL)
        has_fallen = edge.logit(ends.point) < edge.logit(starts) - _LOGIT_FALL
        return has_fallen & (ends.value < heights) & (self.rough is None or self.design.is_shared)

    def highest(self, problems: Array, wide: bool) -> tuple[Ascent, Array]:
        """Return the highest end point for each problem, and its highest local maximum, or NaN."""
        ends = self._ascend(self.guide, self._first_start[problems], problems)
        if self.rough and not (ends.converged[0] or self.design.is_shared):  # a subsample can miss a rare group
            return replace(self, rough=None).highest(problems, wide)
        is_doubtful = self._is_doubtful(ends, problems) | wide
        if self._pilot_finds_nothing(ends, problems, is_doubtful):
            is_doubtful &= ~ends.converged
        candidates = take(ends, np.s_[:, None])
        peaks = np.full(ends.point.shape, np.nan)
        if is_doubtful.any():
            candidates = self._widened(take(ends, is_doubtful), problems[is_doubtful])
            if self.sample.is_net:
                candidates = self._without_spikes(candidates)
            put(ends, is_doubtful, _best(candidates))
            local = _best(candidates._replace(value=np.where(candidates.converged, candidates.value, -np.inf)))
            peaks[is_doubtful] = np.where(local.converged[:, None], local.point, np.nan)
        if self.rough is not None:
            ends = _best(take(self._refine(self.rough, _distinct(candidates)), np.newaxis))
        return ends, peaks

    def _without_spikes(self, candidates: Ascent) -> Ascent:
        """Pass over the searches that were still climbing.

        A background can explain all the failures but one, and a spike at that one is as likely as one pleases. So, as
        for a mixture, the estimate is the highest of the regular peaks.
        """
        is_settled = candidates.converged | candidates.level
        is_kept = is_settled | ~is_settled.any(axis=1, keepdims=True)
        return candidates._replace(value=np.where(is_kept, candidates.value, -np.inf))

    def _pilot_finds_nothing(self, ends: Ascent, problems: Array, is_doubtful: Array) -> bool:
        """Say whether these are many costly resamples, and a wide search gains nothing on the weakest."""
        is_cheap = self.design.is_shared and self.family.patience == np.inf
        if self.start is None or is_cheap or np.count_nonzero(is_doubtful) <= 4 * _PILOT:
            return False
        weakness = np.where(is_doubtful & ends.converged, self._total_variance(ends, problems), 0)
        pilot = np.argsort(-weakness, kind="stable")[:_PILOT]
        heights = self._widened(take(ends, pilot), problems[pilot]).value.max(axis=1)
        return bool((heights < ends.value[pilot] + SAME_HEIGHT).all())

    def _widened(self, ends: Ascent, problems: Array) -> Ascent:
        """Return a line for each problem: its end point, and those from all the other starts."""
        starts = other_starts(self.guide, self._plain, self._centre, problems)
        lines, n_starts = starts.shape[:2]
        starts = starts.reshape(lines * n_starts, self.design.size)
        owners = problems.repeat(n_starts)
        if self.family.patience == np.inf:
            others = self._ascend(self.guide, starts, owners)
        else:  # many starts creep along a ridge to nowhere, so only one that leads after a while goes on
            others = self._ascend(self.guide, starts, owners, _FIRST_STEPS)
            best = np.maximum(others.value.reshape(lines, -1).max(axis=1), ends.value).repeat(n_starts)
            leads = others.exhausted & (others.value >= best)
            if leads.any():
                put(others, leads, self._ascend(self.guide, others.point[leads], owners[leads]))
        places = np.arange(lines * n_starts).reshape(lines, -1)
        others = take(others, places)
        first_ends = take(ends, np.s_[:, None])
        return Ascent(*(np.concatenate(pair, axis=1) for pair in zip(first_ends, others, strict=True)))

    def _is_doubtful(self, ends: Ascent, problems: Array) -> Array:
        """Flag the end points that are not to be taken on trust as the global maximum."""
        if self.sample.is_complete and self.design.is_shared and self.family.has_one_maximum:
            return ~ends.converged
        is_weak = self._total_variance(ends, problems) > 1
        sample = self.sample if problems.size == self.sample.n_problems else self.sample.select(problems)
        may_hide = self.family.may_hide_maximum(sample, self.guide.design.theta(ends.point)).any(axis=1)
        has_ancillary = any(not (part.is_shared or part is self.primary) for part in self.design.predictors)
        is_sparse = has_ancillary & (self.sample.n_failures[problems] < _AMPLE_FAILURES * self.design.size)
        has_rival = self.limits.competes[problems] | (ends.value < self.limits.height[problems] + _FAR_ABOVE)
        return ~ends.converged | is_weak | is_sparse | may_hide | has_rival

    def _judge(self, ends: Ascent, problems: Array) -> Solution:
        verdict = Verdict(self.guide, problems, ends, self._covariance(ends), self._steps[problems], self.options)
        start = self.design.nearest(self._centre[problems])
        return verdict.solution(take(self.limits, problems), self._flat[problems], start)

    # Where to start, and in what steps to move.

    @property
    def _first_start(self) -> Array:
        return self.design.nearest(self._centre) if self.start is None else self.start

    @cached_property
    def _plain(self) -> Likelihood:
        return self.guide if self.design.is_shared else self.guide.without_covariates()

    @cached_property
    def _null_fit(self) -> Solution:
        return self.solve_roughly(self._plain)

    @cached_property
    def _centre(self) -> Array:
        """A theta that suits all the rows of each problem: with covariates, the maximum without them."""
        if self.start is not None and (self.design.is_shared or self.is_typical):
            return self.design.mean_theta(self.start)
        if self.design.is_shared:
            return self._plain.guess()
        theta = self._plain.design.mean_theta(self._null_fit.beta)
        is_unusable = np.isnan(theta)
        if self.exact.edge and self._plain.edge:  # no search can leave a cured share of 0
            is_unusable |= self._plain.edge.holds(self._null_fit.beta)[:, None]
        theta = np.where(is_unusable, self._plain.guess(), theta)
        # Offsets, unlike covariates, can leave more spread than the times have.
        if self.primary.has_shifts and (shape := self.family.shape_axis) is not None:
            regressed = self.design.mean_theta(least_squares(self.guide, theta)[:, 0])
            theta[:, shape] = np.fmin(theta[:, shape], regressed[:, shape])
        return theta

    @cached_property
    def _steps(self) -> Array:
        return self.exact.natural_steps(self._centre)

    @cached_property
    def _flat(self) -> Array:
        """The curvature below which a point cannot be told from the boundary."""
        if self.design.is_shared and self.primary.size and self.exact.is_regular:
            competes = self.limits.competes
            return _FLAT * self.sample.n_failures * competes if competes.any() else np.zeros(competes.size)
        failures = np.maximum(self.sample.n_failures, _SLIGHT * self.sample.total_weight)
        if self.design.is_shared or self.is_typical:
            return _FLAT * failures
        # The information of the fit without covariates can be truly tiny, and must not pass for none.
        information = 1 / scaled_trace(self._null_fit.covariance, 1 / self._plain.natural_steps(self._centre))
        return np.clip(np.nan_to_num(_SLIGHT * information, nan=np.inf), _FLATTEST * failures, _FLAT * failures)

    # Newton's method, in natural steps and with any penalty.

    def _ascend(self, objective: Objective, starts: Array, problems: Array, options: Options | None = None) -> Ascent:
        steps = self._steps[problems]
        flat = self._flat[problems]
        options = (options or self.options)._replace(patience=self.family.patience)
        if self.penalty is None and (steps == 1).all():
            return maximize(objective, starts, problems, options, flat)
        objective = in_steps(objective, self._steps)
        if self.penalty is None:
            ends = maximize(objective, starts / steps, problems, options, flat)
        else:
            ends = Ascent.undefined(starts)
            for line in blocks(problems.size, 1):  # each start has its own zeros
                (problem,) = problems[line]
                penalty = self.penalty.scaled(self.sample.total_weight[problem], steps[line.start])
                start = starts[line.start] / steps[line.start]
                put(ends, line, penalty.maximize(objective, start, problems[line], options, flat[line]))
        return ends._replace(point=ends.point * steps, hessian=ends.hessian / steps[:, None] / steps[:, :, None])

    def _covariance(self, ends: Ascent) -> Array:
        """Invert the information. Under the lasso it is that of the free coefficients, given the zeros."""
        if self.penalty is None:
            return invert(-ends.hessian)
        spans = (self.penalty.free_moves(self.penalty.signs(point)) for point in ends.point)
        pairs = zip(spans, ends.hessian, strict=True)
        return np.array([z @ invert(-(z.T @ hessian @ z)[None])[0] @ z.T for z, hessian in pairs])

    def _total_variance(self, ends: Ascent, problems: Array) -> Array:
        """Return the sum of the coefficients' variances, in natural steps. Above 1, the information is weak."""
        return scaled_trace(self._covariance(ends), 1 / self._steps[problems])

    def _refine(self, rough: Likelihood, points: Array) -> Ascent:
        """Search a large problem's exact likelihood from the maxima of its stand-in, in few passes over the data."""
        for _ in range(_REFINEMENTS if len(points) == 1 else 0):
            end = self._ascend(anchored(rough, self.exact(points, ONLY), points), points, ONLY)
            if not end.converged[0]:
                break
            move = (end.point - points)[0]
            points = end.point
            gain = -move @ end.hessian[0] @ move
            if self._largest_change(move) < _SHORT_MOVE and gain < _SMALL_GAIN * self.sample.total_weight[0]:
                return end
        return self._ascend(self.exact, points, np.zeros(len(points), int))

    def _largest_change(self, move: Array) -> float:
        """Return the most that a move changes any row's theta, in natural steps."""
        largest = 0.0
        for predictor, place in zip(self.design.predictors, self.design.places, strict=True):
            slopes = predictor.basis @ (move / self._steps[0])[place]
            largest = max(largest, np.abs(predictor.columns @ slopes - predictor.centre @ slopes).max())
        return largest


def _best(candidates: Ascent) -> Ascent:
    """Return the highest of each line of end points."""
    return take(candidates, (np.arange(len(candidates.value)), candidates.rank.argmax(axis=1)))


def _distinct(candidates: Ascent) -> Array:
    """Return one end point for each height that a single problem's searches reached."""
    order = np.argsort(-candidates.value[0])
    heights = candidates.value[0, order]
    is_new = np.concatenate([[True], np.diff(heights) < -_SAME_PEAK * np.abs(heights[1:])])
    return candidates.point[0, order[is_new]]
