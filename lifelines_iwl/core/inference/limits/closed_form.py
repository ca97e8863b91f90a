"""Second-order limits in closed form: the expansion of r*, which needs no search and no rows.

For a link psi with the standard error sigma, let d = V grad(psi) / sigma be the move of beta that adds sigma to it.
With the observed sums T and C of `cumulants`, and the link's *bend* b = d' hess(psi) d / sigma,

    skew = T[d, d, d] / 6 + b / 2        shift = bias(psi) / sigma - b / 2 - T[d, d, d] / 3 - C[d, d, d] / 2
    limit = psi + sigma * expm1(2 skew (z - shift)) / (2 skew)

That rises with the deviate z, so limits nest, and it can be inverted for a p-value.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ...estimation.cumulants import Expansion
from ...estimation.estimate import Estimate
from ...numerics.arrays import Array, dot, of_problems, quiet, times
from ..quantities.base import Quantity
from .doubts import Doubt, no_doubts
from .intervals import Confidence

# On one side the formula levels off, and beyond that it would give a p-value of 0. It goes on straight from here.
_LEAST_EXPONENT = -1.0
_LEAST_SLOPE = np.exp(_LEAST_EXPONENT)
_PROBE = 2.0  # standard errors, at which a link is compared with its parabola
_ROUGH_SKEW = 0.2  # past it, a side of the limits can miss twice as often as promised


class Shape(NamedTuple):
    """Links at the estimate, with their standard errors and the moves d of beta. The rest is in standard errors.

    An answer that cannot move, such as a survival of 1 at time 0, has 0 for all but its value.
    """

    value: Array
    error: Array
    gradient: Array
    direction: Array
    bend: Array
    bias_of_curvature: Array

    @classmethod
    @quiet
    def of(cls, fit: Estimate, quantity: Quantity, which: Array) -> "Shape":
        link, error = quantity.with_errors(fit, which, 2)
        covariance = fit.around(quantity.problems(fit, which)).covariance
        moves = error != 0
        gradient = np.where(moves[:, None], link.gradient / error[:, None], 0)
        direction = times(gradient, covariance)
        bend = dot(times(direction, link.hessian), direction) / error
        bias = np.einsum("...ij,...ij->...", link.hessian, covariance) / (2 * error)
        return cls(link.value, error, gradient, direction, np.where(moves, bend, 0), np.where(moves, bias, 0))


@dataclass(frozen=True, eq=False)
class ClosedForm(Confidence):
    """The limits are NaN where the link has no derivatives. They are flagged if the fit ``is_weak``."""

    expansion: Expansion
    is_weak: bool = False

    name = "closed_form"
    is_quick = True

    @cached_property
    def shape(self) -> Shape:
        return Shape.of(self.fit, self.quantity, self.which)

    @cached_property
    @quiet
    def _shift_and_skew(self) -> tuple[Array, Array]:
        shape = self.shape
        third, mixed = self.expansion.along(shape.direction, self.problems)
        of_beta = of_problems(self.expansion.bias, self.problems)
        bias = dot(shape.gradient, of_beta) + shape.bias_of_curvature
        of_likelihood = third / 3 + mixed / 2
        shift = bias - shape.bend / 2 - of_likelihood
        return shift, np.where(np.isfinite(shift), third / 6 + shape.bend / 2, np.nan)

    @property
    def skew(self) -> Array:
        return self._shift_and_skew[1]

    @quiet
    def further_bend(self) -> Array:
        """Return how far each link has left its parabola at about its limits, in standard errors."""
        shape = self.shape
        gaps = []
        beta = of_problems(self.fit.beta, self.problems)
        for distance in (-_PROBE, _PROBE):
            reached = self.quantity(beta + distance * shape.direction, self.which).value
            on_parabola = distance + shape.bend * distance**2 / 2
            gaps.append((reached - shape.value) / shape.error - on_parabola)
        return np.where(shape.error == 0, 0, np.abs(gaps).max(axis=0))

    def _doubts(self, like: Array) -> Array:
        is_rough = (np.abs(self.skew) > _ROUGH_SKEW) | (self.is_weak & (self.shape.error > 0))
        return no_doubts(like) | Doubt.SKEWED.where(is_rough)

    @quiet
    def limits(self, z: Array) -> tuple[Array, Array]:
        shift, skew = self._shift_and_skew
        deviate = z[:, None] - shift
        rate = 2 * skew
        curved = np.where(rate * deviate < _LEAST_EXPONENT, _LEAST_EXPONENT / rate, deviate)
        straight = (deviate - curved) * _LEAST_SLOPE
        distance = curved * exprel(rate * curved) + straight
        limits = self.shape.value + self.shape.error * distance
        return limits, self._doubts(limits)

    @quiet
    def deviates(self, psi: Array) -> tuple[Array, Array]:
        shift, skew = self._shift_and_skew
        distance = np.where(psi == self.shape.value, 0, (psi - self.shape.value) / self.shape.error)
        rate = 2 * skew
        least = _LEAST_SLOPE - 1
        curved = np.where(rate * distance < least, least / rate, distance)
        straight = (distance - curved) / _LEAST_SLOPE
        deviate = curved / exprel(np.log1p(rate * curved)) + straight
        return np.where(np.isinf(distance), distance, deviate + shift), self._doubts(psi)

    @property
    def block_size(self) -> int:
        return min(2**18 // self.quantity.cost, 2**21 // (self.fit.design.size**2 + 1))
