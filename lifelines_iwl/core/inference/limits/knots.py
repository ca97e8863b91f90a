"""Rough tail areas of a life that can be infinite, from the chance of failing by each of a few times.

Such a life's own profile cannot be followed towards infinity, nor from it. But the life is below t just when the share
failed by t is above the one asked about, and that share's profile is well behaved. So the deviate is found at some
times, the *knots*, in one batch, and interpolated. They lie on the axis u = arctan(y - centre), which holds all times.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...numerics.arrays import Array, quiet, ranges, take
from ..quantities.base import Prediction
from .doubts import Doubt
from .intervals import Confidence, LikelihoodRatio

_FIRST_KNOTS = np.arctan([-np.inf, -0.3, -0.15, 0, 0.15, 0.3, 0.45, 0.6, 0.8, 1, 1.5, 2.5, 5, 12, np.inf])
_WIDEST_GAP = 0.5  # between the roots at neighbouring knots
_MOST_PIECES = 6  # into which one round cuts a gap
_ROUNDS = 5
_REACH = 3.5  # the root past which gaps are left as they are
_CERTAIN = 40.0  # a root whose tail area underflows
_NEAR_ZERO = 0.1  # a root below which rounding spoils r*
_GREATEST_ADJUSTMENT = 1.0
_FINENESS = 16  # straight pieces between two knots, which make the curve easy to invert


class _Knots(NamedTuple):
    """In order of their question's ``column``, and then of ``u``. A root or an adjustment may be NaN."""

    column: Array
    u: Array
    root: Array
    adjustment: Array


class _Curve(NamedTuple):
    """One question's rising ``deviates`` on a fine grid of ``u``, and where a walk nearby was lost."""

    u: Array
    deviates: Array
    is_lost: Array

    @classmethod
    def through(cls, knots: _Knots) -> "_Curve":
        is_found = ~np.isnan(knots.root)
        u = knots.u[is_found]
        deviates = _adjusted(knots)[is_found]
        # A walk that ends at a lower local maximum gives too large a root, which the knots further out expose.
        from_above = np.minimum.accumulate(deviates[::-1])[::-1]
        deviates = np.where(deviates > 0, np.maximum(from_above, 0), np.maximum.accumulate(np.minimum(deviates, 0)))
        deviates = np.maximum.accumulate(deviates)
        places = np.arange((u.size - 1) * _FINENESS + 1) / _FINENESS
        grid = np.interp(places, np.arange(u.size), u)
        if u.size > 1:
            deviates = PchipInterpolator(u, deviates)(grid)
        return cls(grid, deviates, np.interp(grid, knots.u, ~is_found) > 0)


def _adjusted(knots: _Knots) -> Array:
    """Return r* at one question's knots. Where it fails, return the more cautious of r and its neighbours' r*."""
    is_good = (np.abs(knots.root) > _NEAR_ZERO) & (np.abs(knots.adjustment) < _GREATEST_ADJUSTMENT)
    if not is_good.any():
        return knots.root
    rstar = knots.root + np.interp(knots.u, knots.u[is_good], knots.adjustment[is_good])
    has_failed = ~is_good & (np.abs(knots.root) > _NEAR_ZERO)
    return np.where(has_failed & (np.abs(knots.root) < np.abs(rstar)), knots.root, rstar)


@dataclass(frozen=True, eq=False)
class Interpolated(Confidence):
    """``method`` gives the profile of the share that has failed."""

    quantity: Prediction
    method: Callable[[Prediction, Array], Confidence]

    @cached_property
    def _centres(self) -> Array:
        """Each life's estimate, unless that lies past the data."""
        estimates = self.quantity(self.fit.beta, self.which).value
        last = self.fit.family.time.to_y(self.fit.last_time)
        return np.where(np.isfinite(estimates), np.minimum(estimates, last), last)

    @quiet
    def _knots_at(self, columns: Array, u: Array) -> _Knots:
        y = self._y_of(u, columns)
        failed, shares = self.quantity.failed_by(self.fit.family.time.from_y(y), self.which[columns])
        failed = failed.short_of_overflow(self.fit, np.arange(columns.size))
        every = np.arange(columns.size)
        profile = cast(LikelihoodRatio, self.method(failed, every))
        roots, adjustments = profile.directly(failed.link_of(shares, every))
        roots = np.where((y == -np.inf) | (shares == 1), -np.inf, -roots)
        return _Knots(columns, u, np.clip(roots, -_CERTAIN, _CERTAIN), -adjustments)

    def _y_of(self, u: Array, columns: Array | slice) -> Array:
        distance = np.where(np.abs(u) < np.pi / 2, np.tan(u), u * np.inf)
        return self._centres[columns] + self.quantity.typical_time * distance

    @cached_property
    @quiet
    def _curves(self) -> list[_Curve]:
        every = np.arange(self.which.size)
        knots = self._knots_at(every.repeat(_FIRST_KNOTS.size), np.tile(_FIRST_KNOTS, every.size))
        for _ in range(_ROUNDS):
            columns, u = _further_knots(knots)
            if not u.size:
                break
            knots = _Knots(*map(np.append, knots, self._knots_at(columns, u)))
            knots = take(knots, np.lexsort((knots.u, knots.column)))
        return [_Curve.through(take(knots, knots.column == column)) for column in every]

    @quiet
    def limits(self, z: Array) -> tuple[Array, Array]:
        u = np.column_stack([np.interp(z, curve.deviates, curve.u, right=np.pi / 2) for curve in self._curves])
        return self._y_of(u, slice(None)), self._doubts(u)

    @quiet
    def deviates(self, psi: Array) -> tuple[Array, Array]:
        u = np.arctan((psi - self._centres) / self.quantity.typical_time)
        deviates = [np.interp(at, curve.u, curve.deviates) for at, curve in zip(u.T, self._curves, strict=True)]
        return np.where(psi == -np.inf, psi, np.transpose(deviates)), self._doubts(u)

    def _doubts(self, u: Array) -> Array:
        is_lost = [np.interp(at, curve.u, curve.is_lost) > 0 for at, curve in zip(u.T, self._curves, strict=True)]
        return Doubt.LOST.where(np.transpose(is_lost))


def _further_knots(knots: _Knots) -> tuple[Array, Array]:
    """Cut the gaps that are too wide into even pieces. Return the new knots' columns, and their u."""
    rise = np.diff(knots.root)
    matters = (knots.root[1:] > -_REACH) & (knots.root[:-1] < _REACH) & (np.diff(knots.column) == 0)
    gaps = np.flatnonzero(matters & (rise > _WIDEST_GAP))
    n_pieces = np.minimum(np.ceil(rise[gaps] / _WIDEST_GAP), _MOST_PIECES).astype(int)
    steps = ranges(np.ones(gaps.size, int), n_pieces - 1)
    widths = (np.diff(knots.u)[gaps] / n_pieces).repeat(n_pieces - 1)
    gaps = gaps.repeat(n_pieces - 1)
    return knots.column[gaps], knots.u[gaps] + steps * widths
