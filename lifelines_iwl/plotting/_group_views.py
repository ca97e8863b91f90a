"""From what a user gives a curve plot to its views. A regression has one for each group, and for each new row."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from math import inf
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter
from pandas.api.types import is_hashable

from ..core.estimation.design import Design
from ..core.inference.quantities.cohort import Subjects
from ..core.numerics.arrays import Array, evenly_spaced, quiet
from ..fitters.faces.marks import as_text
from ..fitters.faces.predictions import Predictions
from ..fitters.faces.row_predictions import RowPredictions
from ..fitters.third_party import models_of
from ..inputs.arguments import tail_quantiles
from ..inputs.columns import Table, read_frame
from ..results import draws
from ..results.models import Models
from ._at_risk import RiskSets
from ._views import EstimateView, Limits, Observed, View

_MAX_CURVES = 12
_MAX_ROWS = 500
_N_DRAWS = 100
_CROWD, _LEADING = 8, 5  # of more models than the first, only so many get a colour and a name


@dataclass(frozen=True, eq=False)
class GroupView(EstimateView):
    """The mean curve of some rows. Each model has its own of the ``designs`` for them. A new row has no data."""

    designs: list[Design] = field(default_factory=list)
    weights: Array = field(default_factory=lambda: np.ones(1))

    n_points = 100

    @property
    def name(self) -> str:
        group = "" if self.model and self.group == "all rows" else self.group
        return ": ".join(filter(None, [self.model, group])).lstrip("_")

    def subjects(self, age: float) -> list[Subjects]:
        ages = np.full(self.weights.size, float(age))
        shares = self.weights / self.weights.sum()
        pairs = zip(models_of(self.fitter).records, self.designs, strict=True)
        return [model.subjects_of(design, ages, shares) for model, design in pairs]


@dataclass(frozen=True, eq=False)
class LateGroupView(GroupView):
    """A group whose rows enter late. Its curve is what the data's own estimate would be, if the model were true.

    ``order`` sorts the group's rows by their risks, as the ``designs`` are sorted. Its band comes from random draws.
    """

    order: Array = field(default_factory=lambda: np.zeros(1, int))

    @quiet
    def _curves(self, lines: Iterable[Models], rate: str, t: Array, start: float | None) -> Array:
        start = self.data.start if start is None else start
        edges = np.unique(np.concatenate([[start, self.data.start], np.maximum(t, start)]))
        risk_sets = RiskSets(self.data.sample.select_rows(self.order), self.designs, edges)
        accrued = np.pad(np.vstack([risk_sets.accrued(models) for models in lines]), ((0, 0), (1, 0)))
        if rate == "hazard":
            accrued = np.gradient(accrued, edges, axis=1)
        return accrued[:, np.searchsorted(edges, t)]

    def curve(self, rate: str, t: Array, start: float | None = None) -> Array:
        return self._curves([models_of(self.fitter)], rate, t, start)[0]

    @quiet
    def band(self, rate: str, t: Array, limits: Limits, start: float | None = None) -> Array:
        models = models_of(self.fitter)
        drawn = draws.members(models, _N_DRAWS, limits.drift, np.random.default_rng(0))  # a figure must repeat
        errors = np.log(self._curves((lines for _, lines in drawn), rate, t, start)).std(axis=0)
        z = tail_quantiles(models.leader.alpha, "two-sided")
        return self.curve(rate, t, start) * np.exp(np.outer(z, np.nan_to_num(errors)))


def groups(fitter: Any, by: Any, new_rows: Table | None, name: str) -> Iterator[GroupView]:
    """Yield a view of each group over its own data, and then of each new row."""
    models = models_of(fitter)
    fits = [model.maximum("This plot") for model in models.records]
    sample = fits[0].sample
    order = np.argsort(models.leader.row_theta("This plot")[:, 0].sum(axis=0), kind="stable")
    labels = labels_of(models, by)
    for group, members in split(labels):
        rows = order[members[order]]
        data = Observed.of(fitter, np.sort(rows), group=group or " ")
        view: GroupView
        if data.sample.has_late_entry:
            designs = [fit.design.select(rows) for fit in fits]
            view = LateGroupView(fitter, data, designs=designs, order=rows.argsort().argsort())
        else:
            shown, weights = _thinned(rows, sample.weights[0, rows])
            view = GroupView(fitter, data, designs=[fit.design.select(shown) for fit in fits], weights=weights)
        yield replace(view, model=as_text(name), group=group)
    if new_rows is not None:
        frame = read_frame(new_rows, "new_rows")
        whole = Observed.of(fitter)
        _check_count(len(frame), "new_rows has {:,} rows")
        for place, row in enumerate(frame.to_dict("records")):
            designs = [model.design_of(frame[place : place + 1]) for model in models.records]
            label = frame.index[place]
            group = as_text(_text({None: label} if isinstance(label, str) else row))
            view = GroupView(fitter, whole, has_data=False, designs=designs)
            yield replace(view, model=as_text(name), group=f"{group}, predicted")


def covariates_of(models: Models) -> pd.DataFrame:
    """Return the fitted rows' covariates."""
    model = models.leader
    size = model.maximum("This plot").sample.n_rows
    variables = model.as_regression.covariates.variables()
    return pd.DataFrame({variable.name: variable.shown(values) for variable, values in variables}, range(size))


