"""lifelines' residuals and scores for a regression."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.data.concordance import concordance
from ..core.estimation.rows import row_jets
from ..core.families.base import Family
from ..core.families.definition import Theta
from ..core.inference.quantities import residuals
from ..core.numerics.arrays import Array, quiet
from ..model.regression import Regression
from ..validation.arguments import check_choice
from ..validation.data import Data
from ..validation.frames import Table, read_frame
from .correctable import Correctable


class RegressionChecks(Correctable):
    _model: Regression
    _saved: dict[str, Any] = {}  # results that a format 1 file holds in place of its rows

    @property
    def _beta(self) -> Array:
        return self._record().reported.beta

    def _read(self, df: Table) -> tuple[Data, Theta]:
        """Return rows with their times, and each one's coordinates."""
        frame = read_frame(df)
        units = self._record().subjects(frame)[0].units(self._beta)
        return self._model.roles.read_new(frame), units.theta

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
        data, theta = self._read(training_dataframe)
        sample = data.sample
        if kind == "deviance" and not (sample.is_event | sample.is_open).all():
            raise ValueError(
                "Deviance residuals need exact or right-censored times, but some failures are known only to lie in "
                "an interval. Use 'martingale' or 'cox_snell'."
            )
        hazards = residuals.on_hazard_scale(self._model.family, theta, sample)
        return pd.DataFrame({kind: residuals.residuals(kind, hazards, ~sample.is_open[0])}, index=data.index)

    def score(self, df: Table, scoring_method: str = "log_likelihood") -> float:
        """Score the model on data with the columns that it was fitted to.

        Parameters
        ----------
        df : DataFrame
            The data. The weights column may be missing.
        scoring_method : {"log_likelihood", "concordance_index"}
            The mean log-likelihood of a unit, or the concordance of the predicted medians, which
            needs right-censored data and compares only rows that were at risk together. Both count the weights.

        Returns
        -------
        float
        """
        check_choice("scoring_method", scoring_method, ("log_likelihood", "concordance_index"))
        data, theta = self._read(df)
        if scoring_method == "log_likelihood":
            return float(np.average(row_jets(self._model.family, theta, data.sample)[0, 0], weights=data.weights))
        if data.censoring != "right":
            raise ValueError("The concordance index needs right-censored data. Use scoring_method='log_likelihood'.")
        return _concordance(data, _prospects(self._model.family, theta, data))

    @cached_property
    @quiet
    def concordance_index_(self) -> float:
        """The weighted concordance of the predicted medians with the fitted rows, if right-censored."""
        model = self._model
        if model.data.censoring != "right":
            raise AttributeError("concordance_index_ needs right-censored data. Compare AIC_ instead.")
        if not model.has_rows:
            return _concordance(model.data, np.log(self._saved["medians"]))
        return _concordance(
            model.data, _prospects(model.family, self._record().row_theta("The concordance"), model.data)
        )


@quiet
def _prospects(family: Family, theta: Theta, data: Data) -> Array:
    """Order the rows by their medians; or if some are infinite, by their survival to the median follow-up."""
    medians = family.y_at(theta, np.log(0.5))[0]
    if not (family.plateaus and np.isinf(medians).any()):
        return medians
    order = np.argsort(data.times[0])
    mass = np.cumsum(data.weights[order])
    return family.jet("log_sf", theta, data.times[0][order[np.searchsorted(mass, mass[-1] / 2)]])[0, 0]


def _concordance(data: Data, medians: Array) -> float:
    scores = np.broadcast_to(medians, data.weights.shape)
    return concordance(data.times[0], data.observed, data.weights, scores, data.entry)
