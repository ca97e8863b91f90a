"""A fitted regression's scores, summary and coefficient plot."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricRegressionFitter
from lifelines.utils import CensoringType, concordance_index, quiet_log2, string_rjustify

from ..core.estimation.likelihood import row_jets
from ..core.families.lindley import LINDLEY
from ..validation.arguments import check_choice
from ..validation.data import check_frame
from .prediction import RegressionCurves
from .printing import SummaryPrinter, fit_headers


class RegressionReports(RegressionCurves):
    """The reports that lifelines would get wrong for this model, or print unescaped."""

    def _time_cols(self) -> tuple[Hashable, ...]:
        interval = CensoringType.is_interval_censoring(self)
        return (self.lower_bound_col, self.upper_bound_col) if interval else (self.duration_col,)

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """Score the model on data with the columns that it was fitted to.

        Parameters
        ----------
        df : DataFrame
            The data. The weights column may be missing.
        scoring_method : {"log_likelihood", "concordance_index"}
            The mean log-likelihood of a unit, or the concordance of the predicted medians, which
            needs right-censored data.

        Returns
        -------
        float
        """
        check_choice("scoring_method", scoring_method, ("log_likelihood", "concordance_index"))
        a, b, _ = self._theta_of(df)
        censoring = CensoringType.str_censoring_type(self)
        event_col = None if censoring == "interval" else self.event_col
        data = check_frame(
            df,
            censoring,
            self._time_cols(),
            event_col,
            self.entry_col,
            self.weights_col if self.weights_col in df else None,
        )
        if scoring_method == "log_likelihood":
            values, kept = row_jets(LINDLEY, np.column_stack([a, b])[None], data.sample())[0, 0], data.weights > 0
            return float(np.average(values[kept], weights=data.weights[kept]))
        if censoring != "right":
            raise ValueError("The concordance index needs right-censored data. Use scoring_method='log_likelihood'.")
        return float(concordance_index(data.times[0], LINDLEY.log_time_at(a, b, np.log(0.5)), data.observed))

    def plot(self, columns: Any = None, parameter: str | None = None, ax: Any = None, **errorbar_kwargs: Any) -> Any:
        """Plot the coefficients and their limits, as lifelines does, and return the axes."""
        # Not the parent's, whose axis label calls the coefficients accelerations.
        return ParametricRegressionFitter.plot(self, columns, parameter, ax, **errorbar_kwargs)

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: list[str] | None = None, **kwargs: Any
    ) -> None:
        """Print the coefficients and the fit's statistics. The arguments are the univariate fitter's."""
        self._require_fit()
        roles = ("lower bound", "upper bound") if len(self._time_cols()) == 2 else ("duration",)
        cols = zip(
            (*roles, "event", "weights", "entry"),
            (*self._time_cols(), self.event_col, self.weights_col, self.entry_col),
            strict=True,
        )
        headers: list[tuple[str, Any]] = [(f"{role} col", f"'{col}'") for role, col in cols if col is not None]
        headers += [
            (name, value)
            for name, value in (("penalizer", self.penalizer), ("robust variance", self.robust))
            if np.any(value)
        ]
        headers += [*fit_headers(self, decimals), ("time fit was run", self._time_fit_was_called)]
        test = self.log_likelihood_ratio_test()
        footers = (
            [("Concordance", f"{self.concordance_index_:.{decimals}f}")]
            if CensoringType.is_right_censoring(self)
            else []
        )
        footers += [
            ("AIC", f"{self.AIC_:.{decimals}f}"),
            ("log-likelihood ratio test", f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df"),
            ("-log2(p) of ll-ratio test", f"{-quiet_log2(test.p_value):.{decimals}f}"),
        ]
        SummaryPrinter(self, headers, footers, string_rjustify(25), kwargs, decimals, columns).print(style=style)

    @cached_property
    def concordance_index_(self) -> float:
        """The concordance of the predicted medians with the training data, if right-censored."""
        if not CensoringType.is_right_censoring(self):
            raise AttributeError("concordance_index_ needs right-censored data. Compare AIC_ instead.")
        try:
            return float(concordance_index(self.durations, self._predicted_median, self.event_observed))
        except ZeroDivisionError:  # no pair can be compared
            return 0.5
