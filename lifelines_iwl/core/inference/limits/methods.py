"""Which confidence a method gives a quantity, where the plain one would mislead.

A share that can be 0 needs its profile. A life that can be infinite has a link that cannot be followed there, so its
tail area is read from finite quantities.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...estimation.edge import PAST_ANY_SHARE
from ...estimation.estimate import Estimate
from ...estimation.fit import Fit
from ...families.parameters import LOGIT
from ...numerics.arrays import Array, quiet
from ...numerics.roots import solve_rising
from ..quantities import links
from ..quantities.base import Prediction, Quantity
from ..quantities.curves import LONGEST
from .bca import BCa
from .doubts import no_doubts
from .intervals import Confidence, Delta, GuardedRStar, LikelihoodRatio, RStar
from .knots import Interpolated
from .mixture import Mixture
from .rstar import Adjustment

_UNKNOWN = 1e12  # the variance of a logit about which nothing is known
_SURE_PLATEAU = -3.0  # if the confidence that all units fail has a lower deviate, some surely never do
_FIRST_BRACKET = 0.15  # around a quantile, on the family's axis y


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A way to find limits from a fit. ``mle`` is the maximum, if its likelihood can be trusted."""

    fit: Estimate
    mle: Fit | None

    @abstractmethod
    def plain(self, quantity: Quantity, which: Array) -> Confidence: ...

    def __call__(self, quantity: Quantity, which: Array) -> Confidence:
        if not (isinstance(quantity, Prediction) and self.fit.family.plateaus):
            return self.plain(quantity, which)
        function = quantity.function
        if isinstance(function, links.ParameterValue) and function.parameter.link is LOGIT:
            return self._of_share(quantity, which)
        return self._of_life(quantity, which)

    def _of_share(self, quantity: Prediction, which: Array) -> Confidence:
        """A cured share may well be 0, which only its profile can reach."""
        if self.mle is not None and self.mle.is_near_edge:
            return LikelihoodRatio(self.mle, quantity, which)
        if self.fit.is_at_edge:
            return Delta(self.fit.released(_UNKNOWN), quantity, which)
        return self.plain(quantity, which)

    def _of_life(self, quantity: Prediction, which: Array) -> Confidence:
        if isinstance(quantity.function, links.Quantile):
            return _Inverted(self.fit, quantity, which, self)
        if quantity.function.is_mean and not quantity.ignores_plateau:
            return _Capped(self.fit, quantity, which, self)
        earlier = quantity.short_of_overflow(self.fit, which)
        if earlier is not quantity:
            return _Overflowing(self.fit, quantity, which, self, earlier)
        return self.plain(quantity, which)


@dataclass(frozen=True, eq=False)
class DeltaMethod(Method):
    """Its limits are checked against the ``effective`` likelihood, if there is one."""

    effective: Fit | None

    def plain(self, quantity: Quantity, which: Array) -> Confidence:
        return Delta(self.fit, quantity, which, self.effective)


@dataclass(frozen=True, eq=False)
class ProfileMethod(Method):
    fit: Fit

    def plain(self, quantity: Quantity, which: Array) -> Confidence:
        return LikelihoodRatio(self.fit, quantity, which)

    def _of_share(self, quantity: Prediction, which: Array) -> Confidence:
        return self.plain(quantity, which)


@dataclass(frozen=True, eq=False)
class RStarMethod(ProfileMethod):
    """r* does not apply at a cured share of 0, where the profile stands in."""

    type2: bool
    falls_back: bool = False

    @cached_property
    def _adjustment(self) -> Adjustment:
        fit = replace(self.fit, likelihood=self.fit.likelihood.on(self.fit.sample.without_blanks()))
        if len(fit.beta) == 1:
            fit, _ = fit.collapsed()
        return Adjustment(fit, self.type2)

    def plain(self, quantity: Quantity, which: Array) -> Confidence:
        fit = self._adjustment.fit
        if fit.is_at_edge:
            return LikelihoodRatio(fit, quantity, which)
        kind = GuardedRStar if are_scant(fit)[0] else RStar
        return kind(fit, quantity, which, self._adjustment, self.falls_back)


