"""Estimates of the lifetime and censoring distributions that assume no model."""

import numpy as np

from .numerics import Array
from .sample import Sample


def censoring_law(sample: Sample) -> tuple[Array, Array]:
    """Return the reverse Kaplan-Meier estimate for a collapsed right-censored sample.

    The result is the censoring times and the cumulative probability at each. The last time is
    inf, and holds whatever probability the data leave over.
    """
    weights, censored = sample.weights[0], sample.is_open[0]
    at_risk = np.cumsum(weights[::-1])[::-1]  # at a tie, events sort first and so leave first
    cumulative = 1 - np.cumprod(1 - weights[censored] / at_risk[censored])
    return np.append(sample.lower[0, censored], np.inf), np.append(cumulative, 1)
