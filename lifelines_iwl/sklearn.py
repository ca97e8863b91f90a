"""A regression as a scikit-learn estimator. It needs the ``sklearn`` extra, and the package does not import it."""

from __future__ import annotations

from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from .fitters.regression import ExactRegressionFitter
from .fitters.univariate import InverseWeightedLindleyFitter
from .validation.arguments import check_choice

__all__ = ["SurvivalRegressor"]

_TIME, _EVENT, _WEIGHT = "(time)", "(event)", "(weight)"  # names that no formula uses


class SurvivalRegressor(BaseEstimator):
    """Any regression of the package, for pipelines, grid searches and cross-validation.

    ``y`` is scikit-survival's structured array of a flag and a time, or two columns: the time, and then the flag.

    Parameters
    ----------
    model : univariate fitter, or its class
        The family.
    formula : str, optional
        In the names of the columns of ``X``, or x0, x1 and so on for an array. Default: every column.
    ancillary, penalizer, l1_ratio
        As for `lifelines_iwl.ExactRegressionFitter`.
    predicts : {"risk", "median"}
        What ``predict`` gives. A risk is higher for a shorter life, as scikit-survival's scorers assume.

    Attributes
    ----------
    fitter_ : ExactRegressionFitter
        The fit, with its summary, limits and plots.
    """

    def __init__(
        self,
        model: Any = InverseWeightedLindleyFitter,
        *,
        formula: str | None = None,
        ancillary: Any = None,
        penalizer: float = 0.0,
        l1_ratio: float = 0.0,
        predicts: str = "risk",
    ) -> None:
        self.model = model
        self.formula = formula
        self.ancillary = ancillary
        self.penalizer = penalizer
        self.l1_ratio = l1_ratio
        self.predicts = predicts

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _covariates(self, X: Any, *, is_new: bool = True) -> pd.DataFrame:
        if is_new:
            check_is_fitted(self)
        has_formula = self.formula is not None and isinstance(X, pd.DataFrame)  # which may encode text
        least = 1 if is_new else 2
        X = validate_data(self, X, reset=not is_new, skip_check_array=has_formula, ensure_min_samples=least)
        names = getattr(self, "feature_names_in_", [f"x{place}" for place in range(self.n_features_in_)])
        return pd.DataFrame(X).set_axis(list(names), axis=1).reset_index(drop=True)

    def _rows(self, X: pd.DataFrame, y: Any, sample_weight: ArrayLike | None) -> pd.DataFrame:
        y = np.asarray(y)
        if len(fields := list(y.dtype.names or ())) == 2 and y.dtype[0].kind == "b":
            y = np.column_stack([y[fields[1]], y[fields[0]]])
        if y.ndim != 2 or y.shape[1] != 2:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None or has another form. Give "
                "two columns, the time and then the event flag, or a structured array of a boolean flag and a time."
            )
        check_consistent_length(X, y, sample_weight)
        weights = 1.0 if sample_weight is None else np.asarray(sample_weight)
        return X.assign(**{_TIME: y[:, 0].astype(float), _EVENT: y[:, 1].astype(float), _WEIGHT: weights})

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> SurvivalRegressor:
        """Fit right-censored data, in which a weight counts units, and return the estimator."""
        fitter = ExactRegressionFitter(self.model, penalizer=self.penalizer, l1_ratio=self.l1_ratio)
        trial = copy(self)  # so that a failure leaves an earlier fit's column names too
        rows = self._rows(trial._covariates(X, is_new=False), y, sample_weight)  # noqa: SLF001
        fitter.fit(rows, _TIME, _EVENT, self.ancillary, weights_col=_WEIGHT, formula=self.formula)
        self.__dict__ = vars(trial) | {"fitter_": fitter}
        return self

    def predict(self, X: Any) -> ArrayLike:
        """Return each row's risk, which is minus its median life; or if it ``predicts`` the median, that."""
        rows = self._covariates(X)
        check_choice("predicts", self.predicts, ("median", "risk"))
        return self.fitter_.predict_median(rows).to_numpy() * (-1 if self.predicts == "risk" else 1)

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-likelihood of these rows."""
        rows = self._rows(self._covariates(X), y, sample_weight)
        return self.fitter_.score(rows)

    def predict_survival_function(self, X: Any) -> ArrayLike:
        """Return an array of functions of time, one for each row, as scikit-survival's scorers expect."""
        rows = self._covariates(X)
        return np.array([partial(_survival, self.fitter_, rows.iloc[[place]]) for place in range(len(rows))])


def _survival(fitter: ExactRegressionFitter, row: pd.DataFrame, times: ArrayLike) -> ArrayLike:
    return fitter.predict_survival_function(row, np.ravel(times)).to_numpy().reshape(np.shape(times))
