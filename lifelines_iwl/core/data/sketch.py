"""A rough reading of a sample, from which a family guesses its parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array
from .sample import Sample


@dataclass(frozen=True, eq=False)
class Sketch:
    """Every row read as an event at a typical time; ``owner`` numbers each time's problem."""

    sample: Sample
    times: Array
    weights: Array
    owner: Array
    failed: Array

    @cached_property
    def weight(self) -> Array:
        """Each problem's weight of rows that say anything; one censored on entry does not."""
        return np.bincount(self.owner, self.weights, self.sample.n_problems)

    def failures(self) -> "Sketch":
        """Leave out the survivors, unless a problem has nothing else."""
        kept = self.failed | (np.bincount(self.owner, self.weights * self.failed)[self.owner] == 0)
        return Sketch(self.sample, self.times[kept], self.weights[kept], self.owner[kept], self.failed[kept])

    def average(self, values: Array) -> Array:
        """Return each problem's mean of ``values``, one for each time."""
        return np.bincount(self.owner, self.weights * values, self.sample.n_problems) / self.weight

    def greatest(self, values: Array) -> Array:
        top = np.full(self.sample.n_problems, -np.inf)
        np.maximum.at(top, self.owner, values)
        return top

    def log_average(self, logs: Array) -> Array:
        """Return the log of each problem's mean of some values, given their logs."""
        top = self.greatest(logs)
        return np.asarray(top + np.log(self.average(np.exp(logs - top[self.owner]))))

    @cached_property
    def mean_log(self) -> Array:
        return self.average(np.log(self.times))

    @cached_property
    def mean_reciprocal(self) -> Array:
        return self.average(1 / self.times)
