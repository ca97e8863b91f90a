"""lifelines' predictions, residuals and scores for a regression. They come from the distribution, not a timeline."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..answers.questions import tabulate
from ..core.data.concordance import concordance
from ..core.estimation.rows import row_jets
from ..core.families.base import Family
from ..core.families.definition import Theta
from ..core.inference.quantities import residuals
from ..core.inference.quantities.cohort import Subjects
from ..core.inference.quantities.curves import Curve
from ..core.inference.quantities.measures import CUMULATIVE_HAZARD, HAZARD, SURVIVAL, Measure
from ..core.numerics.arrays import Array, quiet
from ..model.regression import Regression
from ..validation.arguments import check_choice, check_number, check_result_size
from ..validation.columns import read_times
from ..validation.data import Data, check_pairing
from ..validation.frames import Table, read_frame
from .correctable import Correctable


class RegressionPredictions(Correctable):
    _model: Regression
    _saved: dict[str, Any] = {}  # results that a format 1 file holds in place of its rows

    @property
    def _beta(self) -> Array:
        return self._record().reported.beta

    def _subjects(self, df: Table, ages: Any = None, ancillary: Table | None = None) -> tuple[Subjects, pd.Index]:
        check_pairing(df, conditional_after=ages)
        return self._record().subjects(df, ages, ancillary)

    def _curves(self, measure: Measure, df: Table, ancillary: Table | None, times: Any, ages: Any) -> pd.DataFrame:
        subjects, labels = self._subjects(df, ages, ancillary)
        t = read_times("times", self.timeline if times is None else times, "Times count forward.")
        check_result_size(labels.size, t.size)
        table = tabulate(measure.of_curve, self._models(), [subjects], t[None])
        return pd.DataFrame(table.T, index=t, columns=labels, copy=False)

    def _each(self, answer: Callable[[Curve], Array], df: Table, ancillary: Table | None, ages: Any) -> pd.Series:
        subjects, labels = self._subjects(df, ages, ancillary)
        table = tabulate(lambda curve, _: answer(curve), self._models(), [subjects], np.zeros((1, 1)))
        return pd.Series(table[:, 0], index=labels)

    def predict_cumulative_hazard(
        self,
        df: Table,
        *,
        ancillary: Table | None = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return each subject's cumulative hazard.

        Parameters
        ----------
        df : DataFrame, Series or dict
            The covariates: a row for each subject, or one subject.
        ancillary : DataFrame, optional
            Covariates of the ancillary parameter, which take precedence over those in ``df``.
        times : array_like, optional
            Default: the timeline.
        conditional_after : float or array_like, optional
            The age that each subject has reached. Times count from that age.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each subject.
        """
        return self._curves(CUMULATIVE_HAZARD, df, ancillary, times, conditional_after)

    def predict_survival_function(
        self,
        df: Table,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        ancillary: Table | None = None,
    ) -> pd.DataFrame:
        """Return each subject's survival curve. The arguments and the layout are as in `predict_cumulative_hazard`."""
        return self._curves(SURVIVAL, df, ancillary, times, conditional_after)

    def predict_hazard(
        self,
        df: Table,
        *,
        ancillary: Table | None = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return each subject's hazard. The arguments and the layout are as in `predict_cumulative_hazard`."""
        return self._curves(HAZARD, df, ancillary, times, conditional_after)

    @quiet
    def predict_percentile(
        self,
        df: Table,
        *,
        ancillary: Table | None = None,
        p: float = 0.5,
        conditional_after: ArrayLike | None = None,
    ) -> pd.Series:
        """Return the time at which each subject's survival falls to ``p``.

        Parameters
        ----------
        df, ancillary, conditional_after
            As in `predict_cumulative_hazard`.
        p : float
            A survival probability, from 0 to 1.

        Returns
        -------
        pandas.Series
        """
        log_p = np.log([[check_number("p", p, 0, 1, "[]")]])
        return self._each(lambda curve: curve.time_left(log_p), df, ancillary, conditional_after)

    def predict_expectation(
        self, df: Table, ancillary: Table | None = None, *, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """Return each subject's mean life, which is inf where the tail is too heavy or some never fail.

        Parameters
        ----------
        df, ancillary, conditional_after
            As in `predict_cumulative_hazard`.

        Returns
        -------
        pandas.Series
        """
        return self._each(lambda curve: curve.mean(), df, ancillary, conditional_after)

    # Checks of the fit.

    def _read(self, df: Table) -> tuple[Data, Theta]:
        """Return rows with their times, and each one's coordinates."""
        frame = read_frame(df)
        units = self._subjects(frame)[0].units(self._beta)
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
