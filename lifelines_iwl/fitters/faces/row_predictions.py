"""lifelines' predictions for new rows, by a regression or an average. They come from the curve, not a timeline."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.inference.quantities.cohort import Subjects
from ...core.inference.quantities.curves import Curve
from ...core.inference.quantities.measures import CUMULATIVE_HAZARD, HAZARD, MEAN, SURVIVAL, Measure, time_left
from ...core.numerics.arrays import Array, quiet
from ...inputs.arguments import check_choice, check_number, check_result_size
from ...inputs.columns import Table, read_frame, read_times
from ...inputs.data import check_pairing
from ...results.held_out import HeldOut
from ...results.models import Models
from ...results.scores import held_out_concordance, mean_log_likelihood
from .answering import Answering


class RowPredictions(Answering):
    def _curves(self, measure: Measure, df: Table, ancillary: Table | None, times: Any, ages: Any) -> pd.DataFrame:
        models = self._models()
        subjects, labels = _subjects(models, df, ancillary, ages)
        t = read_times("times", models.leader.timeline if times is None else times, "Times count forward.")
        check_result_size(labels.size, t.size)
        table = models.tabulate(measure.of_curve, subjects, t[None])
        return pd.DataFrame(table.T, t, labels, copy=False)

    def _lives(
        self, life: Callable[[Curve, Array], Array], at: float, df: Table, ancillary: Any, ages: Any
    ) -> pd.Series:
        models = self._models()
        subjects, labels = _subjects(models, df, ancillary, ages)
        times = models.tabulate(life, subjects, np.array([[at]])).ravel()
        return pd.Series(np.maximum(times, 0) if models.has_positive_lives else times, index=labels)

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
        """
        log_p = np.log(check_number("p", p, 0, 1, "[]"))
        return self._lives(time_left, log_p, df, ancillary, conditional_after)

    def predict_median(
        self, df: Table, *, ancillary: Table | None = None, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """Return each subject's median life. The arguments are as in `predict_cumulative_hazard`."""
        return self.predict_percentile(df, ancillary=ancillary, p=0.5, conditional_after=conditional_after)

    def predict_expectation(
        self, df: Table, ancillary: Table | None = None, *, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """Return each subject's mean life, which is inf where the tail is too heavy or some never fail."""
        return self._lives(MEAN.of_curve, 0.0, df, ancillary, conditional_after)

    def score(self, df: Table, scoring_method: str = "log_likelihood") -> float:
        """Score the model on data with the columns that it was fitted to.

        Parameters
        ----------
        df : DataFrame
            The data. The weights column may be missing.
        scoring_method : {"log_likelihood", "concordance_index"}
            The mean log-likelihood of a unit, or the concordance of the predicted medians, which
            needs right-censored data and compares only rows that were at risk together. Both count the weights.
        """
        check_choice("scoring_method", scoring_method, ("log_likelihood", "concordance_index"))
        rows = HeldOut.of_frame(self._models(), df)
        return mean_log_likelihood(rows) if scoring_method == "log_likelihood" else held_out_concordance(rows)


def _subjects(models: Models, df: Table, ancillary: Table | None, ages: Any) -> tuple[list[Subjects], pd.Index]:
    check_pairing(df, conditional_after=ages)
    frame = read_frame(df)
    return models.subjects(frame, ages, ancillary), frame.index
