"""The global maximum of each likelihood in a batch, or the reason why it has none."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.sample import Sample
from ..numerics.arrays import Array, invert, put, quiet, take
from ..numerics.newton import MAX_STEPS, Ascent, Objective, Options, anchored, in_units, maximize
from .boundary import BoundaryLimits, Outcome, boundary_limits
from .likelihood import Likelihood
from .penalty import Penalty, maximize_each
from .starts import other_starts

_ONLY = np.zeros(1, int)  # the number of a single problem


class Solution(NamedTuple):
    """One line for each problem, NaN unless its outcome is FOUND. ``weakest`` is the flattest direction."""

    beta: Array
    value: Array
    covariance: Array
    outcome: Array
    weakest: Array


@quiet
def solve(
    likelihood: Likelihood,
    start: Array | None = None,
    options: Options = Options(),
    penalty: Penalty | None = None,
    *,
    wide: bool = False,
) -> Solution:
    """Maximise each problem's likelihood, less a penalty for each unit of weight, from ``start`` if given.

    One local search settles the ordinary problem. Those in doubt, or all if ``wide``, are searched
    again from several more starts, as one batch, and the highest end point decides.
    """
    sample = likelihood.sample
    if (total := sample.total_weight.max()) < 0.5:  # the tolerances assume about one unit or more
        whole = solve(likelihood.on(sample.reweighted(sample.weights / total)), start, options, penalty, wide=wide)
        return whole._replace(value=whole.value * total, covariance=whole.covariance / total)

    n, k = sample.n_problems, likelihood.design.size
    limits = boundary_limits(sample, likelihood.design)
    if penalty is not None:  # which lowers the interior, but the boundary too
        limits.height[limits.height < np.inf] = -np.inf
    nothing = np.full((n, k), np.nan)
    result = Solution(nothing, np.full(n, np.nan), np.full((n, k, k), np.nan), limits.outcome.copy(), nothing.copy())
    if (problems := (limits.height < np.inf).nonzero()[0]).size:
        start = None if start is None else np.broadcast_to(start, (n, k))
        search = _Search(likelihood, likelihood.approximation(), limits, start, options, penalty)
        put(result, problems, search.judge(search.highest(problems, wide), problems))
    return result


@dataclass(eq=False)
class _Search:
    """The search for one batch's maxima. A very large problem is searched on its ``rough`` stand-in first."""

    exact: Likelihood
    rough: Likelihood | None
    limits: BoundaryLimits
    start: Array | None
    options: Options
    penalty: Penalty | None

    def __post_init__(self) -> None:
        self.guide = self.rough or self.exact
        self.family, self.sample, self.design = self.exact.family, self.exact.sample, self.exact.design

    def highest(self, problems: Array, wide: bool) -> Ascent:
        """Return the highest end point for each problem."""
        first = self.design.nearest(self._centre) if self.start is None else self.start
        ends = self._ascend(self.guide, first[problems], problems)
        if self.rough and not (ends.converged[0] or self.design.is_shared):  # a subsample can miss a rare group
            return replace(self, rough=None).highest(problems, wide)
        doubtful = self._is_doubtful(ends, problems) | wide
        candidates = take(ends, (slice(None), np.newaxis))
        if doubtful.any():
            starts = other_starts(self.guide, self._plain, self._centre)[problems[doubtful]]
            lines, each = starts.shape[:2]
            others = self._ascend(
                self.guide, starts.reshape(lines * each, self.design.size), problems[doubtful].repeat(each)
            )
            pairs = zip(
                take(candidates, doubtful), take(others, np.arange(lines * each).reshape(lines, -1)), strict=True
            )
            candidates = Ascent(*(np.concatenate(pair, axis=1) for pair in pairs))
            put(ends, doubtful, _best(candidates))
        if self.rough is None:
            return ends
        return _best(take(self._refine(self.rough, _distinct(candidates)), np.newaxis))

    def judge(self, ends: Ascent, problems: Array) -> Solution:
        """Accept each end point as the maximum, or say why it is none."""
        limits, flat, units = take(self.limits, problems), self._flat[problems], self._units[problems]
        covariance = self._covariance(ends)
        found = ends.converged & (ends.value > limits.height + flat / 4)
        if (bare := found & (limits.outcome == Outcome.BARE_TAIL)).any():
            found[bare] = self._is_curved(ends.point[bare], covariance[bare], problems[bare])
        if not self.design.is_shared:  # where covariates fit the times exactly, rounding can pass for curvature
            found &= _trace(covariance, 1 / units) * _trace(-ends.hessian, units) < 1e14
        outcome, weakest = np.where(found, Outcome.FOUND, limits.outcome), np.full(ends.point.shape, np.nan)
        if not found.all():
            a, b = self.guide.design.theta(ends.point)
            # Covariates can lift the search clear of a limit that is known, which then explains nothing.
            is_clear = np.isfinite(limits.height) & (ends.value > limits.height + 1e-3) & (not self.design.is_shared)
            outcome[~found & (is_clear | (ends.level & ~limits.competes))] = Outcome.RUNAWAY
            outcome[~found & (a > self.family.max_a(b) - 1).any(axis=1) & (limits.height == -np.inf)] = (
                Outcome.TOO_TIGHT
            )
            if self.options.max_steps < MAX_STEPS:
                outcome[~found & ends.exhausted] = Outcome.NOT_CONVERGED
            if not self.design.is_shared:
                information = np.nan_to_num(-ends.hessian * units[:, None] * units[:, :, None])
                curvatures, axes = np.linalg.eigh(information[~found])
                # Where several directions are level, the one that the search took tells most.
                moves = ((ends.point - self.design.nearest(self._centre[problems])) / units)[~found]
                along = (moves[:, None] @ axes)[:, 0] * (curvatures < np.maximum(curvatures[:, :1], 0) + 1e-6)
                weakest[~found] = (axes @ (along / np.hypot.reduce(along, axis=1)[:, None])[..., None])[..., 0]
                weakest[~found] = np.where(np.isnan(weakest[~found]), axes[:, :, 0], weakest[~found])
            ends.point[~found] = ends.value[~found] = covariance[~found] = np.nan
        return Solution(ends.point, ends.value, covariance, outcome, weakest)

    # Where to start, and in what units to move.

    @cached_property
    def _plain(self) -> Likelihood:
        return self.guide if self.design.is_shared else self.guide.without_covariates()

    @cached_property
    def _null(self) -> Solution:
        return solve(self._plain, options=Options(tol=0.1))  # it is only a start, and a scale

    @cached_property
    def _centre(self) -> Array:
        """A theta that suits all the rows of each problem: with covariates, the maximum without them."""
        if self.start is not None and self.design.is_shared:
            return self.design.mean_theta(self.start)
        if self.design.is_shared:
            return self._plain.guess()
        return np.where(
            np.isnan(self._null.value)[:, None], self._plain.guess(), self._plain.design.mean_theta(self._null.beta)
        )

    @cached_property
    def _units(self) -> Array:
        return self.exact.natural_steps(self._centre)

    @cached_property
    def _flat(self) -> Array:
        """The curvature below which a point cannot be told from the boundary."""
        if self.design.is_shared and self.design.b.size:
            competes = self.limits.competes
            return 1e-9 * self.sample.n_failures * competes if competes.any() else np.zeros(competes.size)
        failures = np.maximum(self.sample.n_failures, 1e-3 * self.sample.total_weight)
        if self.design.is_shared:
            return 1e-9 * failures
        units = self._plain.natural_steps(self._centre)
        information = 1 / _trace(self._null.covariance, 1 / units)  # which can be truly tiny
        return np.clip(np.nan_to_num(1e-3 * information, nan=np.inf), 1e-14 * failures, 1e-9 * failures)

    # The search itself.

    def _ascend(self, objective: Objective, starts: Array, problems: Array) -> Ascent:
        units, flat = self._units[problems], self._flat[problems]
        if self.penalty is None and (units == 1).all():
            return maximize(objective, starts, problems, self.options, flat)
        objective, starts = in_units(objective, self._units), starts / units
        if self.penalty is None:
            ends = maximize(objective, starts, problems, self.options, flat)
        else:
            penalties = list(map(self.penalty.scaled, self.sample.total_weight[problems], units))
            ends = maximize_each(penalties, objective, starts, problems, self.options, flat)
        return ends._replace(point=ends.point * units, hessian=ends.hessian / units[:, None] / units[:, :, None])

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
        if self.sample.is_complete and self.design.is_shared:  # such data have one local maximum
            return ~ends.converged
        is_weak = _trace(self._covariance(ends), 1 / self._units[problems]) > 1
        may_hide = self.family.may_hide_maximum(self.sample, *self.guide.design.theta(ends.point)).any(axis=1)
        is_sparse = (self.sample.n_failures[problems] < 20 * self.design.size) & (not self.design.a.is_shared)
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
        shifts = np.split(move[0] / self._units[0], [self.design.a.size])
        return max(
            np.abs(each.columns @ (each.basis @ shift) - each.centre @ each.basis @ shift).max()
            for each, shift in zip(self.design.predictors, shifts, strict=True)
        )

    def _is_curved(self, beta: Array, covariance: Array, problems: Array) -> Array:
        """Flag the maxima that are more than rounding error, which grows as entry moves far into a steep tail."""
        sample, in_b = self.guide.sample, self.design.axis_of == 1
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
