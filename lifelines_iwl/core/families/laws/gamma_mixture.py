"""The law of x = lambda / t: Gamma(phi) with probability p, otherwise Gamma(phi + 1).

The IWL has p = lambda / (phi + lambda), and the gamma and inverse gamma models have p = 1.
Derivatives are in a = log phi and b = log lambda. With q = 1 - p, p moves by -pq in a and by
pq in b, which is right in both cases.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from ...numerics import incomplete
from ...numerics.arrays import LOG_ROOT_TWO_PI, Array, flatten, in_line, log1mexp, pick, take
from ...numerics.jets import Tails
from ...numerics.roots import find_root
from ..definition import Theta

_STIRLING_FROM = 40.0  # the c past which these two series in 1 / c^2 are exact to rounding
_LOG_GAMMA_SERIES = 1 / np.array([12, -360, 1260, -1680])
_DIGAMMA_SERIES = 1 / np.array([12, -120, 252, -240])
_ROWS_AT_ONCE = 1024  # each has 24 nodes, which must stay in cache
_UNDERFLOWS = 1e-280
_NEARLY_SURE = 0.99  # the log of a greater chance is found from the other tail


class GammaMixture(NamedTuple):
    """Everything that depends on the parameters alone. With c = phi + 1, the last three describe g at x = c."""

    phi: Array
    lam: Array
    log_lam: Array
    p: Array
    q: Array
    log_peak: Array
    psi_gap: Array  # log c - digamma(c)
    psi_slope: Array  # phi^2 trigamma(c)


def mixture(theta: Theta, *, pure: bool) -> GammaMixture:
    """Return the IWL's mixture, or with ``pure`` its first component alone."""
    a, b = theta
    phi = np.exp(a)
    lam = np.exp(b)
    if pure:
        p = np.ones(())
        q = np.zeros(())
    else:
        p = lam / (phi + lam)
        q = phi / (phi + lam)
    c = phi + 1
    log_c = np.log(c)
    log_peak = phi * log_c - c - special.gammaln(c)
    psi_gap = log_c - special.digamma(c)
    large = c > _STIRLING_FROM
    if large.any():  # both differences cancel as phi grows
        r = 1 / (c * c)
        stirling = polyval(r, _LOG_GAMMA_SERIES) / c
        log_peak = np.where(large, -log_c / 2 - LOG_ROOT_TWO_PI - stirling, log_peak)
        series = 0.5 / c + r * polyval(r, _DIGAMMA_SERIES)
        psi_gap = np.where(large, series, psi_gap)
    return GammaMixture(phi, lam, b, p, q, log_peak, psi_gap, phi * phi * special.zeta(2, c))


def kernel(law: GammaMixture, x: Array, log_x: Array) -> tuple[Array, Array, Array]:
    """Return log g, for g = x^phi e^-x / Gamma(phi + 1), and its two derivatives in a."""
    phi = law.phi
    c = phi + 1
    ratio = x / c  # measuring x against phi + 1 keeps large phi from cancelling
    log_ratio = np.log(ratio)
    lost = (ratio < 1e-300) | (ratio > 1e300)
    if lost.any():
        log_ratio = np.where(lost, log_x - np.log(c), log_ratio)
    slope = phi * (log_ratio + law.psi_gap)
    value = phi * log_ratio - c * (ratio - 1) + law.log_peak
    return value, slope, slope - law.psi_slope


def tails(law: GammaMixture, x: Array, log_x: Array) -> Tails:
    """Return the tails of t, from whichever of S = g (p + R) and F = g (q + U) is the smaller."""
    phi = law.phi
    p = law.p
    q = law.q
    log_g, g_a, g_aa = kernel(law, x, log_x)

    near = x <= (incomplete.SERIES_LIMIT if phi.ndim else incomplete.shared_limit(phi))
    early = ~near & (x > phi + 1)
    regions: list[tuple[Array, Callable[..., Any]]] = [
        (early, incomplete.upper_ratio),
        (~(near | early), incomplete.lower_ratio),
    ]
    if not phi.ndim and 2 * np.count_nonzero(near) > x.size:  # quicker than picking those out
        ratios = incomplete.shared_ratio(phi, x)
    else:
        ratios = np.empty((3, x.size))
        regions.append((near, incomplete.series_ratio if phi.ndim else incomplete.shared_ratio))
    for region, ratio in regions:
        (in_region,) = region.nonzero()
        for first in range(0, in_region.size, _ROWS_AT_ONCE):
            rows = in_region[first : first + _ROWS_AT_ONCE]
            for out, values in zip(ratios, ratio(pick(phi, rows), x[rows]), strict=True):
                out[rows] = values

    sign = 1.0 - 2.0 * early
    factor = ratios[0] + np.where(early, q, p)
    log_direct = log_g + np.log(factor)
    log_other = np.log1p(-np.exp(log_direct))
    log_sf = np.where(early, log_other, log_direct)
    log_cdf = np.where(early, log_direct, log_other)
    sure = near & (log_direct > -1e-2)
    if sure.any():  # tiny phi: 1 - S would cancel
        of_first = incomplete.small_upper(pick(phi, sure), x[sure], log_x[sure])
        cdf = of_first + pick(q, sure) * np.exp(log_g[sure])
        log_sf[sure] = np.log1p(-cdf)
        log_cdf[sure] = np.log(cdf)

    # Derivatives of S, divided by g. Those in b need no integral.
    pq = p * q
    g_b = phi - x
    w = sign * factor
    w_a = sign * ratios[1] - pq
    w_aa = sign * ratios[2] - pq * (p - q)
    s_a = g_a * w + w_a
    s_b = x * q + (phi * p + pq)
    shift = pq * (p - q - g_b)
    slopes = np.empty((5, x.size))
    slopes[0] = s_a
    slopes[1] = s_b
    slopes[2] = g_a * (s_a + w_a) + g_aa * w + w_aa
    slopes[3] = g_a * s_b + shift + phi * p
    slopes[4] = g_b * s_b + x * q - shift
    slopes /= factor
    return Tails(log_sf, log_cdf, log_direct, slopes)


