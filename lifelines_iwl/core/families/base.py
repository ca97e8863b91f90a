"""A family as estimation and inference see it: its definition, and every curve that follows from that."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..numerics.arrays import BLOCK, Array, Fields, blocks, flatten, gauss_legendre, in_line, quiet, stretch, take
from ..numerics.jets import complement, constant_jet, log_sum, n_rows
from ..numerics.roots import solve_rising
from .defaults import Defaults
from .definition import Constants, Theta

Function = Literal["log_sf", "log_cdf", "log_density", "log_hazard"]
Random = np.random.Generator | np.random.RandomState
_ROUNDING = 1e-9
LAST = 690.0  # the greatest log time
_GRID = np.sinh(np.linspace(-1, 1, 31) * np.arcsinh(LAST))  # log times that bracket any quantile


class Family(Defaults):
    """A new family states what `Definition` asks for, and overrides what it must of `Defaults`."""

    uncured: "Family | None" = None  # of a cure model, the family of those who do fail

    def log_sf(self, constants: Constants, t: Array) -> Array:
        return self.tails(constants, t).sf_jet()

    def log_cdf(self, constants: Constants, t: Array) -> Array:
        return self.tails(constants, t).swapped().sf_jet()

    def log_hazard(self, constants: Constants, t: Array) -> Array:
        return self.log_density(constants, t) - self.log_sf(constants, t)

    def log_between(self, constants: Constants, lower: Array, upper: Array, span: Array | None = None) -> Array:
        """Return the jet of log P(lower < T <= upper), for 0 < lower < upper < inf.

        ``span`` is upper - lower, if that is known more exactly than the subtraction would give it.
        """
        jet, narrow = self.tails(constants, lower).jet_up_to(self.tails(constants, upper))
        if narrow.any():
            span = upper - lower if span is None else span
            jet[:, narrow] = self._integrate(take(constants, narrow), lower[narrow], span[narrow])
        return jet

    def _integrate(self, constants: Constants, lower: Array, span: Array) -> Array:
        """Integrate the density in log time, over intervals that hold little of either tail."""
        width = np.log1p(span / lower)[:, None]
        nodes, weights = gauss_legendre(3 if width.max() < 0.01 else 32)
        t = lower[:, None] * np.exp(width * nodes)
        of_nodes = take(constants, np.arange(t.size) // nodes.size)
        jets = self.log_density(of_nodes, t.ravel()).reshape(-1, *t.shape)
        jets[0] += np.log(t) + np.log(width * weights)
        return log_sum(jets)

    @quiet
    def jet(self, curve: Function, theta: Theta, t: Any) -> Array:
        """Return a curve's jet for broadcast arguments, with its limits at both ends of time."""
        theta = [np.asarray(coordinate, float) for coordinate in theta]
        t = np.asarray(t, float)
        shape = np.broadcast(*theta, t).shape
        constants = flatten(self.constants(theta), shape)
        t = in_line(t, shape)
        jet = np.empty((n_rows(self.size), t.size))
        for rows in blocks(t.size):
            jet[:, rows] = getattr(self, curve)(take(constants, rows), t[rows])
        for side, cells in enumerate((self.too_early(constants, t), t == np.inf)):
            if cells.any():
                limits = self._limits(curve, take(constants, cells))
                jet[:, cells] = limits[side].reshape(len(jet), -1)
                if curve != "log_sf":
                    jet[0, t < self.time.origin] = -np.inf
                jet[1:, cells & np.isinf(jet[0])] = 0
        return jet.reshape(len(jet), *shape)

    @quiet
    def log_survival(self, theta: Theta, t: Array) -> Array:
        """Return the value in the jet of log S, which can be several times quicker to find alone."""
        values = self.plain_log_sf(theta, t)
        if values is None:
            return self.jet("log_sf", theta, t)[0]
        is_hard = np.isnan(values) | (t <= self.time.origin) | (t == np.inf)
        if not is_hard.any():
            return values
        t, *theta = (stretch(np.asarray(part), is_hard.shape)[is_hard] for part in (t, *theta))
        values = np.array(values)
        values[is_hard] = self.jet("log_sf", theta, t)[0]
        return values

    def _limits(self, curve: Function, constants: Constants) -> tuple[Array, Array]:
        nothing = constant_jet(-np.inf, self.size)
        if curve == "log_sf":
            return constant_jet(0.0, self.size), self.log_never(constants)
        if curve == "log_cdf":
            return nothing, complement(self.log_never(constants))
        first, last = self.hazard_limits(constants)
        return first, last if curve == "log_hazard" else nothing

    def may_never_fail(self, theta: Theta) -> Array:
        """Flag the theta that leave some units which never fail."""
        n_causes = 1 + max((each.cause for each in self.plateaus), default=0)
        flags = np.zeros((n_causes, *np.broadcast(*theta).shape), bool)
        for axis, value, side, _, cause in self.plateaus:
            distance = side * (theta[axis] - value)
            flags[cause] |= distance > _ROUNDING * abs(value)
        return np.asarray(flags.all(axis=0))

    def is_extreme(self, theta: Theta) -> Array:
        """Flag the theta that are within a factor of e of the end of the supported range."""
        return self.overshoot(theta) > -1

    @quiet
    def time_at(self, theta: Theta, log_sf: Any) -> Array:
        return self.time.from_y(self.y_at(theta, log_sf))

    @quiet
    def middle(self, theta: Theta) -> Array:
        """Return the y by which half of the failures that ever happen have happened."""
        log_never, *_ = self.jet("log_sf", theta, np.inf)
        return self.y_at(theta, np.logaddexp(0, log_never) - np.log(2))

    def draw(self, theta: Theta, size: tuple[int, ...], rngs: Sequence[Random]) -> Array:
        """Draw lifetimes. Each of the two streams is read in order, so batching does not change the draws."""
        return self.time_at(theta, -rngs[0].standard_exponential(size))

    def rescaled(self, theta: Array, factor: float) -> tuple["Family", Array]:
        """Return the family and theta that give the same lives in another unit of time."""
        shift = self.parameter_on(self.primary_axis).sign * np.log(factor)
        return self, theta + shift * (np.arange(self.size) == self.primary_axis)


