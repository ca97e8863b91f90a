"""Walk out from the MLE along a quantity's profile likelihood, to where a statistic takes a given value.

It serves any number of coefficients, and takes the nearest crossing. Positions are in standard
errors along the fit's axes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..estimation.constraint import Point, constrained_maximum, point_at
from ..estimation.fit import Fit
from ..numerics.arrays import Array, put, quiet, take
from ..numerics.newton import Objective, Surface
from ..numerics.taylor import Taylor
from .quantities import Quantity

# A function of points, their questions and their signed roots. It is NaN where it has no value.
Adjustment = Callable[[Point, Array, Array], Array]
_MAX_ROUNDS = 120
_FAR = 30.0  # natural steps from the MLE, beyond which a level profile is taken to stay level
_CERTAIN = 40.0  # a signed root whose tail probability underflows


class Crossing(NamedTuple):
    """Where each walk ended: the link ``psi``, which is infinite if nothing crosses, and the statistic there.

    ``is_lost`` marks a walk that could not go on. Its psi errs on the side away from the MLE.
    """

    psi: Array
    root: Array
    adjustment: Array
    is_lost: Array
    point: Point


def quadratic(moves: Array, _: Array) -> Surface:
    """The surface that the delta method assumes."""
    n, k = moves.shape
    return -(moves**2).sum(axis=1) / 2, -moves, np.tile(-np.eye(k), (n, 1, 1))


@dataclass(frozen=True, eq=False)
class Profile:
    """A quantity's profile, on the fit's log-likelihood or on another ``surface``.

    The signed root rises with psi, so it is minus the usual r.
    """

    fit: Fit
    quantity: Quantity
    surface: Objective | None = None
    adjustment: Adjustment | None = None

    def walk(self, which: Array, *, root: Array | None = None, psi: Array | None = None) -> Crossing:
        """Walk each listed question to where the adjusted signed root, or else psi, has the given value."""
        return _Walks(self, which, root, psi).run()

    def constraint(self, moves: Array, which: Array) -> Taylor:
        axes = self.fit.axes
        link = self.quantity(self.fit.beta + moves @ axes.T, which, 2)
        return Taylor(link.value, link.gradient @ axes, axes.T @ link.hessian @ axes)


class _Reading(NamedTuple):
    """The statistic at a point: how far it is ``past`` its goal, and its ``slope`` in psi."""

    root: Array
    rise: Array  # the root's slope in psi
    adjustment: Array
    drift: Array  # the adjustment's
    past: Array
    slope: Array


class _Walks:
    """Newton's method on the statistic, within a bracket [low, high] and a longest ``stride``, for a batch."""

    @quiet
    def __init__(self, profile: Profile, which: Array, root: Array | None, psi: Array | None) -> None:
        self.profile, self.which, self.seeks_root = profile, which, root is not None
        self.goal, n = np.asarray(psi if root is None else root), which.size
        self.surface = profile.surface or profile.fit.in_standard_errors
        self.here = point_at(self.surface, profile.constraint, np.zeros((n, profile.fit.design.size)), which)
        self.centre, self.error = self.here.psi.copy(), self.here.spread
        self.reading = self._read(self.here, np.arange(n), np.zeros(n), np.zeros(n), np.zeros(n))
        self.low, self.high, self.stride = np.full(n, -np.inf), np.full(n, np.inf), 4 * self.error

    @quiet
    def run(self) -> Crossing:
        centre, n = self.centre, self.centre.size
        is_lost = ~(np.isfinite(self.error) | np.isnan(centre) | self.profile.quantity.is_at_end(centre, self.which))
        ends = Crossing(
            np.where(is_lost, np.inf * np.sign(self.goal), centre), np.zeros(n), np.zeros(n), is_lost, self.here
        )
        going = np.flatnonzero(np.isfinite(centre) & (self.error > 0) & (self.error < np.inf))
        for count in range(_MAX_ROUNDS):
            if not going.size:
                break
            old, before = take(self.here, going), take(self.reading, going)
            step = self._step(old, before, going)
            new, now = self._move(old, before, step, going, is_first=count == 0)
            short = ~np.isnan(new.height) & (now.past * step < 0)  # the crossing is still ahead
            self._note(new, now, step, short, going)

            psi, arrived = self._arrival(old, new, now, step, short, going)
            outer = np.where(old.psi + step > centre[going], self.high[going], self.low[going])
            is_open = short & np.isinf(outer) & self._runs_off(old, new, before, now, going)
            is_lost = ~(arrived | is_open) & ((self.stride[going] < 1e-5 * old.spread) | (count == _MAX_ROUNDS - 1))
            ends.psi[going], ends.is_lost[going] = np.where(arrived, psi, outer), is_lost
            ends.root[going], ends.adjustment[going] = now.root, now.adjustment
            going = going[~(arrived | is_open | is_lost)]
        return ends

    def _read(self, at: Point, own: Array, root: Array, adjustment: Array, drift: Array) -> _Reading:
        rise = np.where(np.abs(root) > 1e-3, -at.multiplier / root, 1 / at.spread)
        if self.seeks_root:
            past, slope = root + np.nan_to_num(adjustment) - self.goal[own], rise + drift * (np.abs(drift) < 0.8 * rise)
        else:
            past, slope = (at.psi - self.goal[own]) / self.error[own], 1 / self.error[own]
        return _Reading(root, rise, adjustment, drift, past, slope)

    def _step(self, at: Point, reading: _Reading, own: Array) -> Array:
        low, high, stride = self.low[own], self.high[own], self.stride[own]
        newton = np.where(reading.slope > 0, -reading.past / reading.slope, -np.sign(reading.past) * np.inf)
        target = at.psi + np.clip(newton, -stride, stride)
        step = np.where((low <= target) & (target <= high), target, (low + high) / 2) - at.psi
        return np.where(np.isfinite(step), step, 0)

    def _move(self, old: Point, before: _Reading, step: Array, own: Array, *, is_first: bool) -> tuple[Point, _Reading]:
        profile, which = self.profile, self.which[own]
        multiplier = old.multiplier - np.where(
            (before.rise > 0) & (np.abs(step * before.rise) < 5), before.rise**2 * step, 0
        )
        spread = np.minimum(old.spread, 2 * self.stride[own])  # after a failure, a stiffer spring
        new = constrained_maximum(self.surface, profile.constraint, old, which, old.psi + step, multiplier, spread)
        root = np.sign(new.psi - self.centre[own]) * np.sqrt(np.maximum(-2 * new.height, 0))
        adjustment = before.adjustment if profile.adjustment is None else profile.adjustment(new, which, root)
        secant = np.nan_to_num((adjustment - before.adjustment) / (new.psi - old.psi))
        drift = np.where((np.abs(root - before.root) > 1e-3) & (not is_first), secant, before.drift)
        return new, self._read(new, own, root, adjustment, drift)

    def _note(self, new: Point, now: _Reading, step: Array, short: Array, own: Array) -> None:
        """Narrow the brackets, and go on from the new points."""
        sound = ~np.isnan(new.height)
        self.low[own] = np.where(sound & (now.past < 0), np.maximum(new.psi, self.low[own]), self.low[own])
        self.high[own] = np.where(sound & (now.past > 0), np.minimum(new.psi, self.high[own]), self.high[own])
        self.stride[own] = np.where(
            sound, np.maximum(2 * np.abs(step), np.minimum(4 * new.spread, 2 * self.stride[own])), np.abs(step) / 4
        )
        kept = sound & (new.interior | short)  # from a plateau past the crossing, no search finds its way back
        put(self.here, own[kept], take(new, kept))
        put(self.reading, own[kept], take(now, kept))

    def _arrival(
        self, old: Point, new: Point, now: _Reading, step: Array, short: Array, own: Array
    ) -> tuple[Array, Array]:
        """Return psi after one more Newton step, which is taken on trust, and whether that is the end."""
        low, high, scale = self.low[own], self.high[own], np.fmin(new.spread, self.error[own])
        last = np.where(now.slope > 0, -now.past / now.slope, np.inf)
        crossed = (np.abs(now.past) < 2e-5) & (np.abs(last) < 1e-3 * scale) | (high - low < 1e-7 * scale)
        # psi may have an extreme of its own within the region. With one coefficient, even a plateau's is one.
        stalled = (new.spread < 1e-5 * np.abs(new.psi - self.centre[own])) & (
            np.abs(new.psi - old.psi) < np.abs(step) / 100
        )
        is_extreme = short & stalled & (new.interior | (new.x.shape[1] == 1)) & self.seeks_root
        is_certain = (np.abs(now.root) > _CERTAIN) & (not self.seeks_root)
        psi = np.clip(new.psi + np.where(np.isfinite(last) & ~is_extreme, last, 0), low, high)
        return psi, ~np.isnan(new.height) & (crossed | is_extreme | is_certain)

    def _runs_off(self, old: Point, new: Point, before: _Reading, now: _Reading, own: Array) -> Array:
        """Flag the walks that have reached the end of the range, or a far and level stretch."""
        fit, is_long = self.profile.fit, np.abs(new.psi - old.psi) > np.abs(old.psi - self.centre[own]) / 4
        is_far = np.abs(new.x @ fit.axes.T / fit.units).max(axis=1) > _FAR
        is_level = np.abs(before.past) - np.abs(now.past) < 0.01 * np.abs(now.past)
        end = self.profile.quantity.back(np.where(now.past < 0, np.inf, -np.inf), self.which[own])
        return (self.profile.quantity.back(new.psi, self.which[own]) == end) | (
            is_long & is_far & is_level & self.seeks_root
        )
