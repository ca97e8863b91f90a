"""Log-probabilities with their exact derivatives.

A family has k working coordinates, theta; for the IWL they are (a, b) = (log phi, log lambda). A *jet* is an array
whose rows are a value, its k first derivatives, and the upper triangle of its second. For k = 2 the derivatives are in
a, b, aa, ab and bb.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from math import isqrt
from typing import NamedTuple

import numpy as np

from .arrays import Array, log1mexp


def n_rows(k: int) -> int:
    return (k + 1) * (k + 2) // 2


@cache
def n_coordinates(rows: int) -> int:
    return (isqrt(8 * rows + 1) - 3) // 2


@cache
def pairs(k: int) -> list[tuple[int, int]]:
    """Return the two coordinates of each second derivative."""
    return [(i, j) for i in range(k) for j in range(i, k)]


@cache
def hessian_rows(k: int) -> Array:
    """Return the row that holds each entry of the Hessian."""
    rows = np.empty((k, k), int)
    for row, (i, j) in enumerate(pairs(k), 1 + k):
        rows[i, j] = rows[j, i] = row
    return rows


def constant_jet(value: Array | float, k: int) -> Array:
    """Return the jet of something that does not depend on the parameters."""
    jet = np.zeros((n_rows(k), *np.shape(value)))
    jet[0] = value
    return jet


def linear_jet(value: Array | float, slopes: Sequence[Array | float] | Array) -> Array:
    """Return the jet of something linear in theta."""
    jet = constant_jet(value, len(slopes))
    for row, slope in enumerate(slopes, 1):
        jet[row] = slope
    return jet


def coordinate_jet(value: Array | float, axis: int, k: int) -> Array:
    return linear_jet(value, [float(other == axis) for other in range(k)])


def coordinate_jets(theta: Sequence[Array] | Array) -> list[Array]:
    """Return the jet of each coordinate, all of one shape."""
    return [coordinate_jet(value, axis, len(theta)) for axis, value in enumerate(np.broadcast_arrays(*theta))]


def chain(jet: Array, value: Array, slope: Array | float, bend: Array | float) -> Array:
    """Apply a function to a jet, given its value and two derivatives there."""
    k = n_coordinates(len(jet))
    result = jet * slope
    bent = jet[1 : 1 + k] * bend
    result[0] = value
    for row, (i, j) in enumerate(pairs(k), 1 + k):
        result[row] += bent[i] * jet[1 + j]
    return result


def substitute(outer: Array, inner: Sequence[Array]) -> Array:
    """Change a jet's coordinates, given the jet of each old coordinate in the new ones."""
    k = n_coordinates(len(inner[0]))
    rows = hessian_rows(len(inner))
    result = np.asarray(sum(outer[1 + i] * jet for i, jet in enumerate(inner)))
    result[0] = outer[0]
    for i, jet in enumerate(inner):
        bent = np.asarray(sum(outer[row] * other[1 : 1 + k] for row, other in zip(rows[i], inner, strict=True)))
        for row, (p, q) in enumerate(pairs(k), 1 + k):
            result[row] += jet[1 + p] * bent[q]
    return result


@cache
def _rows_within(small: int, k: int, first: int) -> list[int]:
    gradient = range(1 + first, 1 + first + small)
    hessian = (hessian_rows(k)[first + i, first + j] for i, j in pairs(small))
    return [0, *gradient, *hessian]


def widened(jet: Array, k: int) -> Array:
    """Return a jet in k coordinates, of which it depends only on the first."""
    wide = np.zeros((n_rows(k), *jet.shape[1:]))
    wide[_rows_within(n_coordinates(len(jet)), k, 0)] = jet
    return wide


def summed(jets: Mapping[int, Array], k: int) -> Array:
    """Add up jets that each depend on a run of k coordinates, which starts at the jet's key."""
    total = np.zeros((n_rows(k), *np.broadcast_shapes(*(jet.shape[1:] for jet in jets.values()))))
    for first, jet in jets.items():
        total[_rows_within(n_coordinates(len(jet)), k, first)] += jet
    return total


