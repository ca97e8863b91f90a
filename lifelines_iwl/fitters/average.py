"""Weighted averages of fitters, which answer as one fitter does."""

from collections.abc import Sequence
from copy import copy
from typing import NoReturn

import numpy as np
import pandas as pd

from ..core.numerics.arrays import Array
from ..results.models import Models
from .correction import Correctable
from .faces.answering import Answering
from .faces.answers import PlainAnswers
from .faces.row_answers import RowAnswers
from .third_party import model_of


class _Average(Answering):
    """It holds only text, arrays and fitters, so a pickle of it opens wherever theirs do."""

    def __init__(self, names: Sequence[str], weights: Array, fitters: Sequence[Correctable], tempered: bool) -> None:
        self._names = list(names)
        self._weights = weights
        self._fitters = list(fitters)
        self._tempered = tempered

    def _models(self) -> Models:
        return Models([model_of(fitter) for fitter in self._fitters], self._weights, self._names)

    @property
    def models(self) -> pd.DataFrame:
        """Each model's ``weight`` and a copy of its ``fitter``, heaviest first."""
        columns = {"weight": np.array(self._weights), "fitter": [copy(fitter) for fitter in self._fitters]}
        return pd.DataFrame(columns, index=pd.Index(self._names, name="model"))

    @property
    def label(self) -> str:
        """Its name in a legend."""
        kind = "tempered average" if self._tempered else "average"
        n_models = len(self._names)
        net = "net " * model_of(self._fitters[0]).is_net
        return f"{kind} of {n_models} {net}{'model' if n_models == 1 else 'models'}"

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            f"An average has no {name!r}. It has a fitter's predictions, estimate, forecast and draws, is drawn by "
            "plotting.survival_plot, and lists its fitters in `models`."
        )

    def __repr__(self) -> str:
        width = max(map(len, self._names))
        lines = (f"  {name:{width}}  {weight:.3g}" for name, weight in zip(self._names, self._weights, strict=True))
        return "\n".join([f"{self.label.capitalize()}, with weights", *lines])


class ModelAverage(_Average, PlainAnswers):
    """An average of models without covariates, from `average_models`."""

    @property
    def _leader(self) -> Correctable:
        return self._fitters[0]


class RegressionAverage(_Average, RowAnswers):
    """An average of regressions, from `average_models`."""
