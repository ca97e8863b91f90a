"""A model at one draw of its parameters. It predicts as its fitter does."""

from typing import Any

import pandas as pd

from ..model.record import Models
from .predictions import Predictions
from .row_predictions import RowPredictions


class Drawn:
    def __init__(self, models: Models, label: Any = "draw") -> None:
        self._line, self.label = models, label

    def _models(self) -> Models:
        return self._line

    @property
    def params_(self) -> pd.Series:
        """The drawn parameters or coefficients."""
        if self._line.names:
            raise AttributeError
        (model,), betas = self._line.records, self._line.betas
        values = model.values if betas is None else model.parametrisation.values(betas[0])
        return pd.Series(values, model.names, name="coef")

    def __getattr__(self, name: str) -> Any:
        if not (name.startswith("_") or self._line.names) and name in self.params_.index:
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
