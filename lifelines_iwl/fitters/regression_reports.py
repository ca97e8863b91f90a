"""A regression fitter's overall test, printed summary and plots."""

from typing import Any

import numpy as np
from lifelines.fitters import ParametricRegressionFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils import quiet_log2, string_rjustify

from ..core.estimation.fit import fit_all
from ..validation.arguments import check_choice
from ..validation.warn import warn
from .printing import SummaryPrinter, as_text, chi_squared_result, fit_headers
from .regression_model import Regression

_CURVES = {"survival_function": "survival", "cumulative_hazard": "cumulative hazard", "hazard": "hazard"}


def overall_test(model: Regression, *, quietly: bool) -> StatisticalResult:
    """Test a regression against its family without covariates."""
    null = fit_all(model.maximum.likelihood.without_covariates())
    is_nested = not model.has_rows or all(each.has_intercept for each in model.layout.predictors if each.size)
    if not (quietly or (is_nested and null.found[0])):
        reason = "has no maximum" if is_nested else "is not a special case of one without an intercept"
        warn(
            f"The overall likelihood-ratio test is not available, because the model without covariates {reason}. "
            "Test single terms with estimate_coefficients or likelihood_ratio_test."
        )
    statistic = 2 * (model.value - null.value[0]) if is_nested else np.nan
    return chi_squared_result(statistic, len(model.parametrisation.matrix) - null.design.size)


def printer(fitter: Any, decimals: int, columns: list[str] | None, extra: dict[str, Any]) -> SummaryPrinter:
    roles = fitter._model.roles
    names = ("lower bound", "upper bound") if roles.censoring == "interval" else ("duration",)
    cols = zip(
        (*names, "event", "weights", "entry"), (*roles.times, roles.event, roles.weights, roles.entry), strict=True
    )
    headers: list[tuple[str, Any]] = [(f"{role} col", f"'{col}'") for role, col in cols if col is not None]
    settings = {"penalizer": fitter.penalizer, "robust variance": fitter.robust, "fixed": fitter._base.fixed}
    headers += [(name, value) for name, value in settings.items() if np.any(value)]
    headers += [*fit_headers(fitter, decimals), ("time fit was run", fitter._time_fit_was_called)]

    footers = [("Concordance", f"{fitter.concordance_index_:.{decimals}f}")] if roles.censoring == "right" else []
    footers.append(("AIC", f"{fitter.AIC_:.{decimals}f}"))
    test = overall_test(fitter._model, quietly=True)
    if np.isnan(test.test_statistic):
        footers.append(("log-likelihood ratio test", "not available"))
    else:
        footers.append(
            ("log-likelihood ratio test", f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df")
        )
        footers.append(("-log2(p) of ll-ratio test", f"{-quiet_log2(test.p_value):.{decimals}f}"))
    return SummaryPrinter(fitter, headers, footers, string_rjustify(25), extra, decimals, columns)


def plot_coefficients(fitter: Any, columns: Any, parameter: str | None, ax: Any, style: dict[str, Any]) -> Any:
    from matplotlib import pyplot  # choosing a backend is not a job for import time

    if ax is not None and ax.figure.canvas.manager is not None:
        pyplot.sca(ax)  # lifelines labels the current axes
    # Not the AFT fitter's plot, whose axis label calls the coefficients accelerations.
    ax = ParametricRegressionFitter.plot(fitter, columns, parameter, ax, **style)
    ax.set_yticks(ax.get_yticks(), [as_text(label.get_text()) for label in ax.get_yticklabels()])
    return ax


def plot_effects(
    fitter: Any, covariates: Any, values: Any, plot_baseline: bool, times: Any, y: str, ax: Any, style: dict[str, Any]
) -> Any:
    from matplotlib import pyplot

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
    for name, own in zip(names, settings.T, strict=True):
        rows[name] = own
    if np.array_equal(settings, np.eye(len(names))):
        rows.index = [as_text(f"{name}=1") for name in names]
    else:
        rows.index = [as_text(", ".join(map("{}={}".format, names, own))) for own in settings]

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
