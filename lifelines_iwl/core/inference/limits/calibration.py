"""r* as a rising function of the profile's root, so that its limits nest and its p-values agree with them.

The adjustment r* - r is worked out at a track's stops, and interpolated. That also bridges r = 0, where rounding
destroys it. From the first stop at which it does not exist, or changes too fast to be a small correction, it is held
at its last sound value.
"""

import numpy as np
from scipy.interpolate import make_interp_spline

from ...numerics.arrays import Array, quiet
from .rstar import Adjustment
from .track import Track

_SLOPES = 1 / 3, 3  # of a sound r* in r
_FINENESS = 128  # straight pieces between two stops


class _Table:
    """One question's adjustment: its ``values`` at the sound stops' ``roots``, and a ``curve`` on a fine ``grid``."""

    def __init__(self) -> None:
        self.roots, self.values = np.empty((2, 0))
        self.grid, self.curve = np.zeros((2, 1))
        self.is_cut, self.stages = np.zeros(2, bool), 0  # below the MLE, and above it

    def extend(self, roots: Array, values: Array) -> None:
        """Add a stage, with a line for each side from the MLE outwards. What the curve has so far stays."""
        known = self.roots.size
        inner = (self.roots[[0, -1]], self.values[[0, -1]]) if known else (roots[::-1, 0], values[::-1, 0])
        slopes = 1 + np.diff(values, prepend=inner[1][:, None]) / np.diff(roots, prepend=inner[0][:, None])
        below, above = sound = np.logical_and.accumulate(_is_sound(slopes), axis=1) & ~self.is_cut[:, None]
        self.is_cut, self.stages = ~sound[:, -1], self.stages + 1
        if not sound.any():
            return
        self.roots = np.concatenate([roots[0, below][::-1], self.roots, roots[1, above]])
        self.values = np.concatenate([values[0, below][::-1], self.values, values[1, above]])
        last = self.roots.size - 1
        grid = np.interp(np.arange(last * _FINENESS + 1) / _FINENESS, np.arange(last + 1), self.roots)
        curve = make_interp_spline(self.roots, self.values, min(5, last), check_finite=False)(grid)
        if not _is_sound(1 + np.diff(curve) / np.diff(grid)).all():  # the spline overshoots
            curve = np.interp(grid, self.roots, self.values)
        if known:
            curve[below.sum() * _FINENESS :][: self.curve.size] = self.curve
        self.grid, self.curve = grid, curve


def _is_sound(slopes: Array) -> Array:
    return (_SLOPES[0] < slopes) & (slopes < _SLOPES[1])


class Calibration:
    """The map between the root and r*. Arguments and results have a column for each of the track's questions."""

    def __init__(self, track: Track, adjustment: Adjustment) -> None:
        self._track, self._adjustment = track, adjustment
        self._tables = [_Table() for _ in track.profile.which]

    def root_at(self, rstar: Array) -> tuple[Array, Array]:
        """Return the roots that have these r*, and where the adjustment is held."""
        return self._convert(rstar, -1)

    def rstar_at(self, root: Array) -> tuple[Array, Array]:
        """Return r* at these roots, and where the adjustment is held."""
        return self._convert(root, 1)

    @property
    def exists(self) -> Array:
        """Flags the questions that have any adjustment, once some have been converted."""
        return np.array([table.roots.size > 0 for table in self._tables])

    @quiet
    def _convert(self, given: Array, direction: int) -> tuple[Array, Array]:
        result, is_held = np.empty(given.shape), np.zeros(given.shape, bool)
        places = list(range(len(self._tables)))
        for stage in range(self._track.ends.size - 1):
            self._add_stage(np.array([place for place in places if self._tables[place].stages == stage], int), stage)
            unfinished = []
            for place in places:
                table, column = self._tables[place], given[:, place]
                grid = table.grid if direction > 0 else table.grid + table.curve
                result[:, place] = column + direction * np.interp(column, grid, table.curve)
                beyond = np.array([column < grid[0], column >= grid[-1]]) & np.isfinite(column)
                is_held[:, place] = beyond[table.is_cut].any(axis=0)
                if beyond[~table.is_cut].any():
                    unfinished.append(place)
            places = unfinished
        return result, is_held

    def _add_stage(self, places: Array, stage: int) -> None:
        if places.size:
            roots, points = self._track.stops_in(places, stage)
            values = self._adjustment(points, roots.ravel()).reshape(roots.shape)
            for place, *new in zip(places, roots, values, strict=True):
                self._tables[place].extend(*new)
