"""A family's survival curve for units that have reached some age, with its derivatives in theta.

Everything is conditional on survival to that age: S(age + span) / S(age). Age 0 is a new unit, on which nothing is
conditioned. Where that ratio would lose its digits, it is found from the chance of failing in the span, or from the
hazard. Means without a closed form are integrals of the density in log time.

See Meeker, Escobar and Pascual (2022), "Statistical methods for reliability data", on remaining life.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...families.base import Family
from ...families.definition import Constants, Theta
from ...numerics.arrays import BLOCK, Array, blocks, flatten, gauss_legendre, quiet, stretch, take
from ...numerics.jets import chain, complement, constant_jet, coordinate_jets, exponential, log_sum, substitute
from ...numerics.quadrature import log_integrals, with_cuts
from ...numerics.running import series_error, series_rule
from .curves import Curve, present_value

# Where a difference of two log survivals loses too many digits.
_VERY_OLD = 1e4  # a cumulative hazard at the unit's age, past which a brief span is integrated from the hazard
_BRIEF_SPAN, _BRIEF_HAZARD = 1e-2, 1e-3  # the most that a brief span adds to the age, and to its cumulative hazard
_CANCELS = 1e-4  # at other ages: the relative change in the cumulative hazard below which it cancels
_RARE = 0.1  # and the absolute change below which the chance of failing is the better route
_UNDERFLOWS = 1e-100  # a chance of failing whose derivatives cannot be had from those of surviving
_LOG_INSTANT = -14.0  # the log of a span over the age, within which the hazard has no time to change

# Integrals over log time.
FIRST = np.log(1e-305)
_CUTS_BEFORE_HORIZON = np.array([-30.0, -7])  # the ends of the first panels
_CUTS_AROUND_MEDIAN = np.array([-30.0, -3, 0, 3, 30])
_INTEGRALS_AT_ONCE = 128
_ROUGH_NODES = 24, 80  # of the two rules that a rough area tries in turn
_ROUGH_TOLERANCE = 1e-5  # its relative error
_LOG_NEGLIGIBLE = -18.0  # the log of the share of a mean below which what lies past the floats is taken to be finite
_ROUNDING = 1e-9

_INSIDE = 0.1  # of the way to a reflected point; on a plateau's very boundary, a user's formula is often 0 / 0
_MAX_MOVES = 8  # of Newton's method on the tail index
_JUST_FINITE = 1e-5  # a log tail index at which a mean is finite; any nearer to 0, and its derivatives would cancel


@dataclass(frozen=True, eq=False)
class Units(Curve):
    """Units of one family. The arrays, and the spans asked about, broadcast and have equal numbers of axes.

    As a `Curve`, its arrays are columns. A method named for a jet returns that of the log, unless it says otherwise.
    """

    family: Family
    theta: Theta
    age: Array
    is_rough: bool = False  # whether five digits of a restricted mean will do, as they will for a random draw
    order: int = 2  # of the derivatives that are needed; a jet may have anything for higher ones
    shares: Array | None = None  # if only a mean over the last axis is wanted, its weights

    # The curve's values.

    @property
    def size(self) -> int:
        return int(np.broadcast(*self.theta, self.age).size)

    @property
    def is_signed(self) -> bool:
        return self.family.time.is_signed

    @property
    def ages(self) -> Array:
        return stretch(self.age, (self.size, 1))

    @property
    def until_jumps(self) -> Array:
        return self.family.jumps - self.ages

    def select(self, cases: Array) -> "Units":
        theta = [values if len(values) == 1 else values[cases] for values in self.theta]
        return replace(self, theta=theta, age=self.ages[cases])

    def as_new(self) -> "Units":
        return replace(self, age=np.zeros(self.age.shape))

    def log_survival(self, span: Array) -> Array:
        if self.age.any():
            return self.survival_jet(span)[0]
        return stretch(self.family.log_survival(self.theta, span), np.broadcast(*self.theta, self.age, span).shape)

    def log_hazard(self, span: Array) -> Array:
        return self.hazard_jet(span)[0]

    @quiet
    def time_left(self, log_survival: Array) -> Array:
        return self.family.time.from_y(self.y_left(log_survival) + np.zeros_like(self.age))

    def rough_time_left(self, log_survival: Array) -> Array:
        return self.time_left(log_survival)

    @quiet
    def restricted_mean(self, span: Array, discount: float = 0.0) -> Array:
        if self.is_rough:
            return np.minimum(self._rough_area(span, discount), present_value(span, discount))
        if discount:
            return super().restricted_mean(span, discount)
        alive, _ = self.time_alive_and_lost(span)
        return np.minimum(np.exp(alive[0]), span)

    @quiet
    def area(self) -> Array:
        log_area, *_ = self.area_jet(derivatives=False)
        return np.where(self.may_never_fail | self.has_heavy_tail, np.inf, np.exp(log_area))

    def mean(self) -> Array:
        return np.where(self.may_never_fail, np.inf, self.mean_jet(derivatives=False)[0])

    # Probabilities and rates.

    def _constant(self, value: Array) -> Array:
        return constant_jet(value, self.family.size)

    @cached_property
    def _log_alive(self) -> Array:
        """The jet of log S(age)."""
        if not self.age.any():
            return self._constant(np.zeros_like(self.age))
        return self.family.jet("log_sf", self.theta, np.where(self.age > 0, self.age, -np.inf))

    @property
    def _is_very_old(self) -> Array:
        return self._log_alive[0] < -_VERY_OLD

    def _flat(self, cells: Array) -> tuple[Constants, Array]:
        """Return the constants and the jet of log S(age) in the flagged cells."""
        constants = take(flatten(self.family.constants(self.theta), cells.shape), cells.ravel())
        return constants, np.broadcast_to(self._log_alive, (len(self._log_alive), *cells.shape))[:, cells]

    def _fails_rarely(self, cells: Array, span: Array) -> Array:
        constants, log_alive = self._flat(cells)
        age, span = _within(cells, self.age, span)
        return self.family.log_between(constants, age, age + span, span) - log_alive

    def _accrued_hazard(self, cells: Array, span: Array) -> Array:
        """The integral of the hazard over a span in which it hardly changes."""
        nodes, weights = gauss_legendre(3)
        age, span, *theta = (values[:, None] for values in _within(cells, self.age, span, *self.theta))
        jets = self.family.jet("log_hazard", theta, age + span * nodes)
        jets[0] += np.log(span * weights)
        return log_sum(jets)

    @quiet
    def survival_jet(self, span: Array) -> Array:
        """The chance of surviving a further ``span``."""
        jet = self.family.jet("log_sf", self.theta, self.age + span)
        if not self.age.any():
            return jet
        jet -= self._log_alive
        added = -jet[0]
        so_far = -self._log_alive[0]
        adds_much = added > _BRIEF_HAZARD * so_far
        is_brief = self._is_very_old & (span < _BRIEF_SPAN * self.age) & ~adds_much
        is_slight = added < np.minimum(_CANCELS * so_far, _RARE)
        cancels = (span > 0) & ~is_brief & is_slight
        if cancels.any():
            jet[:, cancels] = complement(self._fails_rarely(cancels, span))
        if is_brief.any():
            jet[:, is_brief] = -exponential(self._accrued_hazard(is_brief, span))
        return jet

    @quiet
    def failure_jet(self, span: Array, survival: Array) -> Array:
        """The chance of failing within ``span``, given the jet of surviving it."""
        jet = complement(survival)
        underflows = survival[0] > -_UNDERFLOWS
        is_new = underflows & (self.age == 0)
        if is_new.any():
            jet[:, is_new] = self.family.jet("log_cdf", _within(is_new, *self.theta), *_within(is_new, span))
        is_aged = underflows & (self.age > 0) & (span > 0) & ~self._is_very_old
        if is_aged.any():
            jet[:, is_aged] = self._fails_rarely(is_aged, span)
        return jet

    @quiet
    def tail_jets(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The chance of failing between two spans, and the chance of anything else."""
        lasts = self.survival_jet(end)
        if not start.any():
            return self.failure_jet(end, lasts), lasts
        reaches = np.where(start > 0, self.survival_jet(start), 0)
        fails_next = complement(lasts - reaches)
        fails = np.where(reaches[0] > -np.inf, reaches + fails_next, self._constant(reaches[0]))
        return fails, complement(fails)

    @quiet
    def density_jet(self, span: Array) -> Array:
        if self._is_very_old.any():
            survival = self.survival_jet(span)
            log_alive = survival[0]
            return np.where(log_alive > -np.inf, self.hazard_jet(span) + survival, self._constant(log_alive))
        return self.family.jet("log_density", self.theta, self.age + span) - self._log_alive

    def hazard_jet(self, span: Array) -> Array:
        return self.family.jet("log_hazard", self.theta, self.age + span)

    @quiet
    def y_left(self, log_survival: Array) -> Array:
        """Return `time_left` on the family's axis y, which holds lives that are too long for a float."""
        time = self.family.time
        y = self.family.y_at(self.theta, self._log_alive[0] + log_survival)
        if not self.age.any():
            return y
        is_now = (log_survival == 0) & (self.age > 0)
        left = np.where(is_now, time.to_y(np.zeros(())), time.y_after(y, self.age))
        # Where subtracting the age cancels, the span is the hazard to be accrued over the hazard's rate.
        span = time.from_y(left)
        at_constant_rate = np.log(-log_survival) - self.log_hazard(span / 2)
        instant = np.log(self.age) + _LOG_INSTANT
        cancels = (np.log(span) < instant) & (at_constant_rate < instant + 1)
        return np.where(cancels, time.y_of_log(at_constant_rate), left)

    # Restricted means.

    @quiet
    def time_alive_and_lost(self, span: Array) -> tuple[Array, Array]:
        """The jets of the area under the survival curve over a finite ``span``, and of the rest of the span."""
        log_span = np.log(span)
        survival = self.survival_jet(span)
        failure = self.failure_jet(span, survival)
        until_failure = self._time_until_failure(log_span, log_span, _CUTS_BEFORE_HORIZON)
        when = until_failure - failure  # the failures' mean time, as a share of the span
        when[0] -= log_span
        is_too_unlikely = ~((when[0] < -_ROUNDING) & (failure[0] > -_VERY_OLD))
        when[:, is_too_unlikely] = self._constant(np.log([0.5]))
        survival[0] += log_span
        failure[0] += log_span
        alive = log_sum(np.stack([survival, until_failure], axis=-1))
        return alive, failure + complement(when)

    def _rough_area(self, span: Array, discount: float) -> Array:
        """Try fixed rules first, which serve most units. ``span`` and the units are as in a `Curve`."""
        area = np.full((self.size, span.shape[1]), np.nan)
        span = stretch(span, area.shape)
        for n_nodes in _ROUGH_NODES:
            cases, columns = np.nonzero(np.isnan(area))
            for block in blocks(cases.size, 2 * BLOCK // n_nodes):
                cells = cases[block], columns[block]
                area[cells] = self.select(cases[block]).area_by_rule(span[cells][:, None], discount, n_nodes)
        is_hard = np.isnan(area)
        if is_hard.any():
            exact = replace(self.select(np.nonzero(is_hard)[0]), is_rough=False)
            area[is_hard] = exact.restricted_mean(span[is_hard, None], discount)[:, 0]
        return area

    def area_by_rule(self, span: Array, discount: float, n_nodes: int) -> Array:
        """Return the area by one rule in the cube root of time, or NaN if that may be too rough."""
        nodes, to_series = series_rule(n_nodes - 1)
        u = span * nodes[1:] ** 3  # the first node has no weight
        heights = np.exp(self.log_survival(u) - discount * u)
        series = heights @ (3 * nodes[:, None] ** 2 * to_series)[1:]
        share = series.sum(axis=1)
        return np.where(series_error(series) < _ROUGH_TOLERANCE * share, share * span[:, 0], np.nan)

    def _time_until_failure(self, log_span: Array, anchor: Array, cuts: Array) -> Array:
        """The integral of u f(age + u) / S(age) over the span. Its first panels in log u end at anchor + cuts."""
        every = np.ones(np.broadcast(*self.theta, self.age, log_span).shape, bool)
        constants, log_alive = self._flat(every)
        age, end, anchor, *theta = _within(every, self.age, log_span, anchor, *self.theta)
        inner_edges = np.clip(anchor[:, None] + cuts, FIRST, end[:, None])
        edges = np.column_stack([np.minimum(end, FIRST), inner_edges, end])
        edges = with_cuts(edges, np.log(self.family.jumps - age[:, None]))
        is_very_old = self._is_very_old.any()
        jet = np.empty(log_alive.shape)
        for block in blocks(age.size, _INTEGRALS_AT_ONCE):

            def integrand(log_u: Array, which: Array, first: int = block.start) -> Array:
                cells = first + which.repeat(log_u.shape[1])
                u = np.exp(log_u).ravel()
                if is_very_old:
                    values = Units(self.family, [values[cells] for values in theta], age[cells]).density_jet(u)
                else:
                    values = self.family.log_density(take(constants, cells), age[cells] + u)
                values[0] += 2 * log_u.ravel()
                return values.reshape(-1, *log_u.shape)

            jet[:, block] = log_integrals(integrand, edges[block], len(jet))
        return (jet if is_very_old else jet - log_alive).reshape(len(jet), *every.shape)

    # Means, which can be infinite.

    @property
    def has_heavy_tail(self) -> Array:
        """Flags the units whose tail falls too slowly to have a mean."""
        return self.family.log_tail_index(self.theta)[0] <= 0

    @property
    def may_never_fail(self) -> Array:
        return self.family.may_never_fail(self.theta) | np.zeros(self.age.shape, bool)

    @quiet
    def mean_jet(self, *, derivatives: bool) -> Array:
        """The mean life left, but for any plateau. It is no log, since a law on the whole line can make it negative."""
        jet = exponential(self.area_jet(derivatives=derivatives))
        signed = self.family.signed_mean(self.theta)
        if signed is not None:
            jet = np.where(self.age == 0, signed, jet)
        jet[0] = np.where(self.has_heavy_tail, np.inf, jet[0])
        return jet

    @quiet
    def area_jet(self, *, derivatives: bool) -> Array:
        """The whole area under a curve that falls to 0. Where it is infinite, this is a smooth continuation of it.

        A profile likelihood must be followed up to the parameters at which the mean becomes infinite, and its steps
        can overshoot. Merely holding the area there would leave a crease that stalls the search.
        """
        if self.may_never_fail.any():  # reflect in the plateau's boundary, unless the area does not depend on that
            if all(plateau.is_share for plateau in self.family.plateaus):
                return self._area_off_plateau(1, derivatives)
            inside = _INSIDE * self.family.may_lose_digits
            near, far = (self._area_off_plateau(times, derivatives) for times in (1 + inside, 2))
            return near + (near - far) * (1 + inside) / (1 - inside)
        index = self.family.log_tail_index(self.theta)
        is_infinite = index[0] < _ROUNDING
        if not is_infinite.any():
            return self.finite_area(derivatives)
        # Near a log tail index L of 0 the area is some C / L. Past 0 use C / |L|, so that its reciprocal is smooth.
        theta = self._just_finite(index, is_infinite)
        just_finite = self._at(theta).finite_area(derivatives)
        log_index = index[0]
        size = np.where(log_index > 0, 1, -1) * np.maximum(np.abs(log_index), _UNDERFLOWS)
        ratio = chain(index, np.log(_JUST_FINITE / np.abs(size)), -1 / size, 1 / size**2)
        return np.where(is_infinite, substitute(just_finite, theta) + ratio, just_finite)

    def _just_finite(self, index: Array, is_infinite: Array) -> list[Array]:
        """Move the flagged units until their mean is just finite: along the shape, or else up the index's gradient."""
        theta = coordinate_jets(self.theta)
        for _ in range(_MAX_MOVES):
            goal = self._constant(_JUST_FINITE + 0 * index[0])
            gap = np.where(is_infinite, goal - substitute(index, theta), 0)
            if not (np.abs(gap[0]) > _ROUNDING).any():
                break
            slopes = index[1 : 1 + len(theta)]
            shape = self.family.shape_axis
            if shape is not None:
                slopes = np.eye(len(theta))[shape]
            ways = np.nan_to_num(slopes / (slopes**2).sum(axis=0))
            theta = [part + gap * way for part, way in zip(theta, ways, strict=True)]
            index = self.family.log_tail_index([part[0] for part in theta])
        return theta

    def _at(self, theta: list[Array]) -> "Units":
        return replace(self, theta=[coordinate[0] for coordinate in theta])

    def _area_off_plateau(self, times: float, derivatives: bool) -> Array:
        """The area once theta has gone back so many ``times`` as far as it is past a plateau's boundary."""
        theta = coordinate_jets(self.theta)
        for axis, value, side, *_ in self.family.plateaus:
            gap = theta[axis].copy()
            gap[0] -= value
            theta[axis] = theta[axis] - np.where(side * gap[0] > 0, times * gap, 0)
        return substitute(self._at(theta).area_jet(derivatives=derivatives), theta)

    def finite_area(self, derivatives: bool) -> Array:
        shape = np.broadcast(*self.theta, self.age).shape
        of_new = None if self.age.any() else self.family.log_mean([stretch(part, shape) for part in self.theta])
        if of_new is not None:
            return of_new
        closed_form = self.family.log_mean_left(self.theta, self.age)
        if closed_form is not None and not derivatives:
            return self._constant(np.broadcast_to(closed_form, shape))
        last = np.zeros((1,) * len(shape)) + np.log(self.family.far_time(self.theta))
        median = self.time_left(np.log(0.5) + 0 * last)
        log_median = np.nan_to_num(np.log(median))
        body = self._time_until_failure(last, log_median, _CUTS_AROUND_MEDIAN)
        tail = self.survival_jet(np.exp(last))
        tail[0] = np.where(np.isnan(tail[0]), -np.inf, tail[0] + last)
        # By then a power tail is pure, and E[T | T > t] = t index / (index - 1).
        index = self.family.log_tail_index(self.theta)
        is_power = index[0] < np.inf
        beyond = tail - np.where(is_power, complement(-index), 0)
        jet = log_sum(np.stack([body, beyond], axis=-1))
        if closed_form is not None:
            jet[0] = closed_form
        else:
            jet[0, ~is_power & (tail[0] > body[0] + _LOG_NEGLIGIBLE)] = np.inf  # it draws on lives past the floats
        return jet


def _within(cells: Array, *arrays: Array) -> list[Array]:
    return [np.broadcast_to(array, cells.shape)[cells] for array in arrays]
