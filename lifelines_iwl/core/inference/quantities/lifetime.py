"""What lies ahead of units that have reached some age. Age 0 is a new unit, on which nothing is conditioned."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ...families.base import Constants, Family, Theta
from ...families.parameters import EDGE, SHAPE
from ...numerics.arrays import Array, blocks, flatten, gauss_legendre, quiet, take
from ...numerics.jets import chain, complement, constant_jet, coordinate_jet, exponential, log_sum, substitute
from ...numerics.quadrature import log_integrals

_FIRST, _LAST = np.log(1e-305), np.log(1e300)  # the ends of log time for an integral
_DEEP = 1e4  # a cumulative hazard beyond which differences of log S lose too many digits
_JUST_FINITE = 1e-9  # a log tail index at which the mean is finite


@dataclass(frozen=True, eq=False)
class Units:
    """Units of one family. The arrays, and the spans asked about, broadcast and have equal numbers of axes.

    Unless a method says otherwise, it returns the jet of a log.
    """

    family: Family
    theta: Theta
    age: Array

    def _constant(self, value: Array) -> Array:
        return constant_jet(value, self.family.size)

    @cached_property
    def _log_alive(self) -> Array:
        if not self.age.any():
            return self._constant(np.zeros_like(self.age))
        return self.family.jet("log_sf", self.theta, np.where(self.age > 0, self.age, -np.inf))

    @property
    def _is_deep(self) -> Array:
        return self._log_alive[0] < -_DEEP

    def _flat(self, cells: Array) -> tuple[Constants, Array]:
        """Return the constants and the jet of log S(age) in the flagged cells."""
        constants = take(flatten(self.family.constants(self.theta), cells.shape), cells.ravel())
        return constants, np.broadcast_to(self._log_alive, (len(self._log_alive), *cells.shape))[:, cells]

    def _fails_rarely(self, cells: Array, span: Array) -> Array:
        (constants, alive), (age, span) = self._flat(cells), _within(cells, self.age, span)
        return self.family.log_between(constants, age, age + span, span) - alive

    def _accrued_hazard(self, cells: Array, span: Array) -> Array:
        """The integral of the hazard over a span in which it hardly changes."""
        nodes, weights = gauss_legendre(3)
        age, span, *theta = (values[:, None] for values in _within(cells, self.age, span, *self.theta))
        jets = self.family.jet("log_hazard", theta, age + span * nodes)
        jets[0] += np.log(span * weights)
        return log_sum(jets)

    @quiet
    def lasts(self, span: Array) -> Array:
        """The chance of lasting a further ``span``."""
        jet = self.family.jet("log_sf", self.theta, self.age + span)
        if self.age.any():
            jet -= self._log_alive
            is_brief = self._is_deep & (span < 1e-2 * self.age) & ~(jet[0] < 1e-3 * self._log_alive[0])
            if (cancels := (span > 0) & ~is_brief & (jet[0] > np.maximum(1e-4 * self._log_alive[0], -0.1))).any():
                jet[:, cancels] = complement(self._fails_rarely(cancels, span))
            if is_brief.any():
                jet[:, is_brief] = -exponential(self._accrued_hazard(is_brief, span))
        return jet

    @quiet
    def fails(self, span: Array, lasts: Array) -> Array:
        """The chance of failing within ``span``, given the jet of lasting it."""
        jet, underflows = complement(lasts), lasts[0] > -1e-100
        if (new := underflows & (self.age == 0)).any():
            jet[:, new] = self.family.jet("log_cdf", _within(new, *self.theta), *_within(new, span))
        if (aged := underflows & (self.age > 0) & (span > 0) & ~self._is_deep).any():
            jet[:, aged] = self._fails_rarely(aged, span)
        return jet

    @quiet
    def density(self, span: Array) -> Array:
        if self._is_deep.any():
            lasts = self.lasts(span)
            return np.where(lasts[0] > -np.inf, self.hazard(span) + lasts, self._constant(lasts[0]))
        return self.family.jet("log_density", self.theta, self.age + span) - self._log_alive

    def hazard(self, span: Array) -> Array:
        return self.family.jet("log_hazard", self.theta, self.age + span)

    @quiet
    def y_left(self, log_lasts: Array) -> Array:
        """Return the further time that is lasted with this log-chance, on the family's axis y. It is a plain value."""
        time, y = self.family.time, self.family.y_at(self.theta, self._log_alive[0] + log_lasts)
        if not self.age.any():
            return y
        left = np.where((log_lasts == 0) & (self.age > 0), time.to_y(np.zeros(())), time.y_after(y, self.age))
        # Where the subtraction cancels, the hazard has no time to change.
        span, log_age = time.from_y(left), np.log(self.age)
        brief = np.log(-log_lasts) - self.hazard(span / 2)[0]
        return np.where((np.log(span) < log_age - 14) & (brief < log_age - 13), time.y_of_log(brief), left)

    @quiet
    def time_left(self, log_lasts: Array) -> Array:
        return self.family.time.from_y(self.y_left(log_lasts))

    @quiet
    def time_alive_and_lost(self, span: Array) -> tuple[Array, Array]:
        """The area under the survival curve over a finite ``span``, and the rest of the span."""
        lasts, log_span = self.lasts(span), np.log(span)
        fails = self.fails(span, lasts)
        until_failure = self._time_until_failure(log_span, log_span, np.array([-30.0, -7]))
        place = until_failure - fails  # the mean failure time, as a share of the span
        place[0] -= log_span
        place[:, ~((place[0] < -1e-9) & (fails[0] > -1e4))] = self._constant(np.log([0.5]))  # too unlikely to place
        lasts[0] += log_span
        fails[0] += log_span
        return log_sum(np.stack([lasts, until_failure], axis=-1)), fails + complement(place)

    def _time_until_failure(self, log_span: Array, anchor: Array, cuts: Array) -> Array:
        """The integral of u f(age + u) / S(age) over the span, taken in log u with first cuts near ``anchor``."""
        every = np.ones(np.broadcast(*self.theta, self.age, log_span).shape, bool)
        (constants, alive), is_deep = self._flat(every), self._is_deep.any()
        age, end, anchor, *theta = _within(every, self.age, log_span, anchor, *self.theta)
        inner = np.clip(anchor[:, None] + cuts, _FIRST, end[:, None])
        edges, jet = np.column_stack([np.minimum(end, _FIRST), inner, end]), np.empty(alive.shape)
        for block in blocks(age.size, 128):

            def integrand(log_u: Array, which: Array, first: int = block.start) -> Array:
                cells, u = first + which, np.exp(log_u)
                if is_deep:
                    values = Units(self.family, [coordinate[cells] for coordinate in theta], age[cells]).density(u)
                else:
                    values = self.family.log_density(take(constants, cells), age[cells] + u)
                values[0] += 2 * log_u
                return values

            jet[:, block] = log_integrals(integrand, edges[block], len(jet))
        return (jet if is_deep else jet - alive).reshape(len(jet), *every.shape)

    @property
    def has_heavy_tail(self) -> Array:
        """Flags the units whose tail falls too slowly to have a mean."""
        return self.family.log_tail_index(self.theta)[0] <= 0

    @property
    def may_never_fail(self) -> Array:
        flags = [side * (self.theta[axis] - value) > 1e-9 * abs(value) for axis, value, side in self.family.plateaus]
        return reduce(np.logical_or, flags, np.zeros(np.broadcast(*self.theta, self.age).shape, bool))

    def _moved(self, inner: list[Array]) -> "Units":
        return replace(self, theta=[coordinate[0] for coordinate in inner])

    def _coordinates(self) -> list[Array]:
        return [
            coordinate_jet(value, axis, len(self.theta)) for axis, value in enumerate(np.broadcast_arrays(*self.theta))
        ]

    @quiet
    def area(self, *, derivatives: bool) -> Array:
        """The whole area under a curve that falls to 0, which is the mean life left if no life is negative.

        Where a power tail's log index L is near 0, its area is some C / L. Where it is infinite this gives C / |L|,
        with C as at that boundary, so that 1 / area can be followed smoothly through 0. It is continued onto a
        plateau too, by reflection in the plateau's boundary. Holding it there would leave a crease that stalls a walk.
        """
        if self.may_never_fail.any():
            nearest = self._area_off_plateau(1, derivatives)
            is_level = all(value == EDGE for _, value, _ in self.family.plateaus)  # so reflection would change nothing
            return nearest if is_level else 2 * nearest - self._area_off_plateau(2, derivatives)
        index = self.family.log_tail_index(self.theta)
        if not (beyond := index[0] < _JUST_FINITE).any():
            return self.finite_area(derivatives)
        inside = 1e-5  # any nearer to the boundary, and the derivatives of C would cancel
        inner = self._coordinates()
        inner[SHAPE] = np.where(beyond, inner[SHAPE] - index + self._constant(inside + 0 * index[0]), inner[SHAPE])
        jet = self._moved(inner).finite_area(derivatives)
        size = np.where(index[0] > 0, np.maximum(index[0], 1e-100), np.minimum(index[0], -1e-100))
        continued = substitute(jet, inner) + chain(index, np.log(inside / np.abs(size)), -1 / size, 1 / size**2)
        return np.where(beyond, continued, jet)

    def _area_off_plateau(self, times: int, derivatives: bool) -> Array:
        """The area once theta has gone back so many ``times`` as far as it is past a plateau's boundary."""
        inner = self._coordinates()
        for axis, value, side in self.family.plateaus:
            gap = inner[axis] - self._constant(np.full(inner[axis][0].shape, value))
            inner[axis] = inner[axis] - np.where(side * gap[0] > 0, times * gap, 0)
        return substitute(self._moved(inner).area(derivatives=derivatives), inner)

    def finite_area(self, derivatives: bool) -> Array:
        shape = np.broadcast(*self.theta, self.age).shape
        closed_form = self.family.log_mean_left(self.theta, self.age)
        if closed_form is not None and not derivatives:
            return self._constant(np.broadcast_to(closed_form, shape))
        last = np.full((1,) * len(shape), _LAST)
        anchor = np.nan_to_num(np.log(self.time_left(np.log(0.5) + 0 * last)))
        body, tail = self._time_until_failure(last, anchor, np.array([-30.0, -3, 0, 3, 30])), self.lasts(np.exp(last))
        tail[0] = np.where(np.isnan(tail[0]), -np.inf, tail[0] + _LAST)
        # By then a power tail is pure, and E[T | T > t] = t index / (index - 1).
        index = self.family.log_tail_index(self.theta)
        is_power = index[0] < np.inf
        jet = log_sum(np.stack([body, tail - np.where(is_power, complement(-index), 0)], axis=-1))
        if closed_form is not None:
            jet[0] = closed_form
        else:
            jet[0, ~is_power & (tail[0] > body[0] - 18)] = np.inf  # it draws on lives that no float can hold
        return jet

    @quiet
    def mean(self, *, derivatives: bool = False) -> Array:
        """The mean life left, but for any plateau. It is no log, since a law on the whole line can make it negative."""
        jet = exponential(self.area(derivatives=derivatives))
        if (signed := self.family.signed_mean(self.theta)) is not None:
            jet = np.where(self.age == 0, signed, jet)
        jet[0] = np.where(self.has_heavy_tail, np.inf, jet[0])
        return jet

    def expectation(self) -> Array:
        """Return the plain value of the mean life left."""
        return np.where(self.may_never_fail, np.inf, self.mean()[0])

    @quiet
    def restricted_mean(self, span: Array) -> Array:
        """Return the plain value of the area under the survival curve over a finite ``span``."""
        return np.minimum(np.exp(self.time_alive_and_lost(span)[0][0]), span)


def _within(cells: Array, *arrays: Array) -> list[Array]:
    return [np.broadcast_to(array, cells.shape)[cells] for array in arrays]
