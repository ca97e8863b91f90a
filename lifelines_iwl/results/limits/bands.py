"""Limits along one curve. Where each would take a search, they are found at a few times and interpolated.

What is interpolated is a limit's distance from the estimate, in standard errors of the link. That is the same at all
times for delta limits, and changes slowly for any others.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline

from ...core.inference.quantities.base import Quantity
from ...core.numerics.arrays import Array, quiet
from .request import Limits, Request

_FIRST_KNOTS = 13
_TOLERANCE = 0.002  # of the interval's width: the most by which a cubic spline and a quintic one may differ
_DEGREES = 3, 5


@quiet
def band_limits(request: Request, quantities: Sequence[Quantity], times: Array, estimates: Array) -> Limits:
    """Return limits at each of the ``times``, which are one curve's questions."""
    every = np.arange(times.size)
    heaviest, fit = quantities[0], request.methods[0].fit
    if times.size <= _FIRST_KNOTS or (heaviest.cost == 1 and request.mixture(quantities, every).is_quick):
        return request.limits(quantities, every)
    links = heaviest.link_of(estimates, every)
    errors = np.hypot.reduce(heaviest(fit.beta, every, 1).gradient @ fit.axes, axis=1, initial=0)
    places = np.log(times) if times.min() >= 0 else times

    # A curve's ends, and its repeated times, are not interpolated.
    is_usual = np.isfinite(places + links + np.log(errors))
    usual = every[is_usual][np.unique(places[is_usual], return_index=True)[1]]
    if usual.size <= _FIRST_KNOTS:
        return request.limits(quantities, every)
    wanted = np.union1d(np.setdiff1d(every, usual), usual[_evenly_spaced(places[usual])])

    values = np.empty((times.size, 2))
    doubts = np.zeros((times.size, 2), int)
    is_known = np.zeros(times.size, bool)
    methods: frozenset[str] = frozenset()
    while wanted.size:
        found = request.limits(quantities, wanted)
        values[wanted], doubts[wanted], is_known[wanted] = found.values, found.doubts, True
        methods |= found.methods
        distances = np.array([(heaviest.link_of(side[usual], usual) - links[usual]) for side in values.T]).T
        distances, further = _interpolated(places[usual], distances / errors[usual, None], is_known[usual])
        wanted = usual[further]
    for side in (0, 1):
        between = heaviest.back(links[usual] + distances[:, side] * errors[usual], usual)
        values[usual, side] = np.where(is_known[usual], values[usual, side], between)
    return Limits(values, doubts, methods, np.empty(0))


def _evenly_spaced(places: Array) -> Array:
    """Choose the first knots from rising places: as evenly as can be, but each a different one."""
    goals = np.linspace(places[0], places[-1], _FIRST_KNOTS)
    nearest = np.abs(places[:, None] - goals).argmin(axis=0)
    order = np.arange(_FIRST_KNOTS)
    return np.minimum(np.maximum.accumulate(nearest - order), places.size - _FIRST_KNOTS) + order


def _interpolated(places: Array, distances: Array, is_known: Array) -> tuple[Array, Array]:
    """Fill in the distances between the knots. Also return the further knots that are needed, to halve a gap each."""
    knots = np.flatnonzero(is_known)
    before = np.searchsorted(knots, np.arange(places.size), side="right") - 1
    left, right = distances[knots[before]], distances[knots[np.minimum(before + 1, knots.size - 1)]]
    rough, fine = np.full((2, *distances.shape), np.nan)
    for side in (0, 1):
        finite = knots[np.isfinite(distances[knots, side])]
        if finite.size > max(_DEGREES):
            splines = (make_interp_spline(places[finite], distances[finite, side], degree) for degree in _DEGREES)
            rough[:, side], fine[:, side] = (spline(places) for spline in splines)

    is_open = np.isinf(left) & (left == right)  # at the end of the range, at both neighbouring knots
    width = np.where(np.isfinite(rough[:, 1] - rough[:, 0]), rough[:, 1] - rough[:, 0], np.abs(rough).min(axis=1))
    is_settled = np.isfinite(left + right) & (np.abs(fine - rough) <= _TOLERANCE * width[:, None])
    gaps = np.unique(before[~(is_settled | is_open).all(axis=1) & ~is_known])
    middles = np.searchsorted(places, (places[knots[gaps]] + places[knots[gaps + 1]]) / 2)
    return np.where(is_open, left, rough), np.clip(middles, knots[gaps] + 1, knots[gaps + 1] - 1)
