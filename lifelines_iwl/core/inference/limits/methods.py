"""Which confidence a method gives a quantity, where the plain one would mislead.

A share that can be 0 needs its profile. A life that can be infinite has a link that cannot be followed there, so its
tail area is read from finite quantities.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...estimation.fit import Fit
from ...families.parameters import EDGE, LOGIT
from ...numerics.arrays import Array, quiet
from ...numerics.roots import solve_rising
from ..quantities import links as measures
from ..quantities.base import Prediction, Quantity
from .doubts import no_doubts
from .intervals import BCa, Confidence, Delta, GuardedRStar, LikelihoodRatio, RStar
from .mixture import Mixture
from .rstar import Adjustment


@dataclass(frozen=True, eq=False)
class Method:
    """The delta method on ``fit``, unless it is given ``replicates``, an ``adjustment`` or ``is_profile``.

    ``mle`` is the maximum, if its likelihood can be trusted. Delta limits are checked against the ``effective`` one.
    """

    fit: Fit
    mle: Fit | None = None
    effective: Fit | None = None
    is_profile: bool = False
    adjustment: Adjustment | None = None
    replicates: Array | None = None

    def __call__(self, quantity: Quantity, which: Array) -> Confidence:
        if isinstance(quantity, Prediction) and self.fit.family.plateaus:
            if self._is_weak_share(quantity):
                if self.mle is not None:
                    return LikelihoodRatio(self.mle, quantity, which)
                return Delta(self.fit.released(1e12), quantity, which)
            if self.replicates is None and isinstance(quantity.measure, measures.Quantile):
                return _Inverted(self.fit, quantity, which, self)
            if self.replicates is None and quantity.measure.is_mean and not quantity.ignores_plateau:
                return _Capped(self.fit, quantity, which, self)
        if self.replicates is not None:
            return BCa(self.fit, quantity, which, self.replicates)
        if self.adjustment is not None and not self.fit.is_at_edge:
            is_scant = self.fit.sample.n_failures[0] < max(self.fit.design.size, 2)  # one, or under one a coefficient
            return (GuardedRStar if is_scant else RStar)(self.fit, quantity, which, self.adjustment)
        if self.is_delta:
            return Delta(self.fit, quantity, which, self.effective)
        return LikelihoodRatio(self.fit, quantity, which)

    @property
    def is_delta(self) -> bool:
        return not (self.is_profile or self.adjustment or self.replicates is not None)

    def _is_weak_share(self, quantity: Prediction) -> bool:
        """Say whether this is the cured share, which may well be 0, and the method is one that cannot reach 0."""
        is_share = isinstance(quantity.measure, measures.ParameterValue) and quantity.measure.parameter.link is LOGIT
        if not is_share or self.is_profile or self.adjustment:
            return False
        return self.fit.is_at_edge if self.mle is None else self.mle.is_near_edge


@dataclass(frozen=True, eq=False)
class _Derived(Confidence):
    quantity: Prediction
    method: Method

    @property
    def is_approximate(self) -> bool:  # type: ignore[override]
        return self.method.is_delta


class _Inverted(_Derived):
    """A quantile is below t just when the share failed by t is above the one asked about."""

    def _deviates(self, y: Array, which: Array) -> tuple[Array, Array]:
        curve, shares = self.quantity.failed_by(self.fit.family.time.from_y(y), which)
        deviates, asked, doubt = (
            np.full(which.size, -np.inf),
            np.flatnonzero((y > -np.inf) & (shares < 1)),
            no_doubts(y),
        )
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
        if (asked := np.flatnonzero((y > -np.inf) & (shares < 1))).size:
            deviates[asked] = -self.method(curve, asked).likelihood_roots(curve.link_of(shares[asked], asked)[None])[0]
        return deviates.reshape(psi.shape)

    @quiet
    def deviates(self, psi: Array) -> tuple[Array, Array]:
        deviates, doubt = self._deviates(psi.ravel(), np.tile(self.which, len(psi)))
        return deviates.reshape(psi.shape), doubt.reshape(psi.shape)

    @quiet
    def limits(self, z: Array) -> tuple[Array, Array]:
        family, theta = self.fit.family, self.fit.design.mean_theta(self.fit.beta)[0]
        which, goals = np.tile(self.which, z.size), z.repeat(self.which.size)
        estimates = self.quantity(self.fit.beta, which).value
        start = np.where(np.isfinite(estimates), estimates, family.middle(theta))
        unit = self.quantity.unit if family.time.is_signed else 1.0

        y = np.full(which.size, np.inf)
        finite = np.flatnonzero(~(self._deviates(y[: self.which.size], self.which)[0] < z[:, None]))

        def excess(steps: Array, places: Array) -> Array:
            cells = finite[places]
            return self._deviates(start[cells] + unit * steps, which[cells])[0] - goals[cells]

        if finite.size:
            y[finite] = start[finite] + unit * solve_rising(
                excess, np.full(finite.size, -0.15), np.full(finite.size, 0.15), 690
            )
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
        deviates = []
        for axis, value, side in self.fit.family.plateaus:
            parameter = self.fit.family.parameter_on(axis)
            margin = replace(self.quantity, measure=measures.ParameterValue(parameter._replace(sign=side)))
            goal = np.full((1, self.which.size), max(side * value, -45.0))  # a walk to the edge starts from -40
            deviate = self.method(margin, self.which).deviates(goal)[0][0]
            if not self.fit.design[axis].size:
                deviate[:] = -np.inf if side * (self.fit.design[axis].offset - value) > 0 else np.inf
            deviates.append(np.minimum(deviate, 0) if value == EDGE and self.fit.design[axis].size else deviate)
        return np.asarray(np.min(deviates, axis=0))

    def deviates(self, psi: Array) -> tuple[Array, Array]:
        deviates, doubt = self._finite.deviates(psi)
        return np.minimum(deviates, self._all_fail), doubt

    def likelihood_roots(self, psi: Array) -> Array:
        return np.minimum(self._finite.likelihood_roots(psi), self._all_fail)

    def limits(self, z: Array) -> tuple[Array, Array]:
        is_endless = z[:, None] > self._all_fail
        limits, doubt = (0.0, 0) if is_endless.all() else self._finite.limits(z)
        return np.where(is_endless, np.inf, limits), np.where(is_endless, 0, doubt)
