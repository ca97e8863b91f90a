"""The regression model's curves and predictions, from the distribution itself."""

import warnings
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from lifelines.fitters import ParametericAFTRegressionFitter
from numpy.typing import ArrayLike

from ..core.families.base import Curve
from ..core.families.lindley import LINDLEY
from ..core.inference import lifetime
from ..core.numerics.arrays import Array, quiet
from ..validation.arguments import check_number
from ..validation.data import check_design, check_indexes, read_column
from .autodiff import log_curve
from .state import FitState

Subjects: TypeAlias = pd.DataFrame | pd.Series


class RegressionCurves(FitState, ParametericAFTRegressionFitter):
    """lifelines' regression hooks in closed form, and predictions that need no timeline."""

    _primary_parameter_name = "lambda_"
    _ancillary_parameter_name = "phi_"

    def _log(self, curve: Curve, params: Any, T: Any, Xs: Any) -> Any:
        a, b = (anp.dot(np.asarray(Xs[name]), params[name]) for name in ("phi_", "lambda_"))
        return log_curve(LINDLEY, curve, a, b, T)

    def _cumulative_hazard(self, params: Any, T: Any, Xs: Any) -> Any:
        return 0.0 - self._log("log_sf", params, T, Xs)

    def _survival_function(self, params: Any, T: Any, Xs: Any) -> Any:
        return anp.exp(self._log("log_sf", params, T, Xs))

    def _log_1m_sf(self, params: Any, T: Any, Xs: Any) -> Any:
        return self._log("log_cdf", params, T, Xs)

    def _log_hazard(self, params: Any, T: Any, Xs: Any) -> Any:
        return self._log("log_hazard", params, T, Xs)

    def _hazard(self, params: Any, T: Any, Xs: Any) -> Any:
        return anp.exp(self._log("log_hazard", params, T, Xs))

    def _theta_of(self, df: Subjects, ancillary: pd.DataFrame | None = None) -> tuple[Array, Array, pd.Index]:
        """Return each subject's log phi and log lambda, and the subjects' index."""
        if "params_" not in vars(self):
            self._require_fit()
        df = with_ancillary(df.to_frame().T.infer_objects() if isinstance(df, pd.Series) else df, ancillary)
        if not len(df):
            raise ValueError("df has no rows. Give at least one subject, and check any filter on the data.")
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)  # or an unknown category is read as the baseline
            try:
                design = self.regressors.transform_df(df.reset_index(drop=True))
            except DataMismatchWarning as warning:
                found = str(warning).partition(": ")[2].partition(". ")[0]
                raise ValueError(f"df has categories that the fit never saw: {found}. Recode or drop them.") from None
        check_design(design, df.index)
        a, b = (design[name].to_numpy() @ self.params_[name].to_numpy() for name in ("phi_", "lambda_"))
        return a, b, df.index

    def _times(self, times: ArrayLike | None) -> Array:
        column = read_column("times", self.timeline if times is None else times)
        column.refuse(column.values < 0, "must not be negative", "Times count forward.")
        return column.values

    @quiet
    def predict_cumulative_hazard(
        self,
        df: Subjects,
        *,
        ancillary: pd.DataFrame | None = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return each subject's cumulative hazard.

        Parameters
        ----------
        df : DataFrame or Series
            The covariates: a row for each subject, or one subject.
        ancillary : DataFrame, optional
            Covariates of phi that are not in ``df``.
        times : array_like, optional
            Default: the timeline.
        conditional_after : float or array_like, optional
            The age that each subject has reached. Times count from that age.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each subject.
        """
        a, b, subjects = self._theta_of(df, ancillary)
        t, age = self._times(times), _ages(conditional_after, len(subjects))
        hazard = LINDLEY.jet("log_sf", a, b, age)[0] - LINDLEY.jet("log_sf", a, b, age + t[:, None])[0]
        return pd.DataFrame(np.maximum(hazard, 0), index=t, columns=subjects)

    @quiet
    def predict_hazard(
        self,
        df: Subjects,
        *,
        ancillary: pd.DataFrame | None = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return each subject's hazard. The arguments and the layout are as in `predict_cumulative_hazard`."""
        a, b, subjects = self._theta_of(df, ancillary)
        t, age = self._times(times), _ages(conditional_after, len(subjects))
        return pd.DataFrame(np.exp(LINDLEY.jet("log_hazard", a, b, age + t[:, None])[0]), index=t, columns=subjects)

    @quiet
    def predict_percentile(
        self,
        df: Subjects,
        *,
        ancillary: pd.DataFrame | None = None,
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
        a, b, subjects = self._theta_of(df, ancillary)
        log_p = np.log(check_number("p", p, 0, 1, "[]"))
        return pd.Series(
            np.exp(lifetime.log_time_left(log_p, _ages(conditional_after, len(subjects)), a, b)), index=subjects
        )

    @quiet
    def predict_expectation(
        self, df: Subjects, ancillary: pd.DataFrame | None = None, *, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """Return each subject's mean life, which is inf where phi <= 1.

        Parameters
        ----------
        df, ancillary, conditional_after
            As in `predict_cumulative_hazard`.

        Returns
        -------
        pandas.Series
        """
        a, b, subjects = self._theta_of(df, ancillary)
        return pd.Series(
            lifetime.mean_residual_life(_ages(conditional_after, len(subjects)), np.exp(a), np.exp(b)), index=subjects
        )


def with_ancillary(df: pd.DataFrame, ancillary: Any) -> pd.DataFrame:
    """Add the columns that only an ancillary frame has, pairing rows by position."""
    if not isinstance(df, pd.DataFrame):
        raise TypeError(f"df must be a pandas DataFrame with named columns, but is a {type(df).__name__}.")
    if not isinstance(ancillary, pd.DataFrame):
        return df
    if len(ancillary) != len(df):
        raise ValueError(f"ancillary has {len(ancillary)} rows, but df has {len(df)}. Give one row for each subject.")
    if (extra := ancillary.columns.difference(df.columns)).empty:
        return df
    check_indexes([("df", df.index), ("ancillary", ancillary.index)])
    return pd.concat([df, ancillary[extra].set_axis(df.index)], axis=1)


def _ages(conditional_after: ArrayLike | None, n: int) -> Array:
    ages = read_column("conditional_after", 0 if conditional_after is None else conditional_after)
    if ages.values.size not in (1, n):
        raise ValueError(
            f"conditional_after has {ages.values.size} values. Give one, or one for each of the {n} subjects."
        )
    ages.refuse((ages.values < 0) | np.isinf(ages.values), "must be finite and not negative", "Use 0 for a new unit.")
    return np.broadcast_to(ages.values, n)
