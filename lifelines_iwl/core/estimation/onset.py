"""Where follow-up thins, so that the data no longer hold the hazard to the model's. Drift starts there."""

from typing import NamedTuple

import numpy as np

from ..data.sample import Sample
from ..numerics.arrays import Array, quiet
from .likelihood import Likelihood

_THIN_SHARE = 0.2  # of the units, that would still be watched
_FEW_AT_RISK = 1000
_ROUNDING = 1e-9


class Onset(NamedTuple):
    """The ``time`` at which drift starts. Unless follow-up ``thins``, it is the last time, and drift must be asked for.

    A regression's row starts later if its cumulative hazard is by then below the ``least_hazard`` of those that failed.
    """

    time: float
    thins: bool = True
    least_hazard: float = 0.0

    @classmethod
    def of(cls, likelihood: Likelihood, beta: Array, weight_unit: float = 1.0) -> "Onset":
        """A ``weight_unit`` counts as one unit at risk."""
        time = thinning_time(likelihood.sample, weight_unit)
        onset = cls(float(likelihood.sample.last_time[0]), False) if time == np.inf else cls(time)
        if likelihood.design.is_shared:
            return onset
        return onset._replace(least_hazard=_least_hazard(likelihood, beta, onset.time))


@quiet
def thinning_time(sample: Sample, weight_unit: float = 1.0) -> float:
    """Return the first time after which few units would be watched, and few are at risk; or inf if there is none.

    The share that would be watched is the reverse Kaplan-Meier estimate. A failure in an interval counts at its end.
    """
    sample = sample.without_blanks()
    is_censored, weights = sample.is_open[0], sample.weights[0]
    if not weights[is_censored].any():
        return np.inf
    times, places = np.unique(np.where(is_censored, sample.lower[0], sample.upper[0]), return_inverse=True)
    failed = np.bincount(places, weights * ~is_censored)
    censored = np.bincount(places, weights * is_censored)
    if sample.has_late_entry:  # an entry at the very time of a censoring is the same unit, going on in its next row
        nearest = np.minimum(np.searchsorted(times, sample.entry[0]), times.size - 1)
        goes_on = np.bincount(nearest, weights * (times[nearest] == sample.entry[0]), times.size)
        censored = np.where(censored > goes_on * (1 + _ROUNDING), censored - goes_on, 0)

    left_after = np.append(np.cumsum((failed + censored)[:0:-1])[::-1], 0)
    watched = np.cumprod(np.where(censored > 0, left_after / (left_after + censored), 1))
    is_thin = (watched <= _THIN_SHARE + _ROUNDING) & (left_after <= _FEW_AT_RISK * weight_unit + _ROUNDING)
    return float(times[is_thin.argmax()]) if is_thin.any() else np.inf


def _least_hazard(likelihood: Likelihood, beta: Array, time: float) -> float:
    """Return the least cumulative hazard at a time, among the rows that failed."""
    least = np.inf
    for _, part in likelihood.parts():
        hazards = -likelihood.family.log_survival(part.design.theta(beta), np.array([[time]]))
        least = min(least, np.where(part.sample.is_counted & ~part.sample.is_open, hazards, np.inf).min())
    return float(least) if least < np.inf else 0.0
