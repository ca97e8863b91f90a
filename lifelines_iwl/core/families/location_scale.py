"""Families in which log time, or time, is a shifted and stretched standard law."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..data.sample import Sample
from ..data.sketch import Sketch
from ..numerics.arrays import Array, quiet
from ..numerics.jets import Tails, chain, constant_jet, coordinate_jet, coordinate_jets, exponential, linear_jet
from .base import Family
from .definition import Theta
from .parameters import IDENTITY, SCALE, SHAPE, Parameter
from .shape_scale import ShapeScale
from .standard import LargestExtreme, Logistic, Normal, SmallestExtreme, Standard
from .timescale import LOG_TIME, WHOLE_LINE, LogTime


class _Line(NamedTuple):
    """z = steepness * (y - centre)."""

    steepness: Array
    centre: Array


@dataclass(eq=False)
class LocationScale(ShapeScale):
    """z = e^a (y - b) is standard. ``has_power_head`` says that F rises from 0 like t ** exp(a)."""

    law: Standard
    parameters: tuple[Parameter, Parameter]
    time: LogTime = LOG_TIME
    has_power_tail: bool = False
    has_power_head: bool = False
    probability_scale: Standard | None = None

    def constants(self, theta: Theta) -> _Line:
        return _Line(np.exp(theta[SHAPE]), theta[SCALE])

    def _z(self, line: _Line, t: Array) -> Array:
        return line.steepness * (self.time.to_y(t) - line.centre)

    def _jet(self, line: _Line, z: Array, value: Array, slope: Array, bend: Array) -> Array:
        """Return the jet of a function of z, from its derivatives in z."""
        k = line.steepness
        turn = slope + z * bend
        in_shape = z * slope
        in_centre = -k * slope
        return np.array([value, in_shape, in_centre, z * turn, -k * turn, k * k * bend])

    def _per_time(self, line: _Line, t: Array, jet: Array) -> Array:
        """Turn the log of a rate in z into that of a rate in time."""
        jet[0] += np.log(line.steepness) - self.time.log_slope(self.time.to_y(t))
        jet[1] += 1
        return jet

    def log_density(self, line: _Line, t: Array) -> Array:
        z = self._z(line, t)
        return self._per_time(line, t, self._jet(line, z, *self.law.log_pdf(z)))

    def log_hazard(self, line: _Line, t: Array) -> Array:
        z = self._z(line, t)
        return self._per_time(line, t, self._jet(line, z, *self.law.bent_log_hazard(z)))

    def log_sf(self, line: _Line, t: Array) -> Array:
        z = self._z(line, t)
        return self._jet(line, z, *self.law.log_tail(z))

    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        return self.law.log_sf(self._z(self.constants(theta), t))

    def log_cdf(self, line: _Line, t: Array) -> Array:
        z = self._z(line, t)
        value, slope, bend = self.law.mirror.log_tail(-z)
        return self._jet(line, z, value, -slope, bend)

    def tails(self, line: _Line, t: Array) -> Tails:
        z = self._z(line, t)
        log_pdf, slope, _ = self.law.log_pdf(z)
        slopes = self._jet(line, z, z, -np.ones_like(z), -slope)[1:]
        slopes[:, log_pdf < -1e100] = 0
        return Tails(self.law.log_sf(z), self.law.mirror.log_sf(-z), log_pdf, slopes)

    def hazard_limits(self, line: _Line) -> tuple[Array, Array]:
        if self.time.is_signed:
            return constant_jet(-np.inf, 2), coordinate_jet(np.log(line.steepness), SHAPE, 2)
        first = special.xlogy(line.steepness - 1, 0) - line.centre if self.has_power_head else -np.inf
        last = special.xlogy(line.steepness - 1, np.inf) - line.centre if self.law.steep_side > 0 else -np.inf
        return linear_jet(first, [0, -1]), linear_jet(last, [0, -1])

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        a, b = theta
        return b + self.law.z_at(log_sf) * np.exp(-a)

    def log_mean(self, theta: Theta) -> Array | None:
        if self.time.is_signed:
            return None
        a, b = coordinate_jets(theta)
        spread = exponential(-a)
        return b + chain(spread, *self.law.log_mgf(spread[0]))

    def signed_mean(self, theta: Theta) -> Array | None:
        return coordinate_jet(np.broadcast_arrays(*theta)[SCALE], SCALE, 2) if self.time.is_signed else None

    def start_a(self, sketch: Sketch) -> Array:
        y = self.time.to_y(sketch.times)
        centre = sketch.average(y)
        gaps = np.abs(y - centre[sketch.owner])
        least_size = np.maximum(np.abs(centre), not self.time.is_signed)
        reach = sketch.average(gaps) + 1e-8 * least_size
        # The fourth moment keeps an outlier from starting far up a steep side.
        fourth_powers = np.square(np.square(gaps / reach[sketch.owner]))
        scale = reach * sketch.average(fourth_powers) ** 0.25
        return -np.log(np.maximum(scale, reach) / 1.5)

    def start_b(self, sketch: Sketch, a: Array) -> Array:
        y = self.time.to_y(sketch.times)
        side = self.law.steep_side
        if not side:
            return sketch.average(y) + 0 * a
        highest_z = 1 + np.log1p(sketch.weight)
        least = sketch.greatest(side * y) - highest_z * np.exp(-a)
        return side * np.maximum(side * sketch.average(y), least)

    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        theta = super().guess(sketch, held)
        if self.law.steep_side > 0:  # the Weibull's best scale for a shape is known, if the rows are right-censored
            y = self.time.to_y(sketch.times)
            shape = np.exp(theta[:, SHAPE])
            exposure = sketch.log_average(y * shape[sketch.owner])
            failed_share = np.maximum(sketch.average(sketch.failed), 0.05)
            theta[:, SCALE] = (exposure - np.log(failed_share)) / shape
        return theta

    def overshoot(self, theta: Theta) -> Array:
        overshoot = super().overshoot(theta)
        if self.time.is_signed:
            return overshoot + np.log(np.abs(theta[SCALE]) / 1e3)
        return overshoot

    def steps(self, theta: Array, last_time: Array) -> Array:
        return np.exp(theta[:, :1] * [0, -1])

    def rescaled(self, theta: Array, factor: float) -> tuple[Family, Array]:
        if not self.time.is_signed:
            return super().rescaled(theta, factor)
        a, b = theta
        return self, np.array([a - np.log(factor), b * factor])

    def lowest_a(self, sample: Sample, theta: Array, reach: float) -> float:
        # Towards a bare tail b runs off like exp(-2a), and the terms of the likelihood cancel.
        return float(theta[0] - (5 if sample.has_late_entry else 60) * reach)


def _location_and_spread(location: str, spread: str) -> tuple[Parameter, Parameter]:
    return Parameter(location, SCALE, IDENTITY), Parameter(spread, SHAPE, sign=-1)


WEIBULL = LocationScale(
    SmallestExtreme(),
    (Parameter("lambda", SCALE), Parameter("rho", SHAPE)),
    has_power_head=True,
    probability_scale=SmallestExtreme(),
)
INVERSE_WEIBULL = LocationScale(
    LargestExtreme(), (Parameter("shape", SHAPE), Parameter("scale", SCALE)), has_power_tail=True
)
LOG_LOGISTIC = LocationScale(
    Logistic(), (Parameter("alpha", SCALE), Parameter("beta", SHAPE)), has_power_tail=True, has_power_head=True
)
LOG_NORMAL = LocationScale(Normal(), _location_and_spread("mu", "sigma"), probability_scale=Normal())
LOGISTIC = LocationScale(Logistic(), _location_and_spread("loc", "scale"), WHOLE_LINE)
