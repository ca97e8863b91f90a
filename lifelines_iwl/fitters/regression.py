"""The regression fitters: lifelines' interface over a `Regression`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from datetime import datetime, timezone
from functools import cached_property
from typing import Any, TypeVar, cast

import autograd.numpy as anp
import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter, ParametericAFTRegressionFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils import CensoringType
from numpy.typing import ArrayLike

from .._parallel import Work
from ..core.families.base import Family
from ..core.numerics.arrays import Array
from ..inputs.arguments import Seed, Start, check_alpha, check_number, solver_options
from ..inputs.columns import Table, read_column, read_frame
from ..inputs.covariates.encoding import Covariates
from ..inputs.data import Data, read_rounding, time_columns, time_names
from ..inputs.dependence import Dependence
from ..inputs.frames import Ancillary, Roles, Rows, Specification, warn_of_shared_parameters
from ..results import ratios, summaries
from ..results.ambiguity import warn_if_ambiguous
from ..results.fitting import Coefficients, Law, Shrinkage, fit_regression
from ..results.limits.request import Request
from ..results.new_rows import RegressionForm, modelled_parameters
from ..results.scores import concordance_of
from .autodiff import Hooks
from .base import ExactFitter
from .correction import Correctable
from .faces.row_answers import RowAnswers
from .flexible import as_exact
from .reports import regression_reports
from .reports.regression_reports import Effects
from .univariate import InverseWeightedLindleyFitter

_Self = TypeVar("_Self", bound="ExactRegressionFitter")


def _fitted_column(role: str) -> Any:
    def read(fitter: ExactRegressionFitter) -> pd.Series:
        """The fitted rows' values, as in lifelines."""
        data = fitter._data
        roles = fitter._form.roles
        times = time_names(data.censoring)
        columns = dict(zip(times, zip(roles.times, data.times, strict=True), strict=True))
        columns["event_observed"] = (roles.event or "E", data.observed)
        columns["entry"] = (roles.entry or "entry", data.entry)
        columns["weights"] = (roles.weights or "weights", data.weights)
        if role not in columns:
            raise AttributeError(f"A fit to {data.censoring}-censored data has {list(times)}, not {role!r}.")
        name, values = columns[role]
        return pd.Series(values, index=data.index, name=name, copy=True)

    return cached_property(read)


