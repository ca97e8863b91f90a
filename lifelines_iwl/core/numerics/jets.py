"""Log-probabilities with their exact derivatives.

Every family has two working coordinates, (a, b); for the IWL they are (log phi, log lambda).
A *jet* is an array whose six rows are a value and its derivatives in a, b, aa, ab and bb.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array, log1mexp

_HESSIAN_ROWS = np.array([[3, 4], [4, 5]])


def unpack(jet: Array) -> tuple[Array, Array, Array]:
    """Split a (6, n) jet into values (n,), gradients (n, 2) and Hessians (n, 2, 2)."""
    rows = jet.T
    return jet[0], rows[:, 1:3], rows[:, _HESSIAN_ROWS]


def log_jet(log_value: Array, relative: Array) -> Array:
    """Return the jet of log P, from log P and the five derivatives of P divided by P."""
    a, b, aa, ab, bb = relative
    return np.array([log_value, a, b, aa - a * a, ab - a * b, bb - b * b])


def constant_jet(value: Array) -> Array:
    """Return the jet of something that does not depend on the parameters."""
    jet = np.zeros((6, *np.shape(value)))
    jet[0] = value
    return jet


def relative_derivatives(jet: Array) -> Array:
    """Return the five derivatives of P divided by P, from the jet of log P."""
    _, a, b, aa, ab, bb = jet
    return np.array([a, b, aa + a * a, ab + a * b, bb + b * b])


def complement(jet: Array) -> Array:
    """Return the jet of log(1 - P), from that of log P."""
    log_p = np.minimum(jet[0], 0)
    log_rest = log1mexp(log_p)
    odds = np.exp(log_p - log_rest)
    return log_jet(log_rest, np.where((odds > 0) & (odds < np.inf), -odds * relative_derivatives(jet), 0))


class Tails(NamedTuple):
    """Both tails at some times. The five derivatives of S are ``slopes * exp(log_unit)``."""

    log_sf: Array
    log_cdf: Array
    log_unit: Array
    slopes: Array

    def sf_jet(self) -> Array:
        return log_jet(self.log_sf, self._relative_to(self.log_sf))

    def cdf_jet(self) -> Array:
        return log_jet(self.log_cdf, -self._relative_to(self.log_cdf))

    def swapped(self) -> "Tails":
        """Return the tails of the reciprocal variable."""
        return Tails(self.log_cdf, self.log_sf, self.log_unit, -self.slopes)

    def jet_up_to(self, later: "Tails") -> tuple[Array, Array]:
        """Return the jet of log(S - later S), and where cancellation has spoilt it."""
        from_sf = self.log_sf < later.log_cdf
        whole = np.minimum(self.log_sf, later.log_cdf)
        gap = np.where(from_sf, later.log_sf, self.log_cdf) - whole
        log_mass = whole + log1mexp(gap)
        return log_jet(log_mass, self._relative_to(log_mass) - later._relative_to(log_mass)), gap > -1e-3

    def _relative_to(self, log_value: Array) -> Array:
        return self.slopes * np.exp(self.log_unit - log_value)


def log_sum(jets: Array) -> Array:
    """Return the jet of log(sum(exp(...))) over the last axis."""
    top = np.nan_to_num(jets[0].max(axis=-1))
    shares = np.exp(jets[0] - top[..., None])
    total = shares.sum(axis=-1)
    slopes = np.where(shares > 0, jets[1:], 0)  # a term that has underflowed may have no derivatives
    shares /= np.maximum(total, 1e-300)[..., None]
    means = np.einsum("j...n,...n->j...", slopes, shares)
    a, b = slopes[:2] - means[:2, ..., None]
    means[2:] += np.einsum("j...n,...n->j...", np.array([a * a, a * b, b * b]), shares)
    return np.concatenate([[top + np.log(total)], means])
