"""Write one family's law in another's coordinates, where the other holds it as a special case."""

import numpy as np

from ..numerics.arrays import Array, quiet
from .base import Family
from .cured import Cured
from .laws.gamma import GammaPower
from .laws.generalised_gamma import GENERALISED_GAMMA
from .laws.gompertz import GOMPERTZ
from .laws.spline import Spline
from .location_scale import INVERSE_WEIBULL, LOG_LOGISTIC, LOG_NORMAL, WEIBULL
from .own import OwnFamily
from .parameters import EDGE

_SKEWS: dict[Family, float] = {WEIBULL: 1.0, LOG_NORMAL: 0.0, INVERSE_WEIBULL: -1.0}
_SKEWS[LOG_LOGISTIC] = np.nan  # it is no generalised gamma, but its z is a straight spline too


@quiet
def embedded(small: Family, large: Family, theta: Array) -> Array | None:
    """Return the larger family's coordinates for each column of theta, or None if it does not have those laws."""
    candidate = _candidate(small, large, theta)
    if candidate is None or small is large:
        return candidate
    some = slice(None, None, 1 + theta.shape[1] // 50)
    median = small.time.from_y(small.middle(theta[:, some]))
    t = median * np.array([[0.2], [0.7], [1], [1.5], [5]])
    ours, theirs = (family.jet("log_sf", at[:, some], t)[0] for family, at in ((small, theta), (large, candidate)))
    return candidate if np.allclose(ours, theirs, rtol=1e-6, atol=1e-9) else None


def _candidate(small: Family, large: Family, theta: Array) -> Array | None:
    """Return the coordinates that the law would have, without checking that it is the same."""
    if small is large or (isinstance(small, OwnFamily) and small.parameters == large.parameters):
        return theta
    if isinstance(small, Cured) or isinstance(large, Cured):
        logit = theta[-1] if isinstance(small, Cured) else np.full(theta.shape[1], EDGE)
        inner = small.uncured or small
        base = _candidate(inner, large.uncured or large, theta[: inner.size])
        return np.vstack([base, logit]) if base is not None and isinstance(large, Cured) else base
    if isinstance(small, Spline) and isinstance(large, Spline):
        first, *_, last = np.log(large.knots)
        y = np.linspace(first - 1, last + 1, 200)
        large_terms, _ = large.basis(y)
        small_terms, _ = small.basis(y)
        change, *_ = np.linalg.lstsq(large_terms.T, small_terms.T, rcond=None)
        return change @ theta if np.allclose(change.T @ large_terms, small_terms) else None
    if isinstance(small, OwnFamily):
        return None
    general = _as_generalised_gamma(small, theta)
    return None if general is None else _from_generalised_gamma(large, general)


def _as_generalised_gamma(family: Family, theta: Array) -> Array | None:
    a = theta[0]
    b = theta[1]
    one = np.ones(theta.shape[1])
    if family in _SKEWS:
        return np.array([a, b, _SKEWS[family] * one])
    if isinstance(family, GammaPower):
        skew = family.power * np.exp(-a / 2)
        return np.array([a / 2, family.power * (a - b), skew])
    if isinstance(family, Spline):
        return np.array([np.log(a), -b / a, one])
    if family is GOMPERTZ:
        return np.array([0 * a, -b, one])
    return theta if family is GENERALISED_GAMMA else None


def _from_generalised_gamma(family: Family, theta: Array) -> Array | None:
    a, b, _ = theta
    if family in _SKEWS:
        return theta[:2]
    if isinstance(family, GammaPower):
        return np.array([2 * a, 2 * a - family.power * b])
    if isinstance(family, Spline):
        power = np.exp(a)
        of_inner_knots = np.zeros((family.size - 2, a.size))
        return np.vstack([power, -power * b, of_inner_knots])
    if family is GOMPERTZ:
        return np.array([0 * a, -b])
    return theta if family is GENERALISED_GAMMA else None
