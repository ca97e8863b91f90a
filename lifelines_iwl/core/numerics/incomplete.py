"""Incomplete gamma integrals and their derivatives in the shape, at a fixed cost.

With g = x^phi e^-x / Gamma(phi + 1), the two integrals are kept as the ratios

    R = P(phi + 1, x) / g = x * integral of exp(-(phi + 1) v - x (e^-v - 1)) dv,
    U = Q(phi, x) / g = phi * integral of exp(phi v - x (e^v - 1)) dv,

over v > 0. Neither underflows, and each derivative in phi puts one more factor v under the
integral. A short series serves for x <= 2 and one quadrature rule beyond, whatever phi is.
Where all x share one phi, a quicker series reaches further.
"""

import numpy as np
from scipy import special

from .arrays import Array, gauss_legendre

SERIES_LIMIT = 2.0
_DROP = 35.0  # each integral stops where its integrand has fallen by exp(-_DROP)
_K = np.arange(24.0)
_ORDERS = np.arange(1.0, 49)
_ALTERNATING = (-1) ** _K / special.factorial(_K)
_LOG_GAMMA = np.append(-np.euler_gamma, (-1) ** _K * special.zeta(_K + 2) / (_K + 2))  # log Gamma(1 + phi) / phi


def _rule() -> tuple[Array, Array]:
    """Return nodes on [0, 1], drawn towards 0 where the mass is, and weights for 1, v and v^2."""
    z, weights = gauss_legendre(24)
    nodes = z * (1 + z) / 2
    return nodes[:, None], weights * (z + 0.5) * nodes ** np.arange(3)[:, None]


_NODES, _MOMENT_WEIGHTS = _rule()


def _moments(shape: Array, x: Array, end: Array) -> Array:
    """Integrate (1, u, u^2) exp(shape u - x expm1(u)) over u between 0 and ``end``."""
    u = _NODES * end
    decay = np.expm1(u)
    decay *= x
    u *= shape
    u -= decay
    moments = _MOMENT_WEIGHTS @ np.exp(u, out=u)
    moments *= np.abs(end)
    moments[1:] *= end
    moments[2] *= end
    return moments


def _parabolic_reach(shape: Array, x: Array) -> Array:
    """Return where the exponent's quadratic approximation has fallen by _DROP."""
    slope = np.abs(1 - shape / x)
    drop = 2 * _DROP / x
    return drop / (slope + np.sqrt(slope * slope + drop))


def upper_ratio(phi: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return U and its two derivatives in log phi, for x > max(2, phi + 1)."""
    end = np.log1p((_DROP + phi * _parabolic_reach(phi, x)) / x)
    m0, m1, m2 = phi * _moments(phi, x, end)
    return m0, m0 + phi * m1, m0 + phi * (3 * m1 + phi * m2)


def lower_ratio(phi: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return R and its two derivatives in log phi, for 2 < x <= phi + 1."""
    shape = phi + 1
    v = _parabolic_reach(shape, x)
    bend = x * np.expm1(-v)
    v += (_DROP - shape * v - bend) / (shape - x - bend)  # a Newton step, which overshoots
    m0, m1, m2 = x * _moments(shape, x, -v)
    return m0, phi * m1, phi * (m1 + phi * m2)


def series_ratio(phi: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return R and its two derivatives in log phi, for x <= 2.

    R = x e^x sum((-x)^k / (k! (phi + 1 + k))).
    """
    powers = np.empty((_K.size, x.size))
    powers[0] = 1
    powers[1] = x
    powers[2] = x * x
    for n in (3, 6, 12):
        np.multiply(powers[:n], powers[n - 1] * x, out=powers[n : 2 * n])
    inverse = 1 / (phi + (_K + 1)[:, None])
    # Not BLAS, whose last digit here depends on its number of threads, and so on n_jobs.
    sums = np.array([np.einsum("k,kn->n", _ALTERNATING, np.multiply(powers, inverse, out=powers)) for _ in range(3)])
    s1, s2, s3 = sums * (x * np.exp(x))
    return s1, -phi * s2, phi * (2 * phi * s3 - s2)


def shared_limit(phi: Array) -> float:
    """Return the x up to which `shared_ratio` serves: where it has converged, and 1 - P still keeps 13 digits."""
    return min(max(SERIES_LIMIT, float(phi + 1), float(special.gammainccinv(phi, 0.011))), 10.0)


def shared_ratio(phi: Array, x: Array) -> Array:
    """Return R and its two derivatives in log phi, for a single phi, which makes them three polynomials in x.

    R = sum over k >= 1 of x^k / ((phi + 1) ... (phi + k)), by Horner's rule in x^8.
    """
    inverse = 1 / (phi + _ORDERS)
    terms = inverse.cumprod()
    first = phi * inverse.cumsum()
    squares = (phi * phi * inverse * inverse).cumsum()
    second = first * (first - 1) + squares
    coefficients = np.array([terms, -first * terms, second * terms]).reshape(3, 6, 8).swapaxes(0, 1)
    powers = np.empty((8, x.size))
    powers[0] = x
    for n in (1, 2, 4):
        np.multiply(powers[:n], powers[n - 1], out=powers[n : 2 * n])
    total, *lower = (coefficients.reshape(18, 8) @ powers).reshape(6, 3, -1)[::-1]
    for part in lower:
        total *= powers[7]
        total += part
    return total


def small_upper(phi: Array, x: Array, log_x: Array) -> Array:
    """Return Q(phi, x) to full relative accuracy, for phi < 0.2 and x <= 2, even where x has underflowed.

    P = x^phi / Gamma(phi + 1) * (1 + phi * sum over k >= 1 of (-x)^k / (k! (phi + k))). SciPy's is twenty times slower.
    """
    log_lead = phi * (log_x - np.polynomial.polynomial.polyval(phi, _LOG_GAMMA))
    total = np.zeros(x.size)
    for k in range(_K.size - 1, 0, -1):
        total += _ALTERNATING[k] / (phi + k)
        total *= x
    return -np.expm1(log_lead) - np.exp(log_lead) * phi * total
