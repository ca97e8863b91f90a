"""Each measure of a group's survival curve on a scale with no bounds, with its derivatives in the coefficients.

Symmetric limits on that scale, the *link*, stay in the valid range when they are mapped back.
Probabilities use the logit and rates the log. Both can grow like 1 / t towards t = 0, where
symmetric limits would flare out, so far from 0 they are damped by asinh. A family whose right tail
is too thin for the logit names its own scale. Every link rises with its measure.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...families.defaults import ProbabilityScale
from ...families.parameters import LOG, LOGIT, Parameter
from ...families.timescale import LogTime
from ...numerics.arrays import Array, log1mexp
from ...numerics.jets import coordinate_jet
from ...numerics.taylor import Taylor
from .cohort import Cohort
from .lifetime import Units

_DAMPED_FROM = 4.0


def _damp(x: Taylor) -> Taylor:
    scaled = x.value / _DAMPED_FROM
    slope = 1 / np.hypot(1, scaled)
    bend = -scaled * slope**3 / _DAMPED_FROM
    return x.chain(np.arcsinh(scaled) * _DAMPED_FROM, slope, bend)


def _undamp(x: Taylor) -> Taylor:
    scaled = x.value / _DAMPED_FROM
    sinh = np.sinh(scaled)
    return x.chain(sinh * _DAMPED_FROM, np.cosh(scaled), sinh / _DAMPED_FROM)


def _log_expit(x: Taylor) -> Taylor:
    return -(-x).softplus()


class LinkFunction(ABC):
    """A measure's link, and the way back. ``typical_time`` makes it a pure number. A signed one is its own link."""

    is_signed = False
    is_mean = False  # whether a plateau makes it infinite
    cost = 1  # roughly, curve evaluations for one unit

    @abstractmethod
    def link(self, cohort: Cohort, at: Array, typical_time: Array) -> Taylor: ...

    def link_of(self, answer: Array, at: Array, typical_time: Array) -> Array:
        """Return the link of any value of the measure."""
        return answer if self.is_signed else np.log(answer)

    def log_back(self, link: Taylor, at: Array, typical_time: Array) -> Taylor:
        """Return the log of the measure, over its `scale`."""
        return self.signed_back(link).log() if self.is_signed else link

    def signed_back(self, link: Taylor) -> Taylor:
        """Return a measure that ``is_signed``."""
        return link

    def scale(self, at: Array) -> Array | float:
        return 1.0


class ParameterValue(LinkFunction):
    def __init__(self, parameter: Parameter) -> None:
        self.parameter = parameter
        self.is_signed = parameter.link not in (LOG, LOGIT)

    def link(self, cohort: Cohort, at: Array, typical_time: Array) -> Taylor:
        axis = self.parameter.axis
        coordinate = coordinate_jet(cohort.units.theta[axis], axis, cohort.units.family.size)
        return cohort.mean(self.parameter.sign * coordinate)

    def link_of(self, answer: Array, at: Array, typical_time: Array) -> Array:
        return self.parameter.link.apply(answer)

    def log_back(self, link: Taylor, at: Array, typical_time: Array) -> Taylor:
        return _log_expit(link) if self.parameter.link is LOGIT else super().log_back(link, at, typical_time)

    def signed_back(self, link: Taylor) -> Taylor:
        own = self.parameter.link
        value = own.invert(link.value)
        return link.chain(value, own.slope(value), own.slope(value) * own.bend(value))


@dataclass
class Failure(LinkFunction):
    """The chance of failing, by its damped logit, or by its quantile on the family's own scale."""

    probability_scale: ProbabilityScale | None

    def link(self, cohort: Cohort, at: Array, typical_time: Array) -> Taylor:
        return self.from_tails(*_tails(cohort, at))

    def link_of(self, answer: Array, at: Array, typical_time: Array) -> Array:
        return self.from_tails(*map(Taylor.of, self._tails_at(answer))).value

    def _tails_at(self, answer: Array) -> tuple[Array, Array]:
        return np.log(answer), np.log1p(-answer)

    def from_tails(self, fails: Taylor, lasts: Taylor) -> Taylor:
        if self.probability_scale is None:
            return _damp(fails - lasts)
        early = -_quantile(self.probability_scale.mirror, fails)
        return early.where(fails.value < lasts.value, _quantile(self.probability_scale, lasts))

    def log_back(self, link: Taylor, at: Array, typical_time: Array) -> Taylor:
        return self._log_tail(-link, self.probability_scale and self.probability_scale.mirror)

    def _log_tail(self, link: Taylor, law: ProbabilityScale | None) -> Taylor:
        if law is None:
            return _log_expit(-_undamp(link))
        return link.chain(*law.log_tail(link.value))


