"""Every quantity that can be estimated, on a scale with no bounds.

Symmetric limits on that scale stay in the valid range when they are mapped back. Probabilities
use the logit and rates the log. Both grow like lambda / t towards t = 0, where symmetric limits
would flare out, so far from 0 they are damped by asinh.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ..families.base import Family
from ..numerics.arrays import Array, elementwise, quiet
from . import lifetime

_DAMPED_FROM = 4.0
CURVES = ("survival_function", "cumulative_density", "density", "hazard", "cumulative_hazard")
NAMES = ("phi", "lambda", *CURVES, "quantile", "restricted_mean", "mean")


class Quantity(NamedTuple):
    """``link(at, a, b)`` gives the unbounded value, and the monotone ``back(at, value)`` the quantity."""

    link: Callable[[Array, Array, Array], Array]
    back: Callable[[Array, Array], Array]

    def __call__(self, at: Array, theta: Array) -> Array:
        """Return the unbounded value; ``at`` broadcasts against all but theta's last axis."""
        return elementwise(self.link)(at, theta[..., 0], theta[..., 1])


def _damp(value: Array) -> Array:
    return np.arcsinh(value / _DAMPED_FROM) * _DAMPED_FROM


def _undamp(value: Array) -> Array:
    return np.sinh(value / _DAMPED_FROM) * _DAMPED_FROM


def _probability(model: Family, age: float, of_logit: Callable[[Array], Array]) -> Quantity:
    def link(t: Array, a: Array, b: Array) -> Array:
        log_fails, log_lasts = lifetime.failure_within(model, t, np.full_like(t, age), a, b)
        return _damp(log_fails - log_lasts)

    return Quantity(link, lambda t, value: of_logit(_undamp(value)))


def _rate(model: Family, age: float, name: str, theta: Array) -> Quantity:
    def log_unit(t: Array) -> Array:
        """Return the log of a time that makes the rate a pure number."""
        return np.where((age + t > 0) & (t < np.inf), np.log(age + t), 0) if model.origin == 0 else -theta[0]

    def link(t: Array, a: Array, b: Array) -> Array:
        value = model.jet("log_hazard" if name == "hazard" else "log_density", a, b, age + t)[0] + log_unit(t)
        if name == "density" and age:
            value -= model.jet("log_sf", a, b, np.array(age))[0]
        return np.where(value < 0, _damp(value), value)

    return Quantity(link, lambda t, value: np.exp(np.where(value < 0, _undamp(value), value) - log_unit(t)))


def _restricted_mean(age: float) -> Quantity:
    def link(t: Array, a: Array, b: Array) -> Array:
        alive, lost = lifetime.time_alive_and_lost(t, age, a, b)
        return np.where(t > 0, _damp(alive - lost), np.inf)

    return Quantity(link, lambda t, value: np.exp(np.log(t) + log_expit(_undamp(value))))


def _mean(age: float, theta: Array) -> Quantity:
    """Use -log(1 + unit / mean), which reaches 0 at phi = 1, and go on from there with 1 - phi.

    That keeps infinite means in order, so limits stay meaningful on both sides of phi = 1.
    """
    unit = age + np.exp(theta[1] - np.logaddexp(theta[0], 0))

    def link(_: Array, a: Array, b: Array) -> Array:
        return np.where(a > 0, -np.log1p(unit / lifetime.mean_residual_life(age, np.exp(a), np.exp(b))), -np.expm1(a))

    return Quantity(link, lambda _, value: np.where(value < 0, unit / np.expm1(-value), np.inf))


@quiet
def quantity(name: str, model: Family, theta: Array, age: float = 0.0) -> Quantity:
    """Return a quantity for a unit of this age, near ``theta``. All but the CURVES need the IWL."""

    def positive(link: Callable[[Array, Array, Array], Array]) -> Quantity:
        return Quantity(link, lambda _, value: np.exp(value))

    return {
        "phi": positive(lambda _, a, b: a),
        "lambda": positive(lambda _, a, b: b),
        "survival_function": _probability(model, age, lambda logit: expit(-logit)),
        "cumulative_density": _probability(model, age, expit),
        "cumulative_hazard": _probability(model, age, lambda logit: -log_expit(-logit)),
        "density": _rate(model, age, "density", theta),
        "hazard": _rate(model, age, "hazard", theta),
        "quantile": positive(lambda q, a, b: lifetime.log_time_left(np.log1p(-q), age, a, b)),
        "restricted_mean": _restricted_mean(age),
        "mean": _mean(age, theta),
    }[name]
