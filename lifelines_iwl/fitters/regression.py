"""The inverse weighted Lindley regression fitter."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError
from lifelines.fitters import ParametericAFTRegressionFitter
from numpy.typing import ArrayLike

from ..core.data.sample import Sample
from ..core.estimation.penalty import Regression
from ..core.families.lindley import LINDLEY
from ..core.numerics.arrays import Array
from ..exceptions import NoMaximumError
from ..validation.arguments import check_alpha, check_number, solver_options
from ..validation.data import check_design, check_frame, read_column
from .base import maximum
from .prediction import with_ancillary
from .reporting import RegressionReports

_Self = TypeVar("_Self", bound="InverseWeightedLindleyRegressionFitter")
Ancillary: TypeAlias = bool | str | pd.DataFrame | None
Start: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None
_ROW_ATTRIBUTES = {"durations", "lower_bound", "upper_bound", "event_observed", "entry", "weights"}


class InverseWeightedLindleyRegressionFitter(RegressionReports):
    """IWL regression, with the interface of ``lifelines.WeibullAFTFitter``.

    log lambda is linear in the covariates, and log phi is constant unless ``ancillary`` is given.

    Parameters
    ----------
    alpha : float
        One minus the confidence level.
    penalizer : float or ndarray
        The strength of a penalty on the standardised coefficients, as in lifelines.
    l1_ratio : float
        The lasso's share of the penalty, from 0 to 1. A coefficient that it sets to 0 has no standard error.
    fit_intercept : bool
        Add a constant column.
    model_ancillary : bool
        Give phi the same covariates as lambda.

    Attributes
    ----------
    params_, standard_errors_ : pandas.Series
        Indexed by ("lambda_", covariate) and ("phi_", covariate).

    Notes
    -----
    This is not an accelerated-failure-time model. exp(coef) multiplies lambda, which stretches
    time and also moves weight to the heavier-tailed component. So every quantile changes by more
    than exp(coef), in the same direction. For a time ratio, divide two `predict_percentile` results.

    Examples
    --------
    >>> from lifelines.datasets import load_gbsg2
    >>> fit = InverseWeightedLindleyRegressionFitter().fit(load_gbsg2(), "time", "cens", formula="horTh + pnodes")
    >>> fit.params_.index.tolist()
    [('lambda_', 'Intercept'), ('lambda_', 'horTh[T.yes]'), ('lambda_', 'pnodes'), ('phi_', 'Intercept')]
    """

    def __init__(
        self,
        alpha: float = 0.05,
        penalizer: float | Array = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        model_ancillary: bool = False,
    ) -> None:
        strengths = read_column("penalizer", penalizer)
        strengths.refuse(
            (strengths.values < 0) | np.isinf(strengths.values), "must be finite and not negative", "Use 0 for none."
        )
        penalizer = strengths.values if np.ndim(penalizer) else float(penalizer)
        super().__init__(
            check_alpha(alpha),
            penalizer,
            check_number("l1_ratio", l1_ratio, 0, 1, "[]"),
            fit_intercept,
            model_ancillary,
        )

    def fit(
        self: _Self,
        df: pd.DataFrame,
        duration_col: Hashable,
        event_col: Hashable = None,
        ancillary: Ancillary = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: Hashable = None,
        robust: bool = False,
        initial_point: Start = None,
        entry_col: Hashable = None,
        formula: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
    ) -> _Self:
        """Fit complete or right-censored data.

        Parameters
        ----------
        df : DataFrame
            The data. Without a formula, every column not named below is a covariate.
        duration_col, event_col, weights_col, entry_col : str
            Columns that hold what the univariate fitter's ``fit`` takes, and get the same checks.
        ancillary : bool, str or DataFrame, optional
            Covariates of log phi: True for those of lambda, a formula, or a frame of them.
        fit_intercept : bool, optional
            Overrides the constructor's, for this fit.
        show_progress : bool
            Print the log-likelihood at each step.
        timeline : array_like, optional
            The default times for predictions.
        robust : bool
            Give sandwich standard errors. Whole weights count as repeated rows, and fractional
            ones as sampling weights.
        initial_point : array_like or dict, optional
            Coefficients like ``params_``, to start from beside the fit without covariates.
        formula : str, optional
            The covariates of log lambda, such as ``"age + C(site)"``.
        fit_options : dict, optional
            ``maxiter`` and ``tol``, as in the univariate fitter.

        Returns
        -------
        self
            The fitted model. If the fit fails, any earlier fit is left whole.

        Raises
        ------
        ValueError, TypeError
            If an argument is invalid.
        lifelines.exceptions.ConvergenceError
            If no maximum was reached: a `NoMaximumError` if the data have none.
        """
        return self._fit_frame("right", (duration_col,), **_arguments(locals()))

    def fit_right_censoring(self: _Self, *args: Any, **kwargs: Any) -> _Self:
        """Do the same as `fit`."""
        return self.fit(*args, **kwargs)

    def fit_left_censoring(
        self: _Self,
        df: pd.DataFrame,
        duration_col: Hashable = None,
        event_col: Hashable = None,
        ancillary: Ancillary = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: Hashable = None,
        robust: bool = False,
        initial_point: Start = None,
        entry_col: Hashable = None,
        formula: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
    ) -> _Self:
        """Fit left-censored data. The arguments, the result and the errors are as in `fit`."""
        return self._fit_frame("left", (duration_col,), **_arguments(locals()))

    def fit_interval_censoring(
        self: _Self,
        df: pd.DataFrame,
        lower_bound_col: Hashable,
        upper_bound_col: Hashable,
        event_col: Hashable = None,
        ancillary: Ancillary = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: Hashable = None,
        robust: bool = False,
        initial_point: Start = None,
        entry_col: Hashable = None,
        formula: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
    ) -> _Self:
        """Fit interval-censored data. The other arguments, the result and the errors are as in `fit`.

        Parameters
        ----------
        lower_bound_col, upper_bound_col : str
            Each failure lies in (lower, upper]. Equal bounds are an exact time; 0 and inf are open ends.
        """
        return self._fit_frame("interval", (lower_bound_col, upper_bound_col), **_arguments(locals()))

    def _fit_frame(
        self: _Self, censoring: str, time_cols: tuple[Hashable, ...], df: pd.DataFrame, **arguments: Any
    ) -> _Self:
        """Check the data, let lifelines fit a scratch fitter, and take its results over whole."""
        ancillary = arguments["ancillary"]
        cols = [arguments[name] for name in ("event_col", "entry_col", "weights_col")]
        merged = with_ancillary(df, ancillary)
        data = check_frame(df, censoring, time_cols, *cols)
        kept = data.weights > 0
        clean = merged[kept].reset_index(drop=True)
        checked = [*data.times, data.observed, data.entry, data.weights]
        for col, values in zip([*time_cols, *cols], checked, strict=True):
            if col is not None:
                clean[col] = values[kept]
        if isinstance(ancillary, pd.DataFrame):
            arguments["ancillary"] = clean[ancillary.columns]
        if arguments["timeline"] is not None:
            arguments["timeline"] = read_column("timeline", arguments["timeline"]).values
        if not arguments["formula"]:
            for col in df.columns.difference([*time_cols, *cols], sort=False):
                read_column(
                    f"Covariate {col}",
                    df[col][kept],
                    "Drop the row or the column, or name the covariates in a formula, which also encodes categories.",
                )

        settings = {name: self._setting(name) for name in ("fit_intercept", "model_ancillary")}
        scratch = object.__new__(type(self))
        scratch.__dict__ = self._unfitted_state() | settings
        scratch._censoring_type = None
        own = set(vars(scratch)) - {"_censoring_type"} | {"_rows", "_problem"}
        scratch._rows = Sample(*(each[:, kept] for each in data.sample().columns())), df.index[kept]
        method = "fit" if censoring == "right" else f"fit_{censoring}_censoring"
        getattr(ParametericAFTRegressionFitter, method)(scratch, clean[df.columns], *time_cols, **arguments)
        for name in _ROW_ATTRIBUTES.intersection(vars(scratch)):
            getattr(scratch, name).index = df.index[kept]
        results = {name: value for name, value in vars(scratch).items() if name not in own}
        self._commit(results, {name: getattr(scratch, name) for name in settings})
        return self

    def _compute_central_values_of_raw_training_data(self, df: pd.DataFrame, *args: Any, **kwargs: Any) -> pd.DataFrame:
        # lifelines casts plotted values to these dtypes, which would turn 2.5 into 2.
        floats = df.astype(dict.fromkeys(df.select_dtypes("integer").columns, float))
        return super()._compute_central_values_of_raw_training_data(floats, *args, **kwargs)

    def _check_values_pre_fitting(self, Xs: pd.DataFrame, *_: Any) -> None:
        if "lambda_" not in Xs or "phi_" not in Xs:
            raise ValueError("Both lambda and phi need a column. Give a covariate, or keep the intercept.")
        check_design(Xs, self._rows[1])

    def _fit_model(
        self,
        likelihood: Any,
        Ts: Any,
        Xs: pd.DataFrame,
        *_: Any,
        fit_options: Any,
        show_progress: bool,
        user_supplied_initial_point: Start,
    ) -> tuple[dict[str, Array], float, Array]:
        """Fit the standardised covariates ``Xs``. lifelines maps the results back."""
        sample, name = self._rows[0], self._class_name
        options, strength = solver_options(fit_options, show_progress), self._strengths() * sample.total_weight
        self._problem = problem = Regression(
            sample,
            Xs["lambda_"].to_numpy(),
            Xs["phi_"].to_numpy(),
            strength * (1 - self.l1_ratio),
            strength * self.l1_ratio,
        )
        if (column := problem.redundant_column(Xs.columns.get_level_values(1) == "Intercept")) is not None:
            raise NoMaximumError(
                f"{name}: {Xs.columns[column]} is constant, or a combination of the other columns, so its coefficient "
                "cannot be estimated. Drop it; if it is not constant, a penalizer with l1_ratio below 1 also helps."
            )
        theta, self._ll_null_, covariance = maximum(LINDLEY, sample, name)
        fit = problem.solve(theta, covariance, self._read_start(user_supplied_initial_point), options)
        if fit.is_flat:
            raise NoMaximumError(
                f"{name}: the likelihood has no maximum; it levels off as {Xs.columns[fit.weakest]} runs away. "
                "A group with no failures, or with nothing but left-censored rows, does this. "
                "Merge or drop that group, or set a penalizer."
            )
        if not fit.converged:
            raise ConvergenceError(
                f"{name} did not converge. Raise or remove fit_options['maxiter'] if you set it; otherwise the "
                "covariates may fit some times exactly, so use fewer or set a penalizer."
            )
        self._covariance = fit.covariance / np.outer(self._norm_std, self._norm_std)
        k = Xs["lambda_"].shape[1]
        return (
            {"lambda_": fit.coefficients[:k], "phi_": fit.coefficients[k:]},
            fit.value,
            np.linalg.pinv(fit.covariance),
        )

    def _strengths(self) -> Array:
        """Return each coefficient's penalizer. lifelines spares an intercept that has covariates beside it."""
        penalised, given = ~self._cols_to_not_penalize.to_numpy(), np.asarray(self.penalizer, float)
        if given.ndim and given.size != penalised.sum():
            names = self._norm_std.index[penalised].tolist()
            raise ValueError(f"penalizer has {given.size} values. Give one number, or one for each of {names}.")
        strengths = np.zeros(penalised.size)
        strengths[penalised] = given
        return strengths

    def _read_start(self, start: Start) -> Array | None:
        if start is None:
            return None
        if isinstance(start, Mapping):
            start = np.hstack([start.get(name, []) for name in ("lambda_", "phi_")])
        values = read_column("initial_point", start).values
        if values.size != self._norm_std.size or np.isinf(values).any():
            raise ValueError(f"initial_point must hold a finite value for each of {self._norm_std.index.tolist()}.")
        return values * self._norm_std.to_numpy()

    def _compute_variance_matrix(self) -> Array:
        return self._covariance

    def _compute_standard_errors(self, *args: Any) -> pd.Series:
        return super()._compute_standard_errors(*args).replace(0, np.nan)  # a coefficient held at 0 has none

    def _compute_sandwich_errors(self, *_: Any) -> Array:
        scale, weights = self._norm_std.to_numpy(), self._problem.sample.weights[0]
        moves = (self._problem.scores(self.params_.to_numpy() * scale) * scale) @ self._covariance
        return (moves.T * (weights**2 if (weights % 1).any() else weights)) @ moves


def _arguments(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that the three fit methods share, from one method's locals."""
    return {
        name: value
        for name, value in given.items()
        if name not in ("self", "duration_col", "lower_bound_col", "upper_bound_col")
    }
