"""What lies ahead of a unit that has reached some age. Age 0 is a new unit."""

import numpy as np
from scipy import special

from ..families import gamma_mixture
from ..families.base import Family
from ..families.lindley import LINDLEY
from ..families.lindley_properties import raw_moment
from ..numerics import incomplete
from ..numerics.arrays import Array, elementwise, gauss_legendre, log1mexp


@elementwise
def mean_residual_life(t: Array, phi: Array, lam: Array) -> Array:
    """Return E[T - t | T > t]."""
    constants = LINDLEY.constants(np.log(phi), np.log(lam))
    ratio = np.exp(gamma_mixture.log_kernel_ratio(constants, lam / t, LINDLEY.tails(constants, t)))
    ratio = np.where(LINDLEY.too_early(constants, t), 0, ratio)
    p, q = constants[1:3]
    beyond = p * ((1 + q * ratio) * (phi - 1 + lam) + t * phi * ratio) / (phi - 1)
    return np.where((phi <= 1) | (t == np.inf), np.inf, beyond - t)


def failure_within(model: Family, span: Array, age: Array, a: Array, b: Array) -> Array:
    """Return the logs of the chances that a unit of this age fails within ``span``, and that it lasts."""
    end = age + span
    log_alive = model.jet("log_sf", a, b, age)[0] if age.any() else np.zeros_like(age)
    log_lasts = model.jet("log_sf", a, b, end)[0] - log_alive
    log_fails = log1mexp(np.minimum(log_lasts, 0))
    if (new := (age == 0) & (log_lasts > -1e-200)).any():
        log_fails[new] = model.jet("log_cdf", a[new], b[new], end[new])[0]
    if (rare := (age > 0) & (end > age) & (log_lasts > -0.1)).any():
        constants = model.constants(a[rare], b[rare])
        log_fails[rare] = model.log_between(constants, age[rare], end[rare])[0] - log_alive[rare]
        log_lasts[rare] = log1mexp(log_fails[rare])
    return np.array([log_fails, log_lasts])


@elementwise
def time_alive_and_lost(span: Array, age: Array, a: Array, b: Array) -> Array:
    """Return the logs of the restricted mean over a finite ``span`` after ``age``, and of the rest of the span."""
    log_fails, log_lasts = failure_within(LINDLEY, span, age, a, b)
    place = np.clip(_mean_failure_time(span, age, a, b, log_fails), 0, span)
    place = np.where(np.isnan(place), span / 2, place)  # failure is too unlikely to place
    return np.array(
        [np.logaddexp(np.log(span) + log_lasts, np.log(place) + log_fails), np.log(span - place) + log_fails]
    )


def _mean_failure_time(span: Array, age: Array, a: Array, b: Array, log_fails: Array) -> Array:
    """Return E[T - age | age < T <= age + span]."""
    phi, lam = np.exp(a), np.exp(b)
    bounds = [(lam / t, b - np.log(t)) for t in (age + span, age)]
    log_integral = np.logaddexp(_log_gamma_between(phi, *bounds), b + _log_gamma_between(phi - 1, *bounds))
    log_mass = log_fails + LINDLEY.jet("log_sf", a, b, age)[0]
    place = np.exp(b + log_integral - np.log(phi + lam) - special.gammaln(phi) - log_mass) - age

    # The closed form cancels on a span over which the density hardly bends.
    short = span * (4 + np.abs(phi - lam / age) + np.sqrt(lam / age)) < 2 * age
    if short.any():
        nodes, weights = gauss_legendre(12)
        log_f = LINDLEY.jet("log_density", a[short], b[short], age[short] + span[short] * nodes[:, None])[0]
        density = np.exp(log_f - log_f.max(axis=0))
        place[short] = span[short] * ((weights * nodes) @ density) / (weights @ density)
    return np.asarray(place)


def _log_gamma_between(shape: Array, low: tuple[Array, Array], high: tuple[Array, Array]) -> Array:
    """Return the log of the integral of z^(shape - 1) e^-z between two (x, log x) pairs."""
    upper_low = incomplete.log_upper(shape, *low)
    upper_high = np.where(high[0] == np.inf, -np.inf, incomplete.log_upper(shape, *high))
    lower_low, lower_high = (incomplete.log_lower(shape, *bound) for bound in (low, high))
    use_lower = (shape > 0) & (high[0] <= shape + 1) & (lower_high < upper_low)
    whole = np.where(use_lower, lower_high, upper_low)
    return whole + log1mexp(np.where(use_lower, lower_low, upper_high) - whole)


@elementwise
def restricted_mean(t: Array, phi: Array, lam: Array) -> Array:
    """Return E[min(T, t)]."""
    inside = np.exp(time_alive_and_lost(t, 0.0, np.log(phi), np.log(lam))[0])
    return np.where(t <= 0, t, np.where(t == np.inf, raw_moment(1.0, phi, lam), np.minimum(inside, t)))


@elementwise
def log_time_left(log_lasts: Array, age: Array, a: Array, b: Array) -> Array:
    """Return the log of the further time that a unit of this age lasts with chance exp(log_lasts)."""
    log_alive = LINDLEY.jet("log_sf", a, b, age)[0] if age.any() else 0
    log_end = LINDLEY.log_time_at(a, b, log_alive + log_lasts)
    return np.where(log_lasts == 0, -np.inf, log_end + log1mexp(np.minimum(np.log(age) - log_end, 0)))
