"""Estimates of the lifetime and censoring distributions that assume no model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from ..numerics.arrays import Array, from_the_end, log1mexp, quiet
from .sample import Sample

_MAX_ROUNDS = 3000
_TOLERANCE = 1e-9  # on a round's change in the curve


class Steps(NamedTuple):
    """A survival curve that falls to ``survival`` at ``times``."""

    times: Array
    survival: Array
    converged: bool = True

    @property
    def before(self) -> Array:
        return np.append(1.0, self.survival[:-1])

    def at(self, t: Array) -> Array:
        return np.append(1.0, self.survival)[np.searchsorted(self.times, t, side="right")]


@quiet
def survival_steps(rows: Sample) -> Steps:
    """Return Turnbull's estimate for a single problem, which is Kaplan and Meier's for right-censored data.

    lifelines' version reads intervals as closed, and takes no entry times.

    See Turnbull (1976), "The empirical distribution function with arbitrarily grouped, censored and truncated data".
    Wellner and Zhan (1997), "A hybrid algorithm for computation of the nonparametric maximum likelihood
    estimator from censored data".
    """
    lower, upper, entry, weights = (column[rows.is_counted] for column in rows.columns())
    failed = upper < np.inf
    if not failed.any():
        return Steps(np.empty(0), np.empty(0))
    times = np.unique(np.concatenate([upper[failed], entry[entry > 0]]))
    for is_final in (False, True):
        outlived = np.searchsorted(times, lower, side="right") - (lower == upper)
        entered = np.minimum(np.searchsorted(times, entry, side="right"), outlived)
        survivors = _covering(entered, outlived, weights, times.size)
        survivors[_covering(entered, outlived, None, times.size) == 0] = 0
        first = outlived[failed]
        last = np.searchsorted(times, upper[failed], side="right")
        if not is_final:
            # A time is no use if the one before it serves all its intervals, and costs no more survivors.
            useful = (np.bincount(first, minlength=times.size) > 0) | (np.diff(survivors, prepend=0) < 0)
            times = times[useful & (_covering(first, last, None, times.size) > 0)]

    # Where nobody is known to survive, all fail, and that explains every interval which reaches there.
    is_end = survivors == 0
    ends_before = np.append(0, np.cumsum(is_end))
    open_ = ends_before[last] == ends_before[first]
    problem = _Hazards(first[open_], last[open_], weights[failed][open_], survivors)
    hazards, converged = problem.maximize()
    survival = np.exp(-np.cumsum(np.where(is_end, np.inf, hazards)))
    falls = -np.diff(survival, prepend=1) > (1e-12 if rows.has_intervals else 0)
    return Steps(times[falls], survival[falls], converged)


def _covering(first: Array, last: Array, weights: Array | None, size: int) -> Array:
    """Return, for each place, the weight of the ranges [first, last) that hold it."""
    changes = np.bincount(first, weights, size + 1) - np.bincount(last, weights, size + 1)
    return np.cumsum(changes[:size], dtype=float)


@dataclass(eq=False)
class _Hazards:
    """The log-likelihood of jumps h in the cumulative hazard, which is concave even with late entry:

    sum of weights * log(1 - exp(-h[first:last].sum())), less survivors @ h.
    """

    first: Array
    last: Array
    weights: Array
    survivors: Array

    def _within(self, h: Array) -> Array:
        total = np.append(0, np.cumsum(h))
        is_single = self.last - self.first == 1
        return np.where(is_single, h[self.first], total[self.last] - total[self.first])

    def _value(self, h: Array) -> float:
        of_failures = self.weights @ log1mexp(-self._within(h))
        return float(of_failures - self.survivors @ h)

    def maximize(self) -> tuple[Array, bool]:
        size = self.survivors.size
        possible = (_covering(self.first, self.last, None, size) > 0) & (self.survivors > 0)
        if (self.last - self.first == 1).all():
            return np.where(possible, np.log1p(np.bincount(self.first, self.weights, size) / self.survivors), 0), True
        h = possible / (size + 1.0 - np.arange(size))
        for _ in range(_MAX_ROUNDS):
            before = np.exp(-np.cumsum(h))
            h = self._expectation_step(self._minorant_step(h) * possible)
            survival = np.exp(-np.cumsum(h))
            if np.abs(survival - before).max() < _TOLERANCE:
                return h, True
        return h, False

    def _expectation_step(self, h: Array) -> Array:
        """Share each failure among the times that its interval allows, and recompute the hazards."""
        size = h.size
        within = self._within(h)
        log_reached = np.append(0, -np.cumsum(h))
        single = self.last - self.first == 1
        chances = np.exp(log_reached[self.first]) * -np.expm1(-within)
        density = np.where(single, 0, self.weights / chances)
        claims = np.maximum(_covering(self.first, self.last, density, size), 0)
        reached = np.exp(log_reached[:-1])
        shared = claims * reached * -np.expm1(-h)
        vague = np.where(single, 0, self.weights)
        waiting = np.maximum(np.cumsum(np.bincount(self.first, vague, size)) - np.cumsum(shared), 0)
        deaths = shared + np.bincount(self.first, self.weights - vague, size)
        new = np.where(h > 0, np.log1p(deaths / (self.survivors + waiting)), 0)
        return new if self._value(new) >= self._value(h) else h

    def _minorant_step(self, h: Array) -> Array:
        """Take a diagonal Newton step in the cumulative hazard, kept rising by isotonic regression."""
        size = h.size
        odds = 1 / np.expm1(self._within(h))
        slope = self.weights * odds
        bend = self.weights * odds * (1 + odds)
        bounds = self.last, self.first
        ends = [np.bincount(bound, amounts, size + 1)[1:] for amounts in (slope, bend) for bound in bounds]
        gradient = ends[0] - ends[1] + np.diff(self.survivors, append=0)
        ridge = 1e-9 * self.weights.min()
        curvature = ends[2] + ends[3] + ridge
        total = np.cumsum(h)
        target = np.maximum(isotonic_regression(total + gradient / curvature, weights=curvature).x, 0)
        move = np.diff(target, prepend=0) - h
        height = self._value(h)
        for share in 0.5 ** np.arange(30):
            trial = h + share * move
            if self._value(trial) >= height:
                return trial
        return h


class FollowUpSteps(NamedTuple):
    """After each of a problem's rising ``times``: the share still ``watched``, and the weight that is ``left``."""

    times: Array
    watched: Array
    left: Array


