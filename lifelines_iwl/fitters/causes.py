"""Fitters of competing causes, which answer as one fitter does."""

import inspect
from collections.abc import Hashable, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from ..answers.regression import RegressionAnswers
from ..answers.univariate import Answers
from ..core.inference.quantities.measures import INCIDENCE
from ..core.numerics.arrays import Array
from ..model.causes import combined, of_cause
from ..model.record import Models
from ..validation.arguments import check_rng
from .average import models_of
from .drawn import Incidences
from .predictions import Predictions
from .row_predictions import RowPredictions


class Causes(Incidences):
    """It holds only labels, arrays and fitters, so a pickle of it opens wherever theirs do."""

    label: Any = "any cause"
    _only: tuple[Hashable, ...] = ()  # the one cause that a private copy counts

    def __init__(self, fitters: Mapping[Hashable, Any], sandwich: Array | None) -> None:
        self._fitters, self._sandwich = dict(fitters), sandwich

    def _models(self) -> Models:
        model = combined({name: models_of(each).records[0] for name, each in self._fitters.items()}, self._sandwich)
        return Models([of_cause(model, *self._only) if self._only else model])

    def _alone(self, cause: Hashable) -> Any:
        twin = copy(self)
        twin._only, twin.label = (cause,), cause
        return twin

    @property
    def models(self) -> pd.DataFrame:
        """A copy of each cause's ``fitter``."""
        index = pd.Index(list(self._fitters), name="cause", tupleize_cols=False)
        return pd.DataFrame({"fitter": [copy(fitter) for fitter in self._fitters.values()]}, index)

    def __repr__(self) -> str:
        records = self._models().records[0].causes
        return "Competing causes: " + ", ".join(f"{name} ({model.name})" for name, model in records.items())

    def estimate(self, *args: Any, cause: Hashable = None, **options: Any) -> pd.DataFrame:
        """Do a fitter's ``estimate``, for failure by any cause, or for the quantity "cumulative_incidence".

        That is the chance of failing by one ``cause``, before any other. Without a cause, each gets its rows.
        """
        return self._asked("estimate", args, cause, options)

    def draw_estimates(self, *args: Any, cause: Hashable = None, **options: Any) -> pd.DataFrame:
        """Do a fitter's ``draw_estimates``, for the quantities of `estimate`."""
        return self._asked("draw_estimates", args, cause, options)

    def forecast(self, *args: Any, cause: Hashable = None, **options: Any) -> pd.DataFrame:
        """Do a fitter's ``forecast`` for one ``cause``, or all. The default fleet is the units that none has ended."""
        return getattr(super(Causes, self if cause is None else self._alone(cause)), "forecast")(*args, **options)  # noqa: B009

    def _asked(self, call: str, args: tuple[Any, ...], cause: Hashable, options: dict[str, Any]) -> pd.DataFrame:
        asked = inspect.signature(getattr(super(), call)).bind(*args, **options).arguments
        if asked["quantity"] != INCIDENCE.name:
            if cause is not None:
                raise ValueError(f"cause is for the {INCIDENCE.name!r}. For a cause's own hazard, ask its own fitter.")
            return getattr(super(), call)(**asked)
        if cause is not None:
            return getattr(super(Causes, self._alone(cause)), call)(**asked)
        if not isinstance(asked.get("rng"), int | np.integer):  # every cause gets the same draws
            asked["rng"] = int(check_rng(asked.get("rng")).integers(2**63))
        tables = {name: self._asked(call, (), name, asked) for name in self._fitters}
        return pd.concat(tables, axis=int(call == "draw_estimates"), names=["cause"])


class ModelCauses(Causes, Predictions, Answers):
    """Competing causes without covariates, from `combine_causes`."""


class RegressionCauses(Causes, RowPredictions, RegressionAnswers):
    """Competing causes with covariates, from `combine_causes`."""


def each_cause(fitters: Any) -> Any:
    """Put a model of each cause's incidence in place of competing causes, for a plot."""
    return [fitters._alone(name) for name in fitters._fitters] if isinstance(fitters, Causes) else fitters


def causes_of(fitters: Mapping[Hashable, Any], sandwich: Array | None) -> ModelCauses | RegressionCauses:
    is_plain = isinstance(next(iter(fitters.values())), Answers)
    return (ModelCauses if is_plain else RegressionCauses)(fitters, sandwich)
