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
    return np.asarray(np.maximum(x, 0) + np.log(np.where(np.abs(x) < 1e-200, t, -np.expm1(-np.abs(x)) / np.abs(shape))))


class Gompertz(HazardFamily):
    """A negative shape leaves the share exp(rate / shape), which never fails."""

    parameters = Parameter("shape", SHAPE, IDENTITY), Parameter("rate", SCALE)
    plateaus = (Plateau(SHAPE, 0.0, -1),)
    probability_scale, has_one_maximum = SmallestExtreme(), True

    def constants(self, theta: Theta) -> _Growth:
        return _Growth(*theta)

    def log_hazard(self, law: _Growth, t: Array) -> Array:
        return linear_jet(law.log_rate + law.shape * t, [t, 1])

    def log_cumulative_hazard(self, law: _Growth, t: Array) -> Array:
        """H = rate * expm1(x) / shape, for x = shape * t. Near x = 0 its derivatives need their series."""
        shape = law.shape
        t = np.minimum(t, np.where(shape < 0, -1000 / shape, 1e300))
        x = shape * t
        is_small, square = np.abs(x) < 0.3, x * x
        slope = np.where(is_small, t * (0.5 + x * polyval(square, _BERNOULLI)), -t / np.expm1(-x) - 1 / shape)
        series = t * t * polyval(square, _BERNOULLI * [1, 3, 5, 7, 9])
        jet = linear_jet(law.log_rate + _log_accrued(shape, t), [slope, 1])
        jet[3] = np.where(is_small, series, 1 / shape**2 - (t / 2 / np.sinh(x / 2)) ** 2)
        return jet

    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        return -np.exp(_log_accrued(theta[SHAPE], t) + theta[SCALE])

    def log_between(self, law: _Growth, lower: Array, upper: Array, span: Array | None = None) -> Array:
        """The life left at any age is Gompertz too, so nothing cancels, even on the plateau."""
        accrued = self.log_cumulative_hazard(law, upper - lower if span is None else span)
        return self.log_sf(law, lower) + log_failing(accrued + linear_jet(law.shape * lower, [lower, 0]))

    def log_never(self, law: _Growth) -> Array:
        never = -exponential(self.log_cumulative_hazard(law, np.full(np.broadcast(*law).shape, np.inf)))
        return np.where(law.shape < 0, never, constant_jet(np.full(never.shape[1:], -np.inf), 2))

    def hazard_limits(self, law: _Growth) -> tuple[Array, Array]:
        growth = np.where(law.shape == 0, 0, law.shape * np.inf)
        return linear_jet(law.log_rate, [0, 1]), linear_jet(law.log_rate + growth, [0, 1])

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        shape, log_rate = theta
        steady, log_size = np.log(-log_sf) - log_rate, np.log(np.abs(shape))  # the first is y for a shape of 0
        u = steady + log_size
        x = np.where(shape > 0, np.logaddexp(0, u), -log1mexp(np.minimum(u, -0.0)))
        return np.where((u < -37) | (shape == 0), steady, np.log(x) - log_size)

    @quiet
    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        """Take the shape from the failures' spread, as for a Gumbel law, and the rate that suits it."""
        failures = sketch.failures()
        mean = failures.average(failures.times)
        spread = mean * np.sqrt(failures.average((failures.times / mean[failures.owner] - 1) ** 2) + 1e-12)
        reach = np.maximum(sketch.greatest(sketch.times) - mean, spread)
        shape = np.full(mean.size, held[SHAPE]) if SHAPE in held else np.clip(1 / spread - 1 / mean, 0, 3 / reach)
        exposures = self.log_cumulative_hazard(_Growth(shape[sketch.owner], np.zeros(())), sketch.times)[0]
        return np.array([shape, np.log(failures.weight / sketch.weight) - sketch.log_average(exposures)]).T

    def steps(self, theta: Array, last_time: Array) -> Array:
        growth = np.abs(theta[:, SHAPE]) * last_time
        return np.array([1 / last_time, np.ones(len(theta))]).T * (1 + growth[:, None] / 10)

    def overshoot(self, theta: Theta) -> Array:
        return np.asarray(np.log1p(np.abs(theta[SCALE])) - np.log(1e7))

    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        return np.full(np.broadcast(*theta).shape, sample.has_intervals)  # otherwise the likelihood is concave

    def rescaled(self, theta: Array, factor: float) -> tuple[Family, Array]:
        return self, np.array([theta[SHAPE] / factor, theta[SCALE] - np.log(factor)])


GOMPERTZ = Gompertz()
