"""A quantity's profile: at each psi, the highest log-likelihood among the coefficients that give that psi.

Positions are in standard errors along the fit's axes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...estimation.constraint import FLAT, Point, Spring, constrained_maximum, point_at
from ...estimation.fit import Fit
from ...numerics.arrays import Array, put, quiet, take
from ...numerics.newton import Objective, Surface
from ...numerics.taylor import Taylor
from ..quantities.base import Quantity

_NEARLY_FLAT = 1e-3  # a slope and curvature at which a ridge may end with its family's range


def quadratic(moves: Array, _: Array) -> Surface:
    """The surface that the delta method assumes."""
    n, k = moves.shape
    return -(moves**2).sum(axis=1) / 2, -moves, np.tile(-np.eye(k), (n, 1, 1))


@dataclass(frozen=True, eq=False)
class Profile:
    """The profiles of the questions ``which``, on the fit's log-likelihood or on another ``surface``."""

    fit: Fit
    quantity: Quantity
    which: Array
    surface: Objective | None = None

    @quiet
    def point_at(self, x: Array, which: Array) -> Point:
        """Evaluate points afresh. A walk's own have second derivatives that are only roughly right."""
        return point_at(self.height, self.constraint, x, which)

    @cached_property
    @quiet
    def top(self) -> Point:
        """Each question at the MLE, where every surface is the quadratic."""
        top = point_at(quadratic, self.constraint, np.zeros((self.which.size, self.fit.design.size)), self.which)
        if self.surface is None and self.fit.is_at_edge:  # a walk cannot start from a share of exactly 0
            top = self._raised(top, self.which, np.where(self.quantity.is_at_end(top.psi, self.which), -40, -np.inf))
        return top

    def logit(self, point: Point) -> Array:
        """Return the logit of the share that is 0 at the family's edge, or inf if the walk cannot go there."""
        if not self._has_edge:
            return np.full(len(point.x), np.inf)
        return self._theta(point)[:, -1]

    @cached_property
    def floor(self) -> float:
        """A logit at which that share is slight, but still has a pull on the search."""
        lowest = -2 - np.log1p(self.fit.sample.total_weight[0])
        return float(lowest if self.fit.is_at_edge else min(lowest, self.logit(self.top)[0]))

    def maximum(self, start: Point, which: Array, spring: Spring) -> Point:
        """Find constrained maxima. Near the edge the likelihood is level, so a search there would never leave it.

        Each starts from the floor instead, unless it is pulled to the edge both where it starts and where it ends.
        """
        if not self._has_edge:
            return self._search(start, which, spring)
        clings = self._clings(start)
        end = self._search(self._raised(start, which, np.where(clings, -np.inf, self.floor)), which, spring)
        if (freed := clings & ~self._clings(end)).any():
            raised = self._raised(take(start, freed), which[freed], self.floor)
            put(end, freed, self._search(raised, which[freed], take(spring, freed)))
        is_simpler = (self.logit(end) < self.floor) & ~np.isnan(end.height)  # its plateau is the simpler family
        return end._replace(interior=end.interior | is_simpler)

    def _search(self, start: Point, which: Array, spring: Spring) -> Point:
        """Search, and let a ridge that is all but level end where the family's range does."""
        flat = np.where(self._is_extreme(start), _NEARLY_FLAT, FLAT)
        end = constrained_maximum(self.height, self.constraint, start, which, spring, flat)
        if (failed := np.isnan(end.height)).any() and (halted := failed & (flat == FLAT) & self._is_extreme(end)).any():
            start = self.point_at(end.x[halted], which[halted])
            put(end, halted, self._search(start, which[halted], take(spring, halted)))
        return end

    def _is_extreme(self, point: Point) -> Array:
        return (self.fit.family.overshoot(self._theta(point).T) > -1) & (self.surface is None)

    def _theta(self, point: Point) -> Array:
        return self.fit.design.mean_theta(self.fit.beta + point.x @ self.fit.axes.T)

    def _clings(self, point: Point) -> Array:
        """Flag the maxima below the floor that a larger share would lower. With covariates, one group's might not."""
        pull = (point.score - point.multiplier[:, None] * point.normal) @ self._away
        return (self.logit(point) < self.floor) & (pull < 0) & ~np.isnan(point.height) & self.fit.design[-1].is_shared

    @cached_property
    def _away(self) -> Array:
        """The move that adds 1 to the logit."""
        return np.asarray(
            np.linalg.lstsq(self.fit.axes / self.fit.natural_steps.T, self.fit.design.ones[-1], rcond=1e-7)[0]
        )

    def _raised(self, point: Point, which: Array, lowest: Array | float) -> Point:
        if (low := (rise := lowest - self.logit(point)) > 1e-9).any():
            point, x = take(point, np.arange(low.size)), point.x[low] + rise[low, None] * self._away
            put(point, low, self.point_at(x, which[low]))
        return point

    @property
    def _has_edge(self) -> bool:
        return self.surface is None and self.fit.likelihood.has_edge

    @property
    def height(self) -> Objective:
        return self.surface or self.fit.in_standard_errors

    def constraint(self, moves: Array, which: Array) -> Taylor:
        axes = self.fit.axes
        link = self.quantity(self.fit.beta + moves @ axes.T, which, 2)
        return Taylor(link.value, link.gradient @ axes, axes.T @ link.hessian @ axes)
