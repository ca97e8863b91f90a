"""The global maximum of each likelihood in a batch, or the reason why it has none."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...numerics.arrays import Array, put, quiet, take
from ...numerics.newton import Options
from ..edge import NEXT_TO_ZERO, Edge
from ..likelihood import Likelihood
from ..penalty import Penalty
from .boundary import Outcome, boundary_limits
from .search import Search
from .verdict import Solution

_LEAST_GAIN = 1e-7  # in log-likelihood, by which a positive cured share must beat a share of 0
_ROUGHLY = Options(tol=0.1)  # for a fit that is only a start, and a scale
_ROUNDING = 1e-12  # the relative error of a log-likelihood


@quiet
def solve(
    likelihood: Likelihood,
    start: Array | None = None,
    options: Options = Options(),
    penalty: Penalty | None = None,
    *,
    wide: bool = False,
    weight_unit: float = 1.0,
) -> Solution:
    """Maximise each problem's likelihood, less a penalty for each unit of weight, from ``start`` if given.

    One local search settles the ordinary problem. Those in doubt, or all if ``wide``, are searched
    again from several more starts, as one batch, and the highest end point decides. Doubt is judged by counts of
    failures, in which a ``weight_unit`` counts as one.
    """
    sample = likelihood.sample
    design = likelihood.design
    total = sample.total_weight.max()
    if total < 0.5 * weight_unit:  # the tolerances assume about one unit or more
        weight_unit = total
    if weight_unit != 1:
        counted = likelihood.on(sample.reweighted(sample.weights / weight_unit))
        whole = solve(counted, start, options, penalty, wide=wide)
        return whole._replace(value=whole.value * weight_unit, covariance=whole.covariance / weight_unit)

    limits = boundary_limits(likelihood)
    if penalty is not None:  # which lowers the interior, but the boundary too
        limits.height[limits.height < np.inf] = -np.inf
    result = Solution.empty(limits.outcome, design.size)
    problems = (limits.height < np.inf).nonzero()[0]
    if not problems.size:
        return result
    start = None if start is None else np.broadcast_to(start, result.beta.shape)
    search = Search(
        likelihood, likelihood.approximation(), limits, start, options, penalty, partial(solve, options=_ROUGHLY)
    )
    if likelihood.edge:
        _solve_cure_model(search, likelihood.edge, problems, result, wide)
    elif problems.size == sample.n_problems:
        return search.solve(problems, wide)
    else:
        put(result, problems, search.solve(problems, wide))
    return result


def _solve_cure_model(search: Search, edge: Edge, problems: Array, result: Solution, wide: bool) -> None:
    """Fit the base model first. Where no positive cured share beats it, it is the result."""
    started_at_edge = np.zeros(1, bool) if search.start is None else edge.holds(search.start)
    of_base = np.s_[:, : edge.places.start]
    start = search.start[of_base] if search.start is not None and started_at_edge.all() else None
    penalty = search.penalty and replace(search.penalty, standardise=search.penalty.standardise[of_base])
    base = solve(search.exact.at_edge(edge), start, search.options, penalty)
    if started_at_edge.any():
        search = replace(search, start=None)

    # If the score for the share is negative at 0, a few steps are enough to confirm that the maximum is there.
    is_base = np.zeros(base.value.size, bool)
    tested = problems[base.outcome[problems] == Outcome.FOUND]
    if tested.size and edge.share.is_shared and penalty is None and not wide:
        scores = search.exact(edge.from_base(base.beta[tested], NEXT_TO_ZERO), tested)[1]
        falling = tested[scores[:, -1] < 0]
        is_base[falling] = search.heads_for_edge(edge, falling, base.value[falling])
    problems = problems[~is_base[problems]]
    if problems.size:
        inside = search.solve(problems, wide)
        put(result, problems, inside)
        is_base[problems] = inside.height < base.value[problems] + _LEAST_GAIN + _ROUNDING * np.abs(inside.height)

    covariance = np.pad(base.covariance, ((0, 0), *[(0, edge.share.size)] * 2))
    beta = edge.from_base(base.beta)
    as_cure = base._replace(beta=beta, covariance=covariance, weakest=result.weakest, peak=result.peak)
    put(result, is_base, take(as_cure, is_base))
