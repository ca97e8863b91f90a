"""A curve whose hazard wanders away from its model's once follow-up thins, and limits that allow for that.

Past its start s, the hazard is multiplied by exp(shift * reach). The *shift* is a standard normal number times the size
of the drift. The *reach* is sqrt(1 + 4 log x), where x = min(10, max(t / s, H(t) / H(s))) says how far out t lies.

See Zou and Donner (2008), "Construction of confidence limits about effect measures: a general approach".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...estimation.onset import Onset
from ...numerics.arrays import Array, quiet, stretch
from .curves import LONGEST, Curve, present_value

USUAL_SIZE = 0.35  # chosen by backtests on public data, most of them medical
OWN_SHARE = 0.15 / USUAL_SIZE  # of that size: each side of a contrast has a further drift, since an effect can wane
_GROWTH = 4.0  # of the squared reach, in log x
_FURTHEST = 10.0  # the x past which drift grows no more; without it, a lognormal's mean would have no upper limit
_GREATEST_REACH = np.sqrt(1 + _GROWTH * np.log(_FURTHEST))
# The reaches between which the hazard is summed. They are fixed, so that no answer depends on what else is asked.
_EDGES = np.linspace(1, _GREATEST_REACH, 9)


class _Edges(NamedTuple):
    """For each case and edge: the reach, and the cumulative hazard from the case's age, without drift and with it."""

    reach: Array
    plain: Array
    drifted: Array


@dataclass(frozen=True, eq=False)
class Course:
    """How the hazard of each case of a ``curve`` drifts. ``shifts`` is a column. Its tables are made when needed."""

    curve: Curve
    onset: Onset
    shifts: Array

    @cached_property
    def _hazard_at_onset(self) -> Array:
        return stretch(self.curve.hazard_by(self._onset_times), self.shifts.shape)

    @property
    def _onset_times(self) -> Array:
        """A column, with a line for each case or one for all."""
        return np.reshape(self.onset.time, (-1, 1))

    @cached_property
    def starts(self) -> Array:
        """Each case's start. A row with a mild hazard waits until it has come as far as the mildest row that failed."""
        starts = np.full(self.shifts.shape, self._onset_times)
        if self.onset.least_hazard:
            mild = np.flatnonzero(self._hazard_at_onset < self.onset.least_hazard)
            if mild.size:
                later = self.curve.select(mild).as_new().time_left(np.array([[-self.onset.least_hazard]]))
                starts[mild] = np.maximum(later, self.onset.time)
        return starts

    @cached_property
    def _hazard_at_start(self) -> Array:
        return np.maximum(self._hazard_at_onset, self.onset.least_hazard)

    @cached_property
    def _hazard_at_age(self) -> Array:
        ages = self.curve.ages
        return np.where(ages > 0, self.curve.hazard_by(ages), 0) if ages.any() else ages

    def accrued(self, cases: Array, span: Array) -> Array:
        """Return the plain cumulative hazard over a span, to the digits that drift needs."""
        curve = self.curve.select(cases)
        return np.maximum(curve.hazard_by(curve.ages + span) - self._hazard_at_age[cases], 0)

    def reach(self, cases: Array, span: Array, accrued: Array) -> Array:
        """Return the reach at the end of a span, over which the plain cumulative hazard is ``accrued``."""
        by_time = (self.curve.ages[cases] + span) / self.starts[cases]
        by_hazard = (self._hazard_at_age[cases] + accrued) / self._hazard_at_start[cases]
        x = np.clip(np.fmax(by_time, by_hazard), 1, _FURTHEST)
        return np.sqrt(1 + _GROWTH * np.log(x))

    def _accrued_at(self, cases: Array, reach: Array) -> Array:
        """Return the plain cumulative hazard from each case's age until it has this reach."""
        x = np.exp((reach**2 - 1) / _GROWTH)
        by_time = self.curve.select(cases).hazard_by(np.minimum(self.starts[cases] * x, LONGEST))
        return np.fmin(by_time, self._hazard_at_start[cases] * x) - self._hazard_at_age[cases]

    @cached_property
    def _edges(self) -> _Edges:
        every = np.arange(self.curve.size)
        first_reach = self.reach(every, np.zeros((1, 1)), np.zeros((1, 1)))
        until_start = np.fmax(self._hazard_at_start - self._hazard_at_age, 0)
        reach = np.maximum(_EDGES, first_reach)
        later = np.where(reach[:, 1:] > first_reach, self._accrued_at(every, _EDGES[None, 1:]), 0)
        plain = np.fmax.accumulate(np.hstack([until_start, later]), axis=1)
        cells = self._within_cell(every, reach[:, :-1], reach[:, 1:], plain[:, :-1], plain[:, 1:])
        return _Edges(reach, plain, np.cumsum(np.hstack([until_start, cells]), axis=1))

    def drifted(self, cases: Array, span: Array, accrued: Array) -> Array:
        """Return the drifted cumulative hazard over a span that passes the start, given the plain one."""
        reach = self.reach(cases, span, accrued)
        last_edge = np.searchsorted(_EDGES, reach, side="right") - 1
        edge = _Edges(*(table[cases[:, None], last_edge] for table in self._edges))
        rest = self._within_cell(cases, edge.reach, reach, edge.plain, accrued)
        return np.where(accrued < np.inf, edge.drifted + rest, accrued)

    def _within_cell(self, cases: Array, first_reach: Array, last_reach: Array, first: Array, last: Array) -> Array:
        """Return the drifted hazard between two reaches, at which the plain one has accrued ``first`` and ``last``.

        Integrating by parts, its mean factor is the last one, less the factor's rise weighted by the share of the plain
        hazard that comes earlier. Simpson's rule gives that share.
        """
        shifts = self.shifts[cases]
        plain = last - first
        middle = (first_reach + last_reach) / 2
        until_middle = self._accrued_at(cases, middle) - first
        by_middle = np.clip(np.nan_to_num(until_middle / plain), 0, 1)
        half_rise = np.exp(shifts * (middle - first_reach))
        rise = half_rise**2
        middle_weight = 4 * half_rise
        earlier = (4 * by_middle * half_rise + rise) / (1 + middle_weight + rise)
        first_factor = np.exp(shifts * first_reach)
        mean_factor = first_factor * (earlier + (1 - earlier) * rise)
        return np.where(plain > 0, plain * mean_factor, 0)


