"""One route from a fitter and a fleet to its failures to come."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..core.data.sample import Sample
from ..core.inference.forecast import Fleet
from ..core.numerics.arrays import Array
from ..validation.arguments import Work, tail_quantiles
from ..validation.columns import read_column, read_times
from . import resamples
from .estimates import labelled
from .model import FittedModel

MAX_HORIZONS = 1000


def survivors(sample: Sample) -> Array:
    """Return the rows that are still at risk."""
    if not (rows := np.flatnonzero(sample.is_open & sample.is_counted)).size:
        raise ValueError("No units are at risk, because no row is right-censored. Give the ages of a fleet as `ages`.")
    return rows


def read_fleet(ages: Any, weights: Any, size: int | None = None) -> tuple[Array, Array]:
    """Return the ages and counts of ``size`` rows, or of as many as they hold."""
    counts = read_column("weights", 1 if weights is None else weights, "A weight counts the units of one age.")
    size = size or max(np.size(ages), counts.values.size * bool(np.size(ages)))
    fleet = read_times("ages", ages, "Use 0 for a new unit.", size, finite=True)
    if counts.values.size not in (1, size):
        raise ValueError(f"weights has {counts.values.size} values. Give one, or one for each of the {size} rows.")
    whole = (
        (counts.values >= 0)
        & (counts.values <= resamples.MAX_UNITS["cases"])
        & (np.floor(counts.values) == counts.values)
    )
    counts.refuse(~whole, f"must be whole numbers from 0 to {resamples.MAX_UNITS['cases']:g}")
    if not (size and counts.values.any()):
        raise ValueError("No units are at risk. Give at least one age, with a positive weight.")
    return fleet, np.broadcast_to(counts.values, size)


def forecast(
    model: FittedModel, fleet: Fleet, horizons: Any, bound: str, alpha: float | None, work: Work
) -> pd.DataFrame:
    spans = read_times("horizons", horizons, "A horizon is the time ahead, counted from now.")
    if not 0 < spans.size <= MAX_HORIZONS:
        raise ValueError(f"horizons has {spans.size:,} values. Give from 1 to {MAX_HORIZONS:,}.")
    shares = ndtr(tail_quantiles(model.alpha if alpha is None else alpha, bound))
    fit = model.maximum("A forecast")
    replicates = resamples.replicate("cases", fit, "a forecast", work)
    table = fleet.merged().forecast(spans, model.reported.beta, replicates, shares)
    return labelled(table, pd.Index(spans, name="horizon"), "failures", bound)
