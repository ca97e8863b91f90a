"""Rough readings of a sample: for a family to guess its parameters from, and to stand in for very many times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array
from .sample import Sample

_BINS = {1: 2048, 2: 48}  # along each axis, for one axis and for two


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
        n_failures = np.bincount(self.owner, self.weights * self.failed)
        kept = self.failed | (n_failures[self.owner] == 0)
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
        return top + np.log(self.average(np.exp(logs - top[self.owner])))

    @cached_property
    def mean_log(self) -> Array:
        return self.average(np.log(self.times))

    @cached_property
    def mean_reciprocal(self) -> Array:
        return self.average(1 / self.times)


def bin_values(columns: Array, weights: Array) -> tuple[Array, Array]:
    """Bin one or two lines of positive values.

    The points are binned on a log scale, and each bin becomes two points a dimension, with the
    bin's weight, mean and covariance. The error of a sum falls as the fourth power of the bin width.
    """
    points, weights = _sigma_points(list(np.log(columns)), weights)
    return np.exp(points), weights


def bin_intervals(columns: Array, weights: Array) -> tuple[Array, Array]:
    """Do the same for the two bounds of intervals, which must stay in order."""
    lower, upper = columns
    width = np.log1p((upper - lower) / lower)
    (lower, width), weights = bin_values(np.array([lower, width]), weights)
    upper = lower * np.exp(width)
    upper = np.maximum(upper, np.nextafter(lower, np.inf))
    return np.array([lower, upper]), weights


def _sigma_points(axes: list[Array], weights: Array) -> tuple[Array, Array]:
    bins = _BINS[len(axes)]
    cell = np.zeros(weights.size, dtype=np.intp)
    for axis in axes:
        low = axis.min()
        high = axis.max()
        per_unit = (bins - 0.5) / (high - low + 1e-9)
        places = (axis - low) * per_unit
        cell = cell * bins + places.astype(np.intp)
    mass = np.bincount(cell, weights)
    used = mass > 0

    def means(values: Array) -> Array:
        return np.bincount(cell, weights * values) / mass

    centres = np.array([means(axis) for axis in axes])
    offsets = [axis - centre[cell] for axis, centre in zip(axes, centres, strict=True)]
    covariance = np.array([[means(one * other)[used] for one in offsets] for other in offsets])
    variances, directions = np.linalg.eigh(covariance.T)
    distances = np.sqrt(len(axes) * np.maximum(variances, 0))
    reach = (directions * distances[:, None]).transpose(1, 2, 0)
    points = centres[:, None, used] + np.concatenate([reach, -reach], axis=1)
    n_points = 2 * len(axes)
    return points.reshape(len(axes), -1), np.tile(mass[used], n_points) / n_points