def _quantile(law: ProbabilityScale, log_sf: Taylor) -> Taylor:
    z = law.z_at(log_sf.value)
    _, slope, bend = law.log_tail(z)
    return log_sf.chain(z, 1 / slope, -bend / slope**3)


class Survival(Failure):
    def _tails_at(self, answer: Array) -> tuple[Array, Array]:
        return np.log1p(-answer), np.log(answer)

    def from_tails(self, fails: Taylor, lasts: Taylor) -> Taylor:
        return -super().from_tails(fails, lasts)

    def log_back(self, link: Taylor, at: Array, typical_time: Array) -> Taylor:
        return self._log_tail(-link, self.probability_scale)


class CumulativeHazard(Failure):
    def _tails_at(self, answer: Array) -> tuple[Array, Array]:
        return log1mexp(-answer), -answer

    def log_back(self, link: Taylor, at: Array, typical_time: Array) -> Taylor:
        fails = super().log_back(link, at, typical_time)
        hazard = -self._log_tail(link, self.probability_scale)
        return fails.where(fails.value < -40, hazard.log())


class Density(LinkFunction):
    def _log_rate(self, cohort: Cohort, at: Array) -> Taylor:
        return cohort.log_mean(cohort.units.density_jet(at[:, None]))

    def link(self, cohort: Cohort, at: Array, typical_time: Array) -> Taylor:
        return self._damped_below(self._log_rate(cohort, at) + np.log(typical_time))

    def link_of(self, answer: Array, at: Array, typical_time: Array) -> Array:
        return self._damped_below(Taylor.of(np.log(answer * typical_time))).value

    def _damped_below(self, log_rate: Taylor) -> Taylor:
        return _damp(log_rate).where(log_rate.value < 0, log_rate)

    def log_back(self, link: Taylor, at: Array, typical_time: Array) -> Taylor:
        return _undamp(link).where(link.value < 0, link) - np.log(typical_time)


class Hazard(Density):
    def _log_rate(self, cohort: Cohort, at: Array) -> Taylor:
        hazard = cohort.units.hazard_jet(at[:, None])
        if cohort.shares.size == 1:
            return cohort.log_mean(hazard)
        survivors = np.nan_to_num(cohort.units.survival_jet(np.minimum(at, 1e300)[:, None]))
        survivors[0] -= survivors[0].max(axis=1, keepdims=True)
        return cohort.log_mean(hazard + survivors) - cohort.log_mean(survivors)


class RestrictedMean(LinkFunction):
    cost = 4

    def alive_and_lost(self, cohort: Cohort, at: Array) -> tuple[Taylor, Taylor]:
        """Return the logs of the mean time alive before the horizon, and of the rest."""
        alive, lost = cohort.units.time_alive_and_lost(at[:, None])
        return cohort.log_mean(alive), cohort.log_mean(lost)

    def link(self, cohort: Cohort, at: Array, typical_time: Array) -> Taylor:
        alive, lost = self.alive_and_lost(cohort, at)
        link = _damp(alive - lost)
        return link.with_value(np.where(self.scale(at) > 0, link.value, np.inf))

    def link_of(self, answer: Array, at: Array, typical_time: Array) -> Array:
        most = self.scale(at)
        log_odds = np.log(answer / (most - answer))
        return np.where(most > 0, _damp(Taylor.of(log_odds)).value, np.inf)

    def log_back(self, link: Taylor, at: Array, typical_time: Array) -> Taylor:
        return _log_expit(_undamp(link))

    def scale(self, at: Array) -> Array:
        return at


class Area(LinkFunction):
    """The whole area under the curve, where it is always finite."""

    is_mean = True
    cost = 4

    def link(self, cohort: Cohort, at: Array, typical_time: Array) -> Taylor:
        return cohort.log_mean(cohort.units.area_jet(derivatives=cohort.order > 0))


