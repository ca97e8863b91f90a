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
    by_logs = np.exp(order * np.log(lam) + special.gammaln(phi - order) - special.gammaln(phi))
    power = np.where(np.isfinite(power) & (power > 0), power, by_logs)
    return np.where(order < phi, power * ((phi - order) + lam) / (phi + lam), np.inf)


def central_moment(order: int, phi: Array, lam: Array) -> Array:
    """Return E[(T - mean)^order] in units of (lambda / phi)^order.

    Expanding in raw moments cancels for large phi. Instead each inverse gamma component's
    moments about the common mean come from Pearson's recurrence.
    """
    p, q = lam / (phi + lam), phi / (phi + lam)
    total = np.zeros(np.broadcast(phi, lam).shape)
    for share, shape, shift in ((p, phi, q / (phi - 1)), (q, phi + 1, -p / (phi - 1))):
        mean = phi / (shape - 1)
        central = [np.ones_like(total), np.zeros_like(total)]
        for k in range(1, order):
            central.append(k * mean * (2 * central[k] + mean * central[k - 1]) / (shape - 1 - k))
        total += share * sum(special.comb(order, k) * central[k] * shift ** (order - k) for k in range(order + 1))
    return np.where(order < phi, total if order != 1 else 0.0, np.inf)


@elementwise
def entropy(phi: Array, lam: Array) -> Array:
    s = phi + lam
    mean_log_x = special.digamma(phi) + 1 / s
    mean_log1p = np.array([_mean_log1p_reciprocal(*pair) for pair in zip(phi, lam, strict=True)])
    return np.asarray(np.log(s) + special.gammaln(phi) + phi + phi / s - (phi + 1) * mean_log_x - mean_log1p)


def _mean_log1p_reciprocal(phi: float, lam: float) -> float:
    """Return E[log(1 + 1/T)] by Frullani's integral, on which the trapezoid rule is exact to rounding."""
    step = 0.2
    u = np.exp(np.arange(-42 - np.log(phi + lam + 1), 4 - np.log(lam), step))
    log_laplace = -phi * np.log1p(u) + np.log1p(-phi / (phi + lam) * u / (1 + u))
    return float(-step * np.sum(np.exp(-lam * u) * np.expm1(log_laplace)))


@elementwise
def mode(phi: Array, lam: Array) -> Array:
    b = phi + 2 - lam
    root = np.hypot(b, 2 * np.sqrt(lam * (phi + 1)))
    return np.where(b > 0, 2 * lam / (b + root), (root - b) / (2 * (phi + 1)))


@elementwise
def hazard_peak(phi: Array, lam: Array) -> Array:
    """Return the time at which the hazard equals -f'/f, and so stops rising."""
    a, b = np.log(phi), np.log(lam)

    def excess(log_t: Array, which: Array) -> tuple[Array, Array]:
        t = np.exp(log_t)
        x, share = lam[which] / t, t / (1 + t)
        rate = t * np.exp(LINDLEY.jet("log_hazard", (a[which], b[which]), t)[0])
        gap = phi[which] + 2 - share - x - rate
        return gap, x - share * (1 - share) - rate * (1 - gap)

    low, high = np.log(mode(phi, lam)), np.log(2 * lam / (phi + 1))
    return np.exp(find_root(excess, low, high, (low + high) / 2, tol=1e-13))


@elementwise
def mean_residual_life(t: Array, phi: Array, lam: Array) -> Array:
    """Return E[T - t | T > t]."""
    return np.where((phi <= 1) | (t == np.inf), np.inf, np.exp(LINDLEY.log_mean_left(np.log([phi, lam]), t)))