def plain_log_tail(law: GammaMixture, x: Array, *, upper: bool = False) -> Array:
    """Return the log-probability below x, or with ``upper`` above it; or NaN where it needs the care of `tails`.

    Without derivatives, SciPy's incomplete gamma function is several times quicker.
    """
    log_g = law.phi * np.log(x) - x - special.gammaln(law.phi + 1)
    g = np.exp(log_g)
    phi, p, q, x = np.broadcast_arrays(law.phi, law.p, law.q, x)

    def below(cells: Any) -> Array:
        return special.gammainc(phi[cells] + 1, x[cells]) + p[cells] * g[cells]

    def above(cells: Any) -> Array:
        return special.gammaincc(phi[cells], x[cells]) + q[cells] * g[cells]

    wanted, other = (above, below) if upper else (below, above)
    tail = wanted(...)
    is_exact = (tail > _UNDERFLOWS) & (law.phi < _STIRLING_FROM)
    log_tail = np.where(is_exact, np.log(tail), np.nan)
    is_nearly_sure = is_exact & (tail > _NEARLY_SURE)
    log_tail[is_nearly_sure] = np.log1p(-other(is_nearly_sure))
    return log_tail


def log_kernel_ratio(law: GammaMixture, x: Array, tails: Tails) -> Array:
    """Return log(g / S), without subtracting two logs that may both be huge."""
    phi = law.phi
    p = law.p
    q = law.q
    relative_slope = x * q + (phi + q) * p
    return np.log(tails.slopes[1] / relative_slope) + (tails.log_unit - tails.log_sf)


def log_x_at(law: GammaMixture, log_sf: Array, *, upper: bool = False) -> Array:
    """Return the log x with this log-probability below it, or with ``upper`` above it. The arguments broadcast."""
    shape = np.broadcast(law.phi, law.lam, log_sf).shape
    law = flatten(law, shape)
    log_sf = in_line(log_sf, shape)
    log_cdf = log1mexp(log_sf)
    if upper:
        log_sf, log_cdf = log_cdf, log_sf
    phi = law.phi
    logit = log_sf - log_cdf
    # S < x^phi / Gamma(phi + 1), and Chernoff's bounds for the two gamma components.
    by_power = (log_sf + special.gammaln(phi + 1)) / phi
    by_chernoff = np.log(phi - np.sqrt(-2 * phi * log_sf))
    low = np.fmax(by_power, by_chernoff) - 1e-3
    high = np.log(phi + 1 + np.sqrt(-2 * (phi + 1) * log_cdf) - log_cdf)

    def excess(log_x: Array, which: Array) -> tuple[Array, Array]:
        """Near the root the slope is Halley's, whose step leaves about the cube of the excess."""
        part = take(law, which)
        x = np.exp(log_x)
        at = tails(part, x, log_x)
        mixed = x * part.q + part.phi * part.p
        value = at.log_sf - at.log_cdf - logit[which]
        slope = np.exp(log_kernel_ratio(part, x, at) - at.log_cdf) * mixed
        density_slope = part.phi - x + x * part.q / mixed
        bend = density_slope / slope + 2 * np.exp(at.log_sf) - 1  # over the slope's square
        is_near = np.abs(value) * (1 + np.abs(bend)) < 1
        halley = 1 - value * bend / 2
        return value, slope * np.where(is_near, halley, 1)

    mean = phi + law.q  # Wilson and Hilferty's cube root is nearly normal
    deviation = special.ndtri_exp(log_sf) / (3 * np.sqrt(mean))
    cube_root = 1 - 1 / (9 * mean) + deviation
    guess = np.log(mean) + 3 * np.log(cube_root)
    start = np.where(np.isfinite(logit), np.fmin(np.fmax(guess, low), high), logit)
    return find_root(excess, low, high, start, tol=1e-12, trusted=1e-5).reshape(shape)


def shape_for_spread(spread: Array) -> Array:
    """Return roughly the gamma shape with this log(mean / geometric mean), by Minka's formula."""
    spread = np.maximum(spread, 1e-8)
    root = np.sqrt((spread - 3) ** 2 + 24 * spread)
    return (3 - spread + root) / (12 * spread)