class PowerTailArea(Area):
    """Uses -log(1 + typical_time / area), which reaches 0 where the area becomes infinite, and goes on rising.

    That keeps infinite means in order, so limits stay meaningful on both sides.
    """

    def link(self, cohort: Cohort, at: Array, typical_time: Array) -> Taylor:
        units = cohort.units
        jets = units.area_jet(derivatives=cohort.order > 0)
        is_finite = np.asarray(~units.has_heavy_tail.any(axis=1))
        log_area = cohort.log_mean(jets)
        # In an average, only the rows past the boundary say how far past it is.
        if units.has_heavy_tail.shape[1] > 1 and not is_finite.all():
            squares = -2 * jets
            squares[0, ~np.broadcast_to(units.has_heavy_tail, squares[0].shape)] = -np.inf
            log_area = log_area.where(is_finite, cohort.log_mean(squares) * -0.5)
        log_ratio = -log_area + np.log(typical_time)
        return log_ratio.softplus() * np.where(is_finite, -1.0, 1.0)

    def link_of(self, answer: Array, at: Array, typical_time: Array) -> Array:
        return -np.log1p(typical_time / answer)

    def log_back(self, link: Taylor, at: Array, typical_time: Array) -> Taylor:
        log_of_sum = np.maximum(-link.value, 0)
        ratio = (-link).exp().with_value(np.expm1(log_of_sum))
        return -ratio.log() + np.log(typical_time)


class SignedMean(LinkFunction):
    is_signed = True
    is_mean = True
    cost = 4

    def link(self, cohort: Cohort, at: Array, typical_time: Array) -> Taylor:
        return cohort.mean(cohort.units.mean_jet(derivatives=cohort.order > 0))


@dataclass
class Quantile(LinkFunction):
    """The time by which the share ``at`` has failed, on the family's axis y."""

    time: LogTime
    cost = 2

    def __post_init__(self) -> None:
        self.is_signed = self.time.is_signed

    def link(self, cohort: Cohort, at: Array, typical_time: Array) -> Taylor:
        log_survival = np.log1p(-at)[:, None]
        of_rows = np.broadcast_to(cohort.units.y_left(log_survival), cohort.shape)
        y = of_rows[:, 0].copy()
        if cohort.shares.size > 1:  # the mean curve's quantile lies between the rows', which floats may not hold
            y = self.time.to_y(cohort.curve().time_left(log_survival))[:, 0]
            y = np.clip(y, of_rows.min(axis=1), of_rows.max(axis=1))
        return self._with_derivatives(cohort, at, y) if cohort.order else Taylor.of(y)

    def _log_density(self, cohort: Cohort, y: Array) -> Taylor:
        """Return the log-density of y itself."""
        t = self.time.from_y(y)[:, None]
        return cohort.log_mean(cohort.units.density_jet(t)) + self.time.log_slope(y)

    def _with_derivatives(self, cohort: Cohort, at: Array, y: Array) -> Taylor:
        """Differentiate the root of G(y) = log(tail / share), by one step of Newton's method and its second-order term.

        Past the range of floats the step starts from the end of that range, where the tail's log is straight in y.
        """
        start = np.clip(y, -self.time.reach, self.time.reach)
        is_lower = np.where(start == y, at < 0.5, y < 0)
        fails, lasts = _tails(cohort, self.time.from_y(start))
        tail = fails.where(is_lower, lasts)
        density = self._log_density(cohort, start)
        side = np.where(is_lower, 1.0, -1.0)
        gap = tail - np.log(np.where(is_lower, at, 1 - at))
        step = gap * (tail - density).exp() * -side
        if cohort.order > 1:
            rate = np.exp(density.value - tail.value)
            h = 1e-4 * (1 / rate if self.is_signed else np.minimum(1 / rate, 1))
            bend = (self._density_slope(cohort, start, h) - side * rate) / 2
            step = step - step * step * np.where(start == y, bend, 0)
        return step.with_value(y)

    def _density_slope(self, cohort: Cohort, y: Array, h: Array) -> Array:
        """Return the slope of y's log-density, by a central difference whose two sides share one evaluation."""
        units = cohort.units
        sides = np.array([y + h, y - h])
        both = Units(units.family, [coordinate[None] for coordinate in units.theta], units.age[None])
        t = self.time.from_y(sides)[..., None]
        rows = both.density_jet(t)[0] + np.log(cohort.shares)
        up, down = np.logaddexp.reduce(rows, axis=-1) + self.time.log_slope(sides)
        return (up - down) / (2 * h)


def _tails(cohort: Cohort, span: Array) -> tuple[Taylor, Taylor]:
    """Return the logs of the chances that a group's unit fails within the span, and that it lasts."""
    lasts = cohort.units.survival_jet(span[:, None])
    return cohort.log_mean(cohort.units.failure_jet(span[:, None], lasts)), cohort.log_mean(lasts)
