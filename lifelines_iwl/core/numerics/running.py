"""Integrals from one start to many ends, for about the cost of one.

Each panel holds the Chebyshev series of the integrand's antiderivative, which can be read at any end within it. A panel
is cut in three until that series is accurate for the first end that draws on it.

See Clenshaw and Curtis (1960), "A method for numerical integration on an automatic computer".
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import Array, blocks, dot, put, take
from .quadrature import inside_panels

# At a line of x for each numbered integral: the integrand's log, and rows of its derivatives divided by itself.
LogIntegrand = Callable[[Array, Array], tuple[Array, Array]]

_DEGREE = 24
_LAST_TERMS = 3  # whose size stands for the error of a series
_NARROWEST = 1e-11
_MOST_CUT = 32  # panels of one integral in one round; more would only chase rounding error
_ENDS_AT_ONCE = 2048


@cache
def series_rule(degree: int) -> tuple[Array, Array]:
    """Return nodes on [0, 1], and the matrix that takes a function's values there to its antiderivative's series.

    The antiderivative is 0 at 0, and so the sum of its terms is the whole integral.
    """
    points = chebyshev.chebpts2(degree + 1)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(points, degree))
    return (1 + points) / 2, chebyshev.chebint(to_coefficients, lbnd=-1, scl=0.5).T


def series_error(series: Array) -> Array:
    return np.abs(series[..., -_LAST_TERMS:]).sum(axis=-1)


class _Panels(NamedTuple):
    """In order of ``owner`` and then of x. ``series`` is (panels, rows, terms), in units of exp(log_unit)."""

    owner: Array
    left: Array
    width: Array
    log_unit: Array
    series: Array

    @classmethod
    def of(cls, integrand: LogIntegrand, owner: Array, left: Array, width: Array) -> "_Panels":
        nodes, to_series = series_rule(_DEGREE)
        log_heights, relative = integrand(inside_panels(left, width, nodes), owner)
        log_heights = np.fmax(log_heights, -np.inf)  # NaN counts as nothing
        top = log_heights.max(axis=1)
        heights = np.exp(log_heights - np.nan_to_num(top)[:, None])
        derivatives = np.where(np.isfinite(relative), heights * relative, 0)  # far out in a tail they can overflow
        values = np.concatenate([heights[None], derivatives])
        return cls(owner, left, width, top + np.log(width), (values @ to_series).swapaxes(0, 1))

    def log_scales(self) -> Array:
        """Return the greatest log unit of each panel's integral. In that unit, not all of it can underflow."""
        greatest = np.full(self.owner[-1] + 1, -np.inf)
        np.maximum.at(greatest, self.owner, self.log_unit)
        return np.nan_to_num(greatest)[self.owner]

    def read(self, owners: Array, ends: Array, rows: int, units: Array) -> Array:
        """Return some rows of each listed integral up to its end, with each panel's series counted ``units`` times."""
        series = self.series[:, :rows] * units[:, None, None]
        rank = np.arange(self.owner.size) - np.searchsorted(self.owner, self.owner)
        masses = np.zeros((self.owner[-1] + 1, rank.max() + 2, rows))
        masses[self.owner, rank + 1] = series.sum(axis=2)
        earlier = masses.cumsum(axis=1)[self.owner, rank]

        holders = np.searchsorted(_in_order(self.owner, self.left), _in_order(owners, ends)) - 1
        places = 2 * (ends - self.left[holders]) / self.width[holders] - 1
        totals = earlier[holders]
        for block in blocks(ends.size, _ENDS_AT_ONCE):
            terms = chebyshev.chebvander(places[block], _DEGREE + 1)
            totals[block] += dot(series[holders[block]], terms[:, None])
        return totals.T

    def are_rough(self, owners: Array, ends: Array, floors: Array, tolerance: float) -> Array:
        """Flag the panels whose error is too great for the first end past their start."""
        log_scales = self.log_scales()
        units = np.exp(self.log_unit - log_scales)
        first = np.searchsorted(_in_order(owners, ends), _in_order(self.owner, self.left), side="right")
        (integrals,) = self.read(self.owner, ends[first], 1, units)
        sizes = np.fmax(np.abs(integrals), floors[first] * np.exp(-log_scales))
        errors = units * series_error(self.series[:, 0])
        is_rough = (errors > tolerance * sizes) & (self.width > _NARROWEST)
        return is_rough & (np.bincount(self.owner, is_rough)[self.owner] <= _MOST_CUT)

    def cut(self, integrand: LogIntegrand, flags: Array) -> "_Panels":
        """Return the panels with the flagged ones cut in three."""
        counts = np.where(flags, 3, 1)
        panels = take(self, np.arange(flags.size).repeat(counts))
        is_new = flags.repeat(counts)
        width = panels.width[is_new] / 3
        left = panels.left[is_new] + width * (np.arange(width.size) % 3)
        put(panels, is_new, self.of(integrand, panels.owner[is_new], left, width))
        return panels


def running_integrals(
    integrand: LogIntegrand,
    edges: Array,
    owners: Array,
    ends: Array,
    rows: int,
    tolerance: float,
    floors: Array | float = 0.0,
) -> Array:
    """Return integrals, and so many ``rows`` in all with their derivatives, from their first edge to these ``ends``.

    ``edges`` has a rising line for each integral, which stops at its last end. The ends are in order of their
    ``owners``, and then of size. The relative error of each result is about the ``tolerance``. Each end may have a
    floor: if its integral is smaller than that, the error is measured against the floor instead.
    """
    totals = np.zeros((rows, ends.size))
    is_past_start = ends > edges[owners, 0]
    if not is_past_start.any():
        return totals
    owners = owners[is_past_start]
    floors = np.broadcast_to(floors, ends.shape)[is_past_start]
    ends = ends[is_past_start]

    widths = np.diff(edges)
    owner, cell = np.nonzero(widths > 0)
    panels = _Panels.of(integrand, owner, edges[owner, cell], widths[owner, cell])
    is_rough = panels.are_rough(owners, ends, floors, tolerance)
    while is_rough.any():
        panels = panels.cut(integrand, is_rough)
        is_rough = panels.are_rough(owners, ends, floors, tolerance)
    totals[:, is_past_start] = panels.read(owners, ends, rows, np.exp(panels.log_unit))
    return totals


def _in_order(owners: Array, x: Array) -> Array:
    """Return keys that sort by owner and then by x, as NumPy sorts complex numbers."""
    return owners + 1j * x
