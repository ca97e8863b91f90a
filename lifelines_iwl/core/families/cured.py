"""Any family with a share that never fails: S = c + (1 - c) S0. The last coordinate is the logit of c."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from ..data.sample import Sample
from ..data.sketch import Sketch
from ..numerics.arrays import Array, Fields, log1mexp, quiet, stretch
from ..numerics.jets import Tails, constant_jet, hessian_rows, pairs, widened
from .base import Family
from .defaults import Plateau, PooledEvents
from .definition import Constants, Theta
from .parameters import EDGE, LOGIT, Parameter

_FEW_FAILURES = 30  # with fewer, a cured share often has a second maximum


class Cured(Family):
    """At c = 0 it is its ``base``."""

    def __init__(self, base: Family) -> None:
        self.base = self.uncured = base
        self.primary_axis = base.primary_axis
        self.shape_axis = base.shape_axis
        self.parameters = (Parameter("cured_fraction", base.size, LOGIT), *base.parameters)
        self.plateaus = (*base.plateaus, Plateau(base.size, EDGE, 1, is_share=True))
        self.time = base.time
        self.probability_scale = base.probability_scale
        self.has_power_tail = base.has_power_tail
        self.may_lose_digits = base.may_lose_digits
        self._base_constants = type(base.constants(np.zeros(base.size)))

    def constants(self, theta: Theta) -> Fields:
        *of_base, odds = theta
        return Fields(*self.base.constants(of_base), _exact_logit(odds))

    def _of_base(self, constants: Fields) -> Constants:
        return self._base_constants(*constants[:-1])

    def _uncured(self, constants: Fields, jet: Array) -> Array:
        """Multiply one of the base's probabilities or densities by 1 - c."""
        wide = widened(jet, self.size)
        odds = constants[-1]
        wide[0] += log_expit(-odds)
        wide[self.size] = -expit(odds)
        wide[-1] = wide[self.size] * expit(-odds)
        return wide

    def _with_cured(self, constants: Fields, base: Array) -> Array:
        """Return the jet of log S, from that of log S0. ``active`` is the share of survivors who are not cured."""
        odds = constants[-1]
        k = self.base.size
        log_uncured = base[0]
        gap = np.where(odds == -np.inf, np.inf, log_uncured - odds)
        active = expit(gap)
        cured_share = expit(-gap)
        uncured_share = expit(-odds)
        fails = -np.expm1(log_uncured) * uncured_share
        mixed = active * cured_share
        slopes = np.where(active > 0, base[1:], 0)
        log_sf = _log_sf(odds, log_uncured, fails)
        jet = widened(np.vstack([log_sf[None], active * slopes]), self.size)
        rows = hessian_rows(self.size)
        for i, j in pairs(k):
            product = mixed * slopes[i] * slopes[j]
            jet[rows[i, j]] += np.where(mixed > 0, product, 0)
        jet[rows[k, :k]] = -mixed * slopes[:k]
        jet[self.size] = cured_share * fails
        jet[-1] = mixed - expit(odds) * uncured_share
        return jet

    def log_density(self, constants: Fields, t: Array) -> Array:
        return self._uncured(constants, self.base.log_density(self._of_base(constants), t))

    def log_sf(self, constants: Fields, t: Array) -> Array:
        return self._with_cured(constants, self.base.log_sf(self._of_base(constants), t))

    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        odds = _exact_logit(theta[-1])
        base = self.base.log_survival(theta[:-1], t)
        fails = -np.expm1(base) * expit(-odds)
        return _log_sf(odds, base, fails)

    def log_cdf(self, constants: Fields, t: Array) -> Array:
        return self._uncured(constants, self.base.log_cdf(self._of_base(constants), t))

    def tails(self, constants: Fields, t: Array) -> Tails:
        return Tails.of(self.log_sf(constants, t), self.log_cdf(constants, t))

    def log_hazard(self, constants: Fields, t: Array) -> Array:
        jet = super().log_hazard(constants, t)
        is_base = constants[-1] == -np.inf
        if is_base.any():  # whose own form does not cancel far in its tail
            return np.where(is_base, widened(self.base.log_hazard(self._of_base(constants), t), self.size), jet)
        return jet

    def log_between(self, constants: Fields, lower: Array, upper: Array, span: Array | None = None) -> Array:
        """This is the chance of a failure, so it leaves out the cured even if ``upper`` is inf."""
        base = self._of_base(constants)
        span = None if span is None else np.minimum(span, 1e300)
        jet = self.base.log_between(base, lower, np.minimum(upper, 1e300), span)
        is_open = upper == np.inf
        if is_open.any() and not self.base.plateaus:
            jet = np.where(is_open, self.base.log_sf(base, lower), jet)
        return self._uncured(constants, jet)

    def log_never(self, constants: Fields) -> Array:
        never = self.base.log_never(self._of_base(constants))
        never = never.reshape(len(never), -1)
        return self._with_cured(constants, np.broadcast_to(never, (len(never), np.broadcast(*constants).size)))

    def hazard_limits(self, constants: Fields) -> tuple[Array, Array]:
        size = np.broadcast(*constants).size
        limits = (jet.reshape(len(jet), -1) for jet in self.base.hazard_limits(self._of_base(constants)))
        first, last = (np.broadcast_to(jet, (len(jet), size)) for jet in limits)
        nothing = constant_jet(np.full(size, -np.inf), self.size)
        is_base = constants[-1] == -np.inf
        return self._uncured(constants, first), np.where(is_base, widened(last, self.size), nothing)

    def too_early(self, constants: Fields, t: Array) -> Array:
        return self.base.too_early(self._of_base(constants), t)

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        log_share = log_expit(odds := _exact_logit(theta[-1]))
        log_rest = log_expit(-odds)
        log_failed = log1mexp(log_sf) - log_rest  # of those who are not cured
        early = log1mexp(np.minimum(log_failed, -0.0))
        log_cured_among_left = np.fmin(log_share - log_sf, -0.0)
        late = log_sf + log1mexp(log_cured_among_left) - log_rest
        of_uncured = np.where(early > -0.7, early, late)
        of_base = np.where(odds == -np.inf, log_sf, of_uncured)
        return self.base.y_at(theta[:-1], of_base)

    def middle(self, theta: Theta) -> Array:
        return self.base.middle(theta[:-1]) + 0 * theta[-1]

    def log_tail_index(self, theta: Theta) -> Array:
        return widened(self.base.log_tail_index(np.broadcast_arrays(*theta)[:-1]), self.size)

    def far_time(self, theta: Theta) -> Array:
        return self.base.far_time(theta[:-1])

    def has_digits(self, theta: Theta, t: Array) -> Array:
        return self.base.has_digits(theta[:-1], t)

    def signed_mean(self, theta: Theta) -> Array | None:
        mean = self.base.signed_mean(np.broadcast_arrays(*theta)[:-1])
        return None if mean is None else widened(mean, self.size)

    def pool_events(self, sample: Sample) -> PooledEvents | None:
        pooled = self.base.pool_events(sample)
        if pooled is None:
            return None
        jet = pooled.jet
        return pooled._replace(jet=lambda law, *statistics: self._uncured(law, jet(self._of_base(law), *statistics)))

    @quiet
    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        """Fit the base to the failures, and take as cured most of those who outlived them."""
        failures = sketch.failures()
        theta = self.base.guess(failures, held)
        waiting = np.exp(self.base.jet("log_sf", theta[sketch.owner].T, sketch.times)[0])
        would_have_failed = np.nan_to_num(1 - waiting)
        outlived = sketch.average(would_have_failed * ~sketch.failed) * sketch.weight
        odds = np.maximum(0.9 * outlived / failures.weight, 0.05)
        return np.column_stack([theta, np.log(odds)])

    def other_starts(self, sketch: Sketch) -> Array:
        """Cure as many as can be, or fewer with longer lives for the rest."""
        most = self.guess(sketch, {})[:, None, -1:]
        sharp = self.base.other_starts(sketch.failures())
        wide = self.base.guess(sketch, {})[:, None]
        thetas = np.concatenate([sharp, wide, wide], axis=1)
        as_many = most.repeat(sharp.shape[1], axis=1)
        a_tenth = logit(expit(most) / 10)
        logits = np.concatenate([as_many, most - 1, a_tenth], axis=1)
        return np.concatenate([thetas, logits], axis=2)

    def steps(self, theta: Array, last_time: Array) -> Array:
        of_base = self.base.steps(theta[:, :-1], last_time)
        return np.column_stack([of_base, np.ones(len(theta))])

    def overshoot(self, theta: Theta) -> Array:
        return self.base.overshoot(theta[:-1])

    def range_of(self, parameter: Parameter) -> tuple[float, float]:
        return self.base.range_of(parameter)

    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        has_few_failures = sample.n_failures[:, None] < _FEW_FAILURES
        return self.base.may_hide_maximum(sample, theta[:-1]) | has_few_failures

    def rescaled(self, theta: Array, factor: float) -> tuple[Family, Array]:
        _, of_base = self.base.rescaled(theta[:-1], factor)
        return self, np.append(of_base, theta[-1])


def _log_sf(odds: Array, base: Array, fails: Array) -> Array:
    """Return log S from the logit of c and log S0, or where it keeps more digits, from the chance of failing."""
    value = np.log1p(-fails)
    is_late = fails >= 0.5
    if is_late.any():
        odds, base = (stretch(part, value.shape)[is_late] for part in (odds, base))
        value[is_late] = np.logaddexp(odds, base) + log_expit(-odds)
    return np.asarray(value)


def _exact_logit(coordinate: Any) -> Array:
    return np.where(coordinate < EDGE + 10, -np.inf, coordinate)[()]


@cache
def cured(base: Family) -> Cured:
    return Cured(base)