class ExactRegressionFitter(Hooks, Correctable, RowAnswers, ParametericAFTRegressionFitter):
    """Regression for any family of the package, with the interface of ``lifelines.WeibullAFTFitter``.

    Covariates act on the log of the family's scale, or on its location. The other, ancillary,
    parameters are constant unless ``ancillary`` is given. For a spline they act on ``phi_0_``, and
    for the Gompertz on the log rate, so those are proportional-hazards models. A cured share's
    coefficients are logits.

    Parameters
    ----------
    base_fitter : univariate fitter, or its class
        One of the package's, or one of lifelines' that has an exact form here. An
        instance's ``alpha``, knots and ``fixed`` ancillary parameters carry over.
    alpha : float, optional
        One minus the confidence level. Default: the base fitter's.
    penalizer : float or ndarray
        The strength of a penalty on the standardised coefficients, or one for each of them. Intercepts are spared.
    l1_ratio : float
        The lasso's share of the penalty, from 0 to 1. A coefficient that it sets to 0 has no standard error.
    fit_intercept : bool
        Add a constant column. With False, a formula has none either.
    model_ancillary : bool
        Give the ancillary parameter the same covariates as the scale.

    Attributes
    ----------
    correction_ : Correction or None
        How the coefficients were corrected; None for the MLE.
    """

    _base: ExactFitter

    def __init__(
        self,
        base_fitter: BaseFitter | type,
        alpha: float | None = None,
        penalizer: float | Array = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        model_ancillary: bool = False,
    ) -> None:
        self._refuse_overridden_hooks()
        self._base = base = _checked_base(base_fitter)
        names = [parameter.attribute for parameter in modelled_parameters(base._family, {})]
        self._primary_parameter_name = names[0]
        self._ancillary_parameter_name = names[1] if len(names) > 1 else "shape_"  # which is then only refused
        strengths = read_column("penalizer", penalizer, "Use 0 for none.")
        strengths.refuse((strengths.values < 0) | np.isinf(strengths.values), "must be finite and not negative")
        alpha = check_alpha(base.alpha if alpha is None else alpha)
        penalizer = strengths.values if np.ndim(penalizer) else float(strengths.values[0])
        super().__init__(
            alpha,
            penalizer,
            check_number("l1_ratio", l1_ratio, 0, 1, "[]"),
            fit_intercept,
            model_ancillary,
        )
        self._fitted_parameter_names = [each.attribute for each in modelled_parameters(base._family, self._held)]
        if type(self) is ExactRegressionFitter:
            self._class_name = f"ExactRegressionFitter({base._name}Fitter)"

    @property
    def _held(self) -> dict[int, float]:
        return self._law().design.held

    @property
    def _family(self) -> Family:  # type: ignore[override]
        return self._model.family

    @property
    def _form(self) -> RegressionForm:
        return self._model.as_regression

    @property
    def _data(self) -> Data:
        return cast(Data, self._model.data)

    def _law(self) -> Law:
        return self._base._law()

    def _current_parameters(self) -> Array:
        return self.params_.to_numpy()

    # Fitting.

    def fit(
        self: _Self,
        df: Table,
        duration_col: Hashable,
        event_col: Hashable = None,
        ancillary: Ancillary = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: Hashable = None,
        robust: bool = False,
        initial_point: Coefficients = None,
        entry_col: Hashable = None,
        formula: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        cluster_col: Hashable = None,
        id_col: Hashable = None,
        sampling_weights: bool | None = None,
        rounding: float | None = None,
        rounded: str = "up",
        rounded_censoring: bool | None = None,
        background_hazard_col: Hashable = None,
    ) -> _Self:
        """Fit complete or right-censored data.

        Parameters
        ----------
        df : DataFrame or dict
            The data, from pandas or polars. Without a formula, every column not named below is a covariate.
        duration_col, event_col, weights_col, entry_col : str
            Columns that hold what the univariate fitter's ``fit`` takes, and get the same checks.
        ancillary : bool, str, DataFrame or dict, optional
            Covariates of the shape: True for those of the scale, a formula, or a frame of them. A dict gives a formula,
            or True, to each ancillary parameter that it names, such as ``{"rho_": "arm"}``, or with the key
            ``"all"`` to every one that the family has.
        fit_intercept : bool, optional
            Overrides the constructor's, for this fit.
        timeline : array_like, optional
            The default times for predictions.
        robust : bool
            Give sandwich standard errors.
        initial_point : array_like or dict, optional
            Coefficients like ``params_``, to start from beside the fit without covariates.
        formula : str, optional
            The covariates of the scale or location, such as ``"age + C(site)"``. A term ``offset(...)`` is added
            with a coefficient of 1.
        cluster_col : str, optional
            Labels of rows that vary together, such as a litter's. It implies ``robust``, and the bootstrap resamples
            whole clusters.
        id_col : str, optional
            Labels of start/stop rows that are one unit, whose hazard switches with its covariates. A forecast counts
            each unit once, and the units are the default clusters.
        sampling_weights : bool, optional
            True if each row is one sampled unit, as in a survey; it implies ``robust``. False if the weights count
            repeated rows. Default: whole weights are counts, and a robust fit reads fractional ones as sampled.
        background_hazard_col : str, optional
            A known hazard at each row's own end. The model is then the excess over it, and its survival is *net*.
        show_progress, fit_options, rounding, rounded, rounded_censoring
            As in a univariate fitter's ``fit``.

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

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter
        >>> rossi = load_rossi()
        >>> model = ExactRegressionFitter(ExactWeibullFitter())
        >>> model = model.fit(rossi, "week", "arrest", formula="fin + age")
        >>> print(model.params_.round(2).values)
        [3.47 0.24 0.05 0.32]
        """
        step = read_rounding(rounding, rounded, rounded_censoring)
        roles = Roles(
            "right", (duration_col,), event_col, entry_col, weights_col, background=background_hazard_col, rounding=step
        )
        asked = Specification(
            formula, ancillary, fit_intercept, Dependence(robust, cluster_col, id_col, sampling_weights)
        )
        start = Start(initial_point, solver_options(fit_options, show_progress))
        self._fit_frame(df, roles, asked, start, timeline)
        warn_if_ambiguous(self._model)
        return self

    def fit_left_censoring(
        self: _Self,
        df: Table,
        duration_col: Hashable = None,
        event_col: Hashable = None,
        ancillary: Ancillary = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: Hashable = None,
        robust: bool = False,
        initial_point: Coefficients = None,
        entry_col: Hashable = None,
        formula: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        cluster_col: Hashable = None,
        id_col: Hashable = None,
        sampling_weights: bool | None = None,
    ) -> _Self:
        """Fit left-censored data. The arguments, the result and the errors are as in `fit`."""
        roles = Roles("left", (duration_col,), event_col, entry_col, weights_col)
        asked = Specification(
            formula, ancillary, fit_intercept, Dependence(robust, cluster_col, id_col, sampling_weights)
        )
        start = Start(initial_point, solver_options(fit_options, show_progress))
        return self._fit_frame(df, roles, asked, start, timeline)

    def fit_interval_censoring(
        self: _Self,
        df: Table,
        lower_bound_col: Hashable,
        upper_bound_col: Hashable,
        event_col: Hashable = None,
        ancillary: Ancillary = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: Hashable = None,
        robust: bool = False,
        initial_point: Coefficients = None,
        entry_col: Hashable = None,
        formula: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        cluster_col: Hashable = None,
        id_col: Hashable = None,
        sampling_weights: bool | None = None,
    ) -> _Self:
        """Fit interval-censored data. The other arguments, the result and the errors are as in `fit`.

        Parameters
        ----------
        lower_bound_col, upper_bound_col : str
            Each failure lies in (lower, upper]. Equal bounds are an exact time; 0 and inf are open ends.
        """
        roles = Roles("interval", (lower_bound_col, upper_bound_col), event_col, entry_col, weights_col)
        asked = Specification(
            formula, ancillary, fit_intercept, Dependence(robust, cluster_col, id_col, sampling_weights)
        )
        start = Start(initial_point, solver_options(fit_options, show_progress))
        return self._fit_frame(df, roles, asked, start, timeline)

    def _fit_frame(
        self: _Self,
        df: Table,
        roles: Roles,
        asked: Specification,
        start: Start = Start(),
        timeline: ArrayLike | None = None,
    ) -> _Self:
        first, *others = self._fitted_parameter_names
        shape = self._ancillary_parameter_name
        ancillaries = {name: terms for name, terms in asked.ancillaries(shape, others).items() if terms is not False}
        is_named = shape in ancillaries and asked.names_parameters(shape)
        if self._setting("model_ancillary"):
            ancillaries.setdefault(shape, True)
        for name in ancillaries:
            if name not in others:
                remedy = (
                    f"Give ancillary as a dict of formulas for some of {others}." if others else "Leave out ancillary."
                )
                raise ValueError(f"{self._class_name} has no free ancillary parameter {name!r}. {remedy}")
        intercept = bool(self._setting("fit_intercept") if asked.intercept is None else asked.intercept)
        wanted = {first: asked.formula, **dict.fromkeys(others, False), **ancillaries}
        rows = Rows.read(df, roles, wanted, asked.dependence, intercept=intercept)
        given = None if timeline is None else read_column("timeline", timeline).values
        times = np.unique(rows.data.times[0]) if given is None else np.sort(given)

        law = self._base._law_for(rows.data.sample)
        model = fit_regression(self._class_name, law, rows, Shrinkage(self.penalizer, self.l1_ratio), start)
        if asked.dependence.is_robust:
            model = replace(model, is_robust=True, robust_covariance=model.maximum("A sandwich").sandwich())

        shared = [name for name in others if name not in ancillaries]
        if shared and shape in ancillaries and not is_named:
            warn_of_shared_parameters(law.name, shape, shared)
        now = datetime.now(timezone.utc).strftime("%Y-%m-%d %H:%M:%S UTC")
        time_cols = dict(zip(time_columns(roles.censoring), roles.times, strict=True))
        results = time_cols | {
            "event_col": roles.event,
            "entry_col": roles.entry,
            "weights_col": roles.weights,
            "robust": model.is_robust,
            "timeline": times,
            "log_likelihood_": model.log_likelihood,
            "correction_": None,
            "_model": model,
            "_fitted_parameters_": model.values.copy(),
            "_censoring_type": CensoringType(roles.censoring),
            "_time_fit_was_called": now,
        }
        self._commit(results, {"fit_intercept": intercept, "model_ancillary": shape in ancillaries})
        return self

    def _theta_of(self, params: Any, Xs: Any) -> list[Any]:
        """Return the family's coordinates for lifelines' hooks, differentiably."""
        if any(encoder.offsets for encoder in self._form.covariates.encoders.values()):
            raise ValueError("lifelines' design matrices have no place for an offset. Use estimate or a prediction.")
        theta: dict[int, Any] = dict(self._held)
        for parameter in self._form.parameters:
            columns = np.asarray(Xs[parameter.attribute])
            theta[parameter.axis] = parameter.sign * anp.dot(columns, params[parameter.attribute])
        return [theta[axis] for axis in range(len(theta))]

    # Answers with limits.

    def estimate_coefficients(
        self,
        *,
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Return each coefficient with its confidence limits, and the p-value for its being 0.

        Parameters
        ----------
        method, bound, alpha, n_resamples, rng, n_jobs, show_progress
            As in `estimate`. With a "lower" bound the alternative is a positive coefficient, and with
            an "upper" one a negative. A bootstrap's p-values below about 1 / n_resamples are extrapolated.
            Below about 1e-15, r* keeps the adjustment that it has there, without a warning.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``lower``, ``upper`` and ``p``, indexed like ``params_``. A
            coefficient that a penalty holds at 0 has NaN beside it.
        """
        work = Work(n_resamples, rng, n_jobs, show_progress)
        return summaries.coefficients(Request(self._models(), False, method, bound, alpha, work))

    def estimate_ratios(
        self,
        kind: str,
        *,
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Return each term's hazard ratio or time ratio for one more unit, with limits and the p-value for its being 1.

        Parameters
        ----------
        kind : {"hazard", "time"}
            The Weibull, exponential, Gompertz and a spline on the hazard scale have hazard ratios. The Weibull,
            exponential, lognormal, log-logistic, the gammas and the inverse Weibull have time ratios.
        method, bound, alpha, n_resamples, rng, n_jobs, show_progress
            As in `estimate_coefficients`.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``lower``, ``upper`` and ``p``, with a row for each term but the intercept.
            `plotting.estimate_plot` draws it as a forest plot.

        Raises
        ------
        ValueError
            If the ratio changes with time or from row to row, as the IWL's does. `estimate` then gives it for chosen
            rows, with ``versus`` and ``contrast="ratio"``.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter
        >>> model = ExactRegressionFitter(ExactWeibullFitter).fit(load_rossi(), "week", "arrest", formula="fin")
        >>> print(model.estimate_ratios("hazard").round(2).values)
        [[0.69 0.47 1.   0.05]]
        """
        work = Work(n_resamples, rng, n_jobs, show_progress)
        return ratios.ratios(Request(self._models(), False, method, bound, alpha, work), kind)

    def cmle(self: _Self, *, show_progress: bool = False) -> _Self:
        """Remove the coefficients' first-order bias by Cox and Snell's formula, under any censoring or late entry.

        Parameters
        ----------
        show_progress : bool
            Show a progress bar from the start.

        Returns
        -------
        fitter
            A corrected copy. It keeps the MLE's log-likelihood, criteria and covariance. Its `estimate` corrects each
            answer by that answer's own bias.

        Raises
        ------
        ValueError
            For a penalised or robust fit.

        Warns
        -----
        lifelines.exceptions.StatisticalWarning
            If it changes some row's parameter by more than half, or its median more than twofold.
        """
        return self._analytic("cmle", show_progress=show_progress)

    def log_likelihood_ratio_test(self) -> StatisticalResult:
        """Test all the covariates at once. For one term, use `likelihood_ratio_test` with a smaller fit.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            For a robust fit it is Wald's test from the sandwich, and is named so. Its figures are NaN, with a warning,
            for a penalised fit, or if the model without covariates has no maximum or is not nested.
        """
        return regression_reports.overall_test(self._record(), self.log_likelihood_)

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
        return regression_reports.residuals_of(self._models(), read_frame(training_dataframe), kind)

    # lifelines' reports, built when they are first read.

    @property
    def regressors(self) -> Covariates | None:
        """The covariates. Their ``transform_df`` gives the design matrix of any rows."""
        return self._form.covariates if "_model" in vars(self) else None

    durations, lower_bound, upper_bound = map(_fitted_column, ["durations", "lower_bound", "upper_bound"])
    event_observed, entry, weights = map(_fitted_column, ["event_observed", "entry", "weights"])

    @cached_property
    def params_(self) -> pd.Series:
        """The coefficients, indexed by parameter and term."""
        return pd.Series(self._fitted_parameters_, index=self._model.names, copy=True)

    @cached_property
    def variance_matrix_(self) -> pd.DataFrame:
        """The inverse of the observed information. As in lifelines, it is not the robust one."""
        return pd.DataFrame(self._model.variance_matrix, self._model.names, self._model.names, copy=True)

    @cached_property
    def standard_errors_(self) -> pd.Series:
        """The standard errors, robust if the fit is. A coefficient that a penalty holds at 0 has none."""
        return pd.Series(self._model.standard_errors, index=self._model.names, name="se", copy=True)

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """The coefficients' limits, as in `summary`."""
        level = f"{100 * (1 - self.alpha):g}%"
        return self.summary.iloc[:, 3:5].set_axis([f"{level} lower-bound", f"{level} upper-bound"], axis=1)

    @property
    def summary(self) -> pd.DataFrame:
        """The coefficients, with the limits and tests that `estimate_coefficients` gives by default."""
        self._require_fit()
        return self._summary(np.zeros(self.params_.size))

    @property
    def BIC_(self) -> float:
        """Schwarz's criterion, which counts every coefficient. As in lifelines it counts rows, not weights."""
        return self.params_.size * np.log(self._data.weights.size) - 2 * self.log_likelihood_

    @cached_property
    def concordance_index_(self) -> float:
        """The weighted concordance of the predicted medians with the fitted rows, if right-censored."""
        if self._data.censoring != "right":
            raise AttributeError("concordance_index_ needs right-censored data. Compare AIC_ instead.")
        self._model.check_observable("The concordance index")
        return concordance_of(self._data, self._record().prospects(self._data))

    @cached_property
    def _central_values(self) -> pd.DataFrame:
        return self._model.centre()

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: list[str] | None = None, **kwargs: Any
    ) -> None:
        """Print the coefficients and the fit's statistics. The arguments are the univariate fitter's."""
        self._require_fit()
        regression_reports.printer(self, decimals, columns, kwargs).print(style=style)

    def plot(self, columns: Any = None, parameter: str | None = None, ax: Any = None, **errorbar_kwargs: Any) -> Any:
        """Plot the coefficients and their limits, as lifelines does, and return the axes."""
        self._require_fit()
        return regression_reports.plot_coefficients(self, columns, parameter, ax, errorbar_kwargs)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        times: ArrayLike | None = None,
        y: str = "survival_function",
        ax: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Plot a curve for each value of some covariates, with the rest at their medians or commonest levels.

        Parameters
        ----------
        covariates : str or list of str
            The columns to vary.
        values : list
            Their values: one for each curve, or for several columns a list for each curve.
        plot_baseline : bool
            Add the curve with every covariate at its median or commonest level.
        times : array_like, optional
            Default: a smooth grid from 0 to the end of the timeline.
        y : {"survival_function", "cumulative_hazard", "hazard"}
            The curve to draw.
        ax : matplotlib.axes.Axes, optional
            Default: the current axes.
        **kwargs
            Passed to ``DataFrame.plot``.
        """
        self._require_fit()
        return regression_reports.plot_effects(self, Effects(covariates, values, plot_baseline, times, y), ax, kwargs)


class InverseWeightedLindleyRegressionFitter(ExactRegressionFitter):
    """IWL regression, with the interface of ``lifelines.WeibullAFTFitter``.

    log lambda is linear in the covariates, and log phi is constant unless ``ancillary`` is given.

    Parameters
    ----------
    alpha, penalizer, l1_ratio, fit_intercept, model_ancillary
        As in `ExactRegressionFitter`, whose methods it has.

    Attributes
    ----------
    params_, standard_errors_ : pandas.Series
        Indexed by ``("lambda_", covariate)`` and ``("phi_", covariate)``.

    Notes
    -----
    This is not an accelerated-failure-time model. exp(coef) multiplies lambda, which stretches
    time and also moves weight to the heavier-tailed component. So every quantile changes by more
    than exp(coef), in the same direction. For a time ratio, ask `estimate` for the ratio of two quantiles.
    """

    _base = InverseWeightedLindleyFitter()
    _primary_parameter_name = "lambda_"
    _ancillary_parameter_name = "phi_"

    def __init__(
        self,
        alpha: float = 0.05,
        penalizer: float | Array = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        model_ancillary: bool = False,
    ) -> None:
        super().__init__(InverseWeightedLindleyFitter, alpha, penalizer, l1_ratio, fit_intercept, model_ancillary)


def _checked_base(base_fitter: BaseFitter | type) -> ExactFitter:
    """Return an unfitted fitter of the package with the same family and settings."""
    base = as_exact(base_fitter)
    if not isinstance(base, ExactFitter):
        raise TypeError(
            "base_fitter must be a univariate fitter of this package, such as GammaFitter, or one of lifelines' "
            f"that has an exact form here, but is {base_fitter!r}."
        )
    if base.bias_correction is not None:
        raise ValueError("base_fitter has a bias_correction. Leave it out, and call cmle() on the fitted regression.")
    if base._family.primary_axis in base._law().design.held:
        raise ValueError("base_fitter holds the parameter that the covariates act on. Fix only ancillary ones.")
    return base._unfitted()
