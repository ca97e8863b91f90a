"""Confidence limits and tests for any quantity, by each method.

A limit is named by its normal quantile z, which is negative for a lower one. Results are on the
quantity's link scale, with a line for each z.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntFlag

import numpy as np
from scipy.special import ndtr, ndtri

from ..estimation.fit import Fit
from ..numerics.arrays import Array, quiet
from .profile import Crossing, Profile, quadratic
from .quantities import Quantity
from .region import region_limits
from .rstar import Adjustment


class Doubt(IntFlag):
    """What the user must be told about some result."""

    NONE = 0
    LOST = 1  # the range of floats cut the calculation short
    UNADJUSTED = 2  # r* does not exist, and r stands in
    UNRESOLVED = 4  # it lies beyond the replicates


@dataclass(frozen=True, eq=False)
class Method(ABC):
    fit: Fit

    @abstractmethod
    def limits(self, quantity: Quantity, which: Array, z: Array) -> tuple[Array, Doubt]: ...

    @abstractmethod
    def z_of_zero(self, quantity: Quantity, which: Array) -> tuple[Array, Doubt]:
        """Return the z whose limit is a link of 0."""

    def block_size(self, quantity: Quantity) -> int:
        """Return how many questions to take at once, to bound memory and show progress."""
        return min(128, 2**18 // (quantity.cost + self.fit.design.size**2 + 1))


class Delta(Method):
    """The estimate, plus z standard errors."""

    def _estimate_and_error(self, quantity: Quantity, which: Array) -> tuple[Array, Array]:
        link = quantity(self.fit.beta, which, 1)
        error = np.hypot.reduce(link.gradient @ self.fit.axes, axis=1, initial=0)
        if (lost := ~np.isfinite(error)).any():
            error[lost] = np.where(quantity.is_at_end(link.value[lost], which[lost]), 0, np.nan)
        return link.value, error

    @quiet
    def limits(self, quantity: Quantity, which: Array, z: Array) -> tuple[Array, Doubt]:
        if quantity.is_curved:  # take its extremes over the delta method's ellipsoid
            return _walk_to(Profile(self.fit, quantity, quadratic), which, z)
        estimate, error = self._estimate_and_error(quantity, which)
        lost = np.isnan(error) & ~np.isnan(estimate)
        limits = np.where(lost, np.sign(z)[:, None] * np.inf, estimate + z[:, None] * error)
        return limits, Doubt.LOST if lost.any() else Doubt.NONE

    @quiet
    def z_of_zero(self, quantity: Quantity, which: Array) -> tuple[Array, Doubt]:
        estimate, error = self._estimate_and_error(quantity, which)
        return -estimate / error, Doubt.NONE

    def block_size(self, quantity: Quantity) -> int:
        return super().block_size(quantity) * 8 if quantity.is_curved else 2**18 // quantity.cost


class LikelihoodRatio(Method):
    """The values that a likelihood-ratio test does not reject."""

    def limits(self, quantity: Quantity, which: Array, z: Array) -> tuple[Array, Doubt]:
        if self.fit.design.is_shared and self.fit.design.size == 2 and z[0]:
            return region_limits(self.fit, quantity, which, z[0] ** 2 / 2)[(z > 0).astype(int)], Doubt.NONE
        return _walk_to(Profile(self.fit, quantity), which, z)

    def z_of_zero(self, quantity: Quantity, which: Array) -> tuple[Array, Doubt]:
        ends = Profile(self.fit, quantity).walk(which, psi=np.zeros(which.size))
        return ends.root, _doubt(ends)


@dataclass(frozen=True, eq=False)
class RStar(Method):
    """The same, with the signed root adjusted to second order."""

    type2: bool = False

    def _profile(self, quantity: Quantity) -> Profile:
        return Profile(self.fit, quantity, adjustment=Adjustment(self.fit, quantity, type2=self.type2))

    def limits(self, quantity: Quantity, which: Array, z: Array) -> tuple[Array, Doubt]:
        questions, roots = np.tile(which, z.size), z.repeat(which.size)
        ends = self._profile(quantity).walk(questions, root=roots)
        unadjusted = np.isnan(ends.adjustment) | ends.is_lost
        if not unadjusted.any():
            return ends.psi.reshape(z.size, -1), Doubt.NONE
        limits, unadjusted = ends.psi.reshape(z.size, -1), unadjusted.reshape(z.size, -1)
        redo = unadjusted.any(axis=0)
        plain, doubt = LikelihoodRatio(self.fit).limits(quantity, which[redo], z)
        limits[:, redo] = np.where(unadjusted[:, redo], plain, limits[:, redo])
        at_end = quantity.is_at_end(plain.ravel(), np.tile(which[redo], z.size)).all()  # where r* could change nothing
        return limits, doubt if at_end and not np.isinf(plain).any() else doubt | Doubt.UNADJUSTED

    def z_of_zero(self, quantity: Quantity, which: Array) -> tuple[Array, Doubt]:
        ends = self._profile(quantity).walk(which, psi=np.zeros(which.size))
        matters = np.abs(ends.root) < 8  # beyond it p is about 1e-15 or less, adjusted or not
        unadjusted = Doubt.UNADJUSTED if np.isnan(ends.adjustment[matters]).any() else Doubt.NONE
        return ends.root + np.nan_to_num(ends.adjustment), _doubt(ends) | unadjusted


def _walk_to(profile: Profile, which: Array, z: Array) -> tuple[Array, Doubt]:
    ends = profile.walk(np.tile(which, z.size), root=z.repeat(which.size))
    return ends.psi.reshape(z.size, -1), _doubt(ends)


def _doubt(ends: Crossing) -> Doubt:
    return Doubt.LOST if ends.is_lost.any() else Doubt.NONE


@dataclass(frozen=True, eq=False)
class BCa(Method):
    """Bias-corrected and accelerated bootstrap limits. The acceleration comes from the rows' influence, with no refits.

    References
    ----------
    Efron (1987), "Better bootstrap confidence intervals".
    """

    replicates: Array

    def _ingredients(self, quantity: Quantity, which: Array) -> tuple[Array, Array, Array]:
        """Return the sorted replicates of each link, its median bias as a normal quantile, and its acceleration."""
        fit, n = self.fit, len(self.replicates)
        link = quantity(fit.beta, which, 1)
        draws = quantity(self.replicates.repeat(which.size, axis=0), np.tile(which, n)).value.reshape(n, -1)
        moves, square, cube = fit.covariance[0] @ link.gradient.T, np.zeros(which.size), np.zeros(which.size)
        for _, part in fit.likelihood.parts():
            influence = part.row_scores(fit.beta)[1][0] @ moves
            square += part.sample.weights[0] @ influence**2
            cube += part.sample.weights[0] @ (influence**2 * influence)
        skew = cube / square**1.5
        return np.sort(draws, axis=0), _normal_score(draws, link.value), np.where(np.isfinite(skew), skew / 6, 0)

    @quiet
    def limits(self, quantity: Quantity, which: Array, z: Array) -> tuple[Array, Doubt]:
        draws, shift, acceleration = self._ingredients(quantity, which)
        n, moved = len(draws), shift + z[:, None]
        rank = (n + 1) * ndtr(shift + moved / np.maximum(1 - acceleration * moved, 0)) - 1
        unresolved = (((rank < 0) | (rank > n - 1)) & (draws[0] < draws[-1])).any()
        rank = np.clip(rank, 0, n - 1)
        below, above = (np.take_along_axis(draws, step(rank).astype(int), 0) for step in (np.floor, np.ceil))
        limits = np.where(np.isfinite(above - below), below + (above - below) * (rank % 1), below)
        return limits, Doubt.UNRESOLVED if unresolved else Doubt.NONE

    @quiet
    def z_of_zero(self, quantity: Quantity, which: Array) -> tuple[Array, Doubt]:
        draws, shift, acceleration = self._ingredients(quantity, which)
        moved = _normal_score(draws, np.zeros(which.size)) - shift
        return moved / np.maximum(1 + acceleration * moved, 0) - shift, Doubt.NONE

    def block_size(self, quantity: Quantity) -> int:
        return min(
            super().block_size(quantity), 2**18 // len(self.replicates), 2**22 // (len(self.replicates) * quantity.cost)
        )


def _normal_score(draws: Array, value: Array) -> Array:
    """Return the normal quantile of the share of draws below the value, kept within what they can resolve."""
    n_below = ((draws < value).sum(axis=0) + (draws <= value).sum(axis=0)) / 2
    return ndtri(np.clip(n_below, 0.5, len(draws) - 0.5) / len(draws))
