"""Times that were written down in whole steps, such as days or months."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array

CELL_ENDS = {"up": 0.0, "nearest": 0.5, "down": 1.0}  # in steps past the recorded time


class Rounding(NamedTuple):
    step: float
    rounded: str

    @property
    def offset(self) -> float:
        return self.step * CELL_ENDS[self.rounded]

    def cells(self, times: Array) -> tuple[Array, Array]:
        """Return the interval in which each recorded failure lies."""
        ends = np.round(times / self.step) + CELL_ENDS[self.rounded]
        return self.step * np.maximum(ends - 1, 0), self.step * ends

    def is_off(self, times: Array) -> Array:
        """Flag the times that are no multiple of the step."""
        multiples = times / self.step
        gaps = np.abs(multiples - np.round(multiples))
        return gaps > np.minimum(1e-6 * multiples, 0.01)
