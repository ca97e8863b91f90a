"""Walk out from the MLE along a quantity's profile likelihood.

A profile's *root* is the signed square root of twice its drop from the maximum. It rises with psi, so it is
minus the usual r.

Each round of a walk proposes a step in psi by Newton's method, finds the constrained maximum there, narrows the
bracket around the goal, and asks whether the walk is over.
"""

from typing import NamedTuple

import numpy as np

from ...estimation.constraint import Point, Spring
from ...numerics.arrays import Array, put, quiet, take
from .profile import Profile

_MAX_ROUNDS, _MAX_FAILURES, _MAX_JUMPS = 120, 12, 2
_FAR = 30.0  # natural steps from the MLE, beyond which a level profile is taken to stay level
_SURE = 9.0  # a root past which only the size of a tiny tail probability is in question
_CERTAIN = 40.0  # a root whose tail probability underflows


class Crossing(NamedTuple):
    """Where each walk ended: the link ``psi``, infinite if nothing crosses, and the last ``root`` and ``point``.

    ``is_lost`` marks a walk that could not go on. Its psi errs on the side away from the MLE.
    """

    psi: Array
    root: Array
    is_lost: Array
    point: Point


def to_root(profile: Profile, places: Array, root: Array, start: Point, slack: float = 0.0) -> Crossing:
    """Walk to the nearest point with this root, or within ``slack`` of it. ``places`` number the walks' questions."""
    return _Walk(profile, places, root, seeks_root=True, slack=slack).run(start)


def to_psi(profile: Profile, places: Array, psi: Array, start: Point, rounds: int = _MAX_ROUNDS) -> Crossing:
    """Walk to this link. The root is infinite if no coefficients give it."""
    return _Walk(profile, places, psi, seeks_root=False).run(start, rounds)


class _Reading(NamedTuple):
    """A point's root, and how far it is ``past`` its goal. ``rise`` and ``slope`` are their slopes in psi."""

    root: Array
    rise: Array
    past: Array
    slope: Array


class _Round(NamedTuple):
    """One ``step`` of the walks that are still ``going``."""

    going: Array
    step: Array
    old: Point
    before: _Reading
    new: Point
    after: _Reading

    @property
    def succeeded(self) -> Array:
        return ~np.isnan(self.new.height)

    @property
    def fell_short(self) -> Array:
        return self.succeeded & (self.after.past * self.step < 0)


