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

Adjustment = Callable[
    [Point, Array, Array], Array
]  # of points, their questions and signed roots; NaN where it has none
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


class _Walk(NamedTuple):
    """The last point and its statistics, the bracket around the crossing, and the longest step allowed."""

    root: Array
    adjustment: Array
    drift: Array  # the adjustment's slope in psi
    low: Array
    high: Array
    stride: Array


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

    def _constraint(self, moves: Array, which: Array) -> Taylor:
        axes = self.fit.axes
        link = self.quantity(self.fit.beta + moves @ axes.T, which, 2)
        return Taylor(link.value, link.gradient @ axes, axes.T @ link.hessian @ axes)

    @quiet
    def walk(self, which: Array, *, root: Array | None = None, psi: Array | None = None) -> Crossing:
        """Walk each listed question to where the adjusted signed root, or else psi, has the given value."""
        surface, n = self.surface or self.fit.in_standard_errors, which.size
        here = point_at(surface, self._constraint, np.zeros((n, self.fit.design.size)), which)
        centre, error = here.psi.copy(), here.spread
        walk = _Walk(np.zeros(n), np.zeros(n), np.zeros(n), np.full(n, -np.inf), np.full(n, np.inf), 4 * error)
        ends = Crossing(centre.copy(), np.zeros(n), np.zeros(n), np.zeros(n, bool), here)

        def excess(at: Point, state: _Walk, own: Array) -> tuple[Array, Array, Array]:
            """Return how far the statistic is past its goal, its slope in psi, and the slope of the root."""
            rise = np.where(np.abs(state.root) > 1e-3, -at.multiplier / state.root, 1 / at.spread)
            if root is None:
                return (at.psi - np.asarray(psi)[own]) / error[own], 1 / error[own], rise
            past = state.root + np.nan_to_num(state.adjustment) - root[own]
            return past, np.where(np.abs(state.drift) < 0.8 * rise, rise + state.drift, rise), rise

        going = np.flatnonzero(np.isfinite(centre) & (error > 0) & (error < np.inf))
        for count in range(_MAX_ROUNDS):
            if not going.size:
                break
            old, state = take(here, going), take(walk, going)
            past, slope, rise = excess(old, state, going)
            step = np.clip(np.where(slope > 0, -past / slope, -np.sign(past) * np.inf), -state.stride, state.stride)
            inside = (state.low <= old.psi + step) & (old.psi + step <= state.high)
            step = np.where(inside, step, (state.low + state.high) / 2 - old.psi)
            step = np.where(np.isfinite(step), step, 0)
            pull = old.multiplier - np.where(rise > 0, rise**2 * step, 0) * (np.abs(step * rise) < 5)
            new = constrained_maximum(surface, self._constraint, old, which[going], old.psi + step, pull)

            moved = self._advance(old, new, state, which[going], centre[going], count)
            now, slope, _ = excess(new, moved, going)
            failed = np.isnan(new.height)
            low = np.where(~failed & (now < 0), np.maximum(new.psi, state.low), state.low)
            high = np.where(~failed & (now > 0), np.minimum(new.psi, state.high), state.high)
            outer = np.where(old.psi + step > centre[going], high, low)

            # From a plateau past the crossing no search finds its way back, so stay where it was last sound.
            kept = ~failed & (new.interior | (now * step < 0))
            stride = np.where(failed, np.abs(step) / 4, np.maximum(2 * np.abs(step), 4 * new.spread * (count < 8)))
            put(here, going[kept], take(new, kept))
            put(walk, going[kept], take(moved, kept))
            walk.low[going], walk.high[going], walk.stride[going] = low, high, stride

            last = np.where(slope > 0, -now / slope, np.inf)
            tiny = 1e-7 * np.fmin(new.spread, error[going])
            arrived = ~failed & ((np.abs(now) < 2e-5) & (np.abs(last) < 1e4 * tiny) | (high - low < tiny))
            arrived |= (root is None) & (np.abs(moved.root) > _CERTAIN)
            is_open = kept & ~arrived & np.isinf(outer) & self._runs_off(new, which[going], now, past, root is not None)
            is_lost = ~(arrived | is_open) & ((stride < 1e-7 * old.spread) | (count == _MAX_ROUNDS - 1))
            ends.psi[going] = np.where(
                arrived, np.clip(new.psi + np.where(np.isfinite(last), last, 0), low, high), outer
            )
            ends.root[going], ends.adjustment[going], ends.is_lost[going] = moved.root, moved.adjustment, is_lost
            going = going[~(arrived | is_open | is_lost)]
        return ends

    def _advance(self, old: Point, new: Point, state: _Walk, which: Array, centre: Array, count: int) -> _Walk:
        root = np.sign(new.psi - centre) * np.sqrt(np.maximum(-2 * new.height, 0))
        if self.adjustment is None:
            return state._replace(root=root)
        adjustment = self.adjustment(new, which, root)
        drift = np.nan_to_num((adjustment - state.adjustment) / (new.psi - old.psi)) if count else state.drift
        return state._replace(
            root=root, adjustment=adjustment, drift=np.where(np.abs(root - state.root) > 1e-3, drift, state.drift)
        )

    def _runs_off(self, at: Point, which: Array, now: Array, before: Array, may_level: bool) -> Array:
        """Flag the walks that have reached the end of the range, or a far and level stretch, without crossing."""
        end = self.quantity.back(np.where(now < 0, np.inf, -np.inf), which)
        is_far = np.abs(at.x @ self.fit.axes.T / self.fit.units).max(axis=1) > _FAR
        is_level = np.abs(before) - np.abs(now) < 0.01 * np.abs(now)
        return (self.quantity.back(at.psi, which) == end) | (is_far & is_level & may_level)
