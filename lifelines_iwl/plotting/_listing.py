"""From what a user gives a curve plot to the views that it draws."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import zip_longest
from math import inf
from typing import Any

import pandas as pd

from ..answers.regression import RegressionAnswers
from ..fitters.average import ModelAverage, models_of
from ..fitters.causes import ModelCauses
from ..validation.frames import Table
from ._groups import groups
from ._views import EstimateView, Observed, View

_CROWD, _LEADING = 8, 5  # of more models than the first, only so many get a colour and a name


def views(fitters: Any, by: Any = None, new_rows: Table | None = None) -> list[View]:
    """Accept one model, several, or a table from a comparison. Fits to the same data share them."""
    if isinstance(fitters, pd.DataFrame):
        fitters = fitters["fitter"]
    names = []
    if isinstance(fitters, pd.Series):
        fitters = fitters.dropna()
        names = list(fitters.index) if fitters.index.name == "model" else []
    given = list(fitters) if isinstance(fitters, Iterable) else [fitters]
    if not given:
        raise ValueError("There is no fitted model to plot. Give at least one.")
    listed: list[View] = []
    for fitter, name in zip_longest(given, names):
        if isinstance(fitter, RegressionAnswers):
            name = name or getattr(fitter, "label", None) or models_of(fitter).records[0].name
            drawn: Iterable[View] = groups(fitter, by, new_rows, str(name) * (len(given) > 1))
        elif by is not None or new_rows is not None:
            raise ValueError("by and new_rows are for regressions. Fit each group by itself, and give the fits.")
        else:
            drawn = [_view_of(fitter, name)]
        for view in drawn:
            same = (data for data in data_sets(listed) if data.sample.has_rows_of(view.data.sample))
            listed.append(replace(view, data=next(same, view.data)))
    return _with_the_poor_muted(listed, is_ranked=bool(names))


def _view_of(fitter: Any, name: str | None) -> View:
    if isinstance(fitter, ModelAverage | ModelCauses):
        return EstimateView(fitter, Observed.of(fitter))
    view = View.of(fitter)
    return replace(view, label=name) if name and str(view.fitter.label).endswith("_estimate") else view


def _with_the_poor_muted(listed: list[View], *, is_ranked: bool) -> list[View]:
    for data in data_sets(listed):
        rivals = [view for view in listed if view.data is data and view.has_data]
        if len(rivals) > _CROWD:
            ranked = rivals if is_ranked else sorted(rivals, key=lambda view: getattr(view.fitter, "AIC_", -inf))
            listed = [replace(view, is_muted=True) if view in ranked[_LEADING:] else view for view in listed]
    return listed


def data_sets(listed: list[View]) -> list[Observed]:
    return list(dict.fromkeys(view.data for view in listed if view.has_data))
