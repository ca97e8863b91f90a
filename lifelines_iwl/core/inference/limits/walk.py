"""Follow a profile likelihood out from the MLE, to a given signed root or a given psi.

The *root* is the square root of the likelihood-ratio statistic, with the sign of psi less its estimate. So it rises
with psi, and is minus the usual r. A confidence limit is the psi whose root is a normal quantile.

This is Newton's method on the root, safeguarded by a bracket and a longest step. Each round proposes a psi, finds the
constrained maximum there from the last one, narrows the bracket, and asks whether the walk is over.

See Venzon and Moolgavkar (1988), "A method for computing profile-likelihood-based confidence intervals".
"""

from typing import NamedTuple

import numpy as np

from ...estimation.constraint import PENALTY, Point, Target
from ...numerics.arrays import Array, put, quiet, take
from .profile import Profile

# How much work a walk may do.
MAX_ROUNDS = 120
_ROUNDS_IF_SURE = 20  # after which a walk to a far psi stops, if its tail area is already negligible
_MAX_FAILURES = 12  # constrained searches that did not converge
_FAILURE_AT_END = 5  # what one counts for at the end of a family's supported range, where the next fails too
_MAX_JUMPS = 2  # restarts after meeting another local maximum

# Lengths of steps in psi, in its standard errors.
_LONGEST_STEP = 4.0  # at first, and after a success; a step may also be twice the last
_SHORTEST_STEP = 1e-5  # a walk that must step shorter than this is stuck
_NEGLIGIBLE_STEP = 1e-3  # one that can be taken on trust
_RESTART_STEP = 0.1
_CLOSED_BRACKET = 1e-7
_CLOSED_ON_JUMP = 1e-2  # enough, if the goal is also _OUT_OF_REACH times further than the slope could cover in it
_OUT_OF_REACH = 100
_SHRINK_AFTER_FAILURE, _SHRINK_ON_PLATEAU = 4, 1.5  # what the last step is divided by

# Sizes of roots.
_TOLERANCE = 2e-5  # the last Newton step leaves about its square
_NEAR_ZERO = 1e-3  # below it, rounding spoils the root's slope
_MODEST_CHANGE = 5.0  # within which the multiplier can be extrapolated
_STEEPER, _ALLOWANCE = 1.5, 0.5  # a root that rises over 1.5 times as far as foretold, plus 0.5, is suspect
NO_MATTER = 8.0  # past this root p is about 1e-15 or less, adjusted or not
_SURE = 9.0  # past it only the size of a tiny tail probability is in question
_CERTAIN = 40.0  # its tail probability underflows

_HARDLY = 0.01  # the share of a step in psi, or of the way to the goal, that counts as no progress
_LONG_STEP = 0.25  # of the way come so far; only so long a step can show that a profile is level


class Crossing(NamedTuple):
    """Where each walk ended: its ``psi``, infinite if the goal is never reached, and the last ``root`` and ``point``.

    ``is_lost`` marks a walk that could not go on. Its psi errs on the side away from the MLE. Only a walk that
    ``has_arrived`` ended at its point.
    """

    psi: Array
    root: Array
    is_lost: Array
    has_arrived: Array
    point: Point


def to_root(profile: Profile, places: Array, root: Array, start: Point, slack: float = 0.0) -> Crossing:
    """Walk to the nearest point with this root, or within ``slack`` of it. ``places`` number the walks' questions."""
    return _Walk(profile, places, root, seeks_root=True, slack=slack).run(start)


def to_psi(
    profile: Profile, places: Array, psi: Array, start: Point, rounds: int = MAX_ROUNDS, slack: float = 0.0
) -> Crossing:
    """Walk to this psi, or within ``slack`` errors of it. The root is infinite if no coefficients give it."""
    return _Walk(profile, places, psi, seeks_root=False, slack=slack).run(start, rounds)


class _Position(NamedTuple):
    """A constrained maximum, its root, and its ``excess`` over the goal. The slopes are in psi."""

    point: Point
    root: Array
    root_slope: Array
    excess: Array
    excess_slope: Array


