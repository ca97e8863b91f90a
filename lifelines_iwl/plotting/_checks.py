"""Plots that check one fitted model against its own data, or against new rows."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from lifelines.fitters import BaseFitter
from matplotlib.axes import Axes
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtri

from ..core.numerics.arrays import Array, equal_groups, quiet
from ..fitters.faces.marks import as_text
from ..fitters.regression import ExactRegressionFitter
from ..fitters.third_party import models_of
from ..inputs.arguments import check_count, check_number
from ..inputs.warn import warn
from ..results.held_out import HeldOut
from ._axes import DATA_COLOUR, GUIDE, current, log_axis, panel, styled
from ._curve_plots import cdf_plot, hazard_plot, survival_plot
from ._residuals import RegressionView
from ._views import View


def _view(fitter: BaseFitter) -> View | RegressionView:
    if isinstance(fitter, RegressionView):
        return fitter
    return RegressionView(fitter) if isinstance(fitter, ExactRegressionFitter) else View.of(fitter)


def _scatter(ax: Axes, x: Array, y: Array, style: dict[str, Any]) -> None:
    ax.plot(x, y, **styled(style, marker="o", linestyle="none", markersize=3.5, alpha=0.8))
    if y.size:
        ax.plot(*[[y.min(), y.max()]] * 2, **GUIDE)


@quiet
def qq_plot(fitter: BaseFitter, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the failure times against the model's quantiles. A good fit follows the diagonal.

    Parameters
    ----------
    fitter : ParametricUnivariateFitter
        Any fitted parametric fitter, under any censoring.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.
    **style
        Passed to ``ax.plot`` for the points.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = View.of(fitter)
    ax = current(ax)
    times, hazard = view.data.points()
    # Bisect, because lifelines' own percentile stops at the timeline for many fitters.
    floor = np.log(view.data.steps.times[0]) - 60
    ceiling = min(np.log(view.data.steps.times[-1]) + 200, 700)
    low = np.full(times.size, floor)
    high = np.full(times.size, ceiling)
    for _ in range(40):
        middle = (low + high) / 2
        early = view.curve("cumulative_hazard", np.exp(middle)) < hazard
        low = np.where(early, middle, low)
        high = np.where(early, high, middle)
    reached = (low > floor) & (high < ceiling)
    _scatter(ax, np.where(reached, np.exp(high), np.nan), times, style)
    log_axis(ax, "x")
    log_axis(ax, "y")
    off = "" if reached.all() else f" ({np.count_nonzero(~reached)} off the scale)"
    ax.set(xlabel=f"{view.name} quantile{view.data.given}{off}", ylabel="observed quantile")
    return ax


def cox_snell_plot(fitter: BaseFitter, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the Cox-Snell residuals' cumulative hazard against them. A good fit follows the diagonal.

    Parameters
    ----------
    fitter, **style
        As in `qq_plot`. The fitter may be a regression too.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = _view(fitter)
    if isinstance(view, RegressionView):
        residuals, hazard = view.residual_scale.points()
    else:
        times, hazard = view.data.points()
        residuals = view.curve("cumulative_hazard", times)
    _scatter(ax := current(ax), residuals, hazard, style)
    ax.set(xlabel=f"Cox-Snell residual, {view.name}", ylabel="cumulative hazard of the residuals")
    if ax.get_xscale() == "linear":  # rare failures have tiny residuals, whose digits would collide
        ax.ticklabel_format(scilimits=(-2, 4))
    return ax


def ttt_plot(fitter: BaseFitter, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the scaled total time on test, for the data and the model.

    The curve is concave where the hazard rises, and convex where it falls. It is built from the
    Kaplan-Meier or Turnbull estimate up to the last failure, so it allows for censoring.

    Parameters
    ----------
    fitter, **style
        As in `qq_plot`.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = View.of(fitter)
    ax = current(ax)
    steps = view.data.steps
    start = view.data.start

    def scaled(survival: Array, exposure: Array) -> tuple[Array, Array]:
        failed = np.append(0, 1 - survival)
        return failed / failed[-1], np.append(0, exposure / exposure[-1])

    exposure = np.cumsum(steps.before * np.diff(steps.times, prepend=start))
    style = styled(style, marker=".", color=DATA_COLOUR, linewidth=1, label="data")
    ax.plot(*scaled(steps.survival, exposure), **style)
    first_span = max(steps.times[0] - start, 1e-9 * start)
    last_span = steps.times[-1] - start
    t = start + np.geomspace(first_span / 1000, last_span, 2000)
    survival = np.exp(-view.curve("cumulative_hazard", t))
    fitted_exposure = t[0] - start + cumulative_trapezoid(survival, t, initial=0)
    ax.plot(*scaled(survival, fitted_exposure), label=view.name)
    ax.plot([0, 1], [0, 1], label="constant hazard", **GUIDE)
    ax.set(xlabel="share of failures", ylabel="scaled total time on test")
    ax.legend(fontsize="small")
    return ax


def diagnostic_plot(fitter: BaseFitter, *, ax: Any = None) -> Array:
    """Draw the survival, failure, hazard, Q-Q, Cox-Snell and total-time-on-test plots, and return their axes.

    For a regression the six are: the survival of each third of the rows by fitted median; the
    Cox-Snell plot, on plain and on log axes; residuals against the fitted median and against the
    row; and each row's influence, to first order.

    Parameters
    ----------
    fitter : ParametricUnivariateFitter or ExactRegressionFitter
        Any fitted parametric univariate fitter, or a regression of this package.
    ax : array of six matplotlib.axes.Axes, optional
        Default: those of a new figure.
    """
    view = _view(fitter)  # refuse before a figure is opened
    plots: dict[str, Any] = {
        "Survival": survival_plot,
        "Failures": cdf_plot,
        "Hazard": hazard_plot,
        "Quantiles": qq_plot,
        "Residuals": cox_snell_plot,
        "Total time on test": ttt_plot,
    }
    if isinstance(view, RegressionView):
        plots = {
            "Survival, by fitted median": RegressionView.draw_thirds,
            "Residuals": cox_snell_plot,
            "Residuals, early failures": _log_cox_snell_plot,
            "Residuals against the fit": RegressionView.draw_against_fit,
            "Residuals in row order": RegressionView.draw_in_order,
            "Influence": RegressionView.draw_influence,
        }
    axes = panel(ax, 2, 3)
    for axis, (title, plot) in zip(axes.flat, plots.items(), strict=True):
        plot(view, ax=axis)
        axis.set_title(title)
    return axes


def _log_cox_snell_plot(view: RegressionView, ax: Axes) -> None:
    cox_snell_plot(view, ax=ax)
    log_axis(ax, "x")
    log_axis(ax, "y")


def calibration_plot(
    model: Any, df: Any, time: float, *, cause: Hashable = None, n_groups: int = 5, ax: Axes | None = None, **style: Any
) -> Axes:
    """Group new rows by their predicted risk of failure by a time, and draw each group's Kaplan-Meier risk against it.

    A model that is calibrated has its points on the diagonal, within their 95% limits. The unit of time is immaterial.

    Parameters
    ----------
    model, df, cause
        As in `lifelines_iwl.diagnostics.brier_score`. The limits allow for the fit's sampling weights and clusters.
    time : float
        A time up to the rows' last.
    n_groups : int
        From 1 to 100 groups, of about equal weight. Rows with equal risks stay together.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.
    **style
        Passed to ``errorbar``, such as ``label``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    rows = HeldOut.read(models_of(model), df)
    known = rows.known_times(np.array([check_number("time", time, 0, np.inf)]))
    outcomes = rows.outcomes(cause, known)
    (risks,) = rows.risks(cause, known)

    _, places = np.unique(risks, return_inverse=True)
    weights = np.bincount(places, outcomes.weights)
    check_count("n_groups", n_groups, 1, 100)
    groups = equal_groups(weights, n_groups)
    points = []
    for number in np.unique(groups):
        is_member = groups[places] == number
        group = outcomes.select(is_member)
        if group.is_known_at(known[0]):
            mean_risk = np.average(risks[is_member], weights=group.weights)
            points.append([mean_risk, *_with_limits(*group.risk(known[0]))])
    n_lost = np.unique(groups).size - len(points)
    if n_lost:
        warn(f"{n_lost} of the groups are not drawn, since their rows end before {time:g}. Ask at an earlier time.")

    if "label" in style:
        style["label"] = as_text(str(style["label"]))
    ax = current(ax)
    (predicted, observed, *limits) = np.transpose(points)
    ax.errorbar(predicted, observed, np.abs(limits - observed), **styled(style, marker="o", linestyle="none"))
    top = min(1.05 * max(np.nanmax(points), ax.dataLim.ymax), 1.02)
    ax.axline((0, 0), slope=1, **GUIDE)
    estimate = "Kaplan-Meier" if cause is None else "Aalen-Johansen"
    ax.set(xlim=(0, top), ylim=(0, top), xlabel=f"predicted risk by {known[0]:g}", ylabel=f"{estimate} risk")
    if "label" in style:
        ax.legend()
    return ax


@quiet
def _with_limits(risk: float, error: float) -> Array:
    """Return a risk and its 95% limits, which are symmetric in the log of its cumulative hazard."""
    hazard = -np.log1p(-np.minimum(risk, 1))
    reach = np.nan_to_num(error / ((1 - risk) * hazard))
    return -np.expm1(-hazard * np.exp(ndtri([0.5, 0.025, 0.975]) * reach))
