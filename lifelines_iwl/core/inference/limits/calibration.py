"""r* as a rising function of the signed root r, so that its limits nest and its p-values agree with them.

The adjustment r* - r is worked out at a track's checkpoints, and interpolated by a spline. That also bridges r = 0,
where rounding destroys it. Going outwards, a checkpoint may be reached at which it does not exist, or changes too fast
to be a small correction. From there on the last good adjustment is used, and the result is flagged as approximate; or
if it *falls back*, the more cautious of that and r itself.

See Brazzale, Davison and Reid (2007), "Applied asymptotics", section 9.3, for the interpolation.
"""

import numpy as np
from scipy.interpolate import splev, splrep

from ...numerics.arrays import Array, quiet
from .rstar import Adjustment
from .track import ROUGH_MARGIN, Track

_LEAST_SLOPE, _GREATEST_SLOPE = 1 / 3, 3  # of r* in r; outside them the adjustment is no small correction
_DEGREE = 5  # of the spline, whose first and last three points are no interior knots
_FINENESS = 32  # straight pieces between two checkpoints, which make the map easy to invert


def _is_small_correction(slopes: Array) -> Array:
    """Judge the slopes of r* - r in r."""
    return (1 + slopes > _LEAST_SLOPE) & (1 + slopes < _GREATEST_SLOPE)


class _Table:
    """One question's adjustment: its ``values`` at the good checkpoints' ``roots``, and a ``curve`` on a ``grid``."""

    def __init__(self) -> None:
        self.roots, self.values = np.empty((2, 0))
        self.grid, self.curve = np.zeros((2, 1))
        self.has_ended = np.zeros(2, bool)  # below the MLE, and above it
        self.n_stages = 0

    def extend(self, roots: Array, values: Array) -> None:
        """Add a stage, with a line for each side from the MLE outwards. What the curve has so far stays."""
        is_first = not self.roots.size
        # Each side's first slope starts from its last checkpoint, or else from the nearest on the other side.
        inner_roots = roots[::-1, :1] if is_first else self.roots[[0, -1], None]
        inner_values = values[::-1, :1] if is_first else self.values[[0, -1], None]
        slopes = np.diff(values, prepend=inner_values) / np.diff(roots, prepend=inner_roots)
        is_good = np.logical_and.accumulate(_is_small_correction(slopes), axis=1) & ~self.has_ended[:, None]
        self.has_ended = ~is_good[:, -1]
        self.n_stages += 1
        if not is_good.any():
            return
        below, above = is_good
        self.roots = np.concatenate([roots[0, below][::-1], self.roots, roots[1, above]])
        self.values = np.concatenate([values[0, below][::-1], self.values, values[1, above]])
        grid, curve = self._interpolated()
        if not is_first:
            curve[below.sum() * _FINENESS :][: self.curve.size] = self.curve
        self.grid = grid
        self.curve = curve

    def cautious(self, given: Array, adjusted: Array, direction: int) -> Array:
        """Replace values past the last good adjustment by the unadjusted ones, where those give wider limits.

        A limit then jumps outwards at that place, so r* stays level until the root has caught up with it.
        """
        for side, end, has_ended in zip((-1, 1), (0, -1), self.has_ended, strict=True):
            last_rstar = side * (self.grid[end] + self.curve[end])
            if has_ended and direction > 0:
                adjusted = side * np.minimum(side * adjusted, np.maximum(side * given, last_rstar))
            elif has_ended:
                outwards = side * given
                adjusted = np.where(outwards > last_rstar, side * np.maximum(side * adjusted, outwards), adjusted)
        return adjusted

    def _interpolated(self) -> tuple[Array, Array]:
        n_gaps = self.roots.size - 1
        fine_places = np.arange(n_gaps * _FINENESS + 1) / _FINENESS
        grid = np.interp(fine_places, np.arange(n_gaps + 1), self.roots)
        curve = splev(grid, splrep(self.roots, self.values, k=min(_DEGREE, n_gaps)))
        slopes = np.diff(curve) / np.diff(grid)
        overshoots = not _is_small_correction(slopes).all()
        return grid, np.interp(grid, self.roots, self.values) if overshoots else curve


class Calibration:
    """The map between the root and r*. Arguments and results have a column for each of the track's questions."""

    def __init__(self, track: Track, adjustment: Adjustment, *, falls_back: bool = False) -> None:
        self._falls_back = falls_back
        self._track = track
        self._adjustment = adjustment
        self._tables = [_Table() for _ in track.profile.which]

    def root_at(self, rstar: Array, *, is_rough: bool = False) -> tuple[Array, Array]:
        """Return the roots that have these r*, and flag those past the last good adjustment."""
        return self._convert(rstar, -1, ROUGH_MARGIN if is_rough else 0)

    def rstar_at(self, root: Array, *, is_rough: bool = False) -> tuple[Array, Array]:
        """Return r* at these roots, and flag those past the last good adjustment."""
        return self._convert(root, 1, np.inf if is_rough else 0)

    @property
    def exists(self) -> Array:
        """Flags the questions that have any adjustment, once some have been converted."""
        return np.array([table.roots.size > 0 for table in self._tables])

    @quiet
    def _convert(self, given: Array, direction: int, margin: float) -> tuple[Array, Array]:
        """Add the adjustment, or with a direction of -1 take it off. Stages are added until all values are in reach."""
        result = np.empty(given.shape)
        is_approximate = np.zeros(given.shape, bool)
        places = list(range(len(self._tables)))
        for stage in range(self._track.n_stages):
            self._add_stage(np.array([place for place in places if self._tables[place].n_stages == stage], int), stage)
            unfinished = []
            for place in places:
                table = self._tables[place]
                column = given[:, place]
                grid = table.grid if direction > 0 else table.grid + table.curve
                result[:, place] = column + direction * np.interp(column, grid, table.curve)
                past_ends = [grid[0] - column, column - grid[-1]]
                beyond = np.where(np.isfinite(column), past_ends, -1)
                if self._falls_back:
                    result[:, place] = table.cautious(column, result[:, place], direction)
                else:
                    is_approximate[:, place] = (beyond[table.has_ended] >= 0).any(axis=0)
                if (beyond[~table.has_ended] >= margin).any():
                    unfinished.append(place)
            places = unfinished
        return result, is_approximate

    def _add_stage(self, places: Array, stage: int) -> None:
        if places.size:
            roots, points = self._track.checkpoints_in(places, stage)
            profile = self._track.profile
            problems = profile.quantity.problems(profile.estimate, profile.which[places]).repeat(roots[0].size)
            values = self._adjustment(points, roots.ravel(), problems).reshape(roots.shape)
            for place, *new in zip(places, roots, values, strict=True):
                self._tables[place].extend(*new)
