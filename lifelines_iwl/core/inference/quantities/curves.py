"""Survival curves, and curves that are made from other curves.

A curve need only give its log survival and its log hazard. Quantiles then follow by root finding, and means by
quadrature. A fitted model's own curve, `lifetime.Units`, has closed forms for some of those.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel, softmax

from ...numerics.arrays import Array, blocks, in_line, quiet
from ...numerics.quadrature import TOLERANCE, log_integrals, with_cuts
from ...numerics.roots import solve_rising

LONGEST = 1e300  # a span that stands for all time
_FIRST_BRACKET = 0.05  # around the log of a rough quantile
_TOLERANCE = 1e-13  # of a quantile, in log H
_CUTS = np.array([-37.0, -7, -2, 0, 2, 7, 30, np.inf])  # an integral's first panels, in log time from a typical life
_NEGLIGIBLE = 1e-8  # the share of an area below which what lies past LONGEST is taken to be finite
_INTEGRALS_AT_ONCE = 256


def present_value(span: Array, discount: float) -> Array:
    """Return the discounted length of a finite span: the integral of exp(-discount u) over it."""
    return span * exprel(-discount * span)


class Curve(ABC):
    """The survival of ``size`` cases from now on.

    A ``span`` is a time from now. It has a line for each case, or one for all, and any number of columns.
    """

    area_tolerance = TOLERANCE

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def is_signed(self) -> bool:
        """Whether a life can be negative."""

    @property
    def ages(self) -> Array:
        """The age that each case has reached, as a column. A group of units has none."""
        raise NotImplementedError

    @property
    def until_jumps(self) -> Array:
        """For each case, the spans at which its hazard jumps, where integrals must be cut. Some may be negative."""
        return np.zeros((self.size, 0))

    def as_new(self) -> "Curve":
        """Return the same cases at age 0. A group of units has no such curve."""
        raise NotImplementedError

    def hazard_by(self, t: Array) -> Array:
        """Return the cumulative hazard from age 0 to the age t."""
        return -self.as_new().log_survival(t)

    @abstractmethod
    def select(self, cases: Array) -> "Curve": ...

    @abstractmethod
    def log_survival(self, span: Array) -> Array: ...

    @abstractmethod
    def log_hazard(self, span: Array) -> Array: ...

    @abstractmethod
    def rough_time_left(self, log_survival: Array) -> Array:
        """Return a guess at `time_left`."""

    @quiet
    def log_density(self, span: Array) -> Array:
        log_survival = self.log_survival(span)
        is_alive = (log_survival > -np.inf) & (span < np.inf)
        return np.where(is_alive, self.log_hazard(span) + log_survival, -np.inf)

    @quiet
    def time_left(self, log_survival: Array) -> Array:
        """Return the span at which log S falls to this value, by false position on log H against log time."""
        shape = (self.size, log_survival.shape[1])
        goal = in_line(np.log(-log_survival), shape)
        rough = in_line(self.rough_time_left(log_survival), shape)
        times = np.where(goal > 0, np.inf, rough if self.is_signed else 0)  # which is right for a survival of 0 or 1
        cells = np.flatnonzero(np.isfinite(goal))
        if not cells.size:
            return times.reshape(shape)
        cases = cells // shape[1]
        width = np.zeros(cells.size)
        if self.is_signed:  # time itself then serves near 0, and its log further out
            width = np.ptp(self.select(cases).rough_time_left(np.log([[0.99, 0.9]])), axis=1)

        def time_at(y: Array, which: Array | slice) -> Array:
            return width[which] * np.sinh(y) if self.is_signed else np.exp(y)

        def excess(y: Array, which: Array) -> Array:
            spans = time_at(y, which)[:, None]
            reached = self.select(cases[which]).log_survival(spans)[:, 0]
            return np.log(np.maximum(-reached, 0)) - goal[cells[which]]

        reach = np.log(LONGEST)
        start = np.arcsinh(rough[cells] / width) if self.is_signed else np.log(rough[cells])
        start = np.where(np.abs(start) < reach - 1, start, 0)
        roots = solve_rising(excess, start - _FIRST_BRACKET, start + _FIRST_BRACKET, reach, _TOLERANCE)
        times[cells] = time_at(roots, slice(None))
        return times.reshape(shape)

    def restricted_mean(self, span: Array, discount: float = 0.0) -> Array:
        """Return the area under the curve over a finite span, with the time u from now weighted by exp(-discount u)."""
        return np.minimum(self.area_between(np.zeros_like(span), span, discount), present_value(span, discount))

    @quiet
    def area_between(self, start: Array, end: Array, discount: float = 0.0) -> Array:
        """Return the area under the curve, perhaps discounted, by adaptive quadrature in log time."""
        shape = (self.size, end.shape[1])
        median = self.rough_time_left(np.log([[0.5]]))
        typical = np.minimum(np.where(median > 0, median, np.inf), end)
        first, last, typical = (np.broadcast_to(np.log(t), shape).reshape(-1, 1) for t in (start, end, typical))
        edges = np.nan_to_num(np.clip(np.maximum(typical, first) + _CUTS, first, last), neginf=0)
        edges = with_cuts(edges, np.log(self.until_jumps).repeat(shape[1], axis=0))
        log_areas = np.empty(len(edges))
        for block in blocks(len(edges), _INTEGRALS_AT_ONCE):

            def integrand(y: Array, which: Array, offset: int = block.start) -> Array:
                curve = self.select((offset + which) // shape[1])
                spans = np.exp(y)
                log_height = curve.log_survival(spans) - discount * spans
                return (log_height + y)[None]

            log_areas[block] = log_integrals(integrand, edges[block], 1, self.area_tolerance)[0]
        return np.exp(log_areas).reshape(shape)

    @quiet
    def area(self) -> Array:
        """Return the whole area under the curve, as a column. It is the mean life left, if no life is negative."""
        longest = np.array([[LONGEST]])
        area = self.restricted_mean(longest)
        at_least_beyond = np.exp(self.log_survival(longest)) * LONGEST
        return np.where(at_least_beyond > _NEGLIGIBLE * area, np.inf, area)

    def mean(self) -> Array:
        return self.area()


class _MeanCurve(Curve):
    """The weighted mean of some curves, its parts."""

    weights: Array

    @abstractmethod
    def _of_parts(self, answer: Callable[[Curve, Array], Array], span: Array) -> Array:
        """Return an answer of each part: (parts, cases, columns)."""

    def _mean(self, values: Array) -> Array:
        """Rounding must not take a mean outside its terms."""
        return np.clip(np.tensordot(self.weights, values, 1), values.min(axis=0), values.max(axis=0))

    def _log_mean(self, logs: Array) -> Array:
        top = np.nan_to_num(logs.max(axis=0))
        return top + np.log(self._mean(np.exp(logs - top)))

    @quiet
    def log_survival(self, span: Array) -> Array:
        """Each tail keeps its digits where it is the smaller."""
        logs = self._of_parts(lambda part, span: part.log_survival(span), span)
        failed = self._mean(-np.expm1(logs))
        result = np.log1p(-failed)
        is_late = failed > 0.5
        if is_late.any():
            result[is_late] = self._log_mean(logs[:, is_late])
        return np.asarray(result)

    @quiet
    def log_hazard(self, span: Array) -> Array:
        """The hazard is the mean of the parts' hazards among the survivors."""
        log_alive = np.nan_to_num(self._of_parts(lambda part, span: part.log_survival(span), np.minimum(span, LONGEST)))
        log_weights = np.log(self.weights)[:, None, None]
        shares = softmax(log_alive - log_alive.max(axis=0) + log_weights, axis=0)
        hazards = np.exp(self._of_parts(lambda part, span: part.log_hazard(span), span))
        return np.log(np.where(shares > 0, shares * hazards, 0).sum(axis=0))

    def restricted_mean(self, span: Array, discount: float = 0.0) -> Array:
        return self._mean(self._of_parts(lambda part, span: part.restricted_mean(span, discount), span))

    def area(self) -> Array:
        return self._mean(self._of_parts(lambda part, _: part.area(), np.zeros((1, 1))))

    def mean(self) -> Array:
        return self._mean(self._of_parts(lambda part, _: part.mean(), np.zeros((1, 1))))


