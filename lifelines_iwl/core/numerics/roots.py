"""Roots of a batch of rising functions: by Newton's method if the slopes are known, or else by false position."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, quiet

Rising = Callable[[Array, Array], Array]
_MAX_STEPS = 200  # more than halving needs, for any bracket that the callers give


def find_root(
    function: Callable[[Array, Array], tuple[Array, Array]],
    low: Array,
    high: Array,
    start: Array,
    tol: float = 1e-14,
    trusted: float = 0.0,
) -> Array:
    """Solve a batch of rising equations by Newton's method, kept inside brackets.

    ``function(x, which)`` gives the values and slopes of the equations numbered ``which``.
    An equation with no root in its bracket gets the nearer end. A step is the last if both it and the value that it
    starts from are smaller than ``trusted``.
    """
    root = np.array(start, dtype=float)
    which = np.flatnonzero(np.isfinite(root))
    x, low, high = root[which], low[which], high[which]
    last = older = high - low
    for _ in range(_MAX_STEPS):
        if not which.size:
            break
        value, slope = function(x, which)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        step = -value / slope
        small = tol * (1 + np.abs(x))
        # Bisecting whenever Newton is slow to halve its steps makes the loop finite.
        useful = (low <= x + step) & (x + step <= high) & (np.abs(step) <= np.maximum(older / 2, small))
        useful &= np.isfinite(slope)
        step = np.where(useful, step, (low + high) / 2 - x)
        root[which] = x = x + step
        older, last = last, np.abs(step)
        if not (going := (last > small) & ~(useful & (np.maximum(np.abs(value), last) < trusted))).all():
            which, x, low, high, last, older = (values[going] for values in (which, x, low, high, last, older))
    return root


@quiet
def solve_rising(function: Rising, low: Array, high: Array, reach: Array | float, tol: float = 1e-7) -> Array:
    """Return where each function turns positive; or an infinity, if it does not between -reach and reach.

    ``function(x, which)`` gives the values of the functions numbered ``which``. Each bracket is first widened until it
    holds its root, and then narrowed by Anderson and Bjorck's form of false position, or by halving where that is slow.
    """
    ends, every, reach = np.array([low, high], float), np.arange(low.size), np.broadcast_to(reach, low.shape)
    values = function(ends.ravel(), np.tile(every, 2)).reshape(2, -1)
    for _ in range(_MAX_STEPS):
        going = np.flatnonzero(((values[0] > 0) & (ends[0] > -reach)) | ((values[1] < 0) & (ends[1] < reach)))
        if not going.size:
            break
        far, width = reach[going], np.ptp(ends[:, going], axis=0)
        side = np.where((values[0, going] > 0) & (ends[0, going] > -far), 0, 1)
        ends[1 - side, going], values[1 - side, going] = ends[side, going], values[side, going]
        ends[side, going] = np.clip(ends[side, going] + (6 * side - 3) * np.maximum(width, tol), -far, far)
        values[side, going] = function(ends[side, going], going)
    root = np.where(values[0] > 0, -np.inf, np.where(values[1] < 0, np.inf, np.nan))

    going, last_side = np.flatnonzero((values[0] <= 0) & (values[1] >= 0)), np.full(low.size, -1)
    for count in range(1, _MAX_STEPS):
        if not going.size:
            break
        (left, right), (below, above) = ends[:, going], values[:, going]
        share = below / (below - above)
        is_halved = ~np.isfinite(below - above + share) | (count % 6 == 0)
        root[going] = x = left + (right - left) * np.where(is_halved, 0.5, share)
        value = function(x, going)
        side = (value > 0).astype(int)
        shrink = 1 - value / values[side, going]
        values[1 - side, going] *= np.where(side == last_side[going], np.where(shrink > 0, shrink, 0.5), 1)
        ends[side, going], values[side, going], last_side[going] = x, value, side
        going = going[(np.abs(value) > 10 * tol) & (np.ptp(ends[:, going], axis=0) > tol / 100)]
    return root


@quiet
def solve_between(function: Rising, bounds: Array, tol: float, guess: Array | float = np.nan) -> Array:
    """Do `solve_rising` for roots that lie between the least and the greatest of each column, of any size or sign.

    The first bracket is a short one around the ``guess``, if that is in range.
    """
    low, high = bounds.min(axis=0), bounds.max(axis=0)
    root, cells = low.copy(), np.flatnonzero(low < high)
    if not cells.size:
        return root
    bounds, guess, low, high = bounds[:, cells], np.broadcast_to(guess, low.shape)[cells], low[cells], high[cells]
    sizes = np.where(np.isfinite(bounds) & (bounds != 0), np.abs(bounds), np.nan)
    unit = np.nan_to_num(np.fmax(np.fmin.reduce(sizes), 1e-280 * np.fmax.reduce(sizes)), nan=1.0)
    # The search runs from 0 to 1 over the bounds that are finite on its scale, which is nearly or wholly logarithmic.
    is_log = low >= 0
    places = np.where(is_log, np.log(bounds), np.arcsinh(bounds / unit))
    is_open, places = np.isinf(places).any(axis=0), np.where(np.isfinite(places), places, np.nan)
    first = np.nan_to_num(np.fmin.reduce(places))
    width = np.fmax(np.fmax.reduce(places) - first, is_open)

    def value_at(share: Array, which: Array, near: float = tol) -> Array:
        place = first[which] + width[which] * share
        x = np.clip(np.where(is_log[which], np.exp(place), unit[which] * np.sinh(place)), low[which], high[which])
        is_at_bound = np.abs(places[:, which] - place) <= near * width[which]
        hit = np.fmax.reduce(np.where(is_at_bound, bounds[:, which], np.nan))
        return np.where(np.isnan(hit), x, hit)  # where a function jumps, the root is exactly a bound

    def within(share: Array, which: Array) -> Array:
        x = value_at(share, which)
        values = function(np.clip(x, np.where(is_log[which], 1e-300, -1e300), 1e300), cells[which])
        is_on_scale = np.isfinite(np.where(is_log[which], np.log(x), x))
        is_least, is_most = is_on_scale & (x == np.array([low[which], high[which]]))
        return np.where(is_least, np.fmin(values, -100 * tol), np.where(is_most, np.fmax(values, 100 * tol), values))

    reach = 1 + (700 + np.abs(np.log(unit))) / width  # to the end of the floats
    share = (np.where(is_log, np.log(guess), np.arcsinh(guess / unit)) - first) / width
    start, end = np.where((share > 0) & (share < 1), np.clip([share - 0.02, share + 0.02], 0, 1), [[0], [1]])
    root[cells] = value_at(solve_rising(within, start, end, reach, tol), np.arange(cells.size), 2 * tol)
    return root
