"""Estimates of the lifetime and censoring distributions that assume no model."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, quiet
from .sample import Sample


class Steps(NamedTuple):
    """A survival curve that falls to ``survival`` at ``times``."""

    times: Array
    survival: Array

    @property
    def before(self) -> Array:
        return np.append(1.0, self.survival[:-1])

    def at(self, t: Array) -> Array:
        return np.append(1.0, self.survival)[np.searchsorted(self.times, t, side="right")]


@quiet
def survival_steps(sample: Sample) -> Steps:
    """Return Turnbull's estimate, which is Kaplan and Meier's for right-censored data.

    Each round shares every failure among the times that its interval allows, and recomputes the
    hazards. lifelines' version reads intervals as closed, and takes no entry times.
    """
    rows = sample.collapsed()[0]
    lower, upper, entry, weights = rows.lower[0], rows.upper[0], rows.entry[0], rows.weights[0]
    failed = upper < np.inf
    times = np.unique(np.concatenate([upper[failed], entry[entry > 0]]))
    last = np.searchsorted(times, upper[failed], side="right")
    first = np.minimum(np.searchsorted(times, lower[failed], side="right"), last - 1)

    def count_before(places: Array, amounts: Array) -> Array:
        return np.cumsum(np.bincount(places, amounts, times.size + 1))[:-1]

    watched = count_before(np.minimum(np.searchsorted(times, entry[failed], side="right"), first), weights[failed])
    for edge, sign in ((entry, 1), (lower, -1)):
        watched += sign * count_before(np.searchsorted(times, edge[~failed], side="right"), weights[~failed])

    exact = last - first == 1
    known = np.bincount(first[exact], weights[failed][exact], times.size)
    first, last, vague = first[~exact], last[~exact], weights[failed][~exact]
    survival = np.linspace(1, 0, times.size + 2)[:-1]
    for _ in range(5000):
        share = vague / np.maximum(survival[first] - survival[last], 1e-12)
        deaths = known + np.maximum(count_before(first, share) - count_before(last, share), 0) * -np.diff(survival)
        hazard = np.where(deaths > 0, deaths / np.maximum(watched - np.cumsum(deaths) + deaths, deaths), 0)
        previous, survival = survival, np.append(1, np.cumprod(1 - hazard))
        if np.abs(survival - previous).max() < 1e-7:
            break
    falls = -np.diff(survival) > (1e-5 / times.size if vague.size else 0)
    return Steps(times[falls], survival[1:][falls])


def censoring_law(sample: Sample) -> tuple[Array, Array]:
    """Return the reverse Kaplan-Meier estimate for a collapsed right-censored sample.

    The result is the censoring times and the cumulative probability at each. The last time is
    inf, and holds whatever probability the data leave over.
    """
    weights, censored = sample.weights[0], sample.is_open[0]
    at_risk = np.cumsum(weights[::-1])[::-1]  # at a tie, events sort first and so leave first
    cumulative = 1 - np.cumprod(1 - weights[censored] / at_risk[censored])
    return np.append(sample.lower[0, censored], np.inf), np.append(cumulative, 1)
