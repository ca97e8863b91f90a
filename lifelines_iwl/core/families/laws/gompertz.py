"""The Gompertz family, in theta = (shape, log rate): the hazard is rate * exp(shape * t)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...data.sample import Sample
from ...data.sketch import Sketch
from ...numerics.arrays import Array, log1mexp, quiet
from ...numerics.jets import constant_jet, exponential, linear_jet
from ..base import Family
from ..defaults import Plateau
from ..definition import Theta
from ..hazard import HazardFamily, log_failing
from ..parameters import IDENTITY, SCALE, SHAPE, Parameter
from ..standard import SmallestExtreme

_BERNOULLI = np.array([1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160])


class _Growth(NamedTuple):
    shape: Array
    log_rate: Array


def _log_accrued(shape: Array, t: Array) -> Array:
    """Return log H at a rate of 1."""
    x = shape * t
    size = np.abs(x)
    area = -np.expm1(-size) / np.abs(shape)  # under a hazard that falls from its greatest value
    area = np.where(size < 1e-200, t, area)
    return np.maximum(x, 0) + np.log(area)


class Gompertz(HazardFamily):
    """A negative shape leaves the share exp(rate / shape), which never fails."""

    parameters = Parameter("shape", SHAPE, IDENTITY), Parameter("rate", SCALE)
    plateaus = (Plateau(SHAPE, 0.0, -1),)
    probability_scale = SmallestExtreme()
    has_one_maximum = True

    def constants(self, theta: Theta) -> _Growth:
        return _Growth(*theta)

    def log_hazard(self, law: _Growth, t: Array) -> Array:
        return linear_jet(law.log_rate + law.shape * t, [t, 1])

    def log_cumulative_hazard(self, law: _Growth, t: Array) -> Array:
        """H = rate * expm1(x) / shape, for x = shape * t. Near x = 0 its derivatives need their series."""
        shape = law.shape
        t = np.minimum(t, np.where(shape < 0, -1000 / shape, 1e300))
        x = shape * t
        is_small = np.abs(x) < 0.3
        square = x * x
        series = t * (0.5 + x * polyval(square, _BERNOULLI))
        exact = -t / np.expm1(-x) - 1 / shape
        slope = np.where(is_small, series, exact)
        series = t * t * polyval(square, _BERNOULLI * [1, 3, 5, 7, 9])
        jet = linear_jet(law.log_rate + _log_accrued(shape, t), [slope, 1])
        exact = 1 / shape**2 - (t / 2 / np.sinh(x / 2)) ** 2
        jet[3] = np.where(is_small, series, exact)
        return jet

    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        shape, log_rate = theta
        return -np.exp(_log_accrued(shape, t) + log_rate)

    def log_between(self, law: _Growth, lower: Array, upper: Array, span: Array | None = None) -> Array:
        """The life left at any age is Gompertz too, so nothing cancels, even on the plateau."""
        accrued = self.log_cumulative_hazard(law, upper - lower if span is None else span)
        growth = linear_jet(law.shape * lower, [lower, 0])
        return self.log_sf(law, lower) + log_failing(accrued + growth)

    def log_never(self, law: _Growth) -> Array:
        for_ever = np.full(np.broadcast(*law).shape, np.inf)
        never = -exponential(self.log_cumulative_hazard(law, for_ever))
        nothing = constant_jet(np.full(never.shape[1:], -np.inf), 2)
        return np.where(law.shape < 0, never, nothing)

    def hazard_limits(self, law: _Growth) -> tuple[Array, Array]:
        growth = np.where(law.shape == 0, 0, law.shape * np.inf)
        return linear_jet(law.log_rate, [0, 1]), linear_jet(law.log_rate + growth, [0, 1])

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        shape, log_rate = theta
        steady = np.log(-log_sf) - log_rate
        log_size = np.log(np.abs(shape))  # the first is y for a shape of 0
        u = steady + log_size
        if_falling = -log1mexp(np.minimum(u, -0.0))
        x = np.where(shape > 0, np.logaddexp(0, u), if_falling)
        is_steady = (u < -37) | (shape == 0)
        return np.where(is_steady, steady, np.log(x) - log_size)

    @quiet
    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        """Take the shape from the failures' spread, as for a Gumbel law, and the rate that suits it."""
        failures = sketch.failures()
        mean = failures.average(failures.times)
        deviations = failures.times / mean[failures.owner] - 1
        spread = mean * np.sqrt(failures.average(deviations**2) + 1e-12)
        reach = np.maximum(sketch.greatest(sketch.times) - mean, spread)
        matched = np.clip(1 / spread - 1 / mean, 0, 3 / reach)
        shape = np.full(mean.size, held.get(SHAPE, matched))
        exposures = self.log_cumulative_hazard(_Growth(shape[sketch.owner], np.zeros(())), sketch.times)[0]
        log_rate = np.log(failures.weight / sketch.weight) - sketch.log_average(exposures)
        return np.array([shape, log_rate]).T

    def steps(self, theta: Array, last_time: Array) -> Array:
        growth = np.abs(theta[:, SHAPE]) * last_time
        units = np.array([1 / last_time, np.ones(len(theta))]).T
        return units * (1 + growth[:, None] / 10)

    def overshoot(self, theta: Theta) -> Array:
        return np.log1p(np.abs(theta[SCALE])) - np.log(1e7)

    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        return np.full(np.broadcast(*theta).shape, sample.has_intervals)  # otherwise the likelihood is concave

    def rescaled(self, theta: Array, factor: float) -> tuple[Family, Array]:
        shape, log_rate = theta
        return self, np.array([shape / factor, log_rate - np.log(factor)])


GOMPERTZ = Gompertz()