class SearchedFamily(Family):
    """Its constants are its coordinates, and its quantiles are found by search."""

    @abstractmethod
    def plain_log_sf(self, theta: Theta, t: Array) -> Array: ...

    def constants(self, theta: Theta) -> Fields:
        return Fields(*map(np.asarray, theta))

    @quiet
    def y_at(self, theta: Theta, log_sf: Array, tolerance: float = 1e-14) -> Array:
        shape = np.broadcast(*theta, log_sf).shape
        flat = flatten(self.constants(theta), shape)
        goal = in_line(-log_sf, shape)
        after = np.empty(goal.size, int)
        for cells in blocks(goal.size, BLOCK // 4):
            table = -self.plain_log_sf(take(flat, cells), np.exp(_GRID)[:, None])
            is_past = table >= goal[cells]
            after[cells] = np.where(is_past.any(axis=0), is_past.argmax(axis=0), _GRID.size)
        is_before_grid = (after == 0) | (goal <= 0)
        y = np.select([is_before_grid, np.isnan(goal)], [-np.inf, np.nan], np.inf)
        is_bracketed = (after < _GRID.size) & (goal < np.inf)
        inside = np.flatnonzero(is_bracketed & ~is_before_grid)

        def excess(y: Array, which: Array) -> Array:
            cells = inside[which]
            accrued = -self.plain_log_sf(take(flat, cells), np.exp(y))
            return np.log(accrued / goal[cells])

        after = after[inside]
        y[inside] = solve_rising(excess, _GRID[after - 1], _GRID[after], LAST, tolerance)
        return y.reshape(shape)