@dataclass(frozen=True, eq=False)
class Drifted(Curve):
    """A ``plain`` curve, whose cases are those numbered ``cases`` in a ``course`` of drift."""

    plain: Curve
    course: Course
    cases: Array

    area_tolerance = 1e-5  # its sums of the hazard are no better

    @classmethod
    def of(cls, plain: Curve, onset: Onset, shifts: Array) -> "Drifted":
        return cls(plain, Course(plain, onset, shifts), np.arange(plain.size))

    @property
    def size(self) -> int:
        return self.plain.size

    @property
    def is_signed(self) -> bool:
        return self.plain.is_signed

    @property
    def ages(self) -> Array:
        return self.plain.ages

    @property
    def until_jumps(self) -> Array:
        return self.plain.until_jumps

    def select(self, cases: Array) -> Curve:
        return replace(self, plain=self.plain.select(cases), cases=self.cases[cases])

    @cached_property
    @quiet
    def _until_start(self) -> Array:
        """The span that lies before the start."""
        return np.maximum(self.course.starts[self.cases] - self.ages, 0)

    def _log_factor(self, span: Array, accrued: Array) -> Array:
        is_past = self.ages + span > self.course.starts[self.cases]
        return np.where(is_past, self.course.shifts[self.cases] * self.course.reach(self.cases, span, accrued), 0)

    @quiet
    def log_hazard(self, span: Array) -> Array:
        return self.plain.log_hazard(span) + self._log_factor(span, -self.plain.log_survival(span))

    @quiet
    def log_survival(self, span: Array) -> Array:
        plain = self.plain.log_survival(span)
        is_past = span > self._until_start
        late = is_past.any(axis=0)
        if not late.any():
            return plain
        drifted = plain.copy()
        drifted[:, late] = -self.course.drifted(self.cases, span[:, late], -plain[:, late])
        return np.where(is_past, drifted, plain)

    def rough_time_left(self, log_survival: Array) -> Array:
        return self.plain.rough_time_left(log_survival)

    def time_left(self, log_survival: Array) -> Array:
        plain = self.plain.time_left(log_survival)
        is_past = plain > self._until_start
        if not is_past.any():
            return plain
        drifted = super().time_left(np.where(is_past, log_survival, 0))
        return np.where(is_past, np.maximum(drifted, self._until_start), plain)

    def restricted_mean(self, span: Array, discount: float = 0.0) -> Array:
        within = stretch(np.minimum(span, self._until_start), (self.size, span.shape[1]))
        past = self.area_between(within, np.maximum(span, within), discount) if (span > within).any() else 0
        return np.minimum(self.plain.restricted_mean(within, discount) + past, present_value(span, discount))

    def mean(self) -> Array:
        """Drift does not touch the negative lives of a law on the whole line."""
        if not self.is_signed:
            return self.area()
        negative_part = self.plain.mean() - self.plain.area()
        return self.area() + negative_part


