"""A regression fitter's residuals, concordance, overall test, printed summary and plots."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils import quiet_log2, string_rjustify
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from scipy.linalg import null_space

from ..core.estimation.design import Design
from ..core.estimation.fit import fit_all
from ..core.inference.quantities import residuals
from ..core.numerics.arrays import Array, quiet
from ..inputs.arguments import check_choice
from ..inputs.columns import Table, read_frame
from ..inputs.warn import collected_warnings, warn
from ..results.fitting import Regression
from ..results.record import FittedModel
from ..results.scores import concordance_of, prospects
from .correctable import Correctable
from .printing import SummaryPrinter, as_text, chi_squared_result, fit_headers

_TESTS = {False: ("log-likelihood ratio test", "ll-ratio test"), True: ("robust Wald test", "Wald test")}
_SINGLY = "Test single terms with estimate_coefficients"
_MARKERS = {
    "color": "k",
    "fmt": "s",
    "markerfacecolor": "white",
    "markeredgewidth": 1.25,
    "elinewidth": 1.25,
    "capsize": 3,
}
_CURVES = {"survival_function": "survival", "cumulative_hazard": "cumulative hazard", "hazard": "hazard"}


class RegressionChecks(Correctable):
    _model: Regression
    _saved: dict[str, Any] = {}  # results that a format 1 file holds in place of its rows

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
        model, frame = self._record(), read_frame(training_dataframe)
        theta = model.subjects(frame)[0].units(model.reported.beta).theta
        data = self._model.roles.read_new(frame)
        sample = data.sample
        if kind == "deviance" and not (sample.is_event | sample.is_open).all():
            raise ValueError(
                "Deviance residuals need exact or right-censored times, but some failures are known only to lie in "
                "an interval. Use 'martingale' or 'cox_snell'."
            )
        hazards = residuals.on_hazard_scale(self._model.family, theta, sample)
        return pd.DataFrame({kind: residuals.residuals(kind, hazards, ~sample.is_open[0])}, index=data.index)

    @cached_property
    @quiet
    def concordance_index_(self) -> float:
        """The weighted concordance of the predicted medians with the fitted rows, if right-censored."""
        model = self._model
        if model.data.censoring != "right":
            raise AttributeError("concordance_index_ needs right-censored data. Compare AIC_ instead.")
        if not model.has_rows:
            return concordance_of(model.data, np.log(self._saved["medians"]))
        theta = self._record().row_theta("The concordance")
        return concordance_of(model.data, prospects(model.family, theta, model.data))


class Effects(NamedTuple):
    """The curves that ``plot_partial_effects_on_outcome`` is asked for."""

    covariates: Any
    values: Any
    with_baseline: bool
    times: Any
    curve: str


def overall_test(model: FittedModel) -> StatisticalResult:
    """Test a regression against its family without covariates, but with any offsets."""
    fit, statistic, reason = model.as_regression.maximum, np.nan, None
    plain = replace(fit.likelihood, design=fit.design.with_offsets_alone())
    if model.is_penalised:
        reason = "a penalised fit is not the likelihood's maximum. Refit with penalizer=0"
    elif model.has_rows and not all(predictor.has_intercept for predictor in fit.design.predictors if predictor.size):
        reason = f"the model without covariates is not a special case of one without an intercept. {_SINGLY}"
    elif fit.is_at_edge and fit.design[-1].has_covariates:
        reason = f"the cured share is 0, so its covariates have no effect to test. {_SINGLY}"
    elif not model.is_robust:
        statistic = 2 * (fit.value[0] - fit_all(plain).value[0])
        reason = f"the model without covariates has no maximum. {_SINGLY}" if np.isnan(statistic) else None
    elif model.robust_covariance is None:
        reason = "the release that saved this robust fit did not keep its covariance. Refit it"
    elif np.isnan(statistic := _wald_statistic(fit.design, fit.beta[0], model.robust_covariance)):
        reason = f"the robust covariance is singular. {_SINGLY}"
    if reason:
        warn(f"The overall test is not available, because {reason}.")
    degrees = len(model.parametrisation.matrix) - plain.design.size
    return chi_squared_result(statistic, degrees, _TESTS[model.is_robust][0])


def _wald_statistic(design: Design, beta: Array, covariance: Array) -> float:
    """Test the moves of beta that make the rows differ."""
    contrasts = null_space(design.ones)
    variances, axes = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    is_regular = (variances > 1e-13 * variances.max(initial=0)).all()
    return float(((beta @ contrasts @ axes) ** 2 / variances).sum()) if is_regular else np.nan


def printer(fitter: BaseFitter, decimals: int, columns: list[str] | None, extra: dict[str, Any]) -> SummaryPrinter:
    roles = fitter._model.roles
    names = ("lower bound", "upper bound") if roles.censoring == "interval" else ("duration",)
    pairs = zip((*names, "event", "weights"), (*roles.times, roles.event, roles.weights), strict=True)
    cols = [*pairs, ("entry", roles.entry), ("cluster", roles.cluster), ("id", roles.unit)]
    headers: list[tuple[str, Any]] = [(f"{role} col", f"'{col}'") for role, col in cols if col is not None]
    settings = {"penalizer": fitter.penalizer, "robust variance": fitter.robust, "fixed": fitter._base.fixed}
    headers += [(name, value) for name, value in settings.items() if np.any(value)]
    headers += [*fit_headers(fitter, fitter._record(), decimals), ("time fit was run", fitter._time_fit_was_called)]

    footers = [("Concordance", f"{fitter.concordance_index_:.{decimals}f}")] if roles.censoring == "right" else []
    footers.append(("AIC", f"{fitter.AIC_:.{decimals}f}"))
    with collected_warnings():
        test, (name, short_name) = overall_test(fitter._record()), _TESTS[fitter.robust]
    if np.isnan(test.test_statistic):
        footers.append((name, "not available"))
    else:
        footers.append((name, f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df"))
        footers.append((f"-log2(p) of {short_name}", f"{-quiet_log2(test.p_value):.{decimals}f}"))
    return SummaryPrinter(fitter, headers, footers, string_rjustify(25), extra, decimals, columns)


def plot_coefficients(fitter: BaseFitter, columns: Any, parameter: str | None, ax: Any, style: dict[str, Any]) -> Any:
    from matplotlib import pyplot  # choosing a backend is not a job for import time

    table = fitter.summary
    table = table[np.isfinite(table["coef"])]
    if columns is not None:
        table = table.loc[(slice(None), np.atleast_1d(columns).tolist()), :]
    else:
        table = table.sort_values(["param", "coef"])
    if parameter is not None:
        table = table.loc[parameter]
    ax, places = pyplot.gca() if ax is None else ax, np.arange(len(table))
    estimates, limits = table["coef"].to_numpy(), table.filter(regex="^coef (lower|upper)").to_numpy().T
    reach = np.maximum((limits - estimates) * [[-1], [1]], 0)
    ax.errorbar(estimates, places, xerr=reach, **_MARKERS | normalize_kwargs(style, Line2D))
    ax.axvline(0, linestyle="dashed", linewidth=1, alpha=0.65, color="k")
    ax.set_yticks(places, [as_text(f"{key[1]}: {key[0]}" if table.index.nlevels > 1 else key) for key in table.index])
    ax.set_xlabel(f"coef ({100 * (1 - fitter.alpha):g}% CI)")
    return ax


def plot_effects(fitter: BaseFitter, effects: Effects, ax: Any, style: dict[str, Any]) -> Any:
    from matplotlib import pyplot

    covariates, values, plot_baseline, times, y = effects
    check_choice("y", y, _CURVES)
    names, baseline = list(covariates) if isinstance(covariates, list | tuple) else [covariates], fitter._central_values
    settings = np.atleast_1d(np.array(values, object))
    settings = settings.reshape(len(settings), -1)
    if settings.shape[1] != len(names):
        raise ValueError(f"values must give {len(names)} values for each curve, one for each of {names}.")
    for name in names:
        if name not in baseline and name not in fitter._model.covariates.spare:
            raise KeyError(f"The fit has no covariate {name!r}. Choose from {baseline.columns.tolist()}.")
    rows = baseline.iloc[np.zeros(len(settings), int)].copy()
    for name, column in zip(names, settings.T, strict=True):
        rows[name] = column
    if np.array_equal(settings, np.eye(len(names))):
        rows.index = [as_text(f"{name}=1") for name in names]
    else:
        rows.index = [as_text(", ".join(map("{}={}".format, names, setting))) for setting in settings]

    if times is None:
        end = fitter.timeline[np.isfinite(fitter.timeline)].max()
        times = end * np.linspace(0, 1, 401)[int(y == "hazard") :] ** 2  # dense early, where curves bend
    predict, ax = getattr(fitter, f"predict_{y}"), pyplot.gca() if ax is None else ax
    predict(rows, times=times).plot(ax=ax, **style)
    if plot_baseline:
        predict(baseline, times=times).plot(ax=ax, ls=":", color="k")
    roles = fitter._model.roles
    time = as_text(roles.times[0]) if len(roles.times) == 1 else "time"
    ax.set(xlabel=style.get("xlabel", time), ylabel=style.get("ylabel", _CURVES[y]))
    return ax
