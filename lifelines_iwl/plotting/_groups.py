"""A regression, or an average of them, seen as a curve for each group of its rows and for any new rows."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..answers.estimates import Request, predict
from ..answers.questions import Question
from ..core.estimation.design import Design
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.measures import MEASURES
from ..core.numerics.arrays import Array, evenly_spaced, quiet
from ..fitters.average import models_of
from ..fitters.printing import as_text
from ..model.record import Models
from ..validation.frames import Table, read_frame
from ._views import EstimateView, Limits, Observed

_MAX_CURVES, _MAX_ROWS = 12, 500


@dataclass(frozen=True, eq=False)
class GroupView(EstimateView):
    """The mean curve of some rows. Each model has its own of the ``designs`` for them. A new row has no data."""

    designs: list[Design] = field(default_factory=list)
    weights: Array = field(default_factory=lambda: np.ones(1))
    entry: Array = field(default_factory=lambda: np.zeros(1))

    n_points = 100

    @property
    def name(self) -> str:
        return ": ".join(filter(None, [self.model, self.group * (self.group != "all rows" or not self.model)])).lstrip(
            "_"
        )

    @quiet
    def answer(self, quantity: str, at: Array, limits: Limits, age: float) -> pd.DataFrame:
        models = models_of(self.fitter)
        pairs = zip(models.records, self.designs, strict=True)
        new = [Subjects(model.family, design, np.zeros(self.weights.size)) for model, design in pairs]
        # A row that entered late stands for all those like it who did not live to enter.
        spans = np.column_stack(np.broadcast_arrays(self.entry, age))
        at_entry, at_age = models.curve(new).log_survival(np.where(spans > 0, spans, -np.inf)).T
        shares = softmax(np.log(self.weights) + at_age - at_entry)
        subjects = [replace(own, ages=own.ages + age, shares=shares, kind=models.records[0].units) for own in new]
        request = Request(models, rng=0, **limits._asdict())
        return predict(request, Question(MEASURES[quantity], at, pd.Index(at), subjects))


def groups(fitter: Any, by: Any, new_rows: Table | None, name: str) -> Iterator[GroupView]:
    """Yield a view of each group over its own data, and then of each new row."""
    models = models_of(fitter)
    fits = [model.maximum("This plot") for model in models.records]
    sample = fits[0].sample
    order = np.argsort(models.records[0].row_theta("This plot")[:, 0].sum(axis=0), kind="stable")
    title, labels = _labels(models, by)
    codes, levels = pd.factorize(labels, sort=True)
    _check_count(len(levels), "by gives {:,} groups")
    for code, level in enumerate(levels):
        rows = order[codes[order] == code]
        shown, weights = _thinned(rows, sample.weights[0, rows])
        data = Observed.of(fitter, np.sort(rows), is_group=True)
        designs = [fit.design.select(shown) for fit in fits]
        view = GroupView(fitter, data, designs=designs, weights=weights, entry=sample.entry[0, shown])
        yield replace(view, model=as_text(name), group=as_text(_text({title: level})))
    if new_rows is not None:
        frame, whole = read_frame(new_rows, "new_rows"), Observed.of(fitter)
        _check_count(len(frame), "new_rows has {:,} rows")
        for place, row in enumerate(frame.to_dict("records")):
            designs = [model.subjects(frame[place : place + 1])[0].design for model in models.records]
            group = as_text(_text({None: frame.index[place]} if isinstance(frame.index[place], str) else row))
            yield GroupView(
                fitter, whole, None, False, model=as_text(name), group=f"{group}, predicted", designs=designs
            )


def _labels(models: Models, by: Any) -> tuple[Hashable, pd.Series]:
    """Return the name of the grouping, and each fitted row's label."""
    model = models.records[0]
    size, variables = model.as_regression.data.weights.size, model.as_regression.covariates.variables()
    columns = {variable.name: variable.shown(values) for variable, values in variables}
    if by is None:
        return None, pd.Series(["all rows"] * size)
    if not np.ndim(by):
        if by not in columns:
            raise ValueError(
                f"The fit has no covariate {by!r}. Choose from {list(columns)}, or give `by` a label for each fitted "
                "row."
            )
        return by, pd.Series(columns[by])
    labels = pd.Series(by)
    if (
        isinstance(by, pd.Series)
        and model.row_labels is not None
        and by.index.is_unique
        and model.row_labels.isin(by.index).all()
    ):
        labels = by.loc[model.row_labels]
    if len(labels) != size or labels.isna().any():
        raise ValueError(
            f"by must have a label for each of the {size:,} fitted rows, and none missing. Rows without weight are "
            "not fitted."
        )
    return labels.name, labels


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
