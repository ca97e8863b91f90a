"""Limits along one curve. Where each would take a search, they are found at a few times and interpolated.

What is interpolated is a limit's distance from the estimate, in standard errors of the link. That is the same at all
times for delta limits, and changes slowly for any others.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline

from ...core.inference.quantities.base import Quantity
from ...core.numerics.arrays import Array, quiet
from ..tables import Answers
from .request import Request

_FIRST_KNOTS = 13
_TOLERANCE = 0.002  # of the interval's width: the most by which a cubic spline and a quintic one may differ
_CUBIC = 3
_QUINTIC = 5


@quiet
def band_answers(request: Request, quantities: Sequence[Quantity], times: Array, estimate: Array) -> Answers:
    """Return limits at each of the ``times``, which are one curve's questions."""
    every = np.arange(times.size)
    heaviest = quantities[0]
    if times.size <= _FIRST_KNOTS or (heaviest.cost == 1 and request.mixture(quantities, every).is_quick):
        return request.answers(quantities, every, estimate)

    links = heaviest.link_of(estimate, every)
    _, errors = heaviest.with_errors(request.methods[0].fit, every)
    places = np.log(times) if times.min() >= 0 else times
    # A curve's ends, and its repeated times, are not interpolated.
    usual = np.flatnonzero(np.isfinite(places + links + np.log(errors)))
    places, firsts = np.unique(places[usual], return_index=True)
    usual = usual[firsts]
    if usual.size <= _FIRST_KNOTS:
        return request.answers(quantities, every, estimate)
    links = links[usual]
    errors = errors[usual]

    limits = np.empty((2, times.size))
    doubts = np.zeros((times.size, 2), int)
    is_known = np.zeros(times.size, bool)
    methods: frozenset[str] = frozenset()
    wanted = np.union1d(np.setdiff1d(every, usual), usual[_evenly_spaced(places)])
    while wanted.size:
        found = request.answers(quantities, wanted, estimate)
        limits[:, wanted] = found.limits.T
        doubts[wanted] = found.doubts
        is_known[wanted] = True
        methods |= found.methods
        limit_links = np.array([heaviest.link_of(side, usual) for side in limits[:, usual]])
        distances, further = _interpolated(places, (limit_links - links) / errors, is_known[usual])
        wanted = usual[further]

    for side, distance in zip(limits, distances, strict=True):
        between = heaviest.back(links + distance * errors, usual)
        side[usual] = np.where(is_known[usual], side[usual], between)
    lower, upper = limits
    return Answers(estimate, lower, upper, doubts, methods)


def _evenly_spaced(places: Array) -> Array:
    """Choose the first knots from rising places: as evenly as can be, but each a different one."""
    goals = np.linspace(places[0], places[-1], _FIRST_KNOTS)
    nearest = np.abs(places[:, None] - goals).argmin(axis=0)
    order = np.arange(_FIRST_KNOTS)
    skipped = np.maximum.accumulate(nearest - order)  # the places before each knot that are no knots
    return order + np.minimum(skipped, places.size - _FIRST_KNOTS)


def _interpolated(places: Array, distances: Array, is_known: Array) -> tuple[Array, Array]:
    """Fill in each side's distances between the knots. Also return the further knots needed, to halve a gap each."""
    knots = np.flatnonzero(is_known)
    passed = np.cumsum(is_known)
    before = knots[passed - 1]
    after = knots[np.minimum(passed, knots.size - 1)]
    left = distances[:, before]
    right = distances[:, after]

    cubic = np.array([_spline(places, side, knots, _CUBIC) for side in distances])
    quintic = np.array([_spline(places, side, knots, _QUINTIC) for side in distances])
    width = cubic[1] - cubic[0]
    width = np.where(np.isfinite(width), width, np.abs(cubic).min(axis=0))
    splines_agree = np.abs(quintic - cubic) <= _TOLERANCE * width
    is_settled = np.isfinite(left + right) & splines_agree
    is_open = np.isinf(left) & (left == right)  # at the end of the range, at both neighbouring knots

    is_unsure = ~(is_known | (is_settled | is_open).all(axis=0))
    starts = np.unique(before[is_unsure])
    ends = after[starts]
    middles = np.searchsorted(places, (places[starts] + places[ends]) / 2)
    return np.where(is_open, left, cubic), np.clip(middles, starts + 1, ends - 1)


def _spline(places: Array, distances: Array, knots: Array, degree: int) -> Array:
    """Interpolate between the knots whose distances are finite, if there are enough of them."""
    knots = knots[np.isfinite(distances[knots])]
    if knots.size <= _QUINTIC:
        return np.full(places.size, np.nan)
    spline = make_interp_spline(places[knots], distances[knots], degree)
    return spline(places)
