"""A life table: a hazard that is known, and constant from each of some times to the next."""

from typing import Any, NoReturn

import numpy as np

from ...numerics.arrays import Array, Fields, quiet
from ...numerics.jets import constant_jet
from ..defaults import Plateau
from ..definition import Constants, Theta
from ..hazard import HazardFamily
from ..parameters import IDENTITY, Parameter


class LifeTable(HazardFamily):
    """The last rate holds for ever. Every family has a coordinate, but nothing depends on this one, which stays 0."""

    parameters = (Parameter("known", 0, IDENTITY),)
    primary_axis = 0
    shape_axis = None
    is_known = True

    def __init__(self, starts: Array, rates: Array) -> None:
        self.starts = starts
        self.rates = rates
        self.jumps = starts[1:][np.diff(rates) != 0]
        self._by_start = np.append(0, np.cumsum(rates[:-1] * np.diff(starts)))
        if not rates[-1]:
            self.plateaus = (Plateau(0, value=-1, side=1),)

    def constants(self, theta: Theta) -> Fields:
        return Fields(*map(np.asarray, theta))

    def _piece(self, t: Array) -> Array:
        return np.searchsorted(self.starts[1:], t, side="right")

    def plain_log_sf(self, theta: Theta, t: Array) -> Array:
        piece = self._piece(t)
        accrued = self._by_start[piece] + self.rates[piece] * (t - self.starts[piece])
        return 0 * theta[0] - accrued

    def log_hazard(self, constants: Constants, t: Array) -> Array:
        return constant_jet(np.log(self.rates[self._piece(t)]), 1)

    def log_cumulative_hazard(self, constants: Constants, t: Array) -> Array:
        return constant_jet(np.log(-self.plain_log_sf(constants, t)), 1)

    def log_never(self, constants: Constants) -> Array:
        return constant_jet(-self._by_start[-1] if self.plateaus else -np.inf, 1)

    def hazard_limits(self, constants: Constants) -> tuple[Array, Array]:
        return constant_jet(np.log(self.rates[0]), 1), constant_jet(np.log(self.rates[-1]), 1)

    @quiet
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        goal = 0 * theta[0] - log_sf
        piece = np.searchsorted(self._by_start[1:], goal)
        t = self.starts[piece] + (goal - self._by_start[piece]) / self.rates[piece]
        return np.log(np.where(goal == 0, 0, t))

    def guess(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A life table is known, and is not fitted.")
