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
from ...numerics.arrays import Array, Fields, flatten, quiet, take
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

    probability_scale, has_one_maximum = SmallestExtreme(), True

    def __init__(self, knots: Array) -> None:
        self.knots, self._marks = knots, np.log(knots)
        axes = [SCALE, SHAPE, *range(2, knots.size)]
        self.parameters = tuple(Parameter(f"phi_{number}", axis, IDENTITY) for number, axis in enumerate(axes))

    def basis(self, y: Array) -> tuple[Array, Array]:
        """Return each coordinate's term of log H at flat y, and its slope. Past the last knot they are straight."""
        first, *_, last = marks = self._marks
        within, shares = np.minimum(y, last), ((last - marks[1:-1]) / (last - first))[:, None]
        past = np.maximum(within - marks[:-1, None], 0)
        squares = past * past
        values, slopes = np.empty((2, self.size, y.size))
        values[SHAPE], values[SCALE], slopes[SHAPE], slopes[SCALE] = y, 1, 1, 0
        slopes[2:] = 3 * (squares[1:] - shares * squares[0])
        values[2:] = squares[1:] * past[1:] - shares * (squares[0] * past[0]) + slopes[2:] * np.maximum(y - last, 0)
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
        first, last = (
            linear_jet(self._combined(theta, at_1) + xlogy(self._combined(theta, slope) - 1, t), at_1)
            for at_1, slope, t in zip((values - slopes * ends).T, slopes.T, (0, np.inf), strict=True)
        )
        return first, last

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        shape = np.broadcast(*theta, log_sf).shape
        flat, goal = flatten(Fields(*map(np.asarray, theta)), shape), np.broadcast_to(np.log(-log_sf), shape).ravel()

        def excess(y: Array, which: Array) -> tuple[Array, Array]:
            value, slope = (self._combined(take(flat, which), terms) for terms in self.basis(y))
            return value - goal[which], slope

        every, ends = np.arange(goal.size), np.repeat(self._marks[[0, -1], None], goal.size, axis=1)
        (below, first_slope), (above, last_slope) = (excess(end, every) for end in ends)
        start = np.where((below < 0) & (above > 0), ends[0] + (ends[1] - ends[0]) * below / (below - above), np.nan)
        straight = np.where(below >= 0, ends[0] - below / first_slope, ends[1] - above / np.maximum(last_slope, 0))
        return np.where(np.isnan(start), straight, find_root(excess, ends[0], ends[1], start, 1e-13)).reshape(shape)

    @quiet
    def is_valid(self, theta: Theta) -> Array:
        """H must rise everywhere. Between two knots its slope is a parabola, so three points give its least."""
        y = np.interp(np.arange(2 * self.size - 1) / 2, np.arange(self.size), self._marks)
        rises = self._combined([np.asarray(coordinate)[..., None] for coordinate in theta], self.basis(y)[1])
        left, middle, right = rises[..., :-1:2], rises[..., 1::2], rises[..., 2::2]
        tilt, bend = (right - left) / 2, left + right - 2 * middle
        dips = np.where(np.abs(tilt) < bend, middle - tilt * tilt / (2 * bend), np.inf)
        return np.asarray(np.minimum(rises.min(axis=-1), dips.min(axis=-1)) > 0)

    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        """Start from a Weibull law that expects as many failures as there were."""
        theta, y = np.zeros((sketch.sample.n_problems, self.size)), np.log(sketch.times)
        theta[:, SHAPE] = held[SHAPE] if SHAPE in held else np.exp(WEIBULL.start_a(sketch))
        exposure = sketch.log_average(theta[sketch.owner, SHAPE] * y)
        theta[:, SCALE] = np.log(sketch.failures().weight / sketch.weight) - exposure
        return theta

    @cached_property
    def _errors(self) -> Array:
        """The coefficients' standard errors for one failure. The basis is far from orthogonal, so they are large."""
        y = np.interp(np.linspace(0, self.size - 1, 8 * self.size), np.arange(self.size), self._marks)
        values = self.basis(y)[0].T
        sizes = np.sqrt((values**2).mean(axis=0))
        return np.asarray(np.linalg.norm(np.linalg.pinv(values / sizes), axis=1) * np.sqrt(y.size) / sizes)

    def steps(self, theta: Array, last_time: Array) -> Array:
        return np.broadcast_to(self._errors, theta.shape)

    def overshoot(self, theta: Theta) -> Array:
        return np.asarray(np.log1p(np.abs(theta[SHAPE])) - np.log(1e9))

    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        return np.full(np.broadcast(*theta).shape, sample.has_late_entry)  # otherwise the likelihood is concave

    def other_starts(self, sketch: Sketch) -> Array:
        """Turn the Weibull line about its middle."""
        theta, factors = self.guess(sketch, {}), np.array([1, 0.05, 0.3, 3])
        starts = theta[:, None].repeat(factors.size, axis=1)
        starts[..., SHAPE] *= factors
        starts[..., SCALE] += (theta[:, None, SHAPE] - starts[..., SHAPE]) * sketch.mean_log[:, None]
        return starts

    def rescaled(self, theta: Array, factor: float) -> tuple[Family, Array]:
        return Spline(self.knots * factor), theta - (np.arange(self.size) == SCALE) * theta[SHAPE] * np.log(factor)


def failure_times(sample: Sample) -> tuple[Array, Array]:
    """Return a single problem's distinct failure times and their weights. An interval counts by its midpoint."""
    failed = (~sample.is_open & sample.is_counted)[0]
    times, places = np.unique(((sample.lower + sample.upper) / 2)[0, failed], return_inverse=True)
    weights = sample.weights[0, failed]
    return times, np.bincount(places, weights / weights.mean() if (weights % 1).any() else weights)


def quantile_knots(times: Array, weights: Array, count: int) -> Array:
    """Return equally spaced quantiles of the log times, ends included, as if each were repeated by its weight."""
    ends = np.cumsum(weights)
    places = np.linspace(0, ends[-1] - 1, count)
    neighbours = np.searchsorted(ends, np.floor(places) + np.array([[0], [1]]), "right")
    below, above = times[np.minimum(neighbours, times.size - 1)]
    knots = below * (above / below) ** (places % 1)
    knots[[0, -1]] = times[[0, -1]]
    return np.asarray(knots)
