"""Times that were written down in whole steps, such as days or months."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .sample import Sample

SAME_TIME = 1e-9  # of a step
CELL_ENDS = {"up": 0.0, "nearest": 0.5, "down": 1.0}  # in steps past the recorded time


class Rounding(NamedTuple):
    """``censored`` says whether the censored times were rounded too. It is None if nobody has said."""

    step: float
    rounded: str
    censored: bool | None = None

    @property
    def offset(self) -> float:
        return self.step * CELL_ENDS[self.rounded]

    def cells(self, times: Array) -> tuple[Array, Array]:
        """Return the interval in which each recorded failure lies."""
        ends = np.round(times / self.step) + CELL_ENDS[self.rounded]
        return self.step * np.maximum(ends - 1, 0), self.step * ends

    def middles(self, times: Array, entry: Array) -> Array:
        """Return the middle of each recorded time's step, or of the part of it that lies after the entry."""
        start, end = self.cells(times)
        return (np.maximum(start, entry) + end) / 2

    def step_containing(self, times: Array) -> tuple[Array, Array]:
        """Return the step in which each exact time lies. One that ends a step belongs to it."""
        n_steps = np.ceil((times - self.offset) / self.step - SAME_TIME)
        return self.cells(n_steps * self.step)

    def is_off(self, times: Array) -> Array:
        """Flag the times that are no multiple of the step."""
        multiples = times / self.step
        gaps = np.abs(multiples - np.round(multiples))
        return gaps > np.minimum(1e-6 * multiples, 0.01)


def as_life_table(sample: Sample, rounding: Rounding | None) -> tuple[Sample, Array]:
    """Return a single problem as an estimate without a model must see it, and the row that each new one comes from.

    A survivor in the middle of a step was at risk for half of it. So, as in the actuarial estimate, half of its weight
    leaves at the start of that step, and half at the end.
    """
    rows = np.arange(sample.n_rows)
    if not (rounding and rounding.censored):
        return sample, rows
    rows = np.append(rows, rows[sample.is_open[0]])
    twice = sample.select_rows(rows)
    start, end = rounding.step_containing(twice.lower)
    leaves = np.where(np.arange(rows.size) < sample.n_rows, np.maximum(start, twice.entry), end)
    lower = np.where(twice.is_open, leaves, twice.lower)
    return replace(twice, lower=lower, weights=np.where(twice.is_open, twice.weights / 2, twice.weights)), rows