def are_scant(fit: Fit) -> Array:
    """Flag the problems with just one failure, or under one for each coefficient."""
    return fit.sample.n_failures < max(fit.design.size, 2)


@dataclass(frozen=True, eq=False)
class BootstrapMethod(Method):
    fit: Fit
    replicates: Array

    def plain(self, quantity: Quantity, which: Array) -> Confidence:
        return BCa(self.fit, quantity, which, self.replicates)

    def _of_life(self, quantity: Prediction, which: Array) -> Confidence:
        return self.plain(quantity, which)  # infinite replicates sort like any others


@dataclass(frozen=True, eq=False)
class _Derived(Confidence):
    quantity: Prediction
    method: Method

    @property
    def names(self) -> frozenset[str]:
        return self.method.plain(self.quantity, self.which).names

    @property
    def is_approximate(self) -> bool:  # type: ignore[override]
        return isinstance(self.method, DeltaMethod)


@dataclass(frozen=True, eq=False)
class _Overflowing(_Derived):
    """At some times the fitted hazard is too vast to be profiled, yet a plateau may be plausible.

    By an ``earlier`` time any plateau has been reached, so the limit on the side of fewer failures is the one there.
    """

    earlier: Prediction

    @cached_property
    def _inner(self) -> Confidence:
        return self.method.plain(self.earlier, self.which)

    @cached_property
    def _vast_end(self) -> Array:
        """For each question that is asked earlier, the link at which every unit has failed; and 0 for the others."""
        is_moved = self.earlier.at[self.which] != self.quantity.at[self.which % self.quantity.at.size]
        return np.where(is_moved, -np.inf if isinstance(self.quantity.function, links.Survival) else np.inf, 0)

    @quiet
    def limits(self, z: Array) -> tuple[Array, Array]:
        limits, doubts = self._inner.limits(z)
        is_at_end = z[:, None] * self._vast_end > 0
        return np.where(is_at_end, self._vast_end, limits), np.where(is_at_end, 0, doubts)

    @quiet
    def deviates(self, psi: Array) -> tuple[Array, Array]:
        deviates, doubts = self._inner.deviates(psi)
        return np.where(deviates * self._vast_end > 0, 0, deviates), doubts

    def likelihood_roots(self, psi: Array) -> Array:
        return self._inner.likelihood_roots(psi)


