"""lifelines' residuals and concordance for a regression."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..answers.scores import concordance_of, prospects
from ..core.inference.quantities import residuals
from ..core.numerics.arrays import quiet
from ..model.regression import Regression
from ..validation.arguments import check_choice
from ..validation.frames import Table, read_frame
from .correctable import Correctable


class RegressionChecks(Correctable):
    _model: Regression
    _saved: dict[str, Any] = {}  # results that a format 1 file holds in place of its rows

    def compute_residuals(self, training_dataframe: Table, kind: str) -> pd.DataFrame:
        """Return a residual for each row, counted from its entry.

        Parameters
        ----------
        training_dataframe : DataFrame or dict
            Rows with the columns of the fit. They need not be the fitted ones.
        kind : {"martingale", "deviance", "cox_snell"}
            The Cox-Snell residual is the cumulative hazard at the row's time, or for a failure
            within an interval its expectation there. The martingale residual is 1 for a failure, or
            0, less that. The deviance residual makes it more symmetric, and needs exact or right-censored times.

        Returns
        -------
        pandas.DataFrame
            Indexed like the rows, with one column named ``kind``. A weighted row has the residual of one of its units.
        """
        check_choice("kind", kind, residuals.KINDS)
        model, frame = self._record(), read_frame(training_dataframe)
        theta = model.subjects(frame)[0].units(model.reported.beta).theta
        data = self._model.roles.read_new(frame)
        sample = data.sample
        if kind == "deviance" and not (sample.is_event | sample.is_open).all():
            raise ValueError(
                "Deviance residuals need exact or right-censored times, but some failures are known only to lie in "
                "an interval. Use 'martingale' or 'cox_snell'."
            )
        hazards = residuals.on_hazard_scale(self._model.family, theta, sample)
        return pd.DataFrame({kind: residuals.residuals(kind, hazards, ~sample.is_open[0])}, index=data.index)

    @cached_property
    @quiet
    def concordance_index_(self) -> float:
        """The weighted concordance of the predicted medians with the fitted rows, if right-censored."""
        model = self._model
        if model.data.censoring != "right":
            raise AttributeError("concordance_index_ needs right-censored data. Compare AIC_ instead.")
        if not model.has_rows:
            return concordance_of(model.data, np.log(self._saved["medians"]))
        theta = self._record().row_theta("The concordance")
        return concordance_of(model.data, prospects(model.family, theta, model.data))
