"""Families that state less than most: only their hazard and cumulative hazard, or no quantile."""

from abc import abstractmethod

import numpy as np

from ..numerics.arrays import BLOCK, Array, Fields, blocks, flatten, quiet, take
from ..numerics.jets import Tails, chain, exponential
from ..numerics.roots import solve_rising
from .base import Family
from .definition import Constants, Theta
from .standard import LargestExtreme

LAST = 690.0  # the greatest log time
_GRID = np.sinh(np.linspace(-1, 1, 31) * np.arcsinh(LAST))  # log times that bracket any quantile


class SearchedFamily(Family):
    """Its constants are its coordinates, and its quantiles are found by search."""

    @abstractmethod
    def plain_log_sf(self, theta: Theta, t: Array) -> Array: ...

    def constants(self, theta: Theta) -> Fields:
        return Fields(*map(np.asarray, theta))

    @quiet
    def y_at(self, theta: Theta, log_sf: Array, tolerance: float = 1e-14) -> Array:
        shape = np.broadcast(*theta, log_sf).shape
        flat, goal = flatten(self.constants(theta), shape), np.broadcast_to(-log_sf, shape).ravel()
        after = np.empty(goal.size, int)
        for cells in blocks(goal.size, BLOCK // 4):
            table = -self.plain_log_sf(take(flat, cells), np.exp(_GRID)[:, None])
            after[cells] = np.argmax(np.vstack([table >= goal[cells], np.ones((1, goal[cells].size))]), axis=0)
        y = np.where((after == 0) | (goal <= 0), -np.inf, np.where(np.isnan(goal), np.nan, np.inf))
        inside = np.flatnonzero((after > 0) & (after < _GRID.size) & (goal > 0) & (goal < np.inf))

        def excess(y: Array, which: Array) -> Array:
            return np.log(-self.plain_log_sf(take(flat, inside[which]), np.exp(y)) / goal[inside[which]])

        y[inside] = solve_rising(excess, _GRID[after[inside] - 1], _GRID[after[inside]], LAST, tolerance)
        return y.reshape(shape)


class HazardFamily(Family):
    """A subclass gives the jets of log h and log H, from which both tails follow without cancellation."""

    @abstractmethod
    def log_hazard(self, constants: Constants, t: Array) -> Array: ...

    @abstractmethod
    def log_cumulative_hazard(self, constants: Constants, t: Array) -> Array: ...

    def log_sf(self, constants: Constants, t: Array) -> Array:
        return -exponential(self.log_cumulative_hazard(constants, t))

    def log_cdf(self, constants: Constants, t: Array) -> Array:
        return log_failing(self.log_cumulative_hazard(constants, t))

    def log_density(self, constants: Constants, t: Array) -> Array:
        log_sf = self.log_sf(constants, t)
        return np.where(log_sf[0] == -np.inf, log_sf, self.log_hazard(constants, t) + log_sf)

    def tails(self, constants: Constants, t: Array) -> Tails:
        log_hazard = self.log_cumulative_hazard(constants, t)
        return Tails.of(-exponential(log_hazard), log_failing(log_hazard))


def log_failing(log_hazard: Array) -> Array:
    """Return the jet of log(1 - exp(-H)), from that of log H."""
    value, slope, bend = LargestExtreme().log_tail(-log_hazard[0])
    jet = chain(log_hazard, value, -slope, bend)
    jet[1:, slope == 0] = 0
    return jet
