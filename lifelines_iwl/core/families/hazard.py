"""Families that are written most simply by their hazard and cumulative hazard."""

from abc import abstractmethod

import numpy as np

from ..numerics.arrays import Array
from ..numerics.jets import Tails, chain, exponential
from .base import Family
from .definition import Constants
from .standard import LargestExtreme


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
