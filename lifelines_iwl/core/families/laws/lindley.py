"""The inverse weighted Lindley family, in a = log phi and b = log lambda."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...data.sample import MIN_TIME, Sample
from ...data.sketch import Sketch
from ...numerics.arrays import BLOCK, Array, blocks, invert, quiet
from ...numerics.jets import Tails, complement, coordinate_jets, log_sum
from ..base import Random
from ..defaults import MAX_SHAPE, PooledEvents
from ..definition import Theta
from ..parameters import SCALE, SHAPE, Parameter
from ..shape_scale import ShapeScale
from . import gamma_mixture
from .gamma_mixture import GammaMixture


class Lindley(ShapeScale):
    """The IWL: lambda / T is Gamma(phi) with probability lambda / (phi + lambda), and otherwise Gamma(phi + 1).

    See Ramos, Louzada, Shimizu and Luiz, "The Inverse Weighted Lindley Distribution: Properties,
    Estimation and an Application on a Failure Time Data".
    """

    parameters = Parameter("phi", SHAPE), Parameter("lambda", SCALE)
    has_power_tail = True

    def constants(self, theta: Theta) -> GammaMixture:
        return gamma_mixture.mixture(theta, pure=False)

    def log_density(self, law: GammaMixture, t: Array) -> Array:
        return self._mean_log_density(law, t, 0.0, np.log1p(t) - 2 * np.log(t))

    def _mean_log_density(self, law: GammaMixture, t: Array, spread: Array | float, offset: Array) -> Array:
        """Return the jet of the mean log-density of events whose harmonic mean is t.

        ``spread`` is log(geometric mean / harmonic mean), and ``offset`` the mean of log((1 + t) / t^2).
        """
        phi = law.phi
        p = law.p
        q = law.q
        x = law.lam / t
        pq = p * q
        lost = phi * spread
        log_g, g_a, g_aa = gamma_mixture.kernel(law, x, law.log_lam - np.log(t))
        jet = np.empty((6, t.size))
        jet[0] = log_g - lost + offset + (np.log(q) + law.log_lam)
        jet[1] = g_a - lost + p
        jet[2] = (phi + q) - x
        jet[3] = g_aa - lost - pq
        jet[4] = phi + pq
        jet[5] = -pq - x
        return jet

    def tails(self, law: GammaMixture, t: Array) -> Tails:
        return gamma_mixture.tails(law, law.lam / t, law.log_lam - np.log(t))

    @quiet
    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        law = self.constants(list(map(np.asarray, theta)))
        return gamma_mixture.plain_log_tail(law, law.lam / t)

    def log_hazard(self, law: GammaMixture, t: Array) -> Array:
        tails = self.tails(law, t)
        x = law.lam / t
        jet = self.log_density(law, t) - tails.sf_jet()
        mixed = x * law.q + law.phi * law.p
        jet[0] = gamma_mixture.log_kernel_ratio(law, x, tails) + np.log(mixed) - np.log(t)
        return jet

    def too_early(self, law: GammaMixture, t: Array) -> Array:
        return (t <= 0) | (law.lam / t == np.inf)

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        law = self.constants(list(map(np.asarray, theta)))
        return law.log_lam - gamma_mixture.log_x_at(law, log_sf)

    @quiet
    def draw(self, theta: Theta, size: tuple[int, ...], rngs: Sequence[Random]) -> Array:
        phi, lam = map(np.exp, theta)
        for_component, for_gamma = rngs
        is_second = for_component.random(size) < phi / (phi + lam)
        return lam / for_gamma.standard_gamma(phi + is_second)

    def pool_events(self, sample: Sample) -> PooledEvents:
        t = sample.lower
        weights = sample.weights
        is_event = sample.is_event
        if len(t) == 1 and not is_event.all():
            events = is_event[0].nonzero()[0]
            t = t[:, events]
            weights = weights[:, events]
        elif not is_event.all():  # each problem has its own events: the other rows become weightless copies of one
            t = np.where(is_event, t, np.where(is_event, t, MIN_TIME).max(axis=1)[:, None])
            weights = weights * is_event

        # Centring keeps the ratios finite for very unequal times, and the spread exact for nearly equal ones.
        first = t.min(axis=1, keepdims=True)
        last = t.max(axis=1, keepdims=True)
        centre = np.sqrt(first) * np.sqrt(last)
        shift = 1.0 * (last < 2 * first)
        sums = np.zeros((4, sample.n_problems))
        for rows in blocks(t.shape[1], 4 * BLOCK):
            ratio = centre / t[:, rows]
            terms = 1.0, ratio - shift, np.log(ratio), np.log1p(t[:, rows])
            for total, values in zip(sums, terms, strict=True):
                total += (weights[:, rows] * values).sum(axis=1)
        mean, mean_log, mean_log1p = (sums[1:] / sums[0])[..., None]
        spread = np.where(shift, np.log1p(mean), np.log(mean)) - mean_log
        offset = mean_log1p + 2 * (mean_log - np.log(centre))
        harmonic = centre / (mean + shift)
        pair = 1 + np.sqrt(np.abs(np.expm1(-2 * spread)))
        stretch = np.exp(np.minimum(2 * spread, 100))
        typical = harmonic / pair, harmonic * pair * stretch  # they have both those means
        return PooledEvents(self._mean_log_density, (harmonic, spread, offset), sums[0, :, None], typical)

    def log_mean(self, theta: Theta) -> Array:
        """The mean is lambda (phi - 1 + lambda) / ((phi - 1) (phi + lambda))."""
        a, b = coordinate_jets(theta)
        log_excess = a + complement(-a)
        of_numerator, of_denominator = (log_sum(np.stack([shape, b], axis=-1)) for shape in (log_excess, a))
        return b + of_numerator - log_excess - of_denominator

    def log_mean_left(self, theta: Theta, age: Array) -> Array:
        shape = np.broadcast(*theta, age).shape
        a, b, t = (values.ravel() for values in np.broadcast_arrays(*theta, age))
        law = self.constants((a, b))
        excess = np.expm1(a)
        ratio = np.zeros(t.size)
        aged = ~self.too_early(law, t)
        if aged.any():
            log_ratio = gamma_mixture.log_kernel_ratio(law, law.lam / t, self.tails(law, t))
            ratio[aged] = np.exp(log_ratio)[aged]
        of_new_unit = (1 + law.q * ratio) * (excess + law.lam)
        beyond = law.p * (of_new_unit + t * law.phi * ratio) / excess
        return np.log(beyond - t).reshape(shape)

    def complete_bias(self, theta: Array, n: Array, free: Array) -> tuple[Array, Array]:
        """This is the paper's Cox-Snell bias, carried to the logs. At a censored MLE, it gives the paper's ACMLE."""
        covariance, drift = _covariance_and_drift(theta, free)
        relative_bias = np.einsum("nmi,ni->nm", covariance, drift)
        bias_of_logs = relative_bias - np.einsum("nii->ni", covariance) / 2
        return bias_of_logs / n[:, None], covariance / n[:, None, None]

    def firth_penalty(self, theta: Array, free: Array) -> tuple[Array, Array]:
        """See Firth (1993), "Bias reduction of maximum likelihood estimates"."""
        covariance, drift = _covariance_and_drift(theta, free)
        log_determinant = -np.log(np.linalg.det(covariance))
        log_scaling = theta[:, free].sum(axis=1)
        return log_determinant / 2 - log_scaling, -drift

    def start_a(self, sketch: Sketch) -> Array:
        rate = sketch.mean_reciprocal
        shape = gamma_mixture.shape_for_spread(np.log(rate) + sketch.mean_log)
        # The IWL is near an inverse gamma: of shape phi when times are large, phi + 1 when small.
        phi = shape - (rate / (1 + rate)) ** 2
        least = np.minimum(shape, 1) / np.sqrt(1 + rate)
        return np.log(np.maximum(phi, least))

    def start_b(self, sketch: Sketch, a: Array) -> Array:
        """Match E[1 / T] to the data's."""
        phi = np.exp(a)
        rate = sketch.mean_reciprocal
        tilt = phi * (rate - 1)
        product = phi * (phi + 1)
        root = np.hypot(tilt, 2 * np.sqrt(rate) * np.sqrt(product))
        # Each form of the quadratic's root is used where it does not cancel.
        for_positive = 2 * product / (root + tilt)
        for_negative = (root - tilt) / (2 * rate)
        return np.log(np.where(tilt > 0, for_positive, for_negative))

    def lowest_a(self, sample: Sample, theta: Array, reach: float) -> float:
        return float(min(*theta, 0) - 60 * reach)  # past the plateau between phi = lambda and phi = 1

    def turning_b(self, a: Array) -> Array:
        return a  # where the two components weigh the same

    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        a, b = theta
        small = b - np.logaddexp(a, 0) < np.log(0.05)  # second maxima have been seen up to 0.004
        return super().may_hide_maximum(sample, theta) | (small & (not sample.is_complete))

    def other_starts(self, sketch: Sketch) -> Array:
        """Cover the plateau between phi = lambda and phi = 1, beyond it, and the bare tail."""

        def with_shape(phi: Array) -> Array:
            a = np.log(np.minimum(phi, MAX_SHAPE / 10))
            return np.array([a, self.start_b(sketch, a)]).T

        sample = sketch.sample
        phi = np.exp(self.start_a(sketch))
        odds = sample.n_failures / np.maximum(sketch.weight - sample.n_failures, sample.n_failures / 100)
        low = odds * np.minimum(1 / sketch.mean_reciprocal, 0.1)
        first, *diffuse = map(with_shape, (phi, low, low * 30, np.full_like(low, 0.5)))
        starts = [first, *diffuse, with_shape(np.maximum(phi * 10, 10))]
        if sample.has_late_entry:
            starts += [start - [0, 12] for start in diffuse]
        if sample.has_truncated_intervals:
            # Early entries can each hold a maximum of their own, and so can a sharp law that nearly fits every row.
            a, b = first.T
            is_late = (sample.entry > 0) & sample.is_counted
            earliest = np.log(np.where(is_late, sample.entry, np.inf).min(axis=1))
            drop = np.maximum(b - earliest, 0) + 4
            starts += [np.array([a, b - share * drop]).T for share in (0.25, 0.5, 0.75, 1)]
            starts += [with_shape(phi * factor) for factor in (100, 1000)]
        return np.stack(starts, axis=1)