class _Walk:
    """A batch of walks, each within a bracket [low, high] and a longest ``stride``.

    A walk goes on from ``here``. ``inner`` is its last point between the MLE and the goal.
    """

    @quiet
    def __init__(self, profile: Profile, places: Array, goal: Array, *, seeks_root: bool, slack: float = 0.0) -> None:
        self.profile, self.which, self.here = profile, profile.which[places], take(profile.top, places)
        self.goal, self.seeks_root, self.slack = goal, seeks_root, slack
        self.estimate, self.error = self.here.psi.copy(), self.here.spread
        self.low, self.high, self.stride = np.full(goal.size, -np.inf), np.full(goal.size, np.inf), 4 * self.error
        self.inner, self.outwards = take(profile.top, places), np.sign(goal - (0 if seeks_root else self.estimate))
        self.jumps, self.failures = np.zeros((2, goal.size), int)

    @quiet
    def run(self, start: Point, rounds: int = _MAX_ROUNDS) -> Crossing:
        ends = self._without_moving()
        going = np.flatnonzero(np.isfinite(self.estimate + self.goal) & (self.error > 0) & (self.error < np.inf))
        put(self.here, going, take(start, going))
        for count in range(rounds):
            if not going.size:
                break
            last = self._advance(going)
            self._narrow(last)
            psi, arrived = self._arrival(last)
            is_cornered = self._go_round_jumps(last, arrived)
            outer = np.where(self.outwards[going] > 0, self.high[going], self.low[going])
            is_extreme, is_open = self._reached_extreme(last), np.isinf(outer) & self._ran_off(last)
            is_over = arrived | is_extreme | is_open
            self.failures[going] += ~last.succeeded
            is_spent = (self.failures[going] > _MAX_FAILURES) | (count == rounds - 1)
            is_lost = (is_cornered | is_spent | (self.stride[going] < 1e-5 * last.old.spread)) & ~is_over

            ends.psi[going] = np.where(is_extreme, last.new.psi, np.where(arrived, psi, outer))
            ends.root[going], ends.is_lost[going] = self._last_root(last, psi, arrived, is_extreme), is_lost
            put(ends.point, going, last.new._replace(interior=last.new.interior & arrived))
            going = going[~(is_over | is_lost)]
        return ends

    def _without_moving(self) -> Crossing:
        """Return the result for questions that cannot move: the certain, the undefined, and those at an end."""
        is_settled = np.isnan(self.estimate) | self.profile.quantity.is_at_end(self.estimate, self.which)
        is_lost = ~(np.isfinite(self.error) | is_settled)
        point = take(self.here, np.arange(self.goal.size))._replace(interior=np.zeros(self.goal.size, bool))
        if self.seeks_root:
            is_endless = is_lost | np.isinf(self.goal)
            return Crossing(np.where(is_endless, np.inf * self.goal, self.estimate), 0 * self.goal, is_lost, point)
        is_away = (self.goal != self.estimate) & (~is_lost | np.isinf(self.goal))
        return Crossing(self.goal.copy(), np.where(is_away, np.inf * (self.goal - self.estimate), 0), is_lost, point)

    def _read(self, point: Point, going: Array) -> _Reading:
        distance = point.psi - self.estimate[going]
        root = np.sign(distance) * np.sqrt(np.maximum(-2 * point.height, 0))
        # A root near 0 is either beside the MLE, or on a level stretch that must be crossed in long steps.
        slow_rise = 1 / np.maximum(point.spread, 1e3 * np.abs(distance))
        rise = np.where(np.abs(root) > 1e-3, -point.multiplier / root, slow_rise)
        if self.seeks_root:
            return _Reading(root, rise, root - self.goal[going], rise)
        return _Reading(root, rise, (point.psi - self.goal[going]) / self.error[going], 1 / self.error[going])

    def _advance(self, going: Array) -> _Round:
        """Take Newton's step, or bisect if that would leave the bracket, and maximise under the new psi."""
        old, low, high, stride = take(self.here, going), self.low[going], self.high[going], self.stride[going]
        before = self._read(old, going)
        newton = np.where(before.slope > 0, -before.past / before.slope, -np.sign(before.past) * np.inf)
        target = old.psi + np.clip(newton, -stride, stride)
        step = np.where((low <= target) & (target <= high), target, (low + high) / 2) - old.psi
        step = np.where(np.isfinite(step), step, 0)

        is_modest = (before.rise > 0) & (np.abs(step * before.rise) < 5)
        multiplier = old.multiplier - np.where(is_modest, before.rise**2 * step, 0)
        spread = np.minimum(old.spread, 2 * stride)  # after a failure, a stiffer spring
        new = self.profile.maximum(old, self.which[going], Spring(old.psi + step, multiplier, spread))
        after = self._read(new, going)
        # A long step can land on a lower ridge, which shows as a fall far steeper than the slope foretold.
        falls = np.abs(after.root) - np.abs(before.root) > 1.5 * np.abs(step * before.rise) + 0.5
        strays = (new.psi - old.psi - step) * np.sign(step) > np.abs(step) + old.spread
        new.height[(falls | strays) & (np.abs(step) > 1e-3 * old.spread) & (np.abs(before.root) < _SURE)] = np.nan
        return _Round(going, step, old, before, new, after)

    def _narrow(self, last: _Round) -> None:
        """Narrow the brackets, lengthen the stride after a success, and go on from the new points."""
        going, new, length = last.going, last.new, np.abs(last.step)
        low, high, past = self.low[going], self.high[going], np.where(last.succeeded, last.after.past, 0)
        self.low[going] = np.where(past < 0, np.maximum(new.psi, low), low)
        self.high[going] = np.where(past > 0, np.minimum(new.psi, high), high)
        longer = np.maximum(2 * length, np.minimum(4 * new.spread, 2 * self.stride[going]))
        # From a plateau past the goal, no search finds its way back.
        kept = (last.succeeded & new.interior) | last.fell_short
        self.stride[going] = np.where(kept, longer, length / np.where(last.succeeded, 1.5, 4))
        put(self.here, going[kept], take(new, kept))
        is_inner = past * self.outwards[going] < 0
        put(self.inner, going[is_inner], take(new, is_inner))

    def _arrival(self, last: _Round) -> tuple[Array, Array]:
        """Return psi after one more Newton step, which is taken on trust, and whether that is the goal."""
        low, high, after = self.low[last.going], self.high[last.going], last.after
        scale = np.fmin(last.new.spread, self.error[last.going])
        rest = np.where(after.slope > 0, -after.past / after.slope, np.inf)
        is_there = ((np.abs(after.past) < 2e-5) & (np.abs(rest) < 1e-3 * scale)) | (np.abs(after.past) < self.slack)
        is_certain = (np.abs(after.root) > _CERTAIN) & last.fell_short & (not self.seeks_root)
        psi = np.clip(last.new.psi + np.where(np.isfinite(rest), rest, 0), low, high)
        return psi, last.succeeded & (is_there | is_certain)

    def _go_round_jumps(self, last: _Round, arrived: Array) -> Array:
        """Restart the walks whose bracket has closed on a jump, and flag those that cannot get past it.

        A profile has no jumps. The points beyond one were on a lower ridge, so they bound nothing.
        """
        going = last.going
        width, scale = self.high[going] - self.low[going], np.fmin(last.new.spread, self.error[going])
        is_out_of_reach = last.succeeded & (np.abs(last.after.past) > 100 * width * np.abs(last.after.slope))
        is_closed = ~arrived & (width < np.where(is_out_of_reach, 1e-2, 1e-7) * scale)
        self.jumps[going] += is_closed
        is_cornered = is_closed & ((self.jumps[going] > _MAX_JUMPS) | self._is_far(last))
        if (again := going[is_closed]).size:
            put(self.here, again, take(self.inner, again))
            self.low[again[self.outwards[again] < 0]], self.high[again[self.outwards[again] > 0]] = -np.inf, np.inf
            self.stride[again] = self.inner.spread[again] / 10
        return is_cornered

    def _last_root(self, last: _Round, psi: Array, arrived: Array, is_extreme: Array) -> Array:
        if self.seeks_root:
            return last.after.root
        reached = np.where(last.succeeded, last.after.root, last.before.root)
        rest = np.where(arrived & (np.abs(reached) < _CERTAIN), last.after.rise * (psi - last.new.psi), 0)
        return np.where(is_extreme & ~arrived, np.inf * last.step, reached + np.nan_to_num(rest))

    def _reached_extreme(self, last: _Round) -> Array:
        """Flag the walks that stall at psi's own greatest or least value. With one coefficient, a plateau's is one."""
        new, distance = last.new, np.abs(last.new.psi - self.estimate[last.going])
        stalled = (new.spread < 1e-5 * distance) & (np.abs(new.psi - last.old.psi) < np.abs(last.step) / 100)
        return last.fell_short & stalled & (new.interior | (new.x.shape[1] == 1))

    def _ran_off(self, last: _Round) -> Array:
        """Flag the walks that have reached the end of the range, or a far and level stretch."""
        quantity, which = self.profile.quantity, self.which[last.going]
        old, new, gap = last.old, last.new, np.abs(last.after.past)
        at_end = quantity.back(new.psi, which) == quantity.back(np.where(last.step > 0, np.inf, -np.inf), which)
        is_long = np.abs(new.psi - old.psi) > np.abs(old.psi - self.estimate[last.going]) / 4
        is_level = np.abs(last.before.past) - gap < 0.01 * gap
        return last.fell_short & (at_end | (is_long & self._is_far(last) & is_level & self.seeks_root))

    def _is_far(self, last: _Round) -> Array:
        """Flag the points that are many natural steps from the MLE, or that press on into the edge."""
        fit, logit = self.profile.fit, self.profile.logit(last.new)
        steps = np.abs(last.new.x @ fit.axes.T / fit.natural_steps)
        steps[np.ix_(logit < np.inf, fit.design.axis_of == fit.family.size - 1)] *= logit[logit < np.inf, None] > 0
        return (steps.max(axis=1) > _FAR) | (logit < np.minimum(-2 * _FAR, self.profile.logit(last.old) - 1))
