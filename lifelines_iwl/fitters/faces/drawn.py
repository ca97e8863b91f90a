"""A model at one draw of its parameters. It predicts as its fitter does."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from ...results.joint import of_cause
from ...results.record import Models
from .answers import Answering
from .predictions import Predictions
from .row_predictions import RowPredictions


class Incidences(Answering):
    def predict_cumulative_incidence(self, *args: Any, cause: Hashable, **options: Any) -> Any:
        """Return the chance of failing by one cause, laid out as by ``predict`` or ``predict_survival_function``."""
        models = self._models()
        own = drawn(models._replace(records=[of_cause(models.records[0], cause)]))
        return 1 - (own.predict if isinstance(own, DrawnModel) else own.predict_survival_function)(*args, **options)


class Drawn(Incidences):
    def __init__(self, models: Models, label: Any = "draw") -> None:
        self._line, self.label = models, label

    def _models(self) -> Models:
        return self._line

    @property
    def params_(self) -> pd.Series:
        """The drawn parameters or coefficients."""
        if self._line.names or not self._line.records[0].parameters:
            raise AttributeError
        (model,), betas = self._line.records, self._line.betas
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


class DrawnModel(Drawn, Predictions):
    pass


class DrawnRegression(Drawn, RowPredictions):
    pass


def drawn(models: Models) -> DrawnModel | DrawnRegression:
    return DrawnModel(models) if models.records[0].regression is None else DrawnRegression(models)