class _Round(NamedTuple):
    """One ``step`` in psi, for the walks that are still ``going``."""

    going: Array
    step: Array
    old: _Position
    new: _Position

    @property
    def succeeded(self) -> Array:
        return ~np.isnan(self.new.point.height)

    @property
    def fell_short(self) -> Array:
        return self.succeeded & (self.new.excess * self.step < 0)

    @property
    def distance(self) -> Array:
        return np.abs(self.new.point.psi - self.old.point.psi)


class _Walk:
    """A batch of walks. Each goes on from ``here``, and ``inner`` is its last point between the MLE and the goal."""

    @quiet
    def __init__(self, profile: Profile, places: Array, goal: Array, *, seeks_root: bool, slack: float = 0.0) -> None:
        self.profile = profile
        self.which = profile.which[places]
        self.goal = goal
        self.seeks_root = seeks_root
        self.slack = slack
        self.here = take(profile.top, places)
        self.inner = take(profile.top, places)
        self.estimate = self.here.psi.copy()
        self.error = self.here.psi_error
        self.outwards = np.sign(goal if seeks_root else goal - self.estimate)
        self.low = np.full(goal.size, -np.inf)
        self.high = np.full(goal.size, np.inf)
        self.longest_step = _LONGEST_STEP * self.error
        self.n_jumps = np.zeros(goal.size, int)
        self.n_failures = np.zeros(goal.size, int)

    @quiet
    def run(self, start: Point, rounds: int = MAX_ROUNDS) -> Crossing:
        ends = self._without_moving()
        can_move = (self.error > 0) & (self.error < np.inf)
        going = np.flatnonzero(can_move & np.isfinite(self.estimate + self.goal))
        put(self.here, going, take(start, going))
        for count in range(1, rounds + 1):
            if not going.size:
                break
            last = self._advance(going)
            self._narrow(last)
            psi, has_arrived = self._arrival(last)
            is_blocked = self._restart_at_jumps(last, has_arrived)
            outer_end = np.where(self.outwards[going] > 0, self.high[going], self.low[going])
            is_extreme = self._is_at_extreme(last)
            is_over = has_arrived | is_extreme | (np.isinf(outer_end) & self._is_unbounded(last))

            if count >= _ROUNDS_IF_SURE and not self.seeks_root:
                is_over |= last.fell_short & (np.abs(last.new.root) > NO_MATTER)
            is_at_support_end = self.profile.is_extreme(last.new.point.x, self.which[going])
            cost = np.where(is_at_support_end, _FAILURE_AT_END, 1)
            self.n_failures[going] += cost * ~last.succeeded
            is_spent = (self.n_failures[going] > _MAX_FAILURES) | (count == rounds)
            is_stuck = self.longest_step[going] < _SHORTEST_STEP * last.old.point.psi_error
            is_lost = (is_blocked | is_spent | is_stuck) & ~is_over

            point = last.new.point
            ends.psi[going] = np.where(is_extreme, point.psi, np.where(has_arrived, psi, outer_end))
            ends.root[going] = self._last_root(last, psi, has_arrived, is_extreme)
            ends.is_lost[going] = is_lost
            ends.has_arrived[going] = has_arrived
            put(ends.point, going, point._replace(interior=point.interior & has_arrived))
            going = going[~(is_over | is_lost)]
        return ends

    def _without_moving(self) -> Crossing:
        """Return the result for answers that cannot move: the certain, the undefined, and those at an end."""
        is_settled = np.isnan(self.estimate) | self.profile.quantity.is_at_end(self.estimate, self.which)
        is_lost = ~(np.isfinite(self.error) | is_settled)
        never = np.zeros(self.goal.size, bool)
        points = take(self.here, np.arange(self.goal.size))._replace(interior=never.copy())
        if self.seeks_root:
            is_endless = is_lost | np.isinf(self.goal)
            psi = np.where(is_endless, np.inf * self.goal, self.estimate)
            return Crossing(psi, 0 * self.goal, is_lost, never, points)
        is_away = (self.goal != self.estimate) & (~is_lost | np.isinf(self.goal))
        root = np.where(is_away, np.inf * (self.goal - self.estimate), 0)
        return Crossing(self.goal.copy(), root, is_lost, never, points)

    def _position(self, point: Point, going: Array) -> _Position:
        distance = point.psi - self.estimate[going]
        deviance = np.maximum(-2 * point.height, 0)
        root = np.sign(distance) * np.sqrt(deviance)
        # A root near 0 is either beside the MLE, or on a level stretch that must be crossed in long steps.
        slope_near_zero = 1 / np.maximum(point.psi_error, np.abs(distance) / _NEAR_ZERO)
        slope = np.where(np.abs(root) > _NEAR_ZERO, -point.multiplier / root, slope_near_zero)
        if self.seeks_root:
            return _Position(point, root, slope, root - self.goal[going], slope)
        error = self.error[going]
        return _Position(point, root, slope, (point.psi - self.goal[going]) / error, 1 / error)

    def _advance(self, going: Array) -> _Round:
        """Take Newton's step, or bisect if that would leave the bracket, and maximise under the new psi."""
        start = take(self.here, going)
        old = self._position(start, going)
        low = self.low[going]
        high = self.high[going]
        longest = self.longest_step[going]
        as_far_as_allowed = -np.sign(old.excess) * np.inf
        newton = np.where(old.excess_slope > 0, -old.excess / old.excess_slope, as_far_as_allowed)
        proposed = start.psi + np.clip(newton, -longest, longest)
        is_in_bracket = (low <= proposed) & (proposed <= high)
        step = np.where(is_in_bracket, proposed, (low + high) / 2) - start.psi
        step = np.where(np.isfinite(step), step, 0)

        foretold = np.abs(step * old.root_slope)
        is_modest = (old.root_slope > 0) & (foretold < _MODEST_CHANGE)
        multiplier = start.multiplier - np.where(is_modest, old.root_slope**2 * step, 0)
        # psi is held more tightly after a failure, and where the profile falls faster than it did at the MLE.
        scale = np.fmin(np.minimum(start.psi_error, 2 * longest), 1 / np.where(is_modest, old.root_slope, 0))
        is_first_leap = (old.root == 0) & (self.n_failures[going] == 0) & self.seeks_root
        scale[is_first_leap] *= np.sqrt(PENALTY / self.profile.leap_penalty)
        end = self.profile.maximum(start, self.which[going], Target(start.psi + step, multiplier, scale))
        new = self._position(end, going)

        # A long step can land on a lower local maximum. That shows as too steep a fall, or as a psi far past its aim.
        length = np.abs(step)
        rise = np.abs(new.root) - np.abs(old.root)
        is_too_steep = rise > _STEEPER * foretold + _ALLOWANCE
        past_aim = (end.psi - start.psi - step) * np.sign(step)
        past_bracket = np.maximum(low - end.psi, end.psi - high)
        has_overshot = past_aim > length + start.psi_error
        has_overshot |= past_bracket > length + np.fmin(scale, self.error[going])
        matters = (length > _NEGLIGIBLE_STEP * start.psi_error) & (np.abs(old.root) < _SURE)
        end.height[(is_too_steep | has_overshot) & matters] = np.nan
        return _Round(going, step, old, new)

    def _narrow(self, last: _Round) -> None:
        """Narrow the brackets, allow longer steps after a success, and go on from the new points."""
        going = last.going
        point = last.new.point
        excess = np.where(last.succeeded, last.new.excess, 0)
        self.low[going] = np.maximum(self.low[going], np.where(excess < 0, point.psi, -np.inf))
        self.high[going] = np.minimum(self.high[going], np.where(excess > 0, point.psi, np.inf))

        # No search finds its way back from a level stretch, so the walk does not step onto one that is past the goal.
        is_kept = (last.succeeded & (point.interior | ~last.old.point.interior)) | last.fell_short
        length = np.abs(last.step)
        usual = np.minimum(_LONGEST_STEP * point.psi_error, 2 * self.longest_step[going])
        longer = np.maximum(2 * length, usual)
        shorter = length / np.where(last.succeeded, _SHRINK_ON_PLATEAU, _SHRINK_AFTER_FAILURE)
        self.longest_step[going] = np.where(is_kept, longer, shorter)
        put(self.here, going[is_kept], take(point, is_kept))
        is_inner = excess * self.outwards[going] < 0
        put(self.inner, going[is_inner], take(point, is_inner))

    def _local_error(self, last: _Round) -> Array:
        return np.fmin(last.new.point.psi_error, self.error[last.going])

    def _arrival(self, last: _Round) -> tuple[Array, Array]:
        """Return psi after one more Newton step, which is taken on trust, and whether that is the goal."""
        new = last.new
        rest = np.where(new.excess_slope > 0, -new.excess / new.excess_slope, np.inf)
        miss = np.abs(new.excess)
        is_negligible = np.abs(rest) < _NEGLIGIBLE_STEP * self._local_error(last)
        is_exact = (miss < _TOLERANCE) & is_negligible
        is_near_enough = miss < self.slack
        is_certain = (np.abs(new.root) > _CERTAIN) & last.fell_short & (not self.seeks_root)
        psi = new.point.psi + np.where(np.isfinite(rest), rest, 0)
        psi = np.clip(psi, self.low[last.going], self.high[last.going])
        return psi, last.succeeded & (is_exact | is_near_enough | is_certain)

    def _restart_at_jumps(self, last: _Round, has_arrived: Array) -> Array:
        """Restart the walks whose bracket has closed without holding the goal, and flag those that cannot get past.

        A true profile has no jumps. So the points beyond one were lower local maxima, and they bound nothing.
        """
        going = last.going
        new = last.new
        width = self.high[going] - self.low[going]
        in_reach = _OUT_OF_REACH * width * np.abs(new.excess_slope)
        is_out_of_reach = last.succeeded & (np.abs(new.excess) > in_reach)
        least_width = np.where(is_out_of_reach, _CLOSED_ON_JUMP, _CLOSED_BRACKET) * self._local_error(last)
        is_closed = ~has_arrived & (width < least_width)
        again = going[is_closed]
        if not again.size:
            return is_closed
        self.n_jumps[again] += 1
        put(self.here, again, take(self.inner, again))
        self.low[again[self.outwards[again] < 0]] = -np.inf
        self.high[again[self.outwards[again] > 0]] = np.inf
        self.longest_step[again] = _RESTART_STEP * self.inner.psi_error[again]
        is_far = self.profile.is_far(last.old.point, new.point, self.which[going])
        return is_closed & (is_far | (self.n_jumps[going] > _MAX_JUMPS))

    def _last_root(self, last: _Round, psi: Array, has_arrived: Array, is_extreme: Array) -> Array:
        new = last.new
        if self.seeks_root:
            return new.root
        reached = np.where(last.succeeded, new.root, last.old.root)
        is_extended = has_arrived & (np.abs(reached) < _CERTAIN)
        rest = np.where(is_extended, new.root_slope * (psi - new.point.psi), 0)
        is_beyond_any = is_extreme & ~has_arrived
        return np.where(is_beyond_any, np.inf * last.step, reached + np.nan_to_num(rest))

    def _is_at_extreme(self, last: _Round) -> Array:
        """Flag the walks that have stalled at the greatest or least value that psi can take."""
        point = last.new.point
        is_flat = point.psi_error < _SHORTEST_STEP * np.abs(point.psi - self.estimate[last.going])
        has_stalled = is_flat & (last.distance < _HARDLY * np.abs(last.step))
        has_one_coefficient = point.x.shape[1] == 1  # so that no other way is left to try
        return last.fell_short & has_stalled & (point.interior | has_one_coefficient)

    def _is_unbounded(self, last: _Round) -> Array:
        """Flag the walks that have reached the end of the answer's range, or a far stretch where the root is level."""
        quantity = self.profile.quantity
        which = self.which[last.going]
        old = last.old
        new = last.new
        links = np.append(new.point.psi, np.where(last.step > 0, np.inf, -np.inf))
        answers, ends_of_range = quantity.back(links, np.tile(which, 2)).reshape(2, -1)
        is_at_end = answers == ends_of_range
        is_long = last.distance > _LONG_STEP * np.abs(old.point.psi - self.estimate[last.going])
        remaining = np.abs(new.excess)
        is_level = np.abs(old.excess) - remaining < _HARDLY * remaining
        stays_level = is_long & is_level & self.seeks_root & self.profile.is_far(old.point, new.point, which)
        return last.fell_short & (is_at_end | stays_level)
