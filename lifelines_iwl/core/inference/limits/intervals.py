"""Confidence limits and tests for any quantity, by each method.

Every method gives a tail area C(psi): the confidence that the quantity's link is below psi. It is held as its normal
*deviate* z, which keeps both tails exact. A limit is the psi that has a given z, which is negative for a lower limit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...estimation.estimate import Estimate
from ...estimation.fit import Fit
from ...numerics.arrays import Array, quiet, take
from ..quantities.base import Quantity
from . import walk
from .calibration import Calibration
from .doubts import Doubt, no_doubts
from .linearity import Linearity
from .profile import Profile, likelihood_profile, quadratic
from .region import is_doubtful, region_limits
from .rstar import Adjustment
from .track import COARSE, FINE, Reading, Stages, Track

_SLACK = 0.02  # standard errors by which a rough walk may miss its psi; the rest of the way is extrapolated
_MOST_AT_ONCE = 2048  # questions whose profiles are walked together


@dataclass(frozen=True, eq=False)
class Confidence(ABC):
    """One method's tail areas for a quantity's questions ``which``. Results have a column for each question.

    Each result comes with its own doubts.
    """

    fit: Estimate
    quantity: Quantity
    which: Array

    @abstractmethod
    def limits(self, z: Array) -> tuple[Array, Array]:
        """Return the links that have each of these deviates."""

    @abstractmethod
    def deviates(self, psi: Array) -> tuple[Array, Array]:
        """Return the deviates of these links, which have a column for each question too."""

    @property
    def problems(self) -> Array:
        return self.quantity.problems(self.fit, self.which)

    def rough(self) -> "Confidence":
        """Return one that is right to about three digits, and is quicker to ask many times."""
        return self

    name = ""  # the method's
    is_quick = False  # whether its limits take no search
    is_searched = False  # whether its limits are found only by trying many links
    is_approximate = False  # whether `likelihood_roots` can differ from `deviates`

    @property
    def names(self) -> frozenset[str]:
        """The methods that answer its questions."""
        return frozenset([self.name])

    def likelihood_roots(self, psi: Array) -> Array:
        """Return the deviates that the likelihood gives these links, as a check on a linear approximation."""
        return self.deviates(psi)[0]

    @property
    def block_size(self) -> int:
        """How many questions to take at a time."""
        return min(_MOST_AT_ONCE, 2**18 // (self.quantity.cost + self.fit.design.size**2 + 1))


@dataclass(frozen=True, eq=False)
class _Walked(Confidence):
    """The deviate is the signed root of a profile. A ``rough`` one is interpolated between the track's checkpoints."""

    is_rough: bool = field(default=False, kw_only=True)

    @cached_property
    @abstractmethod
    def track(self) -> Track: ...

    def limits(self, z: Array) -> tuple[Array, Array]:
        return self._links_at(np.tile(z[:, None], self.which.size))

    def _links_at(self, roots: Array) -> tuple[Array, Array]:
        return _with_doubts(self.track.links_at(roots, is_rough=self.is_rough))

    def deviates(self, psi: Array) -> tuple[Array, Array]:
        return _with_doubts(self.track.roots_at(psi, is_rough=self.is_rough))


def _with_doubts(reading: Reading) -> tuple[Array, Array]:
    return reading.values, Doubt.LOST.where(reading.is_lost) | Doubt.BRIDGED.where(reading.is_bridged)


@dataclass(frozen=True, eq=False)
class LikelihoodRatio(_Walked):
    """The profile is that of the likelihood. A rough one shares the work of the ``exact`` one that it was made from."""

    fit: Fit
    exact: Any = field(default=None, kw_only=True)

    name = "profile"

    @cached_property
    def track(self) -> Track:
        if self.exact and self.exact.track.n_stages:
            return self.exact.track
        return Track(likelihood_profile(self.fit, self.quantity, self.which), self._stages)

    @property
    def _stages(self) -> Stages:
        return COARSE if self.fit.is_sparse or self.is_rough else ()

    def rough(self) -> Confidence:
        return self if self.is_rough else replace(self, is_rough=True, exact=self)

    def directly(self, psi: Array) -> tuple[Array, Array]:
        """Walk straight from the MLE to one psi for each question. Return the root, or NaN, and its adjustment."""
        profile = self.track.profile
        places = np.arange(psi.size)
        ends = walk.to_psi(profile, places, psi, take(profile.top, places), slack=_SLACK)
        return np.where(ends.is_lost, np.nan, ends.root), self._adjustment_at(ends)

    def _adjustment_at(self, ends: walk.Crossing) -> Array:
        return np.zeros(ends.root.size)

    @property
    def _can_trace(self) -> bool:
        design = self.fit.design
        return self.fit.likelihood.is_regular and design.is_shared and design.size == 2 and not self.is_rough

    def limits(self, z: Array) -> tuple[Array, Array]:
        """Where a walk may miss a part of the likelihood region, take the extremes over the whole of it."""
        if not (self._can_trace and z.all()):
            return super().limits(z)
        is_traced = is_doubtful(self.fit)[self.problems]
        limits = np.empty((z.size, self.which.size))
        doubts = no_doubts(limits)
        if not is_traced.all():
            limits, doubts = super().limits(z)
            is_unbounded = np.isinf(limits) & np.isfinite(self.track.profile.top.psi)
            is_traced |= (is_unbounded | (doubts > 0)).any(axis=0)
        for problem in np.unique(self.problems[is_traced]):
            columns = self.problems == problem
            limits[:, columns] = region_limits(self.fit.select(problem[None]), self.quantity, self.which[columns], z)
            doubts[:, columns] = 0
        return limits, doubts


