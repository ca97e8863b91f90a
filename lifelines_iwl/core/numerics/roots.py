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
    x = root[which]
    low = low[which]
    high = high[which]
    last = older = high - low
    for _ in range(_MAX_STEPS):
        if not which.size:
            break
        value, slope = function(x, which)
        low = np.where(value < 0, x, low)
        high = np.where(value < 0, high, x)
        step = -value / slope
        small = tol * (1 + np.abs(x))
        # Bisecting whenever Newton is slow to halve its steps makes the loop finite.
        following = x + step
        is_inside = (low <= following) & (following <= high)
        useful = is_inside & (np.abs(step) <= np.maximum(older / 2, small))
        useful &= np.isfinite(slope)
        step = np.where(useful, step, (low + high) / 2 - x)
        root[which] = x = x + step
        older = last
        last = np.abs(step)
        is_trusted = useful & (np.maximum(np.abs(value), last) < trusted)
        going = (last > small) & ~is_trusted
        if not going.all():
            which, x, low, high, last, older = (values[going] for values in (which, x, low, high, last, older))
    return root


@quiet
def solve_rising(function: Rising, low: Array, high: Array, reach: Array | float, tol: float = 1e-7) -> Array:
    """Return where each function turns positive; or an infinity, if it does not between -reach and reach.

    ``function(x, which)`` gives the values of the functions numbered ``which``. Each bracket is first widened until it
    holds its root, and then narrowed by Anderson and Bjorck's form of false position, or by halving where that is slow.
    """
    ends = np.array([low, high], float)
    every = np.arange(low.size)
    reach = np.broadcast_to(reach, low.shape)
    values = function(ends.ravel(), np.tile(every, 2)).reshape(2, -1)
    for _ in range(_MAX_STEPS):
        left, right = ends
        below, above = values
        is_too_high = (below > 0) & (left > -reach)
        is_too_low = (above < 0) & (right < reach)
        going = np.flatnonzero(is_too_high | is_too_low)
        if not going.size:
            break
        far = reach[going]
        width = np.ptp(ends[:, going], axis=0)
        side = np.where(is_too_high[going], 0, 1)
        ends[1 - side, going] = ends[side, going]
        values[1 - side, going] = values[side, going]
        move = np.where(side, 3, -3) * np.maximum(width, tol)
        ends[side, going] = np.clip(ends[side, going] + move, -far, far)
        values[side, going] = function(ends[side, going], going)
    below, above = values
    root = np.select([below > 0, above < 0], [-np.inf, np.inf], np.nan)

    going = np.flatnonzero((below <= 0) & (above >= 0))
    last_side = np.full(low.size, -1)
    for count in range(1, _MAX_STEPS):
        if not going.size:
            break
        (left, right) = ends[:, going]
        (below, above) = values[:, going]
        share = below / (below - above)
        is_halved = ~np.isfinite(below - above + share) | (count % 6 == 0)
        root[going] = x = left + (right - left) * np.where(is_halved, 0.5, share)
        value = function(x, going)
        side = (value > 0).astype(int)
        shrink = 1 - value / values[side, going]
        shrink = np.where(shrink > 0, shrink, 0.5)
        values[1 - side, going] *= np.where(side == last_side[going], shrink, 1)
        ends[side, going] = x
        values[side, going] = value
        last_side[going] = side
        is_wide = np.ptp(ends[:, going], axis=0) > tol / 100
        going = going[(np.abs(value) > 10 * tol) & is_wide]
    return root


@quiet
def solve_between(function: Rising, bounds: Array, tol: float, guess: Array | float = np.nan) -> Array:
    """Do `solve_rising` for roots that lie between the least and the greatest of each column, of any size or sign.

    The first bracket is a short one around the ``guess``, if that is in range.
    """
    low = bounds.min(axis=0)
    high = bounds.max(axis=0)
    root = low.copy()
    cells = np.flatnonzero(low < high)
    if not cells.size:
        return root
    bounds = bounds[:, cells]
    guess = np.broadcast_to(guess, low.shape)[cells]
    low = low[cells]
    high = high[cells]
    sizes = np.where(np.isfinite(bounds) & (bounds != 0), np.abs(bounds), np.nan)
    unit = np.nan_to_num(np.fmax(np.fmin.reduce(sizes), 1e-280 * np.fmax.reduce(sizes)), nan=1.0)
    # The search runs from 0 to 1 over the bounds that are finite on its scale, which is nearly or wholly logarithmic.
    is_log = low >= 0
    places = np.where(is_log, np.log(bounds), np.arcsinh(bounds / unit))
    is_open = np.isinf(places).any(axis=0)
    places = np.where(np.isfinite(places), places, np.nan)
    first = np.nan_to_num(np.fmin.reduce(places))
    width = np.fmax(np.fmax.reduce(places) - first, is_open)

    def value_at(share: Array, which: Array, near: float = tol) -> Array:
        place = first[which] + width[which] * share
        x = np.where(is_log[which], np.exp(place), unit[which] * np.sinh(place))
        x = np.clip(x, low[which], high[which])
        is_at_bound = np.abs(places[:, which] - place) <= near * width[which]
        hit = np.fmax.reduce(np.where(is_at_bound, bounds[:, which], np.nan))
        return np.where(np.isnan(hit), x, hit)  # where a function jumps, the root is exactly a bound

    def within(share: Array, which: Array) -> Array:
        x = value_at(share, which)
        lowest = np.where(is_log[which], 1e-300, -1e300)
        values = function(np.clip(x, lowest, 1e300), cells[which])
        is_on_scale = np.isfinite(np.where(is_log[which], np.log(x), x))
        is_least, is_most = is_on_scale & (x == np.array([low[which], high[which]]))
        values = np.where(is_most, np.fmax(values, 100 * tol), values)
        return np.where(is_least, np.fmin(values, -100 * tol), values)

    reach = 1 + (700 + np.abs(np.log(unit))) / width  # to the end of the floats
    guessed_place = np.where(is_log, np.log(guess), np.arcsinh(guess / unit))
    share = (guessed_place - first) / width
    around_guess = np.clip([share - 0.02, share + 0.02], 0, 1)
    start, end = np.where((share > 0) & (share < 1), around_guess, [[0], [1]])
    shares = solve_rising(within, start, end, reach, tol)
    root[cells] = value_at(shares, np.arange(cells.size), 2 * tol)
    return root
