"""The exact bound from a test without failures: the laws under which all would have survived with a chance of alpha."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ...estimation.likelihood import Likelihood
from ...numerics.arrays import Array, quiet
from ..quantities.base import Quantity

_STEPS = np.append(0, np.geomspace(1e-3, 600, 120))  # natural steps, nearly to the end of the floats


@dataclass(frozen=True, eq=False)
class Survivable:
    """The values of the one free coefficient that the test leaves: ``betas`` run from the bound outwards."""

    betas: Array

    @classmethod
    @quiet
    def of(cls, likelihood: Likelihood, alpha: float) -> "Survivable | None":
        """Return None unless the chance that all survive crosses alpha just once."""
        family, design, sample = likelihood.family, likelihood.design, likelihood.sample
        centre = sample.last_time[0] * (family.time.is_signed and design.axis_of[0] == family.primary_axis)
        unit = likelihood.natural_steps(design.mean_theta(np.array([[centre]])))[0, 0]
        unit = 1.0 if not family.time.is_signed else max(unit, centre)

        def usable(betas: Array) -> Array:
            theta = design.mean_theta(betas[:, None]).T
            return betas[(family.overshoot(theta) <= 0) & family.is_valid(theta)]

        def excess(beta: float) -> float:
            log_sf = family.jet("log_sf", design.mean_theta(np.array([[beta]]))[0], sample.lower[0])[0]
            return float(np.fmax(log_sf @ sample.weights[0], -1e6) - np.log(alpha))

        grid = usable(centre + unit * np.append(-_STEPS[:0:-1], _STEPS)[::4])
        is_left = np.array([excess(beta) > 0 for beta in grid])
        if (crossings := np.flatnonzero(np.diff(is_left))).size != 1:
            return None
        bound = brentq(excess, *grid[crossings[0] : crossings[0] + 2], xtol=1e-14 * unit)
        return cls(usable(bound + unit * _STEPS * (1 if is_left[-1] else -1)))

    @quiet
    def limits(self, quantity: Quantity) -> Array:
        """Return each question's least and greatest answer over those values."""
        which, betas = np.arange(quantity.size), self.betas[:, None].repeat(quantity.size, axis=1)

        def answers(betas: Array) -> Array:
            every = np.tile(which, len(betas))
            return quantity.back(quantity(betas.reshape(-1, 1), every).value, every).reshape(betas.shape)

        first, limits = answers(betas), []
        for side in (-1, 1):
            grid, values = betas, first
            for _ in range(8):  # a density has its peak inside
                best = np.nan_to_num(side * values, nan=-np.inf).argmax(axis=0)
                limit = values[best, which]
                neighbours = np.clip([best - 1, best + 1], 0, len(grid) - 1)
                grid = np.linspace(grid[neighbours[0], which], grid[neighbours[1], which], 9)
                values = answers(grid)
            runs_on = side * (first[-1] - first[-2]) > 0.01 * np.abs(first[-2])
            limits.append(np.where(runs_on, quantity.back(np.full(which.size, side * np.inf), which), limit))
        return np.array(limits)
