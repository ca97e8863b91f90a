"""A model at one draw of its parameters. It predicts as its fitter does."""

from collections.abc import Hashable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ...inputs.columns import Table
from ...results.models import Models
from .answering import Answering
from .predictions import Predictions
from .row_predictions import RowPredictions


class Incidences(Predictions):
    def predict_cumulative_incidence(self, times: ArrayLike, interpolate: bool = False, *, cause: Hashable) -> Any:
        """Return the chance of failing by one cause, laid out as by ``predict``."""
        return 1 - DrawnModel(_of_one(self._models(), cause)).predict(times)


class RowIncidences(RowPredictions):
    def predict_cumulative_incidence(
        self,
        df: Table,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        ancillary: Table | None = None,
        *,
        cause: Hashable,
    ) -> pd.DataFrame:
        """Return each row's chance of failing by one cause, laid out as by ``predict_survival_function``."""
        one_cause = DrawnRegression(_of_one(self._models(), cause))
        return 1 - one_cause.predict_survival_function(df, times, conditional_after, ancillary)


def _of_one(models: Models, cause: Hashable) -> Models:
    if cause is None:
        raise ValueError("cause must name one cause. For failure by any, take one minus the survival function.")
    return models.of_cause(cause)


class Drawn(Answering):
    def __init__(self, models: Models, label: Any = "draw") -> None:
        self._line = models
        self.label = label

    def _models(self) -> Models:
        return self._line

    @property
    def params_(self) -> pd.Series:
        """The drawn parameters or coefficients."""
        model = self._line.leader
        if self._line.names or not model.parameters:
            raise AttributeError
        betas = self._line.betas
        values = model.values if betas is None else model.parametrisation.values(betas[0])
        return pd.Series(values, model.names, name="coef")

    def __getattr__(self, name: str) -> Any:
        if name != "params_" and name[0] != "_" and name in getattr(self, "params_", ()):
            return self.params_[name]
        raise self._lacking(name)

    def _lacking(self, name: str) -> Exception:
        return AttributeError(
            f"A model in estimate_function has no {name!r}. It has its fitter's predictions, such as predict, "
            "hazard_at_times and percentile or a regression's predict_*, and unless it is an average, its parameters."
        )


class DrawnModel(Drawn, Incidences):
    pass


class DrawnRegression(Drawn, RowIncidences):
    pass


def drawn(models: Models, label: Any = "draw") -> DrawnModel | DrawnRegression:
    kind = DrawnRegression if models.leader.regression else DrawnModel
    return kind(models, label)
