"""The Burr XII family, which the package does not have: S(t) = (1 + (t / scale) ** c) ** -k.

It shows that a family of three parameters needs only its mathematics.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lifelines_iwl.core.families.hazard import HazardFamily
from lifelines_iwl.core.families.location_scale import LOG_LOGISTIC
from lifelines_iwl.core.families.parameters import SCALE, SHAPE, Parameter
from lifelines_iwl.core.numerics.arrays import log1mexp
from lifelines_iwl.core.numerics.jets import chain, constant_jet, coordinate_jet, linear_jet
from lifelines_iwl.fitters.base import ExactFitter


class Logs(NamedTuple):
    c: np.ndarray
    scale: np.ndarray
    k: np.ndarray


class Burr(HazardFamily):
    parameters = Parameter("c", SHAPE), Parameter("scale", SCALE), Parameter("k", 2)
    has_power_tail = True

    def constants(self, theta):
        return Logs(*theta)

    def _z(self, logs, t):
        """Return the jet of c log(t / scale)."""
        c, zero = np.exp(logs.c) + 0 * t, 0 * t
        z = c * (np.log(t) - logs.scale)
        return np.array([z, z, -c, zero, z, -c, zero, zero, zero, zero])

    def log_hazard(self, logs, t):
        z = self._z(logs, t)
        odds = chain(z, special.log_expit(z[0]), special.expit(-z[0]), -special.expit(z[0]) * special.expit(-z[0]))
        return odds + linear_jet(logs.c + logs.k - np.log(t), [1, 0, 1])

    def log_cumulative_hazard(self, logs, t):
        z = self._z(logs, t)
        kept = np.maximum(z[0], -40)  # below it, log(1 + e^z) is e^z
        slope = special.expit(kept) / np.logaddexp(0, kept)
        jet = chain(z, np.log(np.logaddexp(0, kept)) + (z[0] - kept), slope, slope * (special.expit(-kept) - slope))
        return jet + coordinate_jet(logs.k + 0 * t, 2, 3)

    def hazard_limits(self, logs):
        first = special.xlogy(np.exp(logs.c) - 1, 0) + logs.k - logs.scale
        return linear_jet(first, [0, -1, 1]), constant_jet(-np.inf, 3)

    def log_tail_index(self, theta):
        return linear_jet(theta[0] + 0 * theta[1] + theta[2], [1, 0, 1])

    def y_at(self, theta, log_sf):
        hazard = -log_sf * np.exp(-theta[2])
        return theta[1] + (hazard + log1mexp(-hazard)) * np.exp(-theta[0])

    def guess(self, sketch, held):
        return np.pad(LOG_LOGISTIC.guess(sketch, held), ((0, 0), (0, 1)))


class BurrFitter(ExactFitter):
    _family = Burr()
    _compare_to_values = np.ones(3)
