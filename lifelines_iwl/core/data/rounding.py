"""What a time that was rounded, as to whole days, says of a failure."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .sample import MAX_TIME, Sample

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

    def observe(self, lifetimes: Array, limits: Array) -> Sample:
        """Record lifetimes for a fit test. As in a life table, a censored time moves to the nearer end of its cell."""
        failed = lifetimes <= np.minimum(limits, MAX_TIME)
        n_steps = np.ceil(np.where(failed, lifetimes, 0) / self.step - CELL_ENDS[self.rounded])
        start, end = self.cells(self.step * n_steps)
        censored = self.cells(np.minimum(limits, MAX_TIME) - self.offset)[1]
        sample = Sample.right_censored(np.where(failed, end, censored), failed)
        return Sample(np.where(failed, start, sample.lower), sample.upper, sample.entry, sample.weights)

    def is_off(self, times: Array) -> Array:
        """Flag the times that are no multiple of the step."""
        multiples = times / self.step
        return np.asarray(np.abs(multiples - np.round(multiples)) > np.minimum(1e-6 * multiples, 0.01))
