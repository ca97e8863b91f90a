"""Maxima of a log-likelihood under a constraint psi(x) = target, for a batch of constraints.

The method is an augmented Lagrangian: Newton's method climbs the log-likelihood less a linear and a quadratic penalty
on psi - target. It may stop a little off the target, but wherever it stops is the exact maximum under the psi that it
has there. Positions x are in standard errors, so that the curvature is near 1 in every direction.

See Hestenes (1969), "Multiplier and gradient methods".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, dot, lengths, outer, put, quiet, take, times
from ..numerics.newton import Objective, Options, Surface, maximize
from ..numerics.taylor import Taylor

Constraint = Callable[[Array, Array], Taylor]  # psi and two derivatives, at points, for the numbered constraints
FLAT = 1e-6  # a slope and curvature below which the log-likelihood counts as level
PENALTY = 25.0  # the quadratic penalty's curvature, against the log-likelihood's 1; more would narrow a curved valley
_OPTIONS = Options(tol=1e-3, max_steps=40, patience=5)  # the last step is taken on trust, and leaves about its square
_SHORT_STEP = 1e-2  # in standard errors
_SLIGHT_TERM = 1e-6  # after a second-order term this small, the third can be ignored


class Point(NamedTuple):
    """The log-likelihood's ``height`` above its maximum, and psi, each with two derivatives at ``x``.

    A constrained maximum that is not ``interior`` lies where the log-likelihood is level. The second derivatives are
    those of a point that is ``lag`` away.
    """

    x: Array
    height: Array
    score: Array
    hessian: Array
    psi: Array
    psi_gradient: Array
    psi_hessian: Array
    interior: Array
    lag: Array

    @classmethod
    def of(cls, x: Array, surface: Surface, psi: Taylor) -> "Point":
        return cls(x, *surface, psi.value, psi.gradient, psi.hessian, np.ones(len(x), bool), np.zeros(len(x)))

    @property
    def psi_error(self) -> Array:
        """The most that psi changes over one standard error. At the MLE it is the delta method's standard error."""
        return lengths(self.psi_gradient)

    @property
    def multiplier(self) -> Array:
        """Lagrange's multiplier, which is the slope of the profile log-likelihood in psi."""
        error = self.psi_error
        return dot(self.score, self.psi_gradient / error[:, None]) / error

    def extrapolated(self, x: Array) -> tuple["Point", Array]:
        """Return the point at a nearby x by Taylor's formula, and flag where that is as good as evaluating it."""
        move = x - self.x
        distances = np.abs(move)
        score_change = times(move, self.hessian)
        gradient_change = times(move, self.psi_hessian)
        moved = self._replace(
            x=x,
            height=self.height + dot(self.score + score_change / 2, move),
            score=self.score + score_change,
            psi=self.psi + dot(self.psi_gradient + gradient_change / 2, move),
            psi_gradient=self.psi_gradient + gradient_change,
            lag=distances.max(axis=1, initial=0),
        )
        changes = np.abs(score_change) + np.abs(gradient_change) / self.psi_error[:, None]
        is_slight = dot(changes, distances) / 2 < _SLIGHT_TERM
        return moved, is_slight & (moved.lag < _SHORT_STEP)


class Target(NamedTuple):
    """The ``psi`` to aim at, and a guess at the ``multiplier`` there. A smaller ``scale`` of psi holds it tighter."""

    psi: Array
    multiplier: Array
    scale: Array


def point_at(surface: Objective, constraint: Constraint, x: Array, which: Array) -> Point:
    return Point.of(x, surface(x, which), constraint(x, which))


def lagrangian(at: Point, target: Target, *, is_start: bool = False) -> Surface:
    """Return the log-likelihood less both penalties on missing the target."""
    gap = (at.psi - target.psi) / target.scale
    normal = at.psi_gradient / target.scale[:, None]
    slope = target.multiplier * target.scale
    value = at.height - (slope + PENALTY * gap / 2) * gap
    gradient = at.score - (slope + PENALTY * gap)[:, None] * normal
    # The first step is about to close the gap, so at the start the gap's part in the Hessian would mislead.
    weight = (slope + PENALTY * gap * (not is_start)) / target.scale
    of_psi = weight[:, None, None] * at.psi_hessian
    hessian = at.hessian - of_psi - outer(PENALTY * normal, normal)
    return np.where(np.isfinite(value + hessian.sum(axis=(1, 2))), value, -np.inf), gradient, hessian


@quiet
def constrained_maximum(
    surface: Objective,
    constraint: Constraint,
    start: Point,
    which: Array,
    target: Target,
    creeping_flat: float = 0.0,
) -> Point:
    """Climb from ``start``. The height is NaN where that fails, and second derivatives may be one step old."""

    def objective(x: Array, places: Array) -> Surface:
        at = point_at(surface, constraint, x, which[places])
        put(latest, places, at)
        return lagrangian(at, take(target, places))

    every = np.arange(which.size)
    latest = take(start, every)._replace(x=np.full(start.x.shape, np.nan))  # the start may be extrapolated itself
    options = _OPTIONS._replace(creeping_flat=creeping_flat)
    ends = maximize(objective, start.x, every, options, FLAT, lagrangian(start, target, is_start=True))
    end, is_close = latest.extrapolated(ends.point)
    is_unsure = ~(is_close & ends.converged)
    if is_unsure.any():
        put(end, is_unsure, point_at(surface, constraint, ends.point[is_unsure], which[is_unsure]))
    has_settled = (ends.converged | ends.level) & np.isfinite(end.height + end.psi)
    return end._replace(height=np.where(has_settled, end.height, np.nan), interior=ends.converged)
