"""Moments and other properties of the IWL. Every function broadcasts its arguments."""

import numpy as np
from scipy import special

from ...numerics.arrays import Array, elementwise
from ...numerics.roots import find_root
from .lindley import LINDLEY


@elementwise
def raw_moment(order: Array, phi: Array, lam: Array) -> Array:
    """Return E[T^order], for any real order."""
    ratio = special.poch(phi - order, order)
    power = lam**order / ratio
    log_ratio = special.gammaln(phi) - special.gammaln(phi - order)
    by_logs = np.exp(order * np.log(lam) - log_ratio)
    power = np.where(np.isfinite(power) & (power > 0), power, by_logs)
    moment = power * ((phi - order) + lam) / (phi + lam)
    return np.where(order < phi, moment, np.inf)


def central_moment(order: int, phi: Array, lam: Array) -> Array:
    """Return E[(T - mean)^order] in units of (lambda / phi)^order.

    Expanding in raw moments cancels for large phi. Instead each inverse gamma component's
    moments about the common mean come from Pearson's recurrence.
    """
    p = lam / (phi + lam)
    q = phi / (phi + lam)
    total = np.zeros(np.broadcast(phi, lam).shape)
    components = (p, phi, q / (phi - 1)), (q, phi + 1, -p / (phi - 1))
    for share, shape, shift in components:
        mean = phi / (shape - 1)
        central = [np.ones_like(total), np.zeros_like(total)]
        for k in range(1, order):
            *_, before, last = central
            following = k * mean * (2 * last + mean * before)
            central.append(following / (shape - 1 - k))
        terms = [special.comb(order, k) * central[k] * shift ** (order - k) for k in range(order + 1)]
        total += share * sum(terms)
    return np.where(order < phi, total if order != 1 else 0.0, np.inf)


@elementwise
def entropy(phi: Array, lam: Array) -> Array:
    s = phi + lam
    mean_log_x = special.digamma(phi) + 1 / s
    mean_log1p = np.array([_mean_log1p_reciprocal(*pair) for pair in zip(phi, lam, strict=True)])
    log_constant = np.log(s) + special.gammaln(phi)
    mean_x = phi + phi / s
    return log_constant + mean_x - (phi + 1) * mean_log_x - mean_log1p


def _mean_log1p_reciprocal(phi: float, lam: float) -> float:
    """Return E[log(1 + 1/T)] by Frullani's integral, on which the trapezoid rule is exact to rounding."""
    step = 0.2
    lowest = -42 - np.log(phi + lam + 1)
    highest = 4 - np.log(lam)
    u = np.exp(np.arange(lowest, highest, step))
    q = phi / (phi + lam)
    log_mixing = np.log1p(-q * u / (1 + u))
    log_laplace = log_mixing - phi * np.log1p(u)
    integrand = np.exp(-lam * u) * np.expm1(log_laplace)
    return float(-step * np.sum(integrand))


@elementwise
def mode(phi: Array, lam: Array) -> Array:
    b = phi + 2 - lam
    root = np.hypot(b, 2 * np.sqrt(lam * (phi + 1)))
    # Each form of the quadratic's root is used where it does not cancel.
    for_positive = 2 * lam / (b + root)
    for_negative = (root - b) / (2 * (phi + 1))
    return np.where(b > 0, for_positive, for_negative)


@elementwise
def hazard_peak(phi: Array, lam: Array) -> Array:
    """Return the time at which the hazard equals -f'/f, and so stops rising."""
    a = np.log(phi)
    b = np.log(lam)

    def excess(log_t: Array, which: Array) -> tuple[Array, Array]:
        t = np.exp(log_t)
        x = lam[which] / t
        share = t / (1 + t)
        log_hazard, *_ = LINDLEY.jet("log_hazard", (a[which], b[which]), t)
        rate = t * np.exp(log_hazard)
        gap = phi[which] + 2 - share - x - rate
        slope = x - share * (1 - share) - rate * (1 - gap)
        return gap, slope

    low = np.log(mode(phi, lam))
    high = np.log(2 * lam / (phi + 1))
    return np.exp(find_root(excess, low, high, (low + high) / 2, tol=1e-13))


@elementwise
def mean_residual_life(t: Array, phi: Array, lam: Array) -> Array:
    """Return E[T - t | T > t]."""
    is_infinite = (phi <= 1) | (t == np.inf)
    log_mean = LINDLEY.log_mean_left(np.log([phi, lam]), t)
    return np.where(is_infinite, np.inf, np.exp(log_mean))
