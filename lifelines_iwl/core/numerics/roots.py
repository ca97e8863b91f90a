"""Roots of a batch of rising functions whose slopes are unknown, and which may jump or level off."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, quiet


@quiet
def solve_rising(
    function: Callable[[Array, Array], Array], low: Array, high: Array, reach: float, tol: float = 1e-7
) -> Array:
    """Return where each function turns positive; or an infinity, if it does not between -reach and reach.

    ``function(x, which)`` gives the values of the functions numbered ``which``. Each bracket is first widened until it
    holds its root, and then narrowed by Anderson and Bjorck's form of false position, or by halving where that is slow.
    """
    ends, every = np.array([low, high], float), np.arange(low.size)
    values = function(ends.ravel(), np.tile(every, 2)).reshape(2, -1)
    while (
        going := np.flatnonzero(((values[0] > 0) & (ends[0] > -reach)) | ((values[1] < 0) & (ends[1] < reach)))
    ).size:
        side, width = np.where((values[0, going] > 0) & (ends[0, going] > -reach), 0, 1), np.ptp(ends[:, going], axis=0)
        ends[1 - side, going], values[1 - side, going] = ends[side, going], values[side, going]
        ends[side, going] = np.clip(ends[side, going] + (6 * side - 3) * np.maximum(width, tol), -reach, reach)
        values[side, going] = function(ends[side, going], going)
    root = np.where(values[0] > 0, -np.inf, np.where(values[1] < 0, np.inf, np.nan))

    going, last_side = np.flatnonzero((values[0] <= 0) & (values[1] >= 0)), np.full(low.size, -1)
    for count in range(1, 200):
        if not going.size:
            break
        (left, right), (below, above) = ends[:, going], values[:, going]
        share = below / (below - above)
        root[going] = x = left + (right - left) * np.where(
            np.isfinite(below - above + share) & bool(count % 6), share, 0.5
        )
        value = function(x, going)
        side = (value > 0).astype(int)
        shrink = 1 - value / values[side, going]
        values[1 - side, going] *= np.where(side == last_side[going], np.where(shrink > 0, shrink, 0.5), 1)
        ends[side, going], values[side, going], last_side[going] = x, value, side
        going = going[(np.abs(value) > 10 * tol) & (np.ptp(ends[:, going], axis=0) > tol / 100)]
    return root