def labels_of(models: Models, by: Any) -> pd.DataFrame:
    """Return each fitted row's labels, from the names of covariates or from the labels themselves."""
    covariates = covariates_of(models)
    if by is None:
        return pd.DataFrame({None: "all rows"}, covariates.index)
    is_named = isinstance(by, list | tuple) and len(by) < len(covariates) and all(map(is_hashable, by))
    if is_named or not np.ndim(by):
        names = list(by) if is_named else [by]
        for name in names:
            if name not in covariates:
                raise ValueError(
                    f"The fit has no covariate {name!r}. Choose from {list(covariates)}, or give `by` a label for each "
                    f"of the {len(covariates):,} fitted rows."
                )
        return covariates[names]
    labels = by if isinstance(by, pd.DataFrame) else pd.DataFrame({getattr(by, "name", None): pd.Series(by)})
    row_labels = models.leader.row_labels
    has_index = isinstance(by, pd.Series | pd.DataFrame) and by.index.is_unique
    if has_index and row_labels is not None and row_labels.isin(by.index).all():
        labels = labels.loc[row_labels]
    if len(labels) != len(covariates) or labels.isna().any(axis=None):
        raise ValueError(
            f"by must have a label for each of the {len(covariates):,} fitted rows, and none missing. Rows without "
            "weight are not fitted."
        )
    return labels


def split(labels: pd.DataFrame) -> Iterator[tuple[str, Array]]:
    """Yield each group's name, and flags for its rows."""
    codes = np.array([pd.factorize(column, sort=True)[0] for _, column in labels.items()])
    _, firsts, numbers = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    _check_count(firsts.size, "by gives {:,} groups")
    for number, first in enumerate(firsts):
        values = {name: column.iloc[first] for name, column in labels.items()}
        yield as_text(_text(values)), numbers.ravel() == number


def _check_count(count: int, what: str) -> None:
    if count > _MAX_CURVES:
        raise ValueError(f"{what.format(count)}, past the limit of {_MAX_CURVES} curves. Use fewer, as with pd.cut.")


def _text(values: dict[Hashable, Any]) -> str:
    shown = {name: f"{value:g}" if isinstance(value, float) else value for name, value in values.items()}
    return ", ".join(f"{value}" if name is None else f"{name} = {value}" for name, value in shown.items())


def _thinned(rows: Array, weights: Array) -> tuple[Array, Array]:
    """Return rows, evenly spaced in weight, that stand for very many."""
    if rows.size <= _MAX_ROWS:
        return rows, weights
    places, repeats = evenly_spaced(weights, _MAX_ROWS)
    return rows[places], repeats


def named_fitters(fitters: Any) -> list[tuple[Any, str | None]]:
    """Accept one model, several, or a mapping or a table from a comparison, which name them."""
    if isinstance(fitters, pd.DataFrame):
        fitters = fitters["fitter"]
    names = []
    if isinstance(fitters, Mapping):
        _check_count(len(fitters), "There are {:,} fits")
        fits = {key: fitter for key, fitter in fitters.items() if fitter is not None}
        names = list(map(str, fits))
        fitters = fits.values()
    if isinstance(fitters, pd.Series):
        fitters = fitters.dropna()
        names = list(fitters.index) if fitters.index.name == "model" else []
    given = list(fitters) if isinstance(fitters, Iterable) else [fitters]
    if not given:
        raise ValueError("There is no fitted model to plot. Give at least one.")
    return list(zip_longest(given, names))


def views(fitters: Any, by: Any = None, new_rows: Table | None = None) -> list[View]:
    """Return a view of each curve. Fits to the same data share them."""
    given = named_fitters(fitters)
    listed: list[View] = []
    for fitter, name in given:
        if isinstance(fitter, RowPredictions):
            name = name or getattr(fitter, "label", None) or models_of(fitter).leader.name
            drawn: Iterable[View] = groups(fitter, by, new_rows, str(name) * (len(given) > 1))
        elif by is not None or new_rows is not None:
            raise ValueError("by and new_rows are for regressions. Fit each group by itself, and give the fits.")
        else:
            drawn = [_view_of(fitter, name)]
        for view in drawn:
            same = (data for data in data_sets(listed) if data.is_same(view.data))
            listed.append(replace(view, data=next(same, view.data)))
    return _with_the_poor_muted(listed, is_ranked=given[0][1] is not None and not isinstance(fitters, Mapping))


def _view_of(fitter: Any, name: str | None) -> View:
    if isinstance(fitter, Predictions) and not isinstance(fitter, ParametricUnivariateFitter):
        return EstimateView(fitter, Observed.of(fitter, group=" "))  # which may be a pooled one, without failures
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
