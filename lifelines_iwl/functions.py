"""Confidence limits for anything that can be computed from fitted models."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from . import _progress
from .fitters.faces.drawn import drawn
from .fitters.third_party import models_of
from .inputs.arguments import (
    MAX_RESAMPLES,
    DriftOption,
    Seed,
    check_count,
    check_flag,
    check_rng,
    read_drift,
    tail_quantiles,
)
from .inputs.warn import warn
from .results import draws
from .results.models import Models, Turn
from .results.read_ahead import ReadAhead
from .results.tables import labelled

_LEAST_BEYOND = 5  # draws beyond a limit, with fewer of which it is hardly known


def estimate_function(
    function: Callable[..., Any],
    *models: Any,
    drift: DriftOption = "auto",
    bound: str = "two-sided",
    alpha: float | None = None,
    n_draws: int = 1000,
    rng: Seed = None,
    show_progress: bool = False,
    return_draws: bool = False,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Give limits for any function of one or more fits, from its values at random draws of their parameters.

    Different fits are drawn independently, so they must be of separate data. The draws are those of
    ``draw_estimates``, so the limits are about as accurate as the delta method's.

    Parameters
    ----------
    function : callable
        It gets a model for each of ``models``: first at the estimates, and then at each draw. Those have their fitters'
        predictions (``predict``, ``*_at_times``, ``percentile``, or a regression's ``predict_*``), and unless they are
        averages, their parameters. It returns a number, a flat array or a Series.
    *models : fitters, regressions or averages
        An average draws one of its models each time.
    drift, bound, alpha
        As in ``estimate``. Each fit has its own drift in each draw.
    n_draws : int
        From 2 to 1,000,000.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    show_progress : bool
        Show a progress bar from the start.
    return_draws : bool
        Return the function's value at every draw as well.

    Returns
    -------
    table : pandas.DataFrame
        ``estimate``, and the draws' percentiles as ``lower`` and ``upper``, for each value of the function.
    draws : pandas.DataFrame
        Only with ``return_draws``: a row for each draw.

    Examples
    --------
    >>> from lifelines_iwl import InverseWeightedLindleyFitter, estimate_function
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
    >>> def spread(model):
    ...     return model.percentile(0.25) / model.percentile(0.75)
    >>> print(estimate_function(spread, fit, rng=0).round().values)
    [[ 8.  6. 11.]]
    """
    if not callable(function) or not models:
        raise TypeError("Give a function, and then the fitted models that it takes.")
    distinct = {id(model): models_of(model) for model in models}  # a fit that is given twice is drawn once
    first = next(iter(distinct.values())).leader
    alpha = first.alpha if alpha is None else alpha
    levels = ndtr(tail_quantiles(alpha, bound))
    generator = check_rng(rng)
    return_draws = check_flag("return_draws", return_draws)

    def value_at(lines: dict[int, Models]) -> pd.Series:
        value = function(*(drawn(lines[id(model)]) for model in models))
        if value is None or np.ndim(value) > 1:
            raise ValueError(f"function must return a number, a flat array or a Series, not a {type(value).__name__}.")
        return pd.Series(value, dtype=float)

    estimate = value_at(distinct)
    draws.check_size(check_count("n_draws", n_draws, 2, MAX_RESAMPLES), estimate.size)
    lines = [_in_order(each, n_draws, drift, draws.own_stream(each, generator)) for each in distinct.values()]
    table = np.empty((n_draws, estimate.size))
    for number in _progress.watch(list(range(n_draws)), unit="draw", show_progress=show_progress):
        value = value_at({key: line(number) for key, line in zip(distinct, lines, strict=True)})
        if value.size != estimate.size:
            raise ValueError(
                f"function gave {estimate.size} values at the estimates, but {value.size} at draw {number}. "
                "Make it give the same values, in the same order, each time."
            )
        table[number] = _aligned(value, estimate.index, number)

    values = pd.DataFrame(table, pd.RangeIndex(n_draws, name="draw"), estimate.index, copy=False)
    n_missing = values.isna().any(axis=1).sum()
    if n_missing:
        warn(
            f"The function gave NaN in {n_missing} of the {n_draws} draws. The limits leave those out, so they can be "
            "too narrow. Make it give a number in every case, which may be infinite."
        )
    is_closed = (levels > 0) & (levels < 1)
    tail_areas = np.minimum(levels, 1 - levels)[is_closed]
    if (n_draws * tail_areas < _LEAST_BEYOND).any():
        warn(f"Fewer than {_LEAST_BEYOND} draws lie beyond a limit of the function, so it is rough. Raise n_draws.")
    limits = values.quantile(levels, interpolation="nearest").to_numpy()
    limits = np.where(is_closed[:, None], limits, [[-np.inf], [np.inf]])
    starts = [each.onset.time for each in distinct.values() if each.drift_size(read_drift(drift))]
    made: dict[str, Any] = {"alpha": alpha, "bound": bound, "drift_from": min(starts, default=None)}
    made["is_net"] = all(each.leader.is_net for each in distinct.values())
    result = labelled((estimate.to_numpy(), *limits), estimate.index, "function", methods=["draws"], **made)
    return (result, values) if return_draws else result


def _aligned(value: pd.Series, labels: pd.Index, number: int) -> pd.Series:
    """Match a draw's values to the estimate's by label. Numbers that differ, such as times, are matched by position."""
    if value.index.equals(labels):
        return value
    if labels.is_unique and labels.isin(value.index).all():
        return value.loc[labels]
    if not pd.api.types.is_float_dtype(labels):
        raise ValueError(
            f"function gave the labels {labels.tolist()} at the estimates, but {value.index.tolist()} at draw "
            f"{number}. Make it give the same labels each time."
        )
    return value


def _in_order(models: Models, n_draws: int, drift: DriftOption, rng: np.random.Generator) -> Callable[[int], Models]:
    """Return a way to get each draw by its number."""
    turns = {}
    for chosen, member in draws.members(models, n_draws, drift, rng):
        memory = ReadAhead()
        for line, number in enumerate(chosen.tolist()):
            turns[number] = Turn(member, line, memory)

    def draw(number: int) -> Models:
        turn = turns[number]
        return turn.draws.lines(slice(turn.line, turn.line + 1))._replace(turn=turn)

    return draw