def log_jet(log_value: Array, relative: Array) -> Array:
    """Return the jet of log P, from log P and the derivatives of P divided by P."""
    k = n_coordinates(len(relative) + 1)
    second = [relative[row] - relative[i] * relative[j] for row, (i, j) in enumerate(pairs(k), k)]
    return np.array([log_value, *relative[:k], *second])


def relative_derivatives(jet: Array) -> Array:
    """Return the derivatives of P divided by P, from the jet of log P."""
    k = n_coordinates(len(jet))
    gradient = jet[1 : 1 + k]
    second = [jet[row] + gradient[i] * gradient[j] for row, (i, j) in enumerate(pairs(k), 1 + k)]
    return np.array([*gradient, *second])


def exponential(jet: Array) -> Array:
    value = np.exp(jet[0])
    return chain(jet, value, value, value)


def complement(jet: Array) -> Array:
    """Return the jet of log(1 - P), from that of log P."""
    log_p = np.minimum(jet[0], 0)
    log_rest = log1mexp(log_p)
    odds = np.exp(log_p - log_rest)
    is_uncertain = (odds > 0) & (odds < np.inf)
    return log_jet(log_rest, np.where(is_uncertain, -odds * relative_derivatives(jet), 0))


class Tails(NamedTuple):
    """Both tails at some times. The derivatives of S are ``slopes * exp(log_unit)``."""

    log_sf: Array
    log_cdf: Array
    log_unit: Array
    slopes: Array

    @classmethod
    def of(cls, sf: Array, cdf: Array) -> "Tails":
        """Take the derivatives from whichever of the two jets has the smaller tail."""
        slopes = np.where(sf[0] < cdf[0], relative_derivatives(sf), -relative_derivatives(cdf))
        log_unit = np.minimum(sf[0], cdf[0])
        return cls(sf[0], cdf[0], log_unit, np.where(log_unit < -1e100, 0, slopes))

    def sf_jet(self) -> Array:
        return log_jet(self.log_sf, self.relative_to(self.log_sf))

    def swapped(self) -> "Tails":
        """Return the tails of the reciprocal variable."""
        return Tails(self.log_cdf, self.log_sf, self.log_unit, -self.slopes)

    def jet_up_to(self, later: "Tails") -> tuple[Array, Array]:
        """Return the jet of log(S - later S), and where cancellation has spoilt it."""
        from_sf = self.log_sf < later.log_cdf
        whole = np.minimum(self.log_sf, later.log_cdf)
        gap = np.where(from_sf, later.log_sf, self.log_cdf) - whole
        log_mass = whole + log1mexp(gap)
        relative = self.relative_to(log_mass) - later.relative_to(log_mass)
        return log_jet(log_mass, relative), gap > -1e-3

    def relative_to(self, log_value: Array) -> Array:
        return self.slopes * np.exp(self.log_unit - log_value)


def log_sum(jets: Array) -> Array:
    """Return the jet of log(sum(exp(...))) over the last axis."""
    k = n_coordinates(len(jets))
    top = np.nan_to_num(jets[0].max(axis=-1))
    shares = np.exp(jets[0] - top[..., None])
    total = shares.sum(axis=-1)
    if not k:
        return np.asarray([top + np.log(total)])
    slopes = np.where(shares > 0, jets[1:], 0)  # a term that has underflowed may have no derivatives
    shares /= np.maximum(total, 1e-300)[..., None]
    means = np.einsum("j...n,...n->j...", slopes, shares)
    gaps = slopes[:k] - means[:k, ..., None]
    products = np.array([gaps[i] * gaps[j] for i, j in pairs(k)])
    means[k:] += np.einsum("j...n,...n->j...", products, shares)
    return np.concatenate([[top + np.log(total)], means])
