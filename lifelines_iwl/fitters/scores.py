"""Judge a model's predictions on rows that it has not seen."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..answers.questions import tabulate
from ..core.inference.quantities.measures import SURVIVAL
from ..core.numerics.arrays import Array, quiet
from ..validation.arguments import check_result_size
from ..validation.columns import read_frame, read_times
from ..validation.data import Data, check_data
from .average import models_of


def held_out(model: Any, df: Any, times: ArrayLike) -> tuple[Data, Array, Array]:
    """Return right-censored rows, the times, and the rows' predicted survival: (rows, or one for all, times)."""
    models, t = models_of(model), read_times("times", times, "Times count from 0.")
    if models.records[0].regression is not None:
        data, subjects = models.records[0].outcomes_in(read_frame(df)), models.subjects(df)[0]
    elif isinstance(df, tuple) and len(df) in (2, 3):
        data = check_data("right", df[:1], df[1], None, df[2] if df[2:] else None)
        subjects = models.units_of(np.zeros(1))
    else:
        raise TypeError("For a model without covariates, give df as (durations, event_observed), with weights third.")
    if data.censoring != "right" or data.entry.any():
        raise ValueError("This needs exact or right-censored rows, without late entry. Use the model's score instead.")
    if not t.size or t.max() >= data.times[0][data.weights > 0].max():
        raise ValueError(f"Give times before {data.times[0].max():g}, after which none of these rows is at risk.")
    check_result_size(data.weights.size, t.size)
    return data, t, tabulate(SURVIVAL.of_curve, models, subjects, t[None])


@quiet
def brier_score(model: Any, df: Any, times: ArrayLike) -> pd.DataFrame:
    """Score predicted survival on new rows, by its mean squared error at each time. Lower is better.

    Rows are weighted by the inverse of their chance of being uncensored, from the reverse Kaplan-Meier estimate of
    these same rows. So censoring must not depend on the covariates. Ties are treated as scikit-survival treats them.

    Parameters
    ----------
    model : fitter, regression or average
    df : DataFrame or tuple
        Right-censored rows with the columns of the fit. For a model without covariates, ``(durations,
        event_observed)``, with any weights third.
    times : array_like
        Times before the rows' last.

    Returns
    -------
    pandas.DataFrame
        ``brier`` at each time, and ``null``, the score of these rows' own Kaplan-Meier curve.

    References
    ----------
    Graf, Schmoor, Sauerbrei and Schumacher (1999), "Assessment and comparison of prognostic classification schemes for
    survival data".
    """
    data, t, predicted = held_out(model, df, times)
    ends, places = np.unique(data.times[0], return_inverse=True)
    failures, losses = (np.bincount(places, data.weights * flags) for flags in (data.observed, ~data.observed))
    at_risk = np.cumsum((failures + losses)[::-1])[::-1]
    survival = np.cumprod(np.append(1, 1 - np.nan_to_num(failures / at_risk)))
    uncensored = np.cumprod(np.append(1, 1 - np.nan_to_num(losses / (at_risk - failures))))

    passed = np.searchsorted(ends, t, side="right")
    is_alive = data.times[0][:, None] > t
    weights = np.where(is_alive, 1 / uncensored[passed], np.nan_to_num(data.observed / uncensored[places + 1])[:, None])
    curves = {"brier": predicted, "null": survival[passed]}
    scores = {name: np.average(weights * (is_alive - curve) ** 2, 0, data.weights) for name, curve in curves.items()}
    return pd.DataFrame(scores, pd.Index(t, name="time"))
