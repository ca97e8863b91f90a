"""Where follow-up thins, so that the data no longer hold the hazard to the model's. Drift starts there."""

from typing import Any, NamedTuple

import numpy as np

from ..data.nonparametric import reverse_kaplan_meier
from ..data.sample import Sample
from ..numerics.arrays import Array, blocks, quiet
from .likelihood import Likelihood

_THIN_SHARE = 0.2  # of the units, that would still be watched
_FEW_AT_RISK = 1000
_ROUNDING = 1e-9


class Onset(NamedTuple):
    """The ``time`` at which drift starts. Unless follow-up ``thins``, it is the last time, and drift must be asked for.

    A regression's row starts later if its cumulative hazard is by then below the ``least_hazard`` of those that failed.
    A batch of problems has an array of times, and thins only if they all do.
    """

    time: Any
    thins: bool = True
    least_hazard: float = 0.0

    @classmethod
    def of(cls, likelihood: Likelihood, beta: Array, weight_unit: float = 1.0) -> "Onset":
        """A ``weight_unit`` counts as one unit at risk."""
        sample = likelihood.sample
        times = thinning_times(sample, weight_unit)
        thins = bool(np.isfinite(times).all())
        times = np.where(np.isfinite(times), times, sample.last_time)
        if times.size > 1:
            return cls(times, thins)
        time = times.item()
        return cls(time, thins, 0.0 if likelihood.design.is_shared else _least_hazard(likelihood, beta, time))


def thinning_times(sample: Sample, weight_unit: float = 1.0) -> Array:
    """Return each problem's first time after which few units would be watched, and few are at risk; or else inf.

    A failure in an interval counts at its end.
    """
    sample = sample.without_blanks()
    if sample.is_complete:
        return np.full(sample.n_problems, np.inf)
    weights = sample.weights
    if sample.has_late_entry:
        weights = np.array([_without_episodes(sample.select(one)) for one in blocks(sample.n_problems, 1)])
    ends = np.where(sample.is_open, sample.lower, sample.upper)
    times, watched, left = reverse_kaplan_meier(ends, sample.is_open, weights)
    few_are_watched = watched <= _THIN_SHARE + _ROUNDING
    few_are_left = left <= _FEW_AT_RISK * weight_unit + _ROUNDING
    is_thin = few_are_watched & few_are_left
    return times.min(axis=1, where=is_thin, initial=np.inf)


@quiet
def _without_episodes(sample: Sample) -> Array:
    """Return a problem's weights, less the censorings at whose very time a row enters, as the same unit goes on."""
    (lower,), _, (entry,), (weights,) = sample.columns()
    is_censored = sample.is_open[0]
    _, places = np.unique([lower, entry], return_inverse=True)
    stops, starts = places.reshape(2, -1)
    censored = np.bincount(stops, weights * is_censored, places.size)
    goes_on = np.bincount(starts, weights, places.size)
    are_any_lost = censored > goes_on * (1 + _ROUNDING)
    lost_share = np.where(are_any_lost, 1 - goes_on / censored, 0)
    return np.where(is_censored, weights * lost_share[stops], weights)


def _least_hazard(likelihood: Likelihood, beta: Array, time: float) -> float:
    """Return the least cumulative hazard at a time, among the rows that failed."""
    least = np.inf
    for _, part in likelihood.parts():
        hazards = -likelihood.family.log_survival(part.design.theta(beta), np.array([[time]]))
        has_failed = part.sample.is_counted & ~part.sample.is_open
        least = min(least, np.where(has_failed, hazards, np.inf).min())
    return float(least) if least < np.inf else 0.0
