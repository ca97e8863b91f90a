"""The families in which a transform of survival is a natural cubic spline in y = log t, and their default knots.

See Royston and Parmar (2002), "Flexible parametric proportional-hazards and proportional-odds models for censored
survival data, with application to prognostic modelling and estimation of treatment effects".
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from ...data.sample import Sample
from ...data.sketch import Sketch
from ...numerics.arrays import Array, Fields, flatten, in_line, quiet, take
from ...numerics.jets import Tails, chain, linear_jet
from ...numerics.roots import find_root
from ..base import Family
from ..definition import Theta
from ..location_scale import WEIBULL
from ..parameters import IDENTITY, SCALE, SHAPE, Parameter
from ..standard import Logistic, Normal, SmallestExtreme, Standard

# The standard law of the spline z, for each scale. z is log H, the log odds of having failed, or their normal quantile.
SCALES: dict[str, Standard] = {"hazard": SmallestExtreme(), "odds": Logistic(), "normal": Normal()}
_LEAST_INDEX = 1e-2  # stands in for the last slope of a spline that falls


class Spline(Family):
    """z = phi_0 + phi_1 y + a term for each interior knot, in lifelines' basis. Theta starts (phi_1, phi_0)."""

    has_one_maximum = True

    def __init__(self, knots: Array, scale: str = "hazard") -> None:
        self.knots = knots
        self.scale = scale
        self.law = SCALES[scale]
        self.has_power_tail = scale == "odds"
        self.probability_scale = None if scale == "odds" else self.law
        self._marks = np.log(knots)
        axes = [SCALE, SHAPE, *range(2, knots.size)]
        self.parameters = tuple(Parameter(f"phi_{number}", axis, IDENTITY) for number, axis in enumerate(axes))

    def basis(self, y: Array) -> tuple[Array, Array]:
        """Return each coordinate's term of z at flat y, and its slope. Past the last knot they are straight."""
        first, *_, last = marks = self._marks
        within = np.minimum(y, last)
        shares = (last - marks[1:-1, None]) / (last - first)
        past = np.maximum(within - marks[:-1, None], 0)
        squares = past * past
        values, slopes = np.empty((2, self.size, y.size))
        values[SHAPE] = y
        values[SCALE] = 1
        slopes[SHAPE] = 1
        slopes[SCALE] = 0
        inner_slopes = 3 * (squares[1:] - shares * squares[0])
        slopes[2:] = inner_slopes
        cubes = squares * past
        beyond = np.maximum(y - last, 0)
        values[2:] = cubes[1:] - shares * cubes[0] + inner_slopes * beyond
        return values, slopes

    def constants(self, theta: Theta) -> Fields:
        return Fields(*theta)

    def _combined(self, theta: Theta, terms: Array) -> Array:
        return np.asarray(sum(coefficient * term for coefficient, term in zip(theta, terms, strict=True)))

    def _linear(self, theta: Theta, terms: Array) -> Array:
        return linear_jet(self._combined(theta, terms), terms)

    def _z(self, theta: Fields, t: Array) -> Array:
        values, _ = self.basis(np.log(t))
        return self._linear(theta, values)

    def log_sf(self, theta: Fields, t: Array) -> Array:
        z = self._z(theta, t)
        return chain(z, *self.law.log_tail(z[0]))

    def log_cdf(self, theta: Fields, t: Array) -> Array:
        mirrored = -self._z(theta, t)
        return chain(mirrored, *self.law.mirror.log_tail(mirrored[0]))

    def tails(self, theta: Fields, t: Array) -> Tails:
        return Tails.of(self.log_sf(theta, t), self.log_cdf(theta, t))

    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        values, _ = self.basis(np.log(t).ravel())
        return self.law.log_sf(self._combined(theta, values.reshape(self.size, *t.shape)))

    def _per_time(self, theta: Fields, t: Array, log_rate: Callable[[Array], tuple[Array, Array, Array]]) -> Array:
        """Return the jet of the log of a rate in time, from the same rate in z with its two derivatives."""
        y = np.log(t)
        values, slopes = self.basis(y)
        z = self._linear(theta, values)
        rise = self._linear(theta, slopes)
        log_stretch = chain(rise, np.log(rise[0]) - y, 1 / rise[0], -1 / rise[0] ** 2)
        return chain(z, *log_rate(z[0])) + log_stretch

    def log_density(self, theta: Fields, t: Array) -> Array:
        return self._per_time(theta, t, self.law.log_pdf)

    def log_hazard(self, theta: Fields, t: Array) -> Array:
        return self._per_time(theta, t, self.law.bent_log_hazard)

    def hazard_limits(self, theta: Fields) -> tuple[Array, Array]:
        """Past either end z is straight. Where the hazard of z is exp(z), that of time is then a power."""
        ends = self._marks[[0, -1]]
        values, slopes = self.basis(ends)
        are_powers = self.scale != "normal", self.scale == "hazard"
        jets = []
        for at_1, slope, t, is_power in zip((values - slopes * ends).T, slopes.T, (0, np.inf), are_powers, strict=True):
            power = self._combined(theta, slope) - 1
            limit = self._combined(theta, at_1) + xlogy(power, t)
            jets.append(linear_jet(np.where(is_power, limit, -np.inf), at_1))
        first, last = jets
        return first, last

    def log_tail_index(self, theta: Theta) -> Array:
        """On the odds scale, the index is the spline's last slope."""
        if not self.has_power_tail:
            return super().log_tail_index(theta)
        _, slopes = self.basis(self._marks[-1:])
        jet = self._linear(np.broadcast_arrays(*theta), slopes[:, 0])
        index = np.maximum(jet[0], _LEAST_INDEX)
        return chain(jet, np.log(index), 1 / index, -1 / index**2)

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        shape = np.broadcast(*theta, log_sf).shape
        flat = flatten(Fields(*map(np.asarray, theta)), shape)
        goal = in_line(self.law.z_at(np.asarray(log_sf)), shape)

        def excess(y: Array, which: Array) -> tuple[Array, Array]:
            value, slope = (self._combined(take(flat, which), terms) for terms in self.basis(y))
            return value - goal[which], slope

        every = np.arange(goal.size)
        ends = np.repeat(self._marks[[0, -1], None], goal.size, axis=1)
        (below, first_slope), (above, last_slope) = (excess(end, every) for end in ends)
        first, last = ends
        secant = first + (last - first) * below / (below - above)
        start = np.where((below < 0) & (above > 0), secant, np.nan)
        early = first - below / first_slope
        late = last - above / np.maximum(last_slope, 0)
        straight = np.where(below >= 0, early, late)
        between_knots = find_root(excess, first, last, start, 1e-13)
        return np.where(np.isnan(start), straight, between_knots).reshape(shape)

    @quiet
    def is_valid(self, theta: Theta) -> Array:
        """z must rise everywhere. Between two knots its slope is a parabola, so three points give its least."""
        places = np.arange(2 * self.size - 1) / 2
        y = np.interp(places, np.arange(self.size), self._marks)
        each = [np.asarray(coordinate)[..., None] for coordinate in theta]
        rises = self._combined(each, self.basis(y)[1])
        left = rises[..., :-1:2]
        middle = rises[..., 1::2]
        right = rises[..., 2::2]
        tilt = (right - left) / 2
        bend = left + right - 2 * middle
        lowest = middle - tilt * tilt / (2 * bend)
        dips = np.where(np.abs(tilt) < bend, lowest, np.inf)
        return np.minimum(rises.min(axis=-1), dips.min(axis=-1)) > 0

    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        """Start from a Weibull law that expects as many failures as there were."""
        theta = np.zeros((sketch.sample.n_problems, self.size))
        y = np.log(sketch.times)
        theta[:, SHAPE] = held.get(SHAPE, np.exp(WEIBULL.start_a(sketch)))
        exposure = sketch.log_average(theta[sketch.owner, SHAPE] * y)
        theta[:, SCALE] = np.log(sketch.failures().weight / sketch.weight) - exposure
        return theta

    @cached_property
    def _errors(self) -> Array:
        """The coefficients' standard errors for one failure. The basis is far from orthogonal, so they are large."""
        places = np.linspace(0, self.size - 1, 8 * self.size)
        y = np.interp(places, np.arange(self.size), self._marks)
        values = self.basis(y)[0].T
        sizes = np.sqrt((values**2).mean(axis=0))
        inverse = np.linalg.pinv(values / sizes)
        return np.linalg.norm(inverse, axis=1) * np.sqrt(y.size) / sizes

    def steps(self, theta: Array, last_time: Array) -> Array:
        return np.broadcast_to(self._errors, theta.shape)

    def overshoot(self, theta: Theta) -> Array:
        return np.log1p(np.abs(theta[SHAPE])) - np.log(1e9)

    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        return np.full(np.broadcast(*theta).shape, sample.has_late_entry)  # otherwise the likelihood is concave

    def other_starts(self, sketch: Sketch) -> Array:
        """Turn the Weibull line about its middle."""
        theta = self.guess(sketch, {})
        factors = np.array([1, 0.05, 0.3, 3])
        starts = theta[:, None].repeat(factors.size, axis=1)
        starts[..., SHAPE] *= factors
        turn = theta[:, None, SHAPE] - starts[..., SHAPE]
        starts[..., SCALE] += turn * sketch.mean_log[:, None]
        return starts

    def rescaled(self, theta: Array, factor: float) -> tuple[Family, Array]:
        moved = theta.copy()
        moved[SCALE] -= theta[SHAPE] * np.log(factor)
        return Spline(self.knots * factor, self.scale), moved


def failure_times(sample: Sample) -> tuple[Array, Array]:
    """Return a single problem's distinct failure times and their weights. An interval counts by its midpoint."""
    failed = (~sample.is_open & sample.is_counted)[0]
    times, places = np.unique(((sample.lower + sample.upper) / 2)[0, failed], return_inverse=True)
    weights = sample.weights[0, failed]
    if (weights % 1).any():
        weights = weights / weights.mean()
    return times, np.bincount(places, weights)


def quantile_knots(times: Array, weights: Array, count: int) -> Array:
    """Return equally spaced quantiles of the log times, ends included, as if each were repeated by its weight."""
    ends = np.cumsum(weights)
    places = np.linspace(0, ends[-1] - 1, count)
    neighbours = np.searchsorted(ends, np.floor(places) + np.array([[0], [1]]), "right")
    below, above = times[np.minimum(neighbours, times.size - 1)]
    knots = below * (above / below) ** (places % 1)
    knots[[0, -1]] = times[[0, -1]]
    return np.asarray(knots)