LINDLEY = Lindley()


def cumulants(theta: Array) -> tuple[Array, Array]:
    """Return one event's information and third derivatives, which do not depend on its time.

    They are in phi and lambda themselves, but scaled by their values, so a bias is relative and nothing overflows.
    """
    a, b = theta.T
    phi = np.exp(a)
    p = special.expit(b - a)
    q = special.expit(a - b)
    in_phi = phi**2 * special.zeta(2, phi + 1) + p * (1 + q)
    in_both = -phi - p * q
    in_lambda = phi + q * (1 + p)
    second = [in_phi, in_both, in_lambda]
    thrice_in_phi = 2 * phi**3 * special.zeta(3, phi + 1) + 2 * p * (1 + q + q * q)
    twice_in_phi = -2 * q * q * p
    once_in_phi = -2 * q * p * p - phi
    # The paper prints the (phi + 1) / lambda^3 part of this last one with a minus.
    thrice_in_lambda = 2 * phi + 2 * q * (1 + p + p * p)
    third = [thrice_in_phi, twice_in_phi, once_in_phi, thrice_in_lambda]
    return _symmetric(second), _symmetric(third)


def _symmetric(entries: list[Array]) -> Array:
    """Build symmetric tensors from their entries with 0, 1, 2, ... derivatives in lambda."""
    order = len(entries) - 1
    n_in_lambda = np.indices((2,) * order).sum(axis=0)
    return np.array(entries).T[:, n_in_lambda]


def _covariance_and_drift(theta: Array, free: Array) -> tuple[Array, Array]:
    information, third = cumulants(theta)
    covariance = invert(information[:, free[:, None], free])
    third = third[:, free[:, None, None], free[:, None], free]
    return covariance, np.einsum("nijl,njl->ni", third, covariance) / 2
