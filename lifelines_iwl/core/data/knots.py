"""Where a spline's knots go by default."""

import numpy as np

from ..numerics.arrays import Array
from .sample import Sample


def failure_times(sample: Sample) -> tuple[Array, Array]:
    """Return a single problem's distinct failure times and their weights. An interval counts by its midpoint."""
    failed = (~sample.is_open & sample.is_counted)[0]
    times, places = np.unique(((sample.lower + sample.upper) / 2)[0, failed], return_inverse=True)
    weights = sample.weights[0, failed]
    return times, np.bincount(places, weights / weights.mean() if (weights % 1).any() else weights)


def quantile_knots(times: Array, weights: Array, count: int) -> Array:
    """Return equally spaced quantiles of the log times, ends included, as if each were repeated by its weight."""
    ends = np.cumsum(weights)
    places = np.linspace(0, ends[-1] - 1, count)
    neighbours = np.searchsorted(ends, np.floor(places) + np.array([[0], [1]]), "right")
    below, above = times[np.minimum(neighbours, times.size - 1)]
    knots = below * (above / below) ** (places % 1)
    knots[[0, -1]] = times[[0, -1]]
    return np.asarray(knots)
