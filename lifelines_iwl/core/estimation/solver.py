"""The global maximum of each likelihood in a batch, or the reason why it has none."""

from dataclasses import replace

import numpy as np

from ..families.base import Family
from ..families.parameters import EDGE
from ..numerics.arrays import Array, put, quiet, take
from ..numerics.newton import Options
from .boundary import Outcome, boundary_limits
from .design import Design
from .likelihood import Likelihood
from .penalty import Penalty
from .search import Search, Solution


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
    sample, design = likelihood.sample, likelihood.design
    if (total := sample.total_weight.max()) < 0.5 * weight_unit:  # the tolerances assume about one unit or more
        weight_unit = total
    if weight_unit != 1:
        counted = likelihood.on(sample.reweighted(sample.weights / weight_unit))
        whole = solve(counted, start, options, penalty, wide=wide)
        return whole._replace(value=whole.value * weight_unit, covariance=whole.covariance / weight_unit)

    limits = boundary_limits(sample, design)
    if penalty is not None:  # which lowers the interior, but the boundary too
        limits.height[limits.height < np.inf] = -np.inf
    result = Solution.empty(limits.outcome, design.size)
    if not (problems := (limits.height < np.inf).nonzero()[0]).size:
        return result
    start = None if start is None else np.broadcast_to(start, result.beta.shape)
    search = Search(likelihood, likelihood.approximation(), limits, start, options, penalty, _rough_maximum)
    if likelihood.has_edge and likelihood.family.at_edge:
        _solve_with_edge(search, likelihood.family.at_edge, problems, result, wide)
    elif problems.size == sample.n_problems:
        return search.solve(problems, wide)
    else:
        put(result, problems, search.solve(problems, wide))
    return result


def _rough_maximum(likelihood: Likelihood) -> Solution:
    return solve(likelihood, options=Options(tol=0.1))  # it is only a start, and a scale


def _solve_with_edge(search: Search, simpler: Family, problems: Array, result: Solution, wide: bool) -> None:
    """Fit the simpler family that lies at the edge. Where nothing inside beats it, it is the result."""
    likelihood, design = search.exact, search.design
    known = design.places[-1].start
    was_at_edge = None if search.start is None else design.mean_theta(search.start)[:, -1] < EDGE / 2
    start = None if search.start is None or not np.all(was_at_edge) else search.start[:, :known]
    penalty = search.penalty and replace(search.penalty, standardise=search.penalty.standardise[:, :known])
    edge = solve(Likelihood(simpler, likelihood.sample, Design(design.predictors[:-1])), start, search.options, penalty)

    def with_logit(logit: float) -> Array:
        return np.pad(edge.beta, ((0, 0), (0, design[-1].size))) + (logit - design[-1].offset) * design.ones[-1]

    search = replace(search, start=None) if np.any(was_at_edge) else search
    stays = np.zeros(edge.value.size, bool)
    if design[-1].is_shared and penalty is None and not wide:
        tested = problems[edge.outcome[problems] == Outcome.FOUND]
        falls = tested[likelihood(with_logit(-40)[tested], tested)[1][:, -1] < 0] if tested.size else tested
        stays[falls] = search.retreats(falls, edge.value[falls])
    if (problems := problems[~stays[problems]]).size:
        inside = search.solve(problems, wide)
        put(result, problems, inside)
        stays[problems] = inside.height < edge.value[problems] + 1e-7 + 1e-12 * np.abs(inside.height)

    covariance = np.pad(edge.covariance, ((0, 0), *[(0, design[-1].size)] * 2))
    padded = edge._replace(beta=with_logit(EDGE), covariance=covariance, weakest=result.weakest, peak=result.peak)
    put(result, stays, take(padded, stays))
