"""A regression fitter's residuals, concordance, overall test, printed summary and plots."""

from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils import quiet_log2, string_rjustify
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from scipy.linalg import null_space

from ...core.estimation.design import Design
from ...core.estimation.fit import fit_all
from ...core.estimation.likelihood import Likelihood
from ...core.inference.quantities import residuals
from ...core.numerics.arrays import Array
from ...inputs.arguments import check_choice
from ...inputs.data import Data
from ...inputs.warn import collected_warnings, warn
from ...results import ratios
from ...results.models import Models
from ...results.record import FittedModel
from ..faces.marks import as_text
from .printing import SummaryPrinter, chi_squared_result, fit_headers

_TESTS = {False: ("log-likelihood ratio test", "ll-ratio test"), True: ("robust Wald test", "Wald test")}
_SINGLY = "Test single terms with estimate_coefficients"
_SINGULAR = 1e-13  # the ratio of the least variance to the greatest
_MARKERS = {
    "color": "k",
    "fmt": "s",
    "markerfacecolor": "white",
    "markeredgewidth": 1.25,
    "elinewidth": 1.25,
    "capsize": 3,
}
_CURVES = {"survival_function": "survival", "cumulative_hazard": "cumulative hazard", "hazard": "hazard"}


def residuals_of(models: Models, frame: pd.DataFrame, kind: str) -> pd.DataFrame:
    check_choice("kind", kind, residuals.KINDS)
    model = models.leader
    model.check_observable("A residual")
    theta = model.design_of(frame).theta(model.reported.beta)
    sample = model.outcomes_in(frame).sample
    if kind == "deviance" and sample.unweighted().has_intervals:
        raise ValueError(
            "Deviance residuals need exact or right-censored times, but some failures are known only to lie in "
            "an interval. Use 'martingale' or 'cox_snell'."
        )
    hazards = residuals.on_hazard_scale(model.family, theta, sample)
    return pd.DataFrame({kind: residuals.residuals(kind, hazards, ~sample.is_open[0])}, index=frame.index)


class Effects(NamedTuple):
    """The curves that ``plot_partial_effects_on_outcome`` is asked for."""

    covariates: Any
    values: Any
    with_baseline: bool
    times: Any
    curve: str


def overall_test(model: FittedModel, log_likelihood: float) -> StatisticalResult:
    """Test a regression against its family without covariates, but with any offsets."""
    fit = model.mle
    plain = Likelihood(fit.family, cast(Data, model.data).sample, fit.design.with_offsets_alone())
    has_intercepts = all(predictor.has_intercept for predictor in fit.design.predictors if predictor.size)
    statistic = np.nan
    if model.is_penalised:
        reason = "a penalised fit is not the likelihood's maximum. Refit with penalizer=0"
    elif model.has_rows and not has_intercepts:
        reason = f"the model without covariates is not a special case of one without an intercept. {_SINGLY}"
    elif fit.is_at_edge and fit.design[-1].has_covariates:
        reason = f"the cured share is 0, so its covariates have no effect to test. {_SINGLY}"
    elif not model.is_robust:
        statistic = 2 * (log_likelihood - fit_all(plain).value[0])
        reason = f"the model without covariates has no maximum. {_SINGLY}"
    elif model.robust_covariance is None:
        reason = "this robust fit was saved without its covariance. Refit it"
    else:
        statistic = _wald_statistic(fit.design, fit.beta[0], model.robust_covariance)
        reason = f"the robust covariance is singular. {_SINGLY}"
    if np.isnan(statistic):
        warn(f"The overall test is not available, because {reason}.")
    name, _ = _TESTS[model.is_robust]
    return chi_squared_result(statistic, model.values.size - plain.design.size, name)


def _wald_statistic(design: Design, beta: Array, covariance: Array) -> float:
    """Test the moves of beta that make the rows differ."""
    contrasts = null_space(design.ones)
    variances, axes = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    if not (variances > _SINGULAR * variances.max(initial=0)).all():
        return np.nan
    moves = beta @ contrasts @ axes
    return float(np.sum(moves**2 / variances))


def printer(fitter: BaseFitter, decimals: int, columns: list[str] | None, extra: dict[str, Any]) -> SummaryPrinter:
    model = fitter._record()
    roles = model.as_regression.roles
    names = ("lower bound", "upper bound") if roles.censoring == "interval" else ("duration",)
    named = dict(zip(names, roles.times, strict=True))
    named |= {"event": roles.event, "weights": roles.weights, "entry": roles.entry}
    named |= {"cluster": roles.cluster, "id": roles.unit, "background hazard": roles.background}
    headers: list[tuple[str, Any]] = [(f"{role} col", f"'{name}'") for role, name in named.items() if name is not None]
    settings = {"penalizer": fitter.penalizer, "robust variance": fitter.robust, "fixed": fitter._base.fixed}
    headers += [(name, value) for name, value in settings.items() if np.any(value)]
    first_parameter, _ = model.names[0]
    headers.append((f"exp(coef) of {first_parameter}", ratios.described(model)))
    headers += [*fit_headers(fitter, model, decimals), ("time fit was run", fitter._time_fit_was_called)]

    footers = [("AIC", f"{fitter.AIC_:.{decimals}f}")]
    if roles.censoring == "right" and not model.is_net:
        footers.insert(0, ("Concordance", f"{fitter.concordance_index_:.{decimals}f}"))
    with collected_warnings():
        test = fitter.log_likelihood_ratio_test()
    name, short_name = _TESTS[model.is_robust]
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
    ax = pyplot.gca() if ax is None else ax
    places = np.arange(len(table))
    estimates = table["coef"].to_numpy()
    limits = table.filter(regex="^coef (lower|upper)").to_numpy().T
    reach = np.maximum((limits - estimates) * [[-1], [1]], 0)
    ax.errorbar(estimates, places, xerr=reach, **_MARKERS | normalize_kwargs(style, Line2D))
    ax.axvline(0, linestyle="dashed", linewidth=1, alpha=0.65, color="k")
    names = [f"{key[1]}: {key[0]}" if isinstance(key, tuple) else key for key in table.index]
    ax.set_yticks(places, list(map(as_text, names)))
    ax.set_xlabel(f"coef ({100 * (1 - fitter.alpha):g}% CI)")
    return ax


def plot_effects(fitter: BaseFitter, effects: Effects, ax: Any, style: dict[str, Any]) -> Any:
    from matplotlib import pyplot

    covariates, values, plot_baseline, times, y = effects
    check_choice("y", y, _CURVES)
    names = list(covariates) if isinstance(covariates, list | tuple) else [covariates]
    baseline = fitter._central_values
    settings = np.atleast_1d(np.array(values, object))
    settings = settings.reshape(len(settings), -1)
    if settings.shape[1] != len(names):
        raise ValueError(f"values must give {len(names)} values for each curve, one for each of {names}.")
    for name in names:
        if name not in baseline and name not in fitter.regressors.spare:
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
        times = end * np.linspace(0, 1, 401) ** 2  # dense early, where curves bend
        if y == "hazard":  # which can be infinite at 0
            times = times[1:]
    predict = getattr(fitter, f"predict_{y}")
    ax = pyplot.gca() if ax is None else ax
    predict(rows, times=times).plot(ax=ax, **style)
    if plot_baseline:
        predict(baseline, times=times).plot(ax=ax, ls=":", color="k")
    roles = fitter._form.roles
    time = as_text(roles.times[0]) if len(roles.times) == 1 else "time"
    net = "net " * fitter._model.is_net
    ax.set(xlabel=style.get("xlabel", time), ylabel=style.get("ylabel", net + _CURVES[y]))
    return ax
