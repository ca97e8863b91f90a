"""The laws without parameters from which the location-scale families are made."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from ..numerics.arrays import LOG_ROOT_TWO_PI, Array, log1mexp


class Standard(ABC):
    """The law of z. Unless it says otherwise, it is symmetric."""

    steep_side = 0  # +1 or -1 if the log-density falls exponentially on that side

    @abstractmethod
    def log_pdf(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the log-density and its two derivatives."""

    @abstractmethod
    def log_sf(self, z: Array) -> Array: ...

    @abstractmethod
    def z_at(self, log_sf: Array) -> Array:
        """Invert ``log_sf``."""

    @abstractmethod
    def log_mgf(self, s: Array) -> tuple[Array, Array, Array]:
        """Return log E[exp(s z)] and its two derivatives, where it is finite."""

    @property
    def mirror(self) -> "Standard":
        """The law of -z."""
        return self

    def log_hazard(self, z: Array, log_sf: Array) -> tuple[Array, Array]:
        """Return the log-hazard and its derivative. A law with a thin right tail must avoid this subtraction."""
        value, slope, _ = self.log_pdf(z)
        return value - log_sf, slope + np.exp(value - log_sf)

    def bent_log_hazard(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the log-hazard and its two derivatives."""
        value, slope = self.log_hazard(z, self.log_sf(z))
        _, _, density_bend = self.log_pdf(z)
        return value, slope, density_bend + np.exp(value) * slope

    def log_tail(self, z: Array) -> tuple[Array, Array, Array]:
        """Return log S and its two derivatives."""
        log_sf = self.log_sf(z)
        log_hazard, slope = self.log_hazard(z, log_sf)
        hazard = np.exp(log_hazard)
        return log_sf, -hazard, np.where(hazard > 0, -hazard * slope, 0)


class Normal(Standard):
    def log_pdf(self, z: Array) -> tuple[Array, Array, Array]:
        return -z * z / 2 - LOG_ROOT_TWO_PI, -z, -np.ones_like(z)

    def log_sf(self, z: Array) -> Array:
        return special.log_ndtr(-z)

    def z_at(self, log_sf: Array) -> Array:
        return -special.ndtri_exp(log_sf)

    def log_mgf(self, s: Array) -> tuple[Array, Array, Array]:
        return s * s / 2, s, np.ones_like(s)

    def log_hazard(self, z: Array, log_sf: Array) -> tuple[Array, Array]:
        value = self.log_pdf(z)[0] - log_sf
        slope = np.exp(value) - z
        far = z > 8
        if far.any():  # Laplace's continued fraction for the hazard less z
            rest = np.zeros(1)
            for depth in range(16, 0, -1):
                rest = depth / (z[far] + rest)
            value[far] = np.log(z[far] + rest)
            slope[far] = rest
        return value, slope


class Logistic(Standard):
    def log_pdf(self, z: Array) -> tuple[Array, Array, Array]:
        below = -np.abs(z)
        value = below - 2 * np.log1p(np.exp(below))
        return value, -np.tanh(z / 2), -2 * np.exp(value)

    def log_sf(self, z: Array) -> Array:
        return special.log_expit(-z)

    def z_at(self, log_sf: Array) -> Array:
        return log1mexp(log_sf) - log_sf

    def log_mgf(self, s: Array) -> tuple[Array, Array, Array]:
        """This z is the sum of one from each extreme value law."""
        value, slope, bend = np.add(SmallestExtreme().log_mgf(s), LargestExtreme().log_mgf(s))
        return value, slope, bend

    def log_hazard(self, z: Array, log_sf: Array) -> tuple[Array, Array]:
        return special.log_expit(z), np.exp(log_sf)


class SmallestExtreme(Standard):
    steep_side = 1

    def log_pdf(self, z: Array) -> tuple[Array, Array, Array]:
        rate = np.exp(z)
        return z - rate, 1 - rate, -rate

    def log_sf(self, z: Array) -> Array:
        return -np.exp(z)

    def z_at(self, log_sf: Array) -> Array:
        return np.log(-log_sf)

    def log_mgf(self, s: Array) -> tuple[Array, Array, Array]:
        return special.gammaln(1 + s), special.digamma(1 + s), special.zeta(2, 1 + s)

    @property
    def mirror(self) -> Standard:
        return LargestExtreme()

    def log_hazard(self, z: Array, log_sf: Array) -> tuple[Array, Array]:
        return z, np.ones_like(z)

    def bent_log_hazard(self, z: Array) -> tuple[Array, Array, Array]:
        return z, np.ones_like(z), np.zeros_like(z)  # even where the hazard overflows


class LargestExtreme(Standard):
    steep_side = -1

    def log_pdf(self, z: Array) -> tuple[Array, Array, Array]:
        rate = np.exp(-z)
        return -z - rate, rate - 1, -rate

    def log_sf(self, z: Array) -> Array:
        return np.where(z > 40, -z, log1mexp(-np.exp(-z)))

    def z_at(self, log_sf: Array) -> Array:
        rate = -log1mexp(log_sf)
        return np.where(log_sf < -40, -log_sf, -np.log(rate))

    def log_mgf(self, s: Array) -> tuple[Array, Array, Array]:
        value, slope, bend = self.mirror.log_mgf(-s)
        return value, -slope, bend

    @property
    def mirror(self) -> Standard:
        return SmallestExtreme()
