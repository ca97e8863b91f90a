"""A quantity's profile log-likelihood: at each value psi, the highest log-likelihood of coefficients that give it.

Positions are in standard errors along the estimate's axes, so the MLE is at 0. `walk` follows a profile outwards.

See Venzon and Moolgavkar (1988), "A method for computing profile-likelihood-based confidence intervals".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...estimation.constraint import PENALTY, Point, Target, constrained_maximum, point_at
from ...estimation.edge import NEXT_TO_ZERO, Edge
from ...estimation.estimate import Axes, Estimate
from ...estimation.fit import Fit
from ...estimation.slices import Slices
from ...numerics.arrays import ONLY, Array, outer, put, quiet, take
from ...numerics.newton import Objective, Surface
from ...numerics.taylor import Taylor
from ..quantities.base import Quantity

_FAR = 30.0  # natural steps from the MLE, beyond which a level profile is taken to stay level
_DEEPEST = 0.2  # a maximum further into the last stretch of a range was pressed there, and does not count as found
_NUDGE = 1e-7  # in standard errors, over which a slope is taken
_SLIGHT_LAG = 1e-5  # standard errors over which second derivatives are as good as unchanged
_LONG_STEP = 0.05  # the change in the signed root after which a rival maximum is sought
_SMALL_SHARE = -2.0  # the log of a number of cured units in the sample that is slight, but still moves the likelihood
_RANK_TOLERANCE = 1e-7  # an axis this much shorter than the longest has no variance
_ROUNDING = 1e-9  # in a logit


def quadratic(moves: Array, _: Array) -> Surface:
    """The log-likelihood that the delta method assumes."""
    n, k = moves.shape
    height = -np.sum(moves**2, axis=1) / 2
    return height, -moves, np.tile(-np.eye(k), (n, 1, 1))


@dataclass(frozen=True, eq=False)
class Profile:
    """The profiles of a quantity's questions ``which``, on any ``surface`` that has its maximum at the estimate."""

    estimate: Estimate
    quantity: Quantity
    which: Array
    surface: Objective

    creeping_flat = 1e-4  # the rest of a long bent ridge would move a root only in its fifth digit
    # A walk's first step from the MLE guesses both the psi and the multiplier of its root. Skew makes one guess too
    # long and the other too short. With this penalty on missing psi, the two errors cancel to second order.
    leap_penalty = 2.0

    @cached_property
    @quiet
    def top(self) -> Point:
        """Each question at the MLE, where every surface agrees with the quadratic."""
        origin = np.zeros((self.which.size, self.estimate.design.size))
        return point_at(quadratic, self._constraint, origin, self.which)

    @quiet
    def point_at(self, x: Array, which: Array) -> Point:
        return point_at(self._surface, self._constraint, x, which)

    def refreshed(self, points: Point, which: Array) -> Point:
        """Return a walk's points with their own second derivatives, or those of a point that is as good as the same."""
        fresh = take(points, np.arange(which.size))
        is_stale = points.lag > _SLIGHT_LAG
        if is_stale.any():
            put(fresh, is_stale, self.point_at(points.x[is_stale], which[is_stale]))
        return fresh._replace(interior=points.interior)

    def maximum(self, start: Point, which: Array, target: Target) -> Point:
        """Find constrained maxima."""
        return constrained_maximum(self._surface, self._constraint, start, which, target, self.creeping_flat)

    def is_far(self, old: Point, new: Point, which: Array) -> Array:
        """Flag the steps that end so far from the MLE that a level profile will not fall again."""
        return self._natural_steps(new, which).max(axis=1) > _FAR

    def is_extreme(self, x: Array, which: Array) -> Array:
        """Flag the positions that are near the end of the family's supported range."""
        return self.estimate.family.is_extreme(self._theta(x, which))

    def _theta(self, x: Array, which: Array) -> Array:
        return self.estimate.design.mean_theta(self._axes(which).beta_at(x)).T

    def _natural_steps(self, point: Point, which: Array) -> Array:
        axes = self._axes(which)
        return np.abs(axes.moves(point.x) / axes.natural_steps)

    def _problems(self, which: Array) -> Array:
        return self.quantity.problems(self.estimate, which)

    def _axes(self, which: Array) -> Axes:
        return self.estimate.around(self._problems(which))

    def _surface(self, x: Array, which: Array) -> Surface:
        return self.surface(x, self._problems(which))

    def _constraint(self, x: Array, which: Array) -> Taylor:
        axes = self._axes(which)
        link = self.quantity(axes.beta_at(x), which, 2)
        return Taylor(link.value, axes.slopes(link.gradient), axes.bends(link.hessian))


def likelihood_profile(fit: Fit, quantity: Quantity, which: Array) -> Profile:
    """Return the profiles on a fit's own log-likelihood."""
    fit = fit.released()
    if fit.slices:
        return _BranchedProfile(fit, quantity, which, fit.in_standard_errors, fit.slices)
    if fit.edge is None:
        return _BoundedProfile(fit, quantity, which, fit.in_standard_errors)
    return _CureProfile(fit, quantity, which, fit.in_standard_errors, fit.edge, fit.sample.total_weight[0])


