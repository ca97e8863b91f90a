"""Distances between the Kaplan-Meier curve and a fitted one, for a batch of samples.

See Koziol and Green (1976), "A Cramer-von Mises statistic for randomly censored data".
Stute, Gonzalez Manteiga and Presedo Quindimil (1993), "Bootstrap based goodness-of-fit-tests".
"""

from collections.abc import Callable

import numpy as np

from ...data.rounding import Rounding
from ...data.sample import Sample
from ...estimation.fit import Fit, fit_all
from ...numerics.arrays import Array, blocks, flatten, quiet, take

_MOST_PARTS = 20  # steps of a grid in the least gap between two times


def grid_step(times: Array) -> float | None:
    """Return the step of which these distinct, rising times are all multiples, if there is one."""
    least_gap = np.diff(times, prepend=0).min()
    for parts in range(1, _MOST_PARTS + 1):
        n_steps = np.round(times[-1] * parts / least_gap)
        step = times[-1] / n_steps  # which keeps more digits than the gap does
        if not Rounding(step, "up").is_off(times).any():
            return float(step)
    return None


@quiet
def distances(fit: Fit) -> Array:
    """Return each problem's Kolmogorov-Smirnov, Cramer-von Mises and Anderson-Darling statistics.

    Rows have unit weight. The comparison stops at the last time if that is censored.
    """
    sample = fit.sample
    n = fit.sample.n_rows
    order = np.lexsort((sample.is_open, np.where(sample.is_open, sample.lower, sample.upper)))
    lower, upper = (np.take_along_axis(bounds, order, 1) for bounds in (sample.lower, sample.upper))
    failed = upper < np.inf
    log_u, log_v = _positions(fit, lower, np.where(failed, upper, lower))
    at_risk = n - np.arange(n)
    level = 1 - np.cumprod(1 - failed / at_risk, axis=1)

    def padded(values: Array, first: float, last: float) -> Array:
        end = np.where(failed[:, -1], last, values[:, -1])
        return np.column_stack([np.full(len(values), first), values, end])

    # Between two neighbouring times the estimate is level, so each integral has a closed form.
    log_u = padded(log_u, -np.inf, 0)
    log_v = padded(log_v, 0, -np.inf)
    level = np.pad(level, ((0, 0), (1, 0)))
    u = np.exp(log_u)
    left = u[:, :-1] - level
    right = u[:, 1:] - level
    weighted = np.where(level > 0, level**2 * np.diff(log_u), 0)
    of_survival = (1 - level) ** 2 * np.diff(log_v)
    weighted -= np.where(level < 1, of_survival, 0)
    kolmogorov = np.maximum(np.abs(left), np.abs(right)).max(axis=1)
    cubes = right**3 - left**3
    cramer = n * cubes.sum(axis=1) / 3
    anderson = n * (weighted - np.diff(u)).sum(axis=1)
    return np.column_stack([kolmogorov, cramer, anderson])


def _positions(fit: Fit, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return log F and log S for sorted rows; failures that share a cell are spread evenly over it."""

    def tails(t: Array) -> Array:
        logs = np.empty((2, t.size))
        for rows in blocks(t.size):
            at = fit.family.tails(take(constants, rows), t.ravel()[rows])
            logs[:, rows] = at.log_cdf, at.log_sf
        return np.where(t != 0, logs.reshape(2, *t.shape), [[[-np.inf]], [[0.0]]])  # 0 is an open end

    constants = flatten(fit.family.constants(fit.design.theta(fit.beta)), lower.shape)
    at_upper = tails(upper)
    if (lower < upper).any():
        place = np.arange(lower.shape[1])
        opens = np.diff(lower, prepend=-1) != 0
        opens |= np.diff(upper, prepend=-1) != 0
        first = np.maximum.accumulate(np.where(opens, place, 0), axis=1)
        closes = np.where(np.roll(opens, -1, 1), place, place[-1])
        last = np.fliplr(np.minimum.accumulate(np.fliplr(closes), axis=1))
        share = (place - first + 0.5) / (last - first + 1)
        from_lower = np.log1p(-share) + tails(lower)
        at_upper = np.logaddexp(from_lower, np.log(share) + at_upper)
    return at_upper[0], at_upper[1]


def refit_distances(lifetimes: Array, limits: Array, observe: Callable[[Array, Array], Sample], fit: Fit) -> Array:
    """Record and refit a batch of draws, and return their distances; NaN where there is no maximum."""
    refitted = fit_all(fit.likelihood.on(observe(lifetimes, limits)), fit.beta)
    return np.where(refitted.found[:, None], distances(refitted), np.nan)
