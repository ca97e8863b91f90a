"""Whether right-censored units had failed by a time, with the weights that make up for those who were lost before it.

See Graf, Schmoor, Sauerbrei and Schumacher (1999), "Assessment and comparison of prognostic classification schemes for
survival data"; and Aalen and Johansen (1978), "An empirical transition matrix for non-homogeneous Markov chains".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, from_the_end, quiet


class _RiskTable(NamedTuple):
    """The weight of the units at each distinct time. ``places`` gives each row's."""

    times: Array
    places: Array
    at_risk: Array
    failures: Array
    losses: Array


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each row ``has_failed`` at its time, or else outlived it. A failure ``counts`` if it is by the cause in question.

    Rows with the same one of the ``units`` vary together. Without those, a weight is a count of independent units.
    """

    times: Array
    has_failed: Array
    counts: Array
    weights: Array
    units: Array | None = None

    def select(self, rows: Array) -> "Outcomes":
        units = None if self.units is None else self.units[rows]
        return Outcomes(self.times[rows], self.has_failed[rows], self.counts[rows], self.weights[rows], units)

    @cached_property
    def _table(self) -> _RiskTable:
        times, places = np.unique(self.times, return_inverse=True)
        failures = np.bincount(places, self.weights * self.has_failed)
        losses = np.bincount(places, self.weights * ~self.has_failed)
        at_risk = from_the_end(failures + losses)
        return _RiskTable(times, places, at_risk, failures, losses)

    @cached_property
    @quiet
    def _watched(self) -> Array:
        """The chance of not being lost before each distinct time. At a tie, the failures come first."""
        table = self._table
        hazard = np.nan_to_num(table.losses / (table.at_risk - table.failures))
        return np.cumprod(np.append(1, 1 - hazard))

    def is_known_at(self, time: float) -> bool:
        """Say whether some unit was watched until then, or all have failed."""
        return bool(time <= self._table.times[-1] or not self._table.losses[-1])

    def brier(self, time: float, risks: Array | float) -> float:
        """Return the mean squared error of each row's predicted risk of failing by a time."""
        has_ended = self.has_failed & (self.times <= time)
        last_seen = np.where(has_ended, self._table.places, np.searchsorted(self._table.times, time))
        is_known = has_ended | (self.times >= time)
        errors = ((has_ended & self.counts) - risks) ** 2
        return float(np.average(is_known * errors / self._watched[last_seen], weights=self.weights))

    @quiet
    def risk(self, time: float) -> tuple[float, float]:
        """Return the Aalen-Johansen estimate of that risk, and its standard error by the infinitesimal jackknife.

        With one cause, they are Kaplan and Meier's estimate and Greenwood's error.
        """
        table = self._table
        is_by_then = table.times <= time
        own_hazard = is_by_then * np.bincount(table.places, self.weights * self.counts) / table.at_risk
        hazard = table.failures / table.at_risk
        alive_before = np.cumprod(np.append(1, 1 - hazard[:-1]))
        incidence = np.cumsum(alive_before * own_hazard)

        # One more failure at a time adds to the risk if it is by this cause, and by any it takes from the later risk.
        gain = is_by_then * alive_before / table.at_risk
        later_risk = incidence[-1] - incidence
        loss = np.nan_to_num(later_risk / (table.at_risk - table.failures))
        while_at_risk = np.cumsum(loss * hazard - gain * own_hazard)
        places = table.places
        at_its_end = self.counts * gain[places] - self.has_failed * loss[places]
        influence = at_its_end + while_at_risk[places]
        if self.units is None:
            variance = self.weights @ influence**2
        else:
            variance = np.sum(np.bincount(self.units, self.weights * influence) ** 2)
        return float(incidence[-1]), float(np.sqrt(variance))
