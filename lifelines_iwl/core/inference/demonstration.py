"""The exact bound from a test without failures: the laws under which all would have survived with a chance of alpha."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..estimation.likelihood import Likelihood
from ..numerics.arrays import Array, quiet
from .quantities.base import Quantity

_STEPS = np.append(0, np.geomspace(1e-3, 600, 120))  # natural steps, nearly to the end of the floats
_HOPELESS = -1e6  # stands in for the log of a chance of 0


@dataclass(frozen=True, eq=False)
class Survivable:
    """The values of the one free coefficient that the test leaves: ``betas`` run from the bound outwards."""

    betas: Array

    @classmethod
    @quiet
    def of(cls, likelihood: Likelihood, alpha: float) -> "Survivable | None":
        """Return None unless the chance that all survive crosses alpha just once."""
        family = likelihood.family
        design = likelihood.design
        sample = likelihood.sample
        centre = sample.last_time[0] * (family.time.is_signed and design.axis_of[0] == family.primary_axis)
        unit = likelihood.natural_steps(design.mean_theta(np.array([[centre]])))[0, 0]
        unit = 1.0 if not family.time.is_signed else max(unit, centre)

        def usable(betas: Array) -> Array:
            theta = design.mean_theta(betas[:, None]).T
            return betas[(family.overshoot(theta) <= 0) & family.is_valid(theta)]

        def excess(beta: float) -> float:
            (theta,) = design.mean_theta(np.array([[beta]]))
            log_chance = sample.weigh(family.jet("log_sf", theta, sample.lower)[0]).item()
            return float(np.fmax(log_chance, _HOPELESS) - np.log(alpha))

        both_ways = np.append(-_STEPS[:0:-1], _STEPS)[::4]
        grid = usable(centre + unit * both_ways)
        is_left = np.array([excess(beta) > 0 for beta in grid])
        crossings = np.flatnonzero(np.diff(is_left))
        if crossings.size != 1:
            return None
        (crossing,) = crossings
        bound = brentq(excess, grid[crossing], grid[crossing + 1], xtol=1e-14 * unit)
        outwards = 1 if is_left[-1] else -1
        return cls(usable(bound + unit * _STEPS * outwards))

    @quiet
    def limits(self, quantity: Quantity) -> Array:
        """Return each question's least and greatest answer over those values."""
        which = np.arange(quantity.size)
        betas = self.betas[:, None].repeat(quantity.size, axis=1)

        def answers(betas: Array) -> Array:
            every = np.tile(which, len(betas))
            return quantity.back(quantity(betas.reshape(-1, 1), every).value, every).reshape(betas.shape)

        first = answers(betas)
        limits = []
        for side in (-1, 1):
            grid = betas
            values = first
            for _ in range(8):  # a density has its peak inside
                best = np.nan_to_num(side * values, nan=-np.inf).argmax(axis=0)
                limit = values[best, which]
                neighbours = np.clip([best - 1, best + 1], 0, len(grid) - 1)
                grid = np.linspace(grid[neighbours[0], which], grid[neighbours[1], which], 9)
                values = answers(grid)
            *_, before, last = first
            runs_on = side * (last - before) > 0.01 * np.abs(before)
            limits.append(np.where(runs_on, quantity.back(np.full(which.size, side * np.inf), which), limit))
        return np.array(limits)
