"""One of several competing causes, as a curve: the chance that a unit has not failed by that cause.

One minus it is the cause's *cumulative incidence*: the integral of its hazard times the survival of all the causes.

See Kalbfleisch and Prentice (2002), "The statistical analysis of failure time data", chapter 8.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...data.sample import merge_ties
from ...estimation.onset import Onset
from ...families.base import Function
from ...families.competing import Competing
from ...numerics.arrays import Array, blocks, in_line, pick, quiet, stretch
from ...numerics.jets import complement, exponential, log_jet, n_rows, relative_derivatives
from ...numerics.quadrature import with_cuts
from ...numerics.running import running_integrals
from .curves import LONGEST, Curve
from .drift import Course, Drifted
from .lifetime import FIRST, Units

_CUTS = np.array([-np.inf, -30, -7, -2, 0, 3, 30, np.inf])  # the first panels, in log time from the cause's median
_CUTS_PAST_START = np.array([0, 2.5, 7, 30, np.inf])  # and from where drift starts
_CELLS_AT_ONCE = 2**11  # units times the rows of a jet
_TOLERANCE = 1e-9  # which the error of a series is seldom near


@dataclass(frozen=True, eq=False)
class CauseUnits(Units):
    """Only the chance of failing, by the numbered ``cause``, and that cause's hazard can be asked of these."""

    family: Competing
    cause: int = 0

    @property
    def is_known(self) -> bool:
        """Whether the cause's hazard is given, and not estimated."""
        return self.family.each(lambda cause, _: cause.is_known, self.theta)[self.cause]

    @quiet
    def log_survival(self, span: Array) -> Array:
        (incidence,) = self._incidence(span, 1)
        return np.log1p(-np.clip(incidence, 0, 1))

    @quiet
    def survival_jet(self, span: Array) -> Array:
        return complement(self._log_of(self._incidence(span, self._rows_needed)))

    @quiet
    def failure_jet(self, span: Array, survival: Array) -> Array:
        return complement(survival)

    @quiet
    def tail_jets(self, start: Array, end: Array) -> tuple[Array, Array]:
        """One integral serves both spans."""
        shape = np.broadcast(*self.theta, self.age, start, end).shape
        spans = np.array([stretch(start, shape), stretch(end, shape)])
        by_start, by_end = self._incidence(spans, self._rows_needed).swapaxes(0, 1)
        fails = self._log_of(by_end - np.where(start > 0, by_start, 0))
        return fails, complement(fails)

    def hazard_jet(self, span: Array) -> Array:
        curves: list[Function | None] = [None] * self.cause
        return self.family.product([*curves, "log_hazard"], self.theta, self.age + span)

    @property
    def _rows_needed(self) -> int:
        k = self.family.size
        return (1, 1 + k, n_rows(k))[self.order]

    def _log_of(self, rows: Array) -> Array:
        """Return the jet of a chance's log, from the first rows of its own. Rounding may have taken it below 0."""
        chance = np.maximum(rows[0], 0)
        relative = self._constant(chance)[1:]
        relative[: len(rows) - 1] = np.where(chance > 0, rows[1:] / chance, 0)
        return log_jet(np.log(chance), relative)

    def _incidence(self, span: Array, rows: int) -> Array:
        """Return so many ``rows`` of its jet, which is no log. Equal units are integrated once for all spans."""
        own, own_theta = self.family.each(lambda *pair: pair, self.theta)[self.cause]
        median = np.fmax(own.time.from_y(own.middle(own_theta)), 0)
        units = np.array(np.broadcast_arrays(median, self.age, *self.theta))
        distinct, _, places = merge_ties(units.reshape(len(units), -1), np.ones(units[0].size))
        shape = np.broadcast(units[0], span).shape
        owners = in_line(places.reshape(units[0].shape), shape)
        span = np.minimum(span, LONGEST)
        spans = in_line(span, shape)
        floors = in_line(self._least_mean(span), shape)

        order = np.lexsort((spans, owners))
        total = np.empty((rows, spans.size))
        for block in blocks(distinct.shape[1], _CELLS_AT_ONCE // (rows + 3)):
            first, last = np.searchsorted(owners, [block.start, block.stop], sorter=order)
            cells = order[first:last]
            medians, ages, *theta = distinct[:, block]
            some = replace(self, theta=[_shared_if_equal(part) for part in theta], age=ages)
            total[:, cells] = some.integrals(owners[cells] - block.start, spans[cells], floors[cells], medians, rows)
        return total.reshape(rows, *shape)

    def _least_mean(self, span: Array) -> Array:
        """Return a lower bound on the rows' mean incidence. A row that adds next to nothing to it needs few digits.

        The bound is the chance that this cause strikes within the span, and no other does. Only new units need it.
        """
        if self.shares is None or self.age.any():
            return np.zeros(())
        outlasts = self.family.each(lambda cause, own: cause.log_survival(own, span), self.theta)
        strikes = -np.expm1(outlasts.pop(self.cause))
        chances = strikes * np.exp(sum(outlasts))
        return (chances * self.shares).sum(axis=-1, keepdims=True)

    def integrals(self, owners: Array, spans: Array, floors: Array, medians: Array, rows: int) -> Array:
        """Return the incidence of flat units by some spans, which are in order of their ``owners`` and then of size.

        It is an integral in x = log(t / age), or for a new unit in log t.
        """
        ages = self.age
        is_new = ages == 0
        ends = _x_of(spans, ages[owners])
        last = ends[np.cumsum(np.bincount(owners)) - 1]
        anchor = np.minimum(_x_of(np.maximum(medians - ages, ages), ages), last)
        edges = np.clip(anchor[:, None] + _CUTS, np.where(is_new, FIRST, 0)[:, None], last[:, None])

        edges = with_cuts(edges, _x_of(self.family.jumps - ages[:, None], ages[:, None]))
        log_alive = np.where(is_new, 0, self.family.log_sf(self.theta, ages))
        log_ages = np.log(np.where(is_new, 1, ages))

        def integrand(x: Array, which: Array) -> tuple[Array, Array]:
            theta = [pick(part, which[:, None]) for part in self.theta]
            log_t = log_ages[which, None] + x
            jets = self.family.log_density_of(self.cause, theta, np.exp(log_t), derivatives=rows > 1)
            jets -= log_alive[: len(jets), which, None]
            relative = relative_derivatives(jets) if self.order > 1 and rows > 1 else jets[1:rows]
            return jets[0] + log_t, relative

        total = running_integrals(integrand, edges, owners, ends, rows, _TOLERANCE, floors)
        of_new = np.flatnonzero(is_new[owners])
        if of_new.size:
            total[:, of_new] += self._at_once(owners[of_new], spans[of_new])[:rows]
        return total

    def _at_once(self, owners: Array, spans: Array) -> Array:
        """Return the jet of the chance of failing before any integral starts, as by a logistic law's negative lives."""
        earlier_causes: list[Function] = ["log_sf"] * self.cause
        instants = np.minimum(spans, np.exp(FIRST))
        is_distinct = (np.diff(owners, prepend=-1) != 0) | (np.diff(instants, prepend=-1) != 0)
        theta = [pick(part, owners[is_distinct]) for part in self.theta]
        jet = exponential(self.family.product([*earlier_causes, "log_cdf"], theta, instants[is_distinct]))
        jet[~np.isfinite(jet)] = 0  # so early, derivatives can overflow
        return jet[:, is_distinct.cumsum() - 1]


def _x_of(spans: Array, ages: Array) -> Array:
    """Return where spans end on the axis of integration."""
    x = np.where(ages > 0, np.log1p(spans / ages), np.maximum(np.log(spans), FIRST))
    return np.minimum(x, np.log(LONGEST))


def _shared_if_equal(coordinate: Array) -> Array:
    """Keep one value for all units if they have the same, which is far cheaper."""
    return coordinate[0] if (coordinate == coordinate[0]).all() else coordinate


class DriftedCauses(Drifted):
    """Failure by any of several causes. The hazards that were estimated drift together, and a known one stays."""

    @classmethod
    def of(cls, plain: Curve, onset: Onset, shifts: Array) -> Drifted:
        estimated = _part(plain, is_known=False)
        return cls(plain, Course(estimated, onset, shifts), np.arange(plain.size))

    @property
    def _estimated(self) -> Drifted:
        return Drifted(self.course.curve.select(self.cases), self.course, self.cases)

    @property
    def _known(self) -> list[Units]:
        family = cast(CauseUnits, self.plain).family
        return [_part(self.plain, is_known=True)] if family.has_known else []

    def log_survival(self, span: Array) -> Array:
        return np.sum([part.log_survival(span) for part in (self._estimated, *self._known)], axis=0)

    def log_hazard(self, span: Array) -> Array:
        return np.logaddexp.reduce([part.log_hazard(span) for part in (self._estimated, *self._known)])


def _part(curve: Curve, *, is_known: bool) -> Units:
    """Return the units of competing causes as if only the known ones acted, or only the estimated ones."""
    units = cast(CauseUnits, curve)
    return Units(*units.family.part(units.theta, is_known=is_known), units.ages)


class DriftedCause(DriftedCauses):
    """The chance of not having failed by one of those causes."""

    @quiet
    def log_density(self, span: Array) -> Array:
        """Return that of failing by this cause. It is asked only past the start."""
        accrued = self.course.accrued(self.cases, span)
        log_alive = -self.course.drifted(self.cases, span, accrued)
        for part in self._known:
            log_alive = log_alive + part.log_survival(span)
        log_factor = 0 if cast(CauseUnits, self.plain).is_known else self._log_factor(span, accrued)
        return self.plain.log_hazard(span) + log_factor + log_alive

    @quiet
    def log_survival(self, span: Array) -> Array:
        span = stretch(np.minimum(span, LONGEST), (self.size, span.shape[1]))
        until_start = -np.expm1(self.plain.log_survival(np.minimum(span, self._until_start)))
        return np.log1p(-np.clip(until_start + self._past_start(span), 0, 1))

    def _past_start(self, span: Array) -> Array:
        """Integrate the density in log time, from the start or from the unit's age if that is later."""
        order = np.argsort(span, axis=1)
        first = np.log(self.ages + self._until_start)
        ends = np.log(self.ages + np.maximum(np.take_along_axis(span, order, axis=1), self._until_start))
        edges = np.minimum(first + _CUTS_PAST_START, ends[:, -1:])
        edges = with_cuts(edges, np.log(self.ages + self.until_jumps))

        def integrand(log_t: Array, which: Array) -> tuple[Array, Array]:
            some = self.select(which)
            spans = np.maximum(np.exp(log_t) - some.ages, 0)
            return some.log_density(spans) + log_t, np.empty((0, *log_t.shape))

        owners = np.arange(self.size).repeat(span.shape[1])
        (in_order,) = running_integrals(integrand, edges, owners, ends.ravel(), 1, self.area_tolerance)
        return np.take_along_axis(in_order.reshape(span.shape), order.argsort(axis=1), axis=1)
