"""Tail areas for the two cases in which a known law serves better than the normal one.

A robust covariance is itself an estimate, which Student's t allows for. A known shape makes the count of failures a
Poisson one, whose bounds are chi-squared quantiles.

See Cameron and Miller (2015), "A practitioner's guide to cluster-robust inference".
Garwood (1936), "Fiducial limits for the Poisson distribution".
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ...estimation.fit import Fit
from ...numerics.arrays import Array, quiet
from ..quantities.base import Quantity
from .intervals import Confidence, LikelihoodRatio
from .methods import Method, ProfileMethod

_PROPORTIONAL = 1e-8  # the relative difference within which two slopes of log H are the same
_EARLIER = np.array([[1.0], [0.5], [0.1]])  # shares of each row's time, at which those slopes are compared
_TINY_TAIL = 1e-300


@dataclass(frozen=True, eq=False)
class StudentMethod(Method):
    """Another ``method``, whose deviates are read as Student's t on so many ``degrees`` of freedom."""

    method: Method
    degrees: float

    def plain(self, quantity: Quantity, which: Array) -> Confidence:
        return _Student(self.fit, quantity, which, self.method, self.degrees)

    def __call__(self, quantity: Quantity, which: Array) -> Confidence:
        return self.plain(quantity, which)


@dataclass(frozen=True, eq=False)
class _Student(Confidence):
    method: Method
    degrees: float

    name = "student_t"
    is_approximate = True

    @cached_property
    def _inner(self) -> Confidence:
        return self.method(self.quantity, self.which)

    @property
    def is_quick(self) -> bool:  # type: ignore[override]
        return self._inner.is_quick

    @property
    def block_size(self) -> int:
        return self._inner.block_size

    def limits(self, z: Array) -> tuple[Array, Array]:
        tail = special.ndtr(-np.abs(z))
        return self._inner.limits(-np.sign(z) * special.stdtrit(self.degrees, tail))

    def deviates(self, psi: Array) -> tuple[Array, Array]:
        t, doubts = self._inner.deviates(psi)
        return self._as_normal(t), doubts

    def likelihood_roots(self, psi: Array) -> Array:
        return self._as_normal(self._inner.likelihood_roots(psi))

    def _as_normal(self, t: Array) -> Array:
        tail = special.stdtr(self.degrees, -np.abs(t))
        return np.where(tail > _TINY_TAIL, -np.sign(t) * special.ndtri(tail), t)


@quiet
def has_poisson_count(fit: Fit) -> bool:
    """Say whether the one free coefficient only multiplies the hazard, as a Weibull's scale does."""
    sample = fit.sample
    if fit.design.size != 1 or sample.has_intervals or sample.is_net or not sample.n_failures[0]:
        return False
    rows = fit.likelihood.select_rows(fit.sample.some_rows)
    jets = fit.family.jet("log_sf", rows.design.theta(fit.beta), rows.sample.lower * _EARLIER)
    log_sf = jets[0]
    slopes = (rows.design.row_gradients(jets)[..., 0] / log_sf)[log_sf < 0]
    return bool(slopes.size and np.ptp(slopes) < _PROPORTIONAL * np.abs(slopes).max())


@dataclass(frozen=True, eq=False)
class ChiSquaredMethod(ProfileMethod):
    """For a fit that `has_poisson_count`. Unless it ``stops_at_failure``, the next failure might have been near."""

    stops_at_failure: bool = False

    def plain(self, quantity: Quantity, which: Array) -> Confidence:
        return _ChiSquared(self.fit, quantity, which, self.stops_at_failure)


@dataclass(frozen=True, eq=False)
class _ChiSquared(LikelihoodRatio):
    """The likelihood depends only on the *exposure*, the sum of the units' cumulative hazards, which is r at the MLE.

    Twice its lower bound is a chi-squared quantile on 2r degrees of freedom, and twice its upper one on 2r + 2. So each
    deviate has its own root, and the profile is walked to that.
    """

    stops_at_failure: bool

    name = "chi_squared"

    @cached_property
    def _counts(self) -> tuple[Array, Array]:
        """The shapes of the gamma laws that bound the exposure, from below and from above."""
        failures = self.fit.sample.n_failures[self.problems]
        return failures, failures + (not self.stops_at_failure)

    @cached_property
    def _sides(self) -> Array:
        """1 for each answer that rises with the exposure, and -1 for one that falls."""
        fit = self.fit
        survivors = replace(fit.sample, upper=np.full_like(fit.sample.upper, np.inf))
        _, minus_exposure_slopes, _ = fit.likelihood.on(survivors)(fit.beta, np.arange(len(fit.beta)))
        slopes = self.quantity.at_estimate(fit, self.which, 1).gradient * minus_exposure_slopes[self.problems]
        return np.where(slopes.ravel() > 0, -1, 1)

    @quiet
    def limits(self, z: Array) -> tuple[Array, Array]:
        failures, most = self._counts
        deviate = z[:, None] * self._sides
        tail = special.ndtr(-np.abs(deviate))
        exposure = np.where(deviate > 0, special.gammainccinv(most, tail), special.gammaincinv(failures, tail))
        deviance = 2 * special.kl_div(failures, exposure)
        root = np.sign(exposure - failures) * np.sqrt(deviance)
        return self._links_at(root * self._sides)

    @quiet
    def deviates(self, psi: Array) -> tuple[Array, Array]:
        failures, most = self._counts
        roots, doubts = super().deviates(psi)
        roots = roots * self._sides
        drop_a_failure = roots**2 / (2 * failures)
        argument = -np.exp(-1 - drop_a_failure)
        branch = np.where(roots > 0, -1, 0)
        lambert = special.lambertw(argument, branch).real
        exposure = -failures * np.where(roots == 0, -1, lambert)
        below = np.minimum(special.ndtri(special.gammainc(failures, exposure)), 0)
        above = np.maximum(-special.ndtri(special.gammaincc(most, exposure)), 0)
        deviates = below + above
        return np.where(np.isfinite(deviates), deviates, roots) * self._sides, doubts
