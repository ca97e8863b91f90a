"""Maxima of a surface under a constraint psi(x) = value, for a batch of constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, put, quiet, take
from ..numerics.newton import Objective, Options, Surface, maximize
from ..numerics.taylor import Taylor

Constraint = Callable[[Array, Array], Taylor]  # psi and two derivatives, at points, for the numbered constraints
_STIFFNESS = 25.0  # of the spring, against the surface's curvature of 1
FLAT = 1e-6
_OPTIONS = Options(tol=1e-3, max_steps=40, patience=5)  # the last step is taken on trust, and leaves about its square
_SLIGHT = 1e-6  # a second-order term of so short a step, after which the third can be ignored


class Point(NamedTuple):
    """The surface and psi, each with two derivatives. A maximum that is not ``interior`` lies on a plateau."""

    x: Array
    height: Array
    score: Array
    hessian: Array
    psi: Array
    normal: Array
    bend: Array
    interior: Array

    @property
    def spread(self) -> Array:
        """The change in psi over a unit step."""
        return np.hypot.reduce(self.normal, axis=1, initial=0)

    @property
    def multiplier(self) -> Array:
        """Lagrange's: the slope of the constrained maximum's height in psi."""
        spread = self.spread
        return (self.score * (self.normal / spread[:, None])).sum(axis=1) / spread

    def extrapolated(self, x: Array) -> tuple["Point", Array]:
        """Return the point at a nearby x by Taylor's formula, and flag where its second-order terms are slight."""
        move = x - self.x
        turn, swing = (np.einsum("nij,nj->ni", matrix, move) for matrix in (self.hessian, self.bend))
        height = self.height + ((self.score + turn / 2) * move).sum(axis=1)
        psi = self.psi + ((self.normal + swing / 2) * move).sum(axis=1)
        size = (np.abs(turn * move) + np.abs(swing * move) / self.spread[:, None]).sum(axis=1) / 2
        moved = self._replace(x=x, height=height, score=self.score + turn, psi=psi, normal=self.normal + swing)
        return moved, (size < _SLIGHT) & (np.abs(move) < 1e-2).all(axis=1)


class Spring(NamedTuple):
    """It pulls psi to a ``target``, helped by a guess at the ``multiplier`` there.

    ``spread`` is the change in psi that goes with a unit step. A smaller one makes the spring stiffer.
    """

    target: Array
    multiplier: Array
    spread: Array


def point_at(surface: Objective, constraint: Constraint, x: Array, which: Array) -> Point:
    psi = constraint(x, which)
    return Point(x, *surface(x, which), psi.value, psi.gradient, psi.hessian, np.ones(which.size, bool))


@quiet
def constrained_maximum(
    surface: Objective, constraint: Constraint, start: Point, which: Array, spring: Spring, flat: Array | float = FLAT
) -> Point:
    """Move from ``start`` to the maximum under psi = the spring's target, or very nearly.

    This is an augmented Lagrangian. Wherever it comes to rest is the maximum under the psi that it has there. The
    surface should have curvature near 1 in every direction. The result's height is NaN where the search fails, and its
    second derivatives may be those from before the last step. It is level where slope and curvature are below ``flat``.

    References
    ----------
    Hestenes (1969), "Multiplier and gradient methods".
    """

    def with_spring(at: Point, places: Array) -> Surface:
        target, multiplier, spread = take(spring, places)
        gap, normal, pull = (at.psi - target) / spread, at.normal / spread[:, None], multiplier * spread
        value = at.height - (pull + _STIFFNESS * gap / 2) * gap
        gradient = at.score - (pull + _STIFFNESS * gap)[:, None] * normal
        # At the start the spring's stretch is about to vanish, so its part in the Hessian would mislead.
        force = (pull + _STIFFNESS * gap * (at is not start)) / spread
        hessian = at.hessian - force[:, None, None] * at.bend - _STIFFNESS * normal[:, :, None] * normal[:, None]
        return np.where(np.isfinite(value + hessian.sum(axis=(1, 2))), value, -np.inf), gradient, hessian

    def objective(x: Array, places: Array) -> Surface:
        put(latest, places, at := point_at(surface, constraint, x, which[places]))
        return with_spring(at, places)

    every = np.arange(which.size)
    latest = take(start, every)._replace(x=np.full(start.x.shape, np.nan))  # the start may be extrapolated itself
    ends = maximize(objective, start.x, every, _OPTIONS, flat, with_spring(start, every))
    end, is_close = latest.extrapolated(ends.point)
    if (unsure := ~(is_close & ends.converged)).any():
        put(end, unsure, point_at(surface, constraint, ends.point[unsure], which[unsure]))
    settled = (ends.converged | ends.level) & np.isfinite(end.height + end.psi)
    return end._replace(height=np.where(settled, end.height, np.nan), interior=ends.converged)
