"""Discounted life: the area under the survival curve, with the time u from now weighted by exp(-rate u).

It is finite for every law, even with a heavy tail or a cured share. So a discounted mean is a restricted one, up to the
horizon past which the weight is below rounding.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array, blocks, in_line
from ...numerics.jets import n_rows
from ...numerics.quadrature import log_integrals, with_cuts
from ...numerics.taylor import Taylor
from .cohort import Cohort
from .curves import Curve, present_value
from .lifetime import Units
from .links import RestrictedMean
from .measures import Measure

_LAST_EXPONENT = 40.0  # of the weight; what lies past it is under 1e-17 of the whole
_CUTS = np.array([-40.0, -7, -2, 0, 2, 7, np.inf])  # the first panels, in log time from a typical life
_INTEGRALS_AT_ONCE = 64


def discounted(measure: Measure, rate: float) -> Measure:
    """Return the mean, or the restricted mean, at a positive rate of discount."""
    link = _DiscountedMean(rate)

    def of_curve(curve: Curve, at: Array) -> Array:
        return curve.restricted_mean(link.horizons(at), rate)

    return measure._replace(link_function=lambda _: link, of_curve=of_curve, discount=rate)


@dataclass
class _DiscountedMean(RestrictedMean):
    """Like a restricted mean, it is linked by the odds of the time alive against the time lost."""

    rate: float

    def horizons(self, at: Array) -> Array:
        return np.minimum(at, _LAST_EXPONENT / self.rate)

    def scale(self, at: Array) -> Array:
        return present_value(self.horizons(at), self.rate)

    def alive_and_lost(self, cohort: Cohort, at: Array) -> tuple[Taylor, Taylor]:
        units = cohort.rows()
        horizons = in_line(self.horizons(at)[:, None], cohort.shape)
        median = in_line(units.time_left(np.log([[0.5]])), (horizons.size, 1))
        typical = np.fmin(np.where(median > 0, median, np.inf), np.minimum(horizons, 1 / self.rate))
        edges = np.minimum(np.log(typical)[:, None] + _CUTS, np.log(horizons)[:, None])

        edges = with_cuts(edges, np.log(units.until_jumps))
        jets = np.zeros((2, n_rows(units.family.size), horizons.size))
        rows = len(jets[0]) if cohort.order else 1
        for block in blocks(horizons.size, _INTEGRALS_AT_ONCE):
            some = units.select(np.arange(block.start, block.stop))
            for jet, is_lost in zip(jets, (False, True), strict=True):
                jet[:rows, block] = self._integrals(some, edges[block], rows, is_lost=is_lost)
        alive, lost = jets.reshape(2, -1, *cohort.shape)
        return cohort.log_mean(alive), cohort.log_mean(lost)

    def _integrals(self, units: Units, edges: Array, rows: int, *, is_lost: bool) -> Array:
        """Integrate the discounted chance of being alive, or of having failed, in log time."""

        def integrand(log_u: Array, which: Array) -> Array:
            some = units.select(which)
            u = np.exp(log_u)
            jets = some.survival_jet(u)
            if is_lost:
                jets = some.failure_jet(u, jets)
            jets[0] += log_u - self.rate * u
            return jets[:rows]

        return log_integrals(integrand, edges, rows)
