"""Competing models, on the same likelihood and solver as the IWL."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from ..estimation.likelihood import Likelihood
from ..numerics.arrays import Array, elementwise, log1mexp, quiet
from ..numerics.jets import Tails
from . import gamma_mixture
from .base import Family
from .lindley import MAX_SHAPE, Lindley, matching_rate

_SECOND_ONLY = np.array([[0.0], [1.0]])


class InverseLindley(Lindley):
    """The IWL with phi = 1."""

    positive = (True,)
    basis = _SECOND_ONLY

    def start(self, likelihood: Likelihood) -> Array:
        rate = likelihood.average(np.reciprocal)
        return matching_rate(np.ones_like(rate), rate)


class GammaPower(Family):
    """Models in which x = e^b t^power is Gamma(e^a): the gamma (power 1) and its inverse (-1)."""

    max_a = np.log(MAX_SHAPE)

    def __init__(self, power: int) -> None:
        self.power = power
        self.basis = np.diag([1.0, -power])

    def constants(self, a: Array, b: Array) -> Array:
        return np.concatenate([gamma_mixture.constants(np.exp(a), np.ones_like(a), np.zeros_like(a)), [np.exp(b), b]])

    def _x(self, constants: Array, t: Array) -> tuple[Array, Array]:
        return constants[6] * t if self.power > 0 else constants[6] / t, constants[7] + self.power * np.log(t)

    def log_density(self, constants: Array, t: Array) -> Array:
        shape, (x, log_x) = constants[0], self._x(constants, t)
        log_g, g_a, g_aa = gamma_mixture.kernel(constants[:6], x, log_x)
        return np.array(np.broadcast_arrays(log_g + np.log(shape) - np.log(t), g_a + 1, shape - x, g_aa, shape, -x))

    def tails(self, constants: Array, t: Array) -> Tails:
        tails = gamma_mixture.tails(constants[:6], *self._x(constants, t))
        return tails.swapped() if self.power > 0 else tails

    def end_values(self, constants: Array) -> tuple[Array | float, Array | float]:
        if self.power < 0:
            return super().end_values(constants)
        return constants[7] + special.xlogy(constants[0] - 1, 0), constants[7]

    @quiet
    def time_at(self, a: Array, b: Array, log_sf: Array) -> Array:
        def solve(a: Array, b: Array, logit: Array) -> Array:
            return np.exp(self.power * (gamma_mixture.log_x_at(self.constants(a, b)[:6], -self.power * logit) - b))

        return elementwise(solve)(a, b, log_sf - log1mexp(log_sf))

    def start(self, likelihood: Likelihood) -> Array:
        log_mean = np.log(likelihood.average(lambda t: t**self.power))
        a = np.log(gamma_mixture.shape_for_spread(log_mean - self.power * likelihood.average(np.log)))
        return np.stack([a, a - log_mean], axis=1)


class Standard(NamedTuple):
    """A law with no parameters. ``log_pdf`` also returns its two derivatives."""

    log_pdf: Callable[[Array], tuple[Array, Array, Array]]
    log_sf: Callable[[Array], Array]
    log_cdf: Callable[[Array], Array]
    z_at: Callable[[Array], Array]  # the inverse of log_sf


def _log_gumbel_tail(z: Array) -> Array:
    """Return log(1 - exp(-exp(z))), also where exp(z) underflows."""
    return np.where(z < -40, z, log1mexp(-np.exp(z)))


_LOGISTIC = Standard(
    lambda z: (
        special.log_expit(z) + special.log_expit(-z),
        -np.tanh(z / 2),
        -2 * special.expit(z) * special.expit(-z),
    ),
    lambda z: special.log_expit(-z),
    special.log_expit,
    lambda log_sf: log1mexp(log_sf) - log_sf,
)
_LARGEST_EXTREME = Standard(
    lambda z: (-z - np.exp(-z), np.expm1(-z), -np.exp(-z)),
    lambda z: _log_gumbel_tail(-z),
    lambda z: -np.exp(-z),
    lambda log_sf: -np.log(-log1mexp(log_sf)),
)
_SMALLEST_EXTREME = Standard(
    lambda z: (z - np.exp(z), -np.expm1(z), -np.exp(z)),
    lambda z: -np.exp(z),
    _log_gumbel_tail,
    lambda log_sf: np.log(-log_sf),
)
_NORMAL = Standard(
    lambda z: (-(z * z + np.log(2 * np.pi)) / 2, -z, -np.ones_like(z)),
    lambda z: special.log_ndtr(-z),
    special.log_ndtr,
    lambda log_sf: -special.ndtri_exp(log_sf),
)


@dataclass(eq=False)
class LocationScale(Family):
    """Models in which z = e^a (y - b) is standard, with y = log t, or y = t on the whole line."""

    law: Standard
    basis: Array = field(default_factory=lambda: np.eye(2))
    positive: tuple[bool, ...] = (True, True)
    origin: float = 0.0

    def _y(self, t: Array) -> Array:
        return np.log(t) if self.origin == 0 else t

    def constants(self, a: Array, b: Array) -> Array:
        return np.array([np.exp(a), b])

    def log_density(self, constants: Array, t: Array) -> Array:
        k, b = constants
        z = k * (self._y(t) - b)
        value, d1, d2 = self.law.log_pdf(z)
        bend = d1 + z * d2
        value = value + np.log(k) - (np.log(t) if self.origin == 0 else 0)
        return np.array([value, 1 + z * d1, -k * d1, z * bend, -k * bend, k * k * d2])

    def tails(self, constants: Array, t: Array) -> Tails:
        k, b = constants
        z = k * (self._y(t) - b)
        log_pdf, d1, _ = self.law.log_pdf(z)
        bend = 1 + z * d1
        slopes = np.array(np.broadcast_arrays(-z, k, -z * bend, k * bend, -k * k * d1))
        slopes[:, log_pdf == -np.inf] = 0
        return Tails(self.law.log_sf(z), self.law.log_cdf(z), log_pdf, slopes)

    def end_values(self, constants: Array) -> tuple[Array | float, Array | float]:
        return -np.inf, -np.inf if self.origin == 0 else np.log(constants[0])

    @quiet
    def time_at(self, a: Array, b: Array, log_sf: Array) -> Array:
        y = b + self.law.z_at(log_sf) * np.exp(-a)
        return np.asarray(np.exp(y) if self.origin == 0 else y)

    def start(self, likelihood: Likelihood) -> Array:
        if len(self.positive) == 1:
            return np.log(likelihood.average(lambda t: t))[:, None] * [0, 1]
        centre = likelihood.average(self._y)
        # The fourth moment keeps an outlier from starting far up an exponential wall.
        reach = likelihood.average(lambda t: np.abs(self._y(t) - centre)) + 1e-9 * np.abs(centre) + 1e-300
        scale = reach * likelihood.average(lambda t: ((self._y(t) - centre) / reach) ** 4) ** 0.25
        return np.stack([-np.log(np.maximum(scale, reach) / 1.5), centre], axis=1)

    def step_units(self, start: Array) -> Array:
        return np.array([1, np.exp(-start[0, 0])])


_SCALE_THEN_SHAPE = np.array([[0.0, 1], [1, 0]])
_MU_THEN_SIGMA = np.array([[0.0, -1], [1, 0]])

INVERSE_LINDLEY = InverseLindley()
GAMMA, INVERSE_GAMMA = GammaPower(1), GammaPower(-1)
INVERSE_WEIBULL = LocationScale(_LARGEST_EXTREME)
LOGISTIC = LocationScale(_LOGISTIC, _MU_THEN_SIGMA, (False, True), origin=-np.inf)

# lifelines has fitters for these four. They are here to check that those reach their optimum.
WEIBULL = LocationScale(_SMALLEST_EXTREME, _SCALE_THEN_SHAPE)
LOG_LOGISTIC = LocationScale(_LOGISTIC, _SCALE_THEN_SHAPE)
LOG_NORMAL = LocationScale(_NORMAL, _MU_THEN_SIGMA, (False, True))
EXPONENTIAL = LocationScale(_SMALLEST_EXTREME, _SECOND_ONLY, (True,))