class Scale(NamedTuple):
    """Where two errors of an answer are combined: ``apply`` takes the answer there, and ``invert`` back. Both rise."""

    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]


PLAIN_SCALE = Scale(np.positive, np.positive)
LOG_SCALE = Scale(np.log, np.exp)
FAILURE_SCALE = Scale(lambda share: np.log(-np.log1p(-share)), lambda x: -np.expm1(-np.exp(x)))
SURVIVAL_SCALE = Scale(lambda share: -np.log(-np.log(share)), lambda x: np.exp(-np.exp(-x)))


@quiet
def widened(limit: Array, estimate: Array, sources: Sequence[Array], side: float, scale: Scale) -> Array:
    """Return a limit that allows for drift too, by adding the squares of the errors.

    Each independent source of drift has lines of answers, from as far down to as far up as the limit's level goes.
    ``side`` is 1 for a limit above the estimate, and -1 for one below.
    """
    outermost = np.fmax if side > 0 else np.fmin
    found = [_extreme(lines, side, scale) for lines in sources]
    extremes = np.array([outermost(estimate, extreme.answer) for extreme in found])
    link = scale.apply(limit)
    centre = scale.apply(estimate)
    gap = np.abs(link - centre)
    by_drift = np.hypot.reduce(scale.apply(extremes) - centre, initial=0)
    # A peak that only part of the drift reaches leaves the rest of the level to the fit's own error, which adds to it.
    share_of_gap = np.sqrt(1 - found[0].share_of_drift ** 2)
    past_peak = by_drift + gap * share_of_gap
    moved = link + side * (np.fmax(np.hypot(gap, by_drift), past_peak) - gap)
    # The scale is infinite at an end of the range, and does not hold a negative life.
    wider = outermost(limit, np.where(np.isfinite(gap), scale.invert(moved), outermost.reduce(extremes)))
    is_still = np.all([(lines == lines[0]).all(axis=0) for lines in sources], axis=0)
    return np.where(is_still | (moved == link) | np.isnan(limit), limit, wider)


class _Extreme(NamedTuple):
    answer: Array
    share_of_drift: Array  # how far its shift is from none towards the greatest


def _extreme(lines: Array, side: float, scale: Scale) -> _Extreme:
    """Return the greatest answer over evenly spaced shifts, or the least. One between the ends tops a parabola."""
    best = (np.fmax if side > 0 else np.fmin).reduce(lines)
    if len(lines) < 3:
        return _Extreme(best, np.ones(best.shape))
    heights = side * scale.apply(lines)
    middle = np.clip((lines == best).argmax(axis=0), 1, len(lines) - 2)
    before, centre, after = np.take_along_axis(heights, middle + np.array([[-1], [0], [1]]), axis=0)
    bend = 2 * centre - before - after
    tilt = after - before
    vertex = centre + tilt**2 / (8 * bend)
    is_inside = (np.abs(tilt) < 2 * bend) & np.isfinite(vertex)
    place = middle + tilt / (2 * bend)
    share = np.abs(2 * place / (len(lines) - 1) - 1)
    return _Extreme(np.where(is_inside, scale.invert(side * vertex), best), np.where(is_inside, share, 1))