@dataclass(frozen=True, eq=False)
class ModelMean(_MeanCurve):
    """The mean of several models' curves for the same cases, heaviest first."""

    weights: Array
    parts: Sequence[Curve]

    @property
    def size(self) -> int:
        return self.parts[0].size

    @property
    def is_signed(self) -> bool:
        return all(part.is_signed for part in self.parts)

    @property
    def ages(self) -> Array:
        return self.parts[0].ages

    def as_new(self) -> Curve:
        return replace(self, parts=[part.as_new() for part in self.parts])

    @quiet
    def hazard_by(self, t: Array) -> Array:
        """Each model is conditioned on a case's age before they are averaged, so the hazard goes on from there."""
        from_new = super().hazard_by(t)
        if not self.ages.any():
            return from_new
        since_age = -self.log_survival(np.maximum(t - self.ages, 0))
        is_later = (self.ages > 0) & (t > self.ages)
        return np.where(is_later, super().hazard_by(self.ages) + since_age, from_new)

    def select(self, cases: Array) -> Curve:
        return replace(self, parts=[part.select(cases) for part in self.parts])

    def rough_time_left(self, log_survival: Array) -> Array:
        return self.parts[0].rough_time_left(log_survival)

    def mean(self) -> Array:
        return super().mean() if self.is_signed else np.maximum(super().mean(), 0)

    def _of_parts(self, answer: Callable[[Curve, Array], Array], span: Array) -> Array:
        return np.array([answer(part, span) for part in self.parts])


@dataclass(frozen=True, eq=False)
class RowMean(_MeanCurve):
    """Each case is a group, whose curve is the mean of its rows'. ``rows`` holds the groups one after another."""

    weights: Array
    rows: Curve

    @classmethod
    def of(cls, shares: Array, rows: Curve) -> Curve:
        """Leave out the rows without a share, whose answers may be infinite."""
        counted = np.flatnonzero(np.tile(shares > 0, rows.size // shares.size))
        return cls(shares[shares > 0], rows.select(counted))

    @property
    def size(self) -> int:
        return self.rows.size // self.weights.size

    @property
    def is_signed(self) -> bool:
        return self.rows.is_signed

    def select(self, cases: Array) -> Curve:
        members = cases[:, None] * self.weights.size + np.arange(self.weights.size)
        return replace(self, rows=self.rows.select(members.ravel()))

    def rough_time_left(self, log_survival: Array) -> Array:
        return self.rows.select(np.arange(self.size) * self.weights.size).rough_time_left(log_survival)

    def _of_parts(self, answer: Callable[[Curve, Array], Array], span: Array) -> Array:
        values = answer(self.rows, span if len(span) == 1 else span.repeat(self.weights.size, axis=0))
        return values.reshape(self.size, self.weights.size, -1).swapaxes(0, 1)
