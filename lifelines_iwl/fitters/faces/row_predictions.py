"""lifelines' predictions for new rows, by a regression or an average. They come from the curve, not a timeline."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._shared import passes_on
from ...core.inference.quantities.curves import Curve
from ...core.inference.quantities.measures import CUMULATIVE_HAZARD, HAZARD, SURVIVAL, Measure
from ...core.numerics.arrays import Array, quiet
from ...inputs.arguments import check_choice, check_number, check_result_size
from ...inputs.columns import Table, read_frame, read_times
from ...inputs.data import check_pairing
from ...results.held_out import HeldOut
from ...results.questions import tabulate
from ...results.scores import concordance_of, mean_log_likelihood, median_time, prospects, thetas_of
from .answers import Answering


class RowPredictions(Answering):
    def _curves(
        self, measure: Measure, df: Table, ancillary: Any = None, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        check_pairing(df, conditional_after=conditional_after)
        models = self._models()
        subjects, labels = models.subjects(df, conditional_after, ancillary)
        t = read_times("times", models.records[0].timeline if times is None else times, "Times count forward.")
        check_result_size(labels.size, t.size)
        return pd.DataFrame(tabulate(measure.of_curve, models, subjects, t[None]).T, t, labels, copy=False)

    def _each(self, answer: Callable[[Curve], Array], df: Table, ancillary: Table | None, ages: Any) -> pd.Series:
        check_pairing(df, conditional_after=ages)
        models = self._models()
        subjects, labels = models.subjects(df, ages, ancillary)
        times = tabulate(lambda curve, _: answer(curve), models, subjects, np.zeros((1, 1)))[:, 0]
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

    @passes_on(predict_cumulative_hazard, after="df")
    def predict_hazard(self, df: Table, **options: Any) -> pd.DataFrame:
        """Return each subject's hazard. The arguments and the layout are as in `predict_cumulative_hazard`."""
        return self._curves(HAZARD, df, **options)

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
        log_p = np.log([[check_number("p", p, 0, 1, "[]")]])
        return self._each(lambda curve: curve.time_left(log_p), df, ancillary, conditional_after)

    @passes_on(predict_percentile, after="df", without=["p"])
    def predict_median(self, df: Table, **options: Any) -> pd.Series:
        """Return each subject's median life. The arguments are as in `predict_cumulative_hazard`."""
        return self.predict_percentile(df, p=0.5, **options)

    def predict_expectation(
        self, df: Table, ancillary: Table | None = None, *, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """Return each subject's mean life, which is inf where the tail is too heavy or some never fail."""
        return self._each(lambda curve: curve.mean(), df, ancillary, conditional_after)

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
        models, frame = self._models(), read_frame(df)
        rows = HeldOut.of_frame(models, frame)
        if scoring_method == "log_likelihood":
            return mean_log_likelihood(rows)
        data, thetas = rows.data, thetas_of(rows)
        if data.censoring != "right":
            raise ValueError("The concordance index needs right-censored data. Use scoring_method='log_likelihood'.")
        if len(thetas) == 1:
            return concordance_of(data, prospects(models.records[0].family, thetas[0], data))
        medians = self.predict_median(frame).to_numpy()
        late = self.predict_survival_function(frame, [median_time(data)]).to_numpy()[0]
        return concordance_of(data, late if np.isinf(medians).any() else np.log(medians))
