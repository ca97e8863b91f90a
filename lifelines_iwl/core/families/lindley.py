"""The inverse weighted Lindley model, in a = log phi and b = log lambda."""

import numpy as np

from ..data.sample import MIN_TIME, Sample
from ..estimation.likelihood import Likelihood, Terms
from ..numerics.arrays import Array, elementwise, log1mexp, quiet
from ..numerics.jets import Tails
from . import gamma_mixture
from .base import BLOCK, Family, PooledEvents, blocks

MAX_SHAPE = 1e9


class Lindley(Family):
    """The IWL. Its constants are those of the gamma mixture, then lambda and its log."""

    max_a = np.log(MAX_SHAPE)

    def constants(self, a: Array, b: Array) -> Array:
        phi, lam = np.exp(a), np.exp(b)
        return np.concatenate([gamma_mixture.constants(phi, lam / (phi + lam), phi / (phi + lam)), [lam, b]])

    def log_density(self, constants: Array, t: Array) -> Array:
        log_t = np.log(t)
        return self._mean_log_density(constants, t, np.zeros(()), np.log1p(t) - 2 * log_t)

    def _mean_log_density(self, constants: Array, t: Array, spread: Array, offset: Array) -> Array:
        """Return the jet of the mean log-density of events whose harmonic mean is t.

        ``spread`` is log(geometric mean / harmonic mean), and ``offset`` the mean of log((1 + t) / t^2).
        """
        phi, p, q, *_, lam, log_lam = constants
        x, pq, lost = lam / t, p * q, phi * spread
        log_g, g_a, g_aa = gamma_mixture.kernel(constants[:6], x, log_lam - np.log(t))
        jet = np.empty((6, t.size))
        jet[0] = log_g - lost + offset + (np.log(q) + log_lam)
        jet[1], jet[2] = g_a - lost + p, (phi + q) - x
        jet[3], jet[4], jet[5] = g_aa - lost - pq, phi + pq, -pq - x
        return jet

    def pool_events(self, sample: Sample) -> PooledEvents:
        t, weights, is_event = sample.lower, sample.weights, sample.is_event
        if len(t) == 1 and not is_event.all():
            events = is_event[0].nonzero()[0]
            t, weights = t[:, events], weights[:, events]
        elif not is_event.all():  # each problem has its own events: the other rows become weightless copies of one
            t, weights = np.where(is_event, t, np.where(is_event, t, MIN_TIME).max(axis=1)[:, None]), weights * is_event

        # Centring keeps the ratios finite for very unequal times, and the spread exact for nearly equal ones.
        first, last = t.min(axis=1, keepdims=True), t.max(axis=1, keepdims=True)
        centre, shift = np.sqrt(first) * np.sqrt(last), 1.0 * (last < 2 * first)
        sums = np.zeros((4, sample.n_problems))
        for rows in blocks(t.shape[1], 4 * BLOCK):
            ratio = centre / t[:, rows]
            for total, each in zip(sums, (1.0, ratio - shift, np.log(ratio), np.log1p(t[:, rows])), strict=True):
                total += (weights[:, rows] * each).sum(axis=1)
        mean, mean_log, mean_log1p = (sums[1:] / sums[0])[..., None]
        spread = np.where(shift, np.log1p(mean), np.log(mean)) - mean_log
        statistics = centre / (mean + shift), spread, mean_log1p + 2 * (mean_log - np.log(centre))
        return PooledEvents(self._mean_log_density, statistics, sums[0, :, None])

    def tails(self, constants: Array, t: Array) -> Tails:
        return gamma_mixture.tails(constants[:6], constants[6] / t, constants[7] - np.log(t))

    def log_hazard(self, constants: Array, t: Array) -> Array:
        phi, p, q, *_, lam, _ = constants
        tails, x = self.tails(constants, t), lam / t
        jet = self.log_density(constants, t) - tails.sf_jet()
        jet[0] = gamma_mixture.log_kernel_ratio(constants, x, tails) + np.log(x * q + phi * p) - np.log(t)
        return jet

    def too_early(self, constants: Array, t: Array) -> Array:
        return (t <= 0) | (constants[6] / t == np.inf)

    @quiet
    def time_at(self, a: Array, b: Array, log_sf: Array) -> Array:
        return np.exp(self.log_time_at(a, b, log_sf))

    @quiet
    def log_time_at(self, a: Array, b: Array, log_sf: Array) -> Array:
        """Return the log of ``time_at``, which never overflows."""

        def solve(a: Array, b: Array, logit: Array) -> Array:
            return b - gamma_mixture.log_x_at(self.constants(a, b)[:6], logit)

        return elementwise(solve)(a, b, log_sf - log1mexp(log_sf))

    def start(self, likelihood: Likelihood) -> Array:
        rate = likelihood.average(np.reciprocal)
        spread = np.log(rate) + likelihood.average(np.log)
        if (events := self._events(likelihood)) is not None:
            spread += events.sum_of(events.columns[1]) / likelihood.weight
        shape = gamma_mixture.shape_for_spread(spread)
        # The IWL is near an inverse gamma: of shape phi when times are large, phi + 1 when small.
        phi = np.maximum(shape - (rate / (1 + rate)) ** 2, np.minimum(shape, 1) / np.sqrt(1 + rate))
        return matching_rate(phi, rate)

    def may_hide_maximum(self, sample: Sample, theta: Array) -> Array:
        small = theta[:, 1] - np.logaddexp(theta[:, 0], 0) < np.log(0.05)  # second maxima have been seen up to 0.004
        return super().may_hide_maximum(sample, theta) | (small & (not sample.is_complete))

    def other_starts(self, likelihood: Likelihood) -> Array:
        """Cover the plateau between phi = lambda and phi = 1, beyond it, and the bare tail."""
        sample, first = likelihood.sample, self.start(likelihood)
        rate = likelihood.average(np.reciprocal)
        failed = sample.weigh(~sample.is_open)
        odds = failed / np.maximum(likelihood.weight - failed, failed / 100)
        low = odds * np.minimum(1 / rate, 0.1)
        shapes = [low, low * 30, np.full_like(low, 0.5), np.clip(np.exp(first[:, 0]) * 10, 10, MAX_SHAPE / 10)]
        starts = [first, *(matching_rate(phi, rate) for phi in shapes)]
        if sample.has_late_entry:
            starts += [each - [0, 12] for each in starts[1:4]]
        if sample.has_truncated_intervals:
            # Early entries can each hold a maximum of their own, and so can a sharp law that nearly fits every row.
            a, b = first.T
            earliest = np.log(np.where((sample.entry > 0) & sample.is_counted, sample.entry, np.inf).min(axis=1))
            drop = np.maximum(b - earliest, 0) + 4
            starts += [np.array([a, b - share * drop]).T for share in (0.25, 0.5, 0.75, 1)]
            starts += [matching_rate(np.minimum(np.exp(a) * k, MAX_SHAPE / 10), rate) for k in (100, 1000)]
        return np.stack(starts, axis=1)

    def _events(self, likelihood: Likelihood) -> Terms | None:
        return next((terms for terms in likelihood.terms if terms.jet == self._mean_log_density), None)


def matching_rate(phi: Array, rate: Array) -> Array:
    """Return theta with this phi and the lambda that makes E[1 / T] equal ``rate``."""
    b = phi * (rate - 1)
    root = np.hypot(b, 2 * np.sqrt(rate) * np.sqrt(phi * (phi + 1)))
    return np.log(np.stack([phi, np.where(b > 0, 2 * phi * (phi + 1) / (root + b), (root - b) / (2 * rate))], axis=-1))


LINDLEY = Lindley()
