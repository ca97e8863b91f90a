"""One of several competing causes, as a curve: the chance that a unit has not failed by that cause.

One minus it is the cause's *cumulative incidence*: the integral of its hazard times the survival of all the causes.

See Kalbfleisch and Prentice (2002), "The statistical analysis of failure time data", chapter 8.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ...estimation.onset import Onset
from ...families.competing import Competing
from ...numerics.arrays import Array, blocks, quiet, stretch
from ...numerics.jets import complement, exponential, log_jet, n_rows
from ...numerics.quadrature import log_integrals
from .curves import LONGEST, Curve
from .drift import Course, Drifted
from .lifetime import FIRST, Units

_CUTS = np.array([-np.inf, -30, -7, 0, 3, 30, np.inf])  # the first panels, in log time from the cause's median
_CELLS_AT_ONCE = 2**14  # integrals times the rows of a jet


@dataclass(frozen=True, eq=False)
class CauseUnits(Units):
    """Only the chance of failing, by the numbered ``cause``, and that cause's hazard can be asked of these."""

    family: Competing
    cause: int = 0

    @quiet
    def log_survival(self, span: Array) -> Array:
        return np.log1p(-np.minimum(self._incidence(span, 1)[0], 1))

    @quiet
    def survival_jet(self, span: Array) -> Array:
        jet = self._incidence(span, n_rows(self.family.size))
        return complement(log_jet(np.log(jet[0]), np.nan_to_num(jet[1:] / jet[0])))

    @quiet
    def failure_jet(self, span: Array, survival: Array) -> Array:
        return complement(survival)

    def hazard_jet(self, span: Array) -> Array:
        return self.family.product([*[None] * self.cause, "log_hazard"], self.theta, self.age + span)

    def _incidence(self, span: Array, rows: int) -> Array:
        """Return so many ``rows`` of its jet, which is no log. Each stretch of a unit's time is integrated once."""
        own, own_theta = self.family.each(lambda *pair: pair, self.theta)[self.cause]
        median = np.fmax(own.time.from_y(own.middle(own_theta)), 0)
        cells = np.array(np.broadcast_arrays(np.minimum(span, LONGEST), median, self.age, *self.theta))
        order = np.lexsort(cells.reshape(len(cells), -1))
        ordered = cells.reshape(len(cells), -1)[:, order]
        end, median, age = ordered[:3]
        follows = np.append(False, (ordered[2:, 1:] == ordered[2:, :-1]).all(axis=0) & (end[:-1] > 0))
        spans = np.column_stack([np.where(follows, np.roll(end, 1), 0), end, np.maximum(median - age, age)])
        total = np.empty((rows, end.size))
        for block in blocks(end.size, _CELLS_AT_ONCE // (rows + 15)):
            total[:, block] = self._integrals(ordered[3:, block, None], age[block, None], spans[block], rows)
        is_new = ~follows & (age == 0)
        if is_new.any():  # what fails at once, such as a logistic law's negative lives
            first: list[Any] = [*["log_sf"] * self.cause, "log_cdf"]
            instant = np.minimum(end[is_new], np.exp(FIRST))
            at_once = exponential(self.family.product(first, ordered[3:, is_new], instant))[:rows]
            total[:, is_new] += np.where(at_once[0] > 0, at_once, 0)  # what has underflowed may have no derivatives
        unit = np.cumsum(~follows)
        for step in 2 ** np.arange(int(np.bincount(unit).max() - 1).bit_length()):  # running totals, for each unit
            total[:, step:] += np.where(unit[step:] == unit[:-step], total[:, :-step], 0)
        return total[:, np.argsort(order)].reshape(rows, *cells.shape[1:])

    def _integrals(self, theta: Array, age: Array, spans: Array, rows: int) -> Array:
        """Integrate in log(t / age) from the first of three ``spans`` to the second. The third is a typical one."""
        first, last, anchor = np.where(age > 0, np.log1p(spans / age), np.maximum(np.log(spans), FIRST)).T[..., None]
        edges = np.clip(np.minimum(anchor, last) + _CUTS, first, np.minimum(last, np.log(LONGEST)))
        log_alive = np.where(age > 0, self.family.log_sf(theta, age), 0)[:rows]

        def integrand(x: Array, which: Array) -> Array:
            at = theta[:, which]
            t = np.where(age[which] > 0, age[which], 1) * np.exp(x)
            jets = replace(self, theta=at, age=np.zeros((1, 1))).hazard_jet(t)[:rows] - log_alive[:, which]
            jets += self.family.log_sf(at, t) if rows > 1 else self.family.plain_log_sf(at, t)
            jets[0] += np.log(t)
            return jets

        return exponential(log_integrals(integrand, edges, rows))


class DriftedCause(Drifted):
    """All the causes' hazards drift together."""

    @classmethod
    def of(cls, plain: Curve, onset: Onset, shifts: Array) -> Drifted:
        units = cast(CauseUnits, plain)
        any_cause = Units(units.family, units.theta, units.age)
        return cls(plain, Course(any_cause, onset, shifts), np.arange(plain.size))

    @quiet
    def log_density(self, span: Array) -> Array:
        """Return that of failing by this cause. It is asked only past the start."""
        accrued = -self.course.curve.select(self.cases).log_survival(span)
        log_hazard = self.plain.log_hazard(span) + self._log_factor(span, accrued)
        return log_hazard - self.course.drifted(self.cases, span, accrued)

    @quiet
    def log_survival(self, span: Array) -> Array:
        within = stretch(np.minimum(span, self._until_start), (self.size, span.shape[1]))
        past = self.area_between(within, np.clip(span, within, LONGEST), "log_density")
        return np.log1p(np.maximum(np.expm1(self.plain.log_survival(within)) - past, -1))
