"""The family whose log cumulative hazard is a natural cubic spline in y = log t, and its default knots.

See Royston and Parmar (2002), "Flexible parametric proportional-hazards and proportional-odds models for censored
survival data, with application to prognostic modelling and estimation of treatment effects".
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from ...data.sample import Sample
from ...data.sketch import Sketch
from ...numerics.arrays import Array, Fields, flatten, in_line, quiet, take
from ...numerics.jets import chain, linear_jet
from ...numerics.roots import find_root
from ..base import Family
from ..definition import Theta
from ..hazard import HazardFamily
from ..location_scale import WEIBULL
from ..parameters import IDENTITY, SCALE, SHAPE, Parameter
from ..standard import SmallestExtreme


class Spline(HazardFamily):
    """log H = phi_0 + phi_1 y + a term for each interior knot, in lifelines' basis. Theta starts (phi_1, phi_0)."""

    probability_scale = SmallestExtreme()
    has_one_maximum = True

    def __init__(self, knots: Array) -> None:
        self.knots = knots
        self._marks = np.log(knots)
        axes = [SCALE, SHAPE, *range(2, knots.size)]
        self.parameters = tuple(Parameter(f"phi_{number}", axis, IDENTITY) for number, axis in enumerate(axes))

    def basis(self, y: Array) -> tuple[Array, Array]:
        """Return each coordinate's term of log H at flat y, and its slope. Past the last knot they are straight."""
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

    def log_cumulative_hazard(self, theta: Fields, t: Array) -> Array:
        values = self.basis(np.log(t))[0]
        return linear_jet(self._combined(theta, values), values)

    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        terms = self.basis(np.log(t).ravel())[0].reshape(self.size, *t.shape)
        return -np.exp(self._combined(theta, terms))

    def log_hazard(self, theta: Fields, t: Array) -> Array:
        values, slopes = self.basis(y := np.log(t))
        rise = self._combined(theta, slopes)
        jet = chain(linear_jet(rise, slopes), np.log(rise) - y, 1 / rise, -1 / rise**2)
        jet[0] += self._combined(theta, values)
        jet[1 : 1 + self.size] += values
        return jet

    def hazard_limits(self, theta: Fields) -> tuple[Array, Array]:
        ends = self._marks[[0, -1]]
        values, slopes = self.basis(ends)
        jets = []
        for at_1, slope, t in zip((values - slopes * ends).T, slopes.T, (0, np.inf), strict=True):
            power = self._combined(theta, slope) - 1
            limit = self._combined(theta, at_1) + xlogy(power, t)
            jets.append(linear_jet(limit, at_1))
        first, last = jets
        return first, last

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        shape = np.broadcast(*theta, log_sf).shape
        flat = flatten(Fields(*map(np.asarray, theta)), shape)
        goal = in_line(np.log(-log_sf), shape)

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
        """H must rise everywhere. Between two knots its slope is a parabola, so three points give its least."""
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
        return Spline(self.knots * factor), moved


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
