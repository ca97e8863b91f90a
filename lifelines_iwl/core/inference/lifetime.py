"""What lies ahead of units that have reached some age. Age 0 is a new unit, on which nothing is conditioned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..families.base import Constants, Family
from ..numerics.arrays import Array, blocks, flatten, gauss_legendre, log1mexp, quiet, take
from ..numerics.jets import complement, constant_jet, log_sum, relative_derivatives
from ..numerics.quadrature import log_integrals

_FIRST, _LAST = np.log(1e-305), np.log(1e300)  # the ends of log time for an integral
_DEEP = 1e4  # a cumulative hazard beyond which differences of log S lose too many digits
_JUST_FINITE = 1e-9  # an a at which a power tail has a mean


@dataclass(frozen=True, eq=False)
class Units:
    """Units of one family. The arrays, and the spans asked about, broadcast and have equal numbers of axes.

    Unless a method says otherwise, it returns the jet of a log.
    """

    family: Family
    a: Array
    b: Array
    age: Array

    @cached_property
    def _log_alive(self) -> Array:
        if not self.age.any():
            return constant_jet(np.zeros_like(self.age))
        return self.family.jet("log_sf", self.a, self.b, np.where(self.age > 0, self.age, -np.inf))

    def _flat(self, cells: Array, *others: Array) -> tuple[Constants, Array, list[Array]]:
        """Return the constants, the jet of log S(age), and the ages and ``others``, in the flagged cells."""
        constants = take(flatten(self.family.constants(self.a, self.b), cells.shape), cells.ravel())
        alive = np.broadcast_to(self._log_alive, (6, *cells.shape))[:, cells]
        return constants, alive, self._in(cells, self.age, *others)

    def _fails_rarely(self, cells: Array, span: Array) -> Array:
        constants, alive, (age, span) = self._flat(cells, span)
        return self.family.log_between(constants, age, age + span, span) - alive

    @quiet
    def lasts(self, span: Array) -> Array:
        """The chance of lasting a further ``span``."""
        jet = self.family.jet("log_sf", self.a, self.b, self.age + span)
        if self.age.any():
            jet -= self._log_alive
            is_brief = self._is_deep & (span < 1e-2 * self.age) & ~(jet[0] < 1e-3 * self._log_alive[0])
            if (cancels := (span > 0) & ~is_brief & (jet[0] > np.maximum(1e-4 * self._log_alive[0], -0.1))).any():
                jet[:, cancels] = complement(self._fails_rarely(cancels, span))
            if is_brief.any():
                log_hazard = self._accrued_hazard(is_brief, span)
                jet[:, is_brief] = -np.exp(log_hazard[0]) * np.insert(relative_derivatives(log_hazard), 0, 1, axis=0)
        return jet

    @property
    def _is_deep(self) -> Array:
        return self._log_alive[0] < -_DEEP

    def _accrued_hazard(self, cells: Array, span: Array) -> Array:
        """The integral of the hazard over a span in which it hardly changes."""
        (nodes, weights), (a, b, age, span) = gauss_legendre(3), self._in(cells, self.a, self.b, self.age, span)
        jets = self.family.jet("log_hazard", a[:, None], b[:, None], age[:, None] + span[:, None] * nodes)
        jets[0] += np.log(span[:, None] * weights)
        return log_sum(jets)

    @staticmethod
    def _in(cells: Array, *arrays: Array) -> list[Array]:
        return [np.broadcast_to(array, cells.shape)[cells] for array in arrays]

    @quiet
    def fails(self, span: Array, lasts: Array) -> Array:
        """The chance of failing within ``span``, given the jet of lasting it."""
        jet, underflows = complement(lasts), lasts[0] > -1e-100
        if (new := underflows & (self.age == 0)).any():
            jet[:, new] = self.family.jet("log_cdf", *self._in(new, self.a, self.b, span))
        if (aged := underflows & (self.age > 0) & (span > 0) & ~self._is_deep).any():
            jet[:, aged] = self._fails_rarely(aged, span)
        return jet

    @quiet
    def density(self, span: Array) -> Array:
        if self._is_deep.any():
            lasts = self.lasts(span)
            return np.where(lasts[0] > -np.inf, self.hazard(span) + lasts, constant_jet(lasts[0]))
        return self.family.jet("log_density", self.a, self.b, self.age + span) - self._log_alive

    def hazard(self, span: Array) -> Array:
        return self.family.jet("log_hazard", self.a, self.b, self.age + span)

    @quiet
    def y_left(self, log_lasts: Array) -> Array:
        """Return the further time that is lasted with this log-chance, on the family's axis y. It is a plain value."""
        y = self.family.y_at(self.a, self.b, self._log_alive[0] + log_lasts)
        if not self.age.any():
            return y
        if self.family.origin < 0:
            return np.where(self.age == 0, y, np.where(log_lasts == 0, 0, np.maximum(y - self.age, 0)))
        left = np.where(log_lasts == 0, -np.inf, y + log1mexp(np.fmin(np.log(self.age) - y, 0)))
        # Where the subtraction cancels, the hazard has no time to change.
        brief = np.log(-log_lasts) - self.hazard(np.exp(left) / 2)[0]
        return np.where((left < np.log(self.age) - 14) & (brief < np.log(self.age) - 13), brief, left)

    @quiet
    def time_left(self, log_lasts: Array) -> Array:
        y = self.y_left(log_lasts)
        return y if self.family.origin < 0 else np.exp(y)

    @quiet
    def time_alive_and_lost(self, span: Array) -> tuple[Array, Array]:
        """The area under the survival curve over a finite ``span``, and the rest of the span."""
        lasts, log_span = self.lasts(span), np.log(span)
        fails = self.fails(span, lasts)
        until_failure = self._time_until_failure(log_span, log_span, np.array([-30.0, -7]))
        place = until_failure - fails  # the mean failure time, as a share of the span
        place[0] -= log_span
        place[:, ~((place[0] < -1e-9) & (fails[0] > -1e4))] = constant_jet(np.log([0.5]))  # too unlikely to place
        lasts[0] += log_span
        fails[0] += log_span
        return log_sum(np.stack([lasts, until_failure], axis=-1)), fails + complement(place)

    def _time_until_failure(self, log_span: Array, anchor: Array, cuts: Array) -> Array:
        """The integral of u f(age + u) / S(age) over the span, taken in log u with first cuts near ``anchor``."""
        shape = np.broadcast(self.a, self.b, self.age, log_span).shape
        constants, alive, (age, a, b, end, anchor) = self._flat(np.ones(shape, bool), self.a, self.b, log_span, anchor)
        inner = np.clip(anchor[:, None] + cuts, _FIRST, end[:, None])
        edges, jet = np.column_stack([np.minimum(end, _FIRST), inner, end]), np.empty((6, age.size))
        is_deep = self._is_deep.any()
        for block in blocks(age.size, 128):

            def integrand(log_u: Array, which: Array, first: int = block.start) -> Array:
                cells, u = first + which, np.exp(log_u)
                if is_deep:
                    values = Units(self.family, a[cells], b[cells], age[cells]).density(u)
                else:
                    values = self.family.log_density(take(constants, cells), age[cells] + u)
                values[0] += 2 * log_u
                return values

            jet[:, block] = log_integrals(integrand, edges[block])
        return (jet if is_deep else jet - alive).reshape(6, *shape)

    @property
    def has_no_mean(self) -> Array:
        return (self.a <= 0) & self.family.has_power_tail

    @quiet
    def area(self, *, derivatives: bool) -> Array:
        """The whole area under the survival curve, which is the mean life left if no life is negative.

        Near a = 0 a power tail's area is some C / a. Where it is infinite this gives C / |a|, with
        C as at that boundary, so that 1 / area can be followed smoothly through 0.
        """
        if not (beyond := (self.a < _JUST_FINITE) & self.family.has_power_tail).any():
            return self._finite_area(derivatives)
        jet = Units(self.family, np.where(beyond, _JUST_FINITE, self.a), self.b, self.age)._finite_area(derivatives)
        a = np.where(self.a > 0, np.maximum(self.a, 1e-100), np.minimum(self.a, -1e-100))
        value, _, in_b, _, _, in_bb = jet
        continued = np.broadcast_arrays(value + np.log(_JUST_FINITE / np.abs(a)), -1 / a, in_b, 1 / a**2, 0, in_bb)
        return np.where(beyond, continued, jet)

    def _finite_area(self, derivatives: bool) -> Array:
        shape = np.broadcast(self.a, self.b, self.age).shape
        closed_form = self.family.log_mean_left(self.a, self.b, self.age)
        if closed_form is not None and not derivatives:
            return constant_jet(np.broadcast_to(closed_form, shape))
        last = np.full((1,) * len(shape), _LAST)
        anchor = np.nan_to_num(np.log(self.time_left(np.log(0.5) + 0 * last)))
        body, tail = self._time_until_failure(last, anchor, np.array([-30.0, -3, 0, 3, 30])), self.lasts(np.exp(last))
        tail[0] = np.where(np.isnan(tail[0]), -np.inf, tail[0] + _LAST)
        if self.family.has_power_tail:  # by then the tail is a pure power, and E[T | T > t] = t phi / (phi - 1)
            excess = np.expm1(self.a)
            tail[0] += self.a - np.log(excess)
            tail[1] -= 1 / excess
            tail[3] += (excess + 1) / excess**2
        jet = log_sum(np.stack([body, tail], axis=-1))
        if closed_form is not None:
            jet[0] = closed_form
        elif not self.family.has_power_tail:
            jet[0, tail[0] > body[0] - 18] = np.inf  # it draws on lives that no float can hold
        return jet

    @quiet
    def mean(self, *, derivatives: bool = False) -> Array:
        """The mean life left. This is the jet of the mean itself, which can be negative for a law on the whole line."""
        log_area = self.area(derivatives=derivatives)
        area = np.exp(log_area[0])
        jet = np.array([np.where(self.has_no_mean, np.inf, area), *(area * relative_derivatives(log_area))])
        if self.family.origin < 0:  # such a law is symmetric about b
            centre = constant_jet(np.broadcast_to(self.b, area.shape))
            centre[2] = 1
            jet = np.where(self.age == 0, centre, jet)
        return jet

    @quiet
    def restricted_mean(self, span: Array) -> Array:
        """Return the plain value of the area under the survival curve over a finite ``span``."""
        return np.minimum(np.exp(self.time_alive_and_lost(span)[0][0]), span)
