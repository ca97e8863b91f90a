"""The global maximum of each likelihood in a batch, or the reason why it has none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..data.sample import Sample
from ..families.base import Family
from ..numerics.arrays import Array, quiet
from ..numerics.newton import MAX_STEPS, Ascent, Objective, Options, along, anchored, maximize
from .boundary import Outcome, boundary_limits
from .likelihood import Likelihood

_Climb = Callable[[Objective, Array, Array], Ascent]
_WEAK = 1.0  # information below which one local maximum is not taken on trust


class Solution(NamedTuple):
    """One line for each problem; theta is NaN unless the outcome is FOUND."""

    theta: Array
    value: Array
    hessian: Array
    outcome: Array

    @property
    def found(self) -> Array:
        return np.equal(self.outcome, Outcome.FOUND)


@quiet
def solve(
    model: Family, sample: Sample, start: Array | None = None, options: Options = Options(), *, wide: bool = False
) -> Solution:
    """Maximise each problem's likelihood, from ``start`` if given.

    One climb settles the ordinary problem. Those in doubt, or all if ``wide``, are climbed
    again from several more starts, as one batch, and the highest end point decides.
    """
    if (total := sample.total_weight.max()) < 0.5:  # the tolerances assume about one unit or more
        whole = solve(model, sample.reweighted(sample.weights / total), start, options, wide=wide)
        return whole._replace(value=whole.value * total, hessian=whole.hessian * total)

    n, k = sample.n_problems, len(model.positive)
    edges = boundary_limits(sample, k)
    result = Solution(np.full((n, 2), np.nan), np.full(n, np.nan), np.full((n, 2, 2), np.nan), edges.outcome)
    problems = (edges.height < np.inf).nonzero()[0]
    if not problems.size:
        return result

    exact = Likelihood(model, sample)
    rough = exact.thinned()
    start = model.start(rough or exact) if start is None else np.broadcast_to(start, (n, 2))
    climb = _climber(model, start, options, edges.flat)
    ends = climb(rough or exact, start[problems], problems)

    doubtful = ~ends.converged | wide
    if not sample.is_complete:  # with complete data there is one local maximum
        doubtful |= model.may_hide_maximum(sample, ends.point) | (edges.flat[problems] > 0) | _is_weak(ends.hessian)
    rivals = None
    if doubtful.any():
        starts = model.other_starts(rough or exact)[problems[doubtful]]
        rivals = climb(rough or exact, starts.reshape(-1, 2), problems[doubtful].repeat(starts.shape[1]))
        grid = np.arange(len(rivals.value)).reshape(starts.shape[:2])
        rivals = Ascent(
            *(np.concatenate([a[doubtful][:, None], b[grid]], axis=1) for a, b in zip(ends, rivals, strict=True))
        )
    if rough is not None:
        points = ends.point if rivals is None else _distinct(rivals)
        rivals = _refine(climb, rough, exact, points).select(np.newaxis)
        doubtful[:] = True
    if rivals is not None:
        highest = rivals.select((np.arange(len(rivals.value)), rivals.rank.argmax(axis=1)))
        for end, best in zip(ends, highest, strict=True):
            end[doubtful] = best

    found = ends.converged & (ends.value > (edges.height + edges.flat / 4)[problems])
    if k > 1 and (bare := found & (edges.outcome[problems] == Outcome.BARE_TAIL)).any():
        found[bare] = _is_curved(rough or exact, ends.select(bare), problems[bare])
    won = problems[found]
    result.theta[won], result.value[won] = ends.point[found], ends.value[found]
    result.hessian[won], result.outcome[won] = ends.hessian[found], Outcome.FOUND
    if not found.all():
        at_limit = ~found & (ends.point[:, 0] > model.max_a - 1) & (edges.height[problems] == -np.inf)
        result.outcome[problems[at_limit]] = Outcome.TOO_TIGHT
        if options.max_steps < MAX_STEPS:
            result.outcome[problems[ends.exhausted]] = Outcome.NOT_CONVERGED
    return result


def _climber(model: Family, start: Array, options: Options, flat: Array) -> _Climb:
    """Return a function that climbs in the model's free coordinates and answers in theta."""
    units = model.step_units(start)
    if units is None and len(model.positive) == 2:
        return lambda likelihood, theta, problems: maximize(likelihood, theta, problems, options, flat)
    units = np.ones(2) if units is None else units
    basis, inverse = model.basis * units[:, None], model.basis.T / units

    def climb(likelihood: Objective, theta: Array, problems: Array) -> Ascent:
        ends = maximize(along(likelihood, basis), theta @ inverse.T, problems, options, flat)
        return ends._replace(point=ends.point @ basis.T, hessian=inverse.T @ ends.hessian @ inverse)

    return climb


def _refine(climb: _Climb, rough: Likelihood, exact: Likelihood, points: Array) -> Ascent:
    """Climb a large problem's exact likelihood from the maxima of its thinned one."""
    problems = np.zeros(len(points), int)
    if len(points) == 1:  # a move so short that cubic terms vanish needs only one pass over the data
        end = climb(anchored(rough, exact, points, problems), points, problems)
        move = (end.point - points)[0]
        if end.converged[0] and max(move @ move, -move @ end.hessian[0] @ move / rough.weight[0]) < 1e-8:
            return end
    return climb(exact, points, problems)


def _is_weak(hessian: Array) -> Array:
    """Flag the problems in which some direction has less than about _WEAK information."""
    aa, ab, bb = hessian[:, 0, 0], hessian[:, 0, 1], hessian[:, 1, 1]
    return np.less(aa * bb - ab * ab, -_WEAK * (aa + bb))


def _is_curved(likelihood: Likelihood, ends: Ascent, problems: Array) -> Array:
    """Flag the maxima that are more than rounding error, which grows as entry moves far into a steep tail."""
    aa, ab, bb = ends.hessian[:, 0, 0], ends.hessian[:, 0, 1], ends.hessian[:, 1, 1]
    entries = likelihood.terms[-1].totals(likelihood.model.constants(*ends.point.T), problems)
    return np.greater(ab * ab / aa - bb, 1e-14 * entries[2] ** 2 / likelihood.weight[problems])


def _distinct(climbs: Ascent) -> Array:
    """Return one end point for each height that a single problem's climbs reached."""
    order = np.argsort(-climbs.value[0])
    value = climbs.value[0, order]
    fresh = np.concatenate([[True], np.diff(value) < -1e-10 * np.abs(value[1:])])
    return climbs.point[0, order[fresh]]
