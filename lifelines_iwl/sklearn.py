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

from .core.inference.quantities.measures import RESTRICTED_MEAN
from .core.numerics.arrays import Array
from .fitters.regression import ExactRegressionFitter
from .fitters.third_party import models_of
from .fitters.univariate import InverseWeightedLindleyFitter
from .inputs.arguments import check_choice
from .inputs.columns import read_column, read_frame
from .results.read_ahead import ReadAhead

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
    rounding, rounded, rounded_censoring
        How the times were rounded, as in a fitter's ``fit``.
    predicts : {"risk", "median"}
        What ``predict`` gives. A risk is higher for a shorter life, as scikit-survival's scorers assume.

    Attributes
    ----------
    fitter_ : ExactRegressionFitter
        The fit, with its summary, limits and plots.
    """

    rounded_censoring: bool | None = None  # for a stored estimator that has no such setting

    def __init__(
        self,
        model: Any = InverseWeightedLindleyFitter,
        *,
        formula: str | None = None,
        ancillary: Any = None,
        penalizer: float = 0.0,
        l1_ratio: float = 0.0,
        predicts: str = "risk",
        rounding: float | None = None,
        rounded: str = "up",
        rounded_censoring: bool | None = None,
    ) -> None:
        self.model = model
        self.formula = formula
        self.ancillary = ancillary
        self.penalizer = penalizer
        self.l1_ratio = l1_ratio
        self.predicts = predicts
        self.rounding = rounding
        self.rounded = rounded
        self.rounded_censoring = rounded_censoring

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _rows(self, X: pd.DataFrame, y: Any, sample_weight: ArrayLike | None) -> pd.DataFrame:
        times, flags = _times_and_flags(y)
        check_consistent_length(X, times, sample_weight)
        outcome = {
            _TIME: read_column("y's time", times).values,
            _EVENT: read_column("y's event flag", flags).values,
            _WEIGHT: 1.0 if sample_weight is None else read_column("sample_weight", sample_weight).values,
        }
        return X.assign(**outcome)

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> SurvivalRegressor:
        """Fit right-censored data, in which a weight counts units, and return the estimator."""
        fitter = ExactRegressionFitter(self.model, penalizer=self.penalizer, l1_ratio=self.l1_ratio)
        trial = copy(self)  # so that a failure leaves an earlier fit's column names too
        rows = self._rows(_read_covariates(trial, X, is_new=False), y, sample_weight)
        recording = {name: getattr(self, name) for name in ("rounding", "rounded", "rounded_censoring")}
        fitter.fit(rows, _TIME, _EVENT, self.ancillary, weights_col=_WEIGHT, formula=self.formula, **recording)
        self.__dict__ = vars(trial) | {"fitter_": fitter}
        return self

    def predict(self, X: Any) -> ArrayLike:
        """Return each row's risk; or if it ``predicts`` the median, that.

        A risk is minus the median life. Where some units may never fail, it is minus the mean life up to the last
        fitted time.
        """
        rows = _read_covariates(self, X)
        check_choice("predicts", self.predicts, ("median", "risk"))
        models = models_of(self.fitter_)
        model = models.leader
        if self.predicts == "risk" and model.family.plateaus:
            means = models.tabulate(RESTRICTED_MEAN.of_curve, models.subjects(rows), model.mle.last_time[None])
            return -means.ravel()
        medians = self.fitter_.predict_median(rows).to_numpy()
        return -np.nan_to_num(medians) if self.predicts == "risk" else medians

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-likelihood of these rows."""
        rows = self._rows(_read_covariates(self, X), y, sample_weight)
        return self.fitter_.score(rows)

    def predict_survival_function(self, X: Any) -> ArrayLike:
        """Return an array of functions of time, one for each row, as scikit-survival's scorers expect."""
        rows = _read_covariates(self, X)
        memory = ReadAhead()
        return np.array([partial(_survival, self.fitter_, rows, memory, place) for place in range(len(rows))])


def _read_covariates(estimator: SurvivalRegressor, X: Any, *, is_new: bool = True) -> pd.DataFrame:
    """Check X as scikit-learn does. Unless its rows are new, the estimator learns their columns."""
    if is_new:
        check_is_fitted(estimator)
    is_frame = hasattr(X, "columns")  # whose columns keep their own types, such as text and factors
    is_numeric = estimator.formula is None and estimator.ancillary is None
    X = validate_data(
        estimator,
        read_frame(X, "X") if is_frame else X,
        reset=not is_new,
        skip_check_array=is_frame,
        dtype="numeric" if is_numeric else None,
        ensure_min_samples=1 if is_new else 2,
    )
    numbered = [f"x{place}" for place in range(estimator.n_features_in_)]
    names = list(getattr(estimator, "feature_names_in_", numbered))
    frame = pd.DataFrame(X).infer_objects()
    return frame.set_axis(names, axis=1).reset_index(drop=True)


def _times_and_flags(y: Any) -> list[Any]:
    """Return the two columns of a target, each with its own type."""
    if hasattr(y, "columns"):
        columns = [column for _, column in read_frame(y, "y").items()]
    elif (array := np.asanyarray(y)).dtype.names:
        columns = sorted((array[name] for name in array.dtype.names), key=lambda column: column.dtype.kind == "b")
        columns = columns if columns[-1].dtype.kind == "b" else []
    else:
        columns = list(array.T) if array.ndim == 2 else []
    if len(columns) != 2:
        raise ValueError(
            "SurvivalRegressor requires y to be passed, but the target y is None or has another form. Give two "
            "columns, the time and then the event flag, or a structured array of a boolean flag and a time."
        )
    return columns


def _survival(
    fitter: ExactRegressionFitter, rows: pd.DataFrame, memory: ReadAhead, place: int, times: ArrayLike
) -> ArrayLike:
    """Return one row's survival. A scorer asks every row about the same times."""
    t = read_column("times", np.ravel(times)).values

    def work_out(places: slice) -> Array:
        return fitter.predict_survival_function(rows.iloc[places], t).to_numpy().T

    return memory.answer(t.tobytes(), place, work_out).reshape(np.shape(times))