class _Inverted(_Derived):
    """A quantile is below t just when the share failed by t is above the one asked about."""

    is_searched = True

    def rough(self) -> Confidence:
        if isinstance(self.method, ProfileMethod):
            return Interpolated(self.fit, self.quantity, self.which, self.method.plain)
        return self

    def _deviates(self, y: Array, which: Array) -> tuple[Array, Array]:
        curve, shares = self.quantity.failed_by(self.fit.family.time.from_y(y), which)
        deviates = np.full(which.size, -np.inf)
        asked = np.flatnonzero((y > -np.inf) & (shares < 1))
        doubt = no_doubts(y)
        for part in Mixture(np.ones(1), [self.method(curve, asked)]).in_blocks() if asked.size else ():
            places = part.parts[0].which
            (z,), (found,) = part.deviates(shares[None, places])
            deviates[places] = -z
            doubt[places] = found
        return deviates, doubt

    @quiet
    def likelihood_roots(self, psi: Array) -> Array:
        y = psi.ravel()
        curve, shares = self.quantity.failed_by(self.fit.family.time.from_y(y), np.tile(self.which, len(psi)))
        deviates = np.full(y.size, -np.inf)
        asked = np.flatnonzero((y > -np.inf) & (shares < 1))
        if asked.size:
            links = curve.link_of(shares[asked], asked)[None]
            deviates[asked] = -self.method(curve, asked).likelihood_roots(links)[0]
        return deviates.reshape(psi.shape)

    @quiet
    def deviates(self, psi: Array) -> tuple[Array, Array]:
        deviates, doubt = self._deviates(psi.ravel(), np.tile(self.which, len(psi)))
        return deviates.reshape(psi.shape), doubt.reshape(psi.shape)

    @quiet
    def limits(self, z: Array) -> tuple[Array, Array]:
        family = self.fit.family
        theta = self.fit.design.mean_theta(self.fit.beta)[0]
        which = np.tile(self.which, z.size)
        goals = z.repeat(self.which.size)
        estimates = self.quantity(self.fit.beta, which).value
        start = np.where(np.isfinite(estimates), estimates, family.middle(theta))
        width = self.quantity.typical_time

        y = np.full(which.size, np.inf)
        at_infinity = self._deviates(y[: self.which.size], self.which)[0]
        finite = np.flatnonzero(~(at_infinity < z[:, None]))

        def excess(steps: Array, places: Array) -> Array:
            cells = finite[places]
            trial = start[cells] + width * steps
            return self._deviates(trial, which[cells])[0] - goals[cells]

        if finite.size:
            first = np.full(finite.size, _FIRST_BRACKET)
            distance = solve_rising(excess, -first, first, np.log(LONGEST))
            y[finite] = start[finite] + width * distance
        doubt = self._deviates(np.where(np.isfinite(y), y, -np.inf), which)[1]
        return y.reshape(z.size, -1), doubt.reshape(z.size, -1)


class _Capped(_Derived):
    """A mean is below psi only if every unit fails, and the mean that it then has is below psi."""

    @cached_property
    def _finite(self) -> Confidence:
        return self.method(replace(self.quantity, ignores_plateau=True), self.which)

    @cached_property
    def _all_fail(self) -> Array:
        """The deviate of the confidence that there is no plateau."""
        deviates = defaultdict(list)
        for axis, value, side, is_share, cause in self.fit.family.plateaus:
            predictor = self.fit.design[axis]
            if not predictor.size:
                is_held_there = side * (predictor.offset - value) > 0
                deviates[cause].append(np.full(self.which.size, -np.inf if is_held_there else np.inf))
                continue
            parameter = self.fit.family.parameter_on(axis)._replace(sign=side)
            margin = replace(self.quantity, function=links.ParameterValue(parameter))
            boundary = np.full((1, self.which.size), PAST_ANY_SHARE if is_share else side * value)
            (deviate,), _ = self.method(margin, self.which).deviates(boundary)
            deviates[cause].append(np.minimum(deviate, 0) if is_share else deviate)
        return np.max([np.min(own, axis=0) for own in deviates.values()], axis=0)

    def _is_decided(self, psi: Array) -> bool:
        """Whether only infinite means are asked about, and the plateau is too sure for a heavy tail to matter."""
        answers = self.quantity.back(psi.ravel(), np.tile(self.which, len(psi)))
        is_sure = (self._all_fail < _SURE_PLATEAU).all()
        return bool((answers == np.inf).all() and is_sure)

    def deviates(self, psi: Array) -> tuple[Array, Array]:
        if self._is_decided(psi):
            return np.broadcast_to(self._all_fail, psi.shape), no_doubts(psi)
        deviates, doubt = self._finite.deviates(psi)
        return np.minimum(deviates, self._all_fail), doubt

    def likelihood_roots(self, psi: Array) -> Array:
        if self._is_decided(psi):
            return self.deviates(psi)[0]
        return np.minimum(self._finite.likelihood_roots(psi), self._all_fail)

    def limits(self, z: Array) -> tuple[Array, Array]:
        is_endless = z[:, None] > self._all_fail
        limits, doubt = (0.0, 0) if is_endless.all() else self._finite.limits(z)
        return np.where(is_endless, np.inf, limits), np.where(is_endless, 0, doubt)