@quiet
def reverse_kaplan_meier(times: Array, is_censored: Array, weights: Array) -> FollowUpSteps:
    """Estimate the chance of not yet being censored. At a tie, the failures leave first."""
    times, is_censored, weights = np.broadcast_arrays(times, is_censored, weights)
    order = np.lexsort((is_censored, times))
    times, is_censored, weights = (np.take_along_axis(column, order, 1) for column in (times, is_censored, weights))
    at_risk = from_the_end(weights)
    leaves = np.where(is_censored & (weights > 0), weights / at_risk, 0)
    return FollowUpSteps(times, np.cumprod(1 - leaves, axis=1), at_risk - weights)


def censoring_law(sample: Sample) -> tuple[Array, Array]:
    """Return the reverse Kaplan-Meier estimate for each right-censored problem.

    The result is the rows' rising times, and the chance of being censored by each. One more time, inf, holds whatever
    chance the data leave over.
    """
    times, watched, _ = reverse_kaplan_meier(sample.lower, sample.is_open, sample.weights)
    one_more = ((0, 0), (0, 1))
    return np.pad(times, one_more, constant_values=np.inf), np.pad(1 - watched, one_more, constant_values=1)


def aalen_johansen(own: Sample, every: Sample, steps: Steps) -> Steps:
    """Return one minus a cause's cumulative incidence: its share of each of the ``steps`` of ``every`` cause."""
    size = every.n_rows + 1
    places = np.searchsorted(steps.times, every.upper[0], side="right") - 1
    failures = ((rows.weights * ~rows.is_open)[0] for rows in (own, every))
    ours, whole = (np.bincount(places.clip(0), weights, size)[: steps.times.size] for weights in failures)
    survival = 1 - np.cumsum((steps.before - steps.survival) * ours / whole)
    return Steps(steps.times[ours > 0], survival[ours > 0])
