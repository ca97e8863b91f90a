"""The IWL written again from its definition, in mpmath and in plain SciPy, sharing no code with the package."""

import mpmath as mp
import numpy as np
from scipy import special

mp.mp.dps = 50


def pdf(t, phi, lam):
    t, phi, lam = mp.mpf(t), mp.mpf(phi), mp.mpf(lam)
    return lam ** (phi + 1) / ((phi + lam) * mp.gamma(phi)) * t ** (-phi - 1) * (1 + 1 / t) * mp.exp(-lam / t)


def _gamma_tails(shape, x):
    if x < shape + 1:
        front = mp.exp(shape * mp.log(x) - x - mp.loggamma(shape + 1))
        lower = front * mp.hyp1f1(1, shape + 1, x, maxterms=10**7)
        return lower, 1 - lower
    if shape < 1000:
        upper = mp.gammainc(shape, x, mp.inf, regularized=True)
    else:
        width = min(mp.sqrt(x), x / (x - shape))
        area = mp.quad(lambda u: mp.exp((shape - 1) * mp.log1p(u / x) - u), [0, width, 8 * width, 150 * width])
        upper = mp.exp((shape - 1) * mp.log(x) - x - mp.loggamma(shape)) * area
    return 1 - upper, upper


def tails(t, phi, lam):
    """Return S and F, as the mixture of two inverse gamma laws."""
    if t in (0, np.inf):
        return (mp.mpf(1), mp.mpf(0)) if t == 0 else (mp.mpf(0), mp.mpf(1))
    t, phi, lam = mp.mpf(t), mp.mpf(phi), mp.mpf(lam)
    pairs = zip(_gamma_tails(phi, lam / t), _gamma_tails(phi + 1, lam / t), strict=True)
    return tuple((lam * one + phi * other) / (phi + lam) for one, other in pairs)


def sf(t, phi, lam):
    return tails(t, phi, lam)[0]


def row_log_likelihood(lower, upper, entry, phi, lam):
    if lower == upper:
        mass = pdf(lower, phi, lam)
    else:
        (s_low, f_low), (s_high, f_high) = tails(max(lower, entry), phi, lam), tails(upper, phi, lam)
        mass = s_low - s_high if s_low < f_high else f_high - f_low
    return mp.log(mass / sf(entry, phi, lam))


def exact_log_likelihood(rows, phi, lam):
    """``rows`` is (lower, upper, entry, weights)."""
    return mp.fsum(w * row_log_likelihood(*row, phi, lam) for *row, w in zip(*rows, strict=True) if w)


def log_likelihood(rows, phi, lam):
    """The same in floats, for arrays of parameters; -inf wherever it underflows."""
    lower, upper, entry, weights = rows
    phi, lam = np.asarray(phi, float)[..., None], np.asarray(lam, float)[..., None]

    def cdf(t):
        return (lam * special.gammaincc(phi, lam / t) + phi * special.gammaincc(phi + 1, lam / t)) / (phi + lam)

    def log_sf(t):
        parts = np.log(lam) + _log_lower(phi, lam / t), np.log(phi) + _log_lower(phi + 1, lam / t)
        return np.logaddexp(*parts) - np.log(phi + lam)

    with np.errstate(all="ignore"):
        event, late = lower == upper, entry > 0
        t, low, high = lower[event], np.maximum(lower, entry)[~event], upper[~event]
        density = (phi + 1) * np.log(lam / t) - lam / t + np.log1p(1 / t) - np.log(phi + lam) - special.gammaln(phi)
        alive = log_sf(low)
        mass = alive + np.log(-np.expm1(log_sf(high) - alive))
        if (bounded := high < np.inf).any():
            by_cdf = np.log(cdf(high[bounded]) - cdf(low[bounded]))
            mass[..., bounded] = np.where(alive[..., bounded] > -0.01, by_cdf, mass[..., bounded])
        total = density @ weights[event] + mass @ weights[~event] - log_sf(entry[late]) @ weights[late]
        return np.where(np.isfinite(total), total, -np.inf)


def _log_lower(shape, x):
    shape, x = np.broadcast_arrays(shape, x)
    result = np.log(special.gammainc(shape, x))
    lost = (result < -600) & (x > 0)
    shape, x = shape[lost], x[lost]
    result[lost] = shape * np.log(x) - x - special.gammaln(shape + 1) + np.log(special.hyp1f1(1, shape + 1, x))
    return result