class _BoundedProfile(Profile):
    """A family is supported only so far, and a ridge may still be climbing gently at that end.

    So the likelihood is lowered by the cube of its *depth* into the last stretch of the range. The ridge then has a
    highest point there, which is found like any other.
    """

    def maximum(self, start: Point, which: Array, target: Target) -> Point:
        end = super().maximum(start, which, target)
        depth = self._depth(end.x, which)
        height = np.where(depth > _DEEPEST, np.nan, end.height)
        return end._replace(height=height, interior=end.interior & (depth == 0))

    @cached_property
    def _last_stretch(self) -> Array:
        """The overshoot at which it begins, for each problem. It never holds the estimate."""
        theta = self.estimate.design.mean_theta(self.estimate.beta)
        return np.maximum(self.estimate.family.overshoot(theta.T), -1)

    def _depth(self, x: Array, which: Array) -> Array:
        first = self._last_stretch[self._problems(which)]
        return np.fmax(self.estimate.family.overshoot(self._theta(x, which)) - first, 0)

    def _surface(self, x: Array, which: Array) -> Surface:
        height, score, hessian = super()._surface(x, which)
        depth = self._depth(x, which)
        if not depth.any():
            return height, score, hessian
        nudged = [self._depth(x + move, which) for move in _NUDGE * np.eye(x.shape[1])]
        slopes = np.transpose(nudged - depth) / _NUDGE
        bend = 6 * depth[:, None, None] * outer(slopes, slopes)
        return height - depth**3, score - 3 * depth[:, None] ** 2 * slopes, hessian - bend


@dataclass(frozen=True, eq=False)
class _BranchedProfile(_BoundedProfile):
    """A ridge can hold two maxima under one constraint, and a search finds only the nearer.

    So after a long step the maximum is compared with those on some ``slices`` across the ridge. If one of them is
    higher, the search goes on from there.
    """

    slices: Slices

    def maximum(self, start: Point, which: Array, target: Target) -> Point:
        end = super().maximum(start, which, target)
        is_long = np.abs(np.sqrt(-2 * end.height) - np.sqrt(np.abs(2 * start.height))) > _LONG_STEP
        at_end = Target(end.psi, end.multiplier, target.scale)
        heights = np.where(is_long, end.height, np.inf)
        beaten, x = self.slices.higher_points(self._constraint, which, self._problems(which), at_end, heights)
        if beaten.size:
            restart = self.point_at(x, which[beaten])
            put(end, beaten, super().maximum(restart, which[beaten], take(target, beaten)))
        return end


@dataclass(frozen=True, eq=False)
class _CureProfile(_BoundedProfile):
    """Near a cured share of 0 the likelihood is flat in the share's logit, so a search there would never leave."""

    edge: Edge
    n_units: float

    creeping_flat = 0.0  # the way to a share of 0 is straight, and quick to follow
    leap_penalty = PENALTY  # no expansion holds across the kink at which the share reaches 0

    @cached_property
    @quiet
    def top(self) -> Point:
        """An answer that is at an end of its range with a share of exactly 0 starts from just beside that."""
        top = super().top
        if not self.estimate.is_at_edge:
            return top
        is_at_end = self.quantity.is_at_end(top.psi, self.which)
        return self._raised(top, self.which, np.where(is_at_end, NEXT_TO_ZERO, -np.inf))

    def maximum(self, start: Point, which: Array, target: Target) -> Point:
        """Restart from a small positive share. Skip that if the gradient points to 0 before and after optimising."""
        points_to_zero = self._points_to_zero(start)
        lowest = np.where(points_to_zero, -np.inf, self._small_logit)
        end = super().maximum(self._raised(start, which, lowest), which, target)
        has_turned = points_to_zero & ~self._points_to_zero(end)
        if has_turned.any():
            restart = self._raised(take(start, has_turned), which[has_turned], self._small_logit)
            put(end, has_turned, super().maximum(restart, which[has_turned], take(target, has_turned)))
        # The likelihood is level there only because the maximum is the base model's, which is a proper one.
        is_base_model = (self._logit(end) < self._small_logit) & ~np.isnan(end.height)
        return end._replace(interior=end.interior | is_base_model)

    def is_far(self, old: Point, new: Point, which: Array) -> Array:
        """A small share's logit can fall a long way and change nothing, so it counts only if it falls on and on."""
        logit = self._logit(new)
        steps = self._natural_steps(new, which)
        steps[logit <= 0, self.edge.places] = 0
        falls_on = logit < np.minimum(-2 * _FAR, self._logit(old) - 1)
        return falls_on | (steps.max(axis=1) > _FAR)

    def _logit(self, point: Point) -> Array:
        return self.edge.logit(self._axes(ONLY).beta_at(point.x))

    @cached_property
    def _small_logit(self) -> float:
        small = _SMALL_SHARE - np.log1p(self.n_units)
        return float(small if self.estimate.is_at_edge else min(small, self._logit(self.top)[0]))

    def _points_to_zero(self, point: Point) -> Array:
        """Flag the maxima with a tiny share that a larger one would lower. With covariates, one group's might not."""
        slope = (point.score - point.multiplier[:, None] * point.psi_gradient) @ self._inwards
        is_tiny = self._logit(point) < self._small_logit
        is_found = ~np.isnan(point.height)
        return is_tiny & (slope < 0) & is_found & self.edge.share.is_shared

    @cached_property
    def _inwards(self) -> Array:
        """The move of x that adds 1 to the logit."""
        axes = self.estimate.axes / self.estimate.natural_steps.T
        return np.linalg.lstsq(axes, self.edge.inwards, rcond=_RANK_TOLERANCE)[0]

    def _raised(self, point: Point, which: Array, lowest: Array | float) -> Point:
        """Return the points with their logits raised to the lowest that is wanted."""
        rise = lowest - self._logit(point)
        is_low = rise > _ROUNDING
        if is_low.any():
            x = point.x[is_low] + rise[is_low, None] * self._inwards
            point = take(point, np.arange(is_low.size))
            put(point, is_low, self.point_at(x, which[is_low]))
        return point