@dataclass(frozen=True, eq=False)
class Delta(_Walked):
    """The estimate, plus z standard errors. A link too curved for that is profiled on the quadratic that it assumes."""

    maximum: Fit | None = None  # as in `Linearity`

    name = "delta"
    is_quick = True
    is_approximate = True

    @cached_property
    def track(self) -> Track:
        return Track(Profile(self.fit, self.quantity, self.which, quadratic), ())

    @cached_property
    def _estimate_and_error(self) -> tuple[Array, Array]:
        link, error = self.quantity.with_errors(self.fit, self.which)
        is_unknown = np.isnan(error) & ~np.isnan(link.value)
        return link.value, np.where(is_unknown, np.inf, error)

    @quiet
    def limits(self, z: Array) -> tuple[Array, Array]:
        if self.quantity.is_curved:
            return super().limits(z)
        estimate, error = self._estimate_and_error
        lost = np.isinf(error)
        z = z[:, None]
        limits = np.where(lost, z * np.inf, estimate + z * error)
        return limits, no_doubts(limits) | Doubt.LOST.where(lost)

    @quiet
    def deviates(self, psi: Array) -> tuple[Array, Array]:
        if self.quantity.is_curved:
            return super().deviates(psi)
        estimate, error = self._estimate_and_error
        deviates = np.where(psi == estimate, 0, (psi - estimate) / error)
        return deviates, no_doubts(psi) | Doubt.LOST.where(np.isinf(error))

    def likelihood_roots(self, psi: Array) -> Array:
        deviates, _ = self.deviates(psi)
        which = np.tile(self.which, len(psi))
        roots = Linearity(self.fit, self.maximum).roots(self.quantity, which, psi.ravel(), deviates.ravel())
        return roots.reshape(psi.shape)

    @property
    def block_size(self) -> int:
        return super().block_size if self.quantity.is_curved else 2**18 // self.quantity.cost


@dataclass(frozen=True, eq=False)
class RStar(LikelihoodRatio):
    """The deviate is that root, adjusted to second order. Where that fails, it warns, or else ``falls_back``."""

    adjustment: Adjustment
    falls_back: bool = False

    @property
    def names(self) -> frozenset[str]:
        return frozenset(["rstar_type2" if self.adjustment.type2 else "rstar"])

    @property
    def _stages(self) -> Stages:
        return FINE if self.fit.is_sparse else COARSE

    def _adjustment_at(self, ends: walk.Crossing) -> Array:
        points = self.track.profile.refreshed(ends.point, self.which)
        roots = np.sign(ends.root) * np.sqrt(-2 * points.height)
        return self.adjustment(points, roots, self.problems)

    @cached_property
    def calibration(self) -> Calibration:
        if self.exact:
            return self.exact.calibration
        return Calibration(self.track, self.adjustment, falls_back=self.falls_back)

    def limits(self, z: Array) -> tuple[Array, Array]:
        wanted = np.tile(z[:, None], self.which.size)
        roots, is_approximate = self.calibration.root_at(wanted, is_rough=self.is_rough)
        limits, doubts = self._links_at(roots)
        doubts |= Doubt.NOISY.where(self.adjustment.is_noisy)
        moves = self.track.profile.top.psi_error != 0
        is_unadjusted = moves & ~self.calibration.exists
        if self._can_trace and is_unadjusted.any():
            limits[:, is_unadjusted], _ = LikelihoodRatio(self.fit, self.quantity, self.which[is_unadjusted]).limits(z)
        # At an end of the range r* could change nothing, unless it would have closed an open side.
        is_at_end = self.quantity.is_at_end(limits.ravel(), np.tile(self.which, z.size)).reshape(limits.shape)
        is_settled = is_at_end & ~np.isinf(limits)
        return limits, doubts | Doubt.UNADJUSTED.where(is_approximate & moves & ~is_settled)

    def deviates(self, psi: Array) -> tuple[Array, Array]:
        roots, doubt = super().deviates(psi)
        rstar, is_approximate = self.calibration.rstar_at(roots, is_rough=self.is_rough)
        matters = (np.abs(roots) < walk.NO_MATTER) & np.isfinite(self.track.profile.top.psi)
        doubt |= Doubt.NOISY.where(self.adjustment.is_noisy)
        return rstar, doubt | Doubt.UNADJUSTED.where(is_approximate & matters)

    @property
    def block_size(self) -> int:
        return super().block_size // 2


class GuardedRStar(RStar):
    """The wider of r and r* on each side. With too few failures to estimate it, the adjustment can narrow wrongly."""

    def _adjustment_at(self, ends: walk.Crossing) -> Array:
        adjustment = super()._adjustment_at(ends)
        return np.where(adjustment * ends.root > 0, 0, adjustment)

    @cached_property
    def _unadjusted(self) -> LikelihoodRatio:
        return LikelihoodRatio(self.fit, self.quantity, self.which, is_rough=self.is_rough)

    def limits(self, z: Array) -> tuple[Array, Array]:
        adjusted, doubts = super().limits(z)
        plain, plain_doubts = self._unadjusted.limits(z)
        is_wider = np.where(z[:, None] < 0, plain < adjusted, plain > adjusted)
        return np.where(is_wider, plain, adjusted), np.where(is_wider, plain_doubts, doubts)

    def deviates(self, psi: Array) -> tuple[Array, Array]:
        adjusted, doubts = super().deviates(psi)
        plain, plain_doubts = self._unadjusted.deviates(psi)
        nearer_zero = np.clip(adjusted, np.minimum(plain, 0), np.maximum(plain, 0))
        return nearer_zero, np.where(nearer_zero == adjusted, doubts, plain_doubts)
