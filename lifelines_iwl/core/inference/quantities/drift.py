"""A curve whose hazard wanders away from its model's once the data end, and limits that allow for that.

Past the last time e in the data, the hazard is multiplied by exp(s v), where v = sqrt(1 + 4 log(t / e)) is the *reach*.
The *shift* s is a standard normal number times the size of the drift.

See Zou and Donner (2008), "Construction of confidence limits about effect measures: a general approach".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array, quiet, stretch
from .curves import LONGEST, Curve

USUAL_SIZE = 0.35  # chosen by backtests on public data, most of them medical
_GROWTH = 4.0  # of the squared reach, in log time
# The reaches between which the hazard is summed. They are fixed, so that no answer depends on what else is asked.
_EDGES = 1 + np.sinh(0.08 * np.arange(66))


@dataclass(frozen=True, eq=False)
class Drifted(Curve):
    """A ``plain`` curve, drifted past ``last_time``. ``shifts`` is a column, with a line for each case."""

    plain: Curve
    last_time: float
    shifts: Array

    area_tolerance = 1e-5  # its sums of the hazard are no better

    @property
    def size(self) -> int:
        return self.plain.size

    @property
    def is_signed(self) -> bool:
        return self.plain.is_signed

    @property
    def ages(self) -> Array:
        return self.plain.ages

    def select(self, cases: Array) -> Curve:
        return replace(self, plain=self.plain.select(cases), shifts=self.shifts[cases])

    @cached_property
    def _room(self) -> Array:
        """The span that lies within the data."""
        return np.maximum(self.last_time - self.ages, 0)

    def _reach(self, span: Array) -> Array:
        time = np.clip(self.ages + span, self.last_time, LONGEST)
        return np.asarray(np.sqrt(1 + _GROWTH * (np.log(time) - np.log(self.last_time))))

    def _span_to(self, reach: Array) -> Array:
        time = np.exp(np.log(self.last_time) + (reach**2 - 1) / _GROWTH)
        return np.maximum(np.minimum(time, LONGEST) - self.ages, self._room)

    @quiet
    def log_hazard(self, span: Array) -> Array:
        is_past = self.ages + span > self.last_time
        return np.asarray(self.plain.log_hazard(span) + np.where(is_past, self.shifts * self._reach(span), 0))

    @quiet
    def log_survival(self, span: Array) -> Array:
        if not (is_past := span > self._room).any():
            return self.plain.log_survival(span)
        span = np.minimum(span, LONGEST)
        reach = self._reach(span)
        last_edge = np.searchsorted(_EDGES, reach, side="right") - 1
        edges = np.maximum(_EDGES[: last_edge.max() + 1], self._reach(self._room))
        at_edges = self.plain.log_survival(np.hstack([self._room, self._span_to(edges[:, 1:])]))
        at_edges[:, 1:] = np.where(edges[:, 1:] > edges[:, :1], at_edges[:, 1:], at_edges[:, :1])
        whole_cells = self._accrued(edges[:, :-1], edges[:, 1:], at_edges[:, :-1], at_edges[:, 1:])
        so_far = np.cumsum(np.hstack([-at_edges[:, :1], whole_cells]), axis=1)

        edge, at_edge, so_far = (np.take_along_axis(table, last_edge, 1) for table in (edges, at_edges, so_far))
        plain = self.plain.log_survival(span)
        return np.where(is_past, -so_far - self._accrued(edge, reach, at_edge, plain), plain)

    def _accrued(self, start: Array, end: Array, first: Array, last: Array) -> Array:
        """Return the drifted hazard between two reaches, at which the plain log S is ``first`` and ``last``.

        It is the plain hazard times the mean of exp(s v), for a hazard that is straight in v between them.
        """
        if not start.size:
            return start
        middle, width, plain = (start + end) / 2, end - start, first - last
        tilt = (2 * self.plain.log_survival(self._span_to(middle)) - first - last) / plain
        mean_reach = middle + width * np.clip(np.nan_to_num(tilt), -1, 1) / 3
        log_factor = self.shifts * mean_reach + (self.shifts * width) ** 2 / 24
        return np.where(plain > 0, np.exp(np.log(plain) + log_factor), 0)

    def rough_time_left(self, log_survival: Array) -> Array:
        return self.plain.rough_time_left(log_survival)

    def time_left(self, log_survival: Array) -> Array:
        plain = self.plain.time_left(log_survival)
        if not (is_past := plain > self._room).any():
            return plain
        return np.where(is_past, np.maximum(super().time_left(np.where(is_past, log_survival, 0)), self._room), plain)

    def restricted_mean(self, span: Array) -> Array:
        within = stretch(np.minimum(span, self._room), (self.size, span.shape[1]))
        past = self.area_between(within, np.maximum(span, within)) if (span > within).any() else 0
        return np.asarray(np.minimum(self.plain.restricted_mean(within) + past, span))

    def mean(self) -> Array:
        """Drift does not touch the negative lives of a law on the whole line."""
        return self.area() + (self.plain.mean() - self.plain.area() if self.is_signed else 0)


class Scale(NamedTuple):
    """Where two errors of an answer are combined: ``apply`` takes the answer there, and ``invert`` back. Both rise."""

    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]


PLAIN_SCALE = Scale(np.positive, np.positive)
LOG_SCALE = Scale(np.log, np.exp)
FAILURE_SCALE = Scale(lambda share: np.log(-np.log1p(-share)), lambda x: -np.expm1(-np.exp(x)))
SURVIVAL_SCALE = Scale(lambda share: -np.log(-np.log(share)), lambda x: np.exp(-np.exp(-x)))


@quiet
def widened(limit: Array, estimate: Array, drifted: Array, side: float, scale: Scale) -> Array:
    """Return a limit that allows for drift too, by adding the squares of the two errors.

    ``drifted`` has two lines: the answers when the hazard drifts down and up as far as the limit's level goes. ``side``
    is 1 for a limit above the estimate, and -1 for one below.
    """
    outermost = np.fmax if side > 0 else np.fmin
    extreme = outermost(estimate, outermost(*drifted))
    link, centre = scale.apply(limit), scale.apply(estimate)
    gap = np.abs(link - centre)
    moved = link + side * (np.hypot(gap, scale.apply(extreme) - centre) - gap)
    # The scale is infinite at an end of the range, and does not hold a negative life.
    wider = outermost(limit, np.where(np.isfinite(gap), scale.invert(moved), extreme))
    return np.where((drifted[0] == drifted[1]) | (moved == link) | np.isnan(limit), limit, wider)
