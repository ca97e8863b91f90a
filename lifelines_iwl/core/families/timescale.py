"""The axis y on which a family's times have no bounds: log time, or time itself for a law on the whole line."""

import numpy as np

from ..numerics.arrays import Array, log1mexp


class LogTime:
    origin = 0.0  # the lower end of the support
    is_signed = False  # whether a life can be negative
    reach = 690.0  # of the y whose curves can be evaluated

    def to_y(self, t: Array) -> Array:
        return np.log(t)

    def from_y(self, y: Array) -> Array:
        return np.exp(y)

    def y_of_log(self, log_t: Array) -> Array:
        return log_t

    def log_slope(self, y: Array) -> Array | float:
        """Return log(dt / dy)."""
        return y

    def y_after(self, y: Array, age: Array) -> Array:
        """Return the y of the time from an age to y, or of 0 if that has passed. Age 0 changes nothing."""
        log_share_spent = np.fmin(np.log(age) - y, 0)
        return np.where(age > 0, y + log1mexp(log_share_spent), y)

    def typical(self, t: Array, width: float) -> Array:
        """Return a time that makes a rate at t a pure number, for a law whose y has this ``width``."""
        return np.where((t > 0) & (t < np.inf), t, 1)

    def log_ratio(self, y: Array, other: Array) -> Array:
        return y - other


class WholeLine(LogTime):
    origin = -np.inf
    is_signed = True
    reach = np.inf

    def to_y(self, t: Array) -> Array:
        return t

    def from_y(self, y: Array) -> Array:
        return y

    def y_of_log(self, log_t: Array) -> Array:
        return np.exp(log_t)

    def log_slope(self, y: Array) -> Array | float:
        return 0.0

    def y_after(self, y: Array, age: Array) -> Array:
        return np.where(age > 0, np.maximum(y - age, 0), y)

    def typical(self, t: Array, width: float) -> Array:
        return np.full(t.shape, width)

    def log_ratio(self, y: Array, other: Array) -> Array:
        return np.log(np.abs(y / other))


LOG_TIME = LogTime()
WHOLE_LINE = WholeLine()
