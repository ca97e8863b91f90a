"""Any table of estimates, forecasts or simulated results, with its limits."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..core.numerics.arrays import Array, quiet
from ..fitters.faces.marks import as_text, mark_drift
from ..inputs.arguments import check_alpha
from ..results.record import TITLES
from ._axes import GUIDE, as_symbol, current, legend, log_axis, make_room, panel, shade, styled

_MAX_CURVES = 30
_MAX_POINTS = 200
_COLUMNS = ["estimate", "lower", "upper"]
_NAMES = {
    "survival_function": "survival",
    "cumulative_density": "share failed",
    "quantile": "life",
    "failures": "failures to come",
    "failures_in_period": "failures in each period",
}
_ASKED_AT = {"quantile": "share failed", "restricted_mean": "horizon", "failures": "time ahead"}
_ASKED_AT["failures_in_period"] = "time ahead, at the period's end"


@quiet
def estimate_plot(table: pd.DataFrame, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a table of answers with its limits.

    Answers at several times make a curve with a band, one for each row of covariates. Answers at a
    single time, and coefficients, make a point with a bar each. A ratio gets a log axis and a line
    at 1, and a difference a line at 0. A one-sided bound is a dashed line, and an endless bar ends in an arrow.

    Parameters
    ----------
    table : DataFrame
        From ``estimate``, ``estimate_coefficients``, ``estimate_ratios`` or ``forecast``; or several, joined by
        ``pd.concat`` of a dict.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.
    **style
        Passed to ``ax.plot`` for the estimates, such as ``label``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table.columns) or table.empty:
        raise ValueError("table must have rows, and the columns estimate, lower and upper, as estimate returns.")
    quantity = table.attrs.get("quantity", "estimate")
    contrast = table.attrs.get("contrast")
    reference = {"difference": 0, "ratio": 1}.get(contrast, 0 if quantity == "coefficient" else None)
    at = table.index.get_level_values(-1)
    is_along_an_axis = at.dtype.kind in "iuf" and at.name in ("at", "horizon")
    is_curve = is_along_an_axis and np.unique(at[np.isfinite(at)]).size > 1
    if is_curve:
        ax = _draw_curves(table[np.isfinite(at)], ax, style)
        ax.set(xlabel=_ASKED_AT.get(quantity, "time"), ylabel=title_of_answers(table.attrs))
        start = table.attrs.get("drift_from")
        age = table.attrs.get("age")
        if start is not None and age is not None and quantity != "quantile":
            mark_drift(ax, start - age, at.to_numpy(float))
    else:
        is_one_place = table.index.nlevels > 1 and at.name == "at" and at.nunique() == 1  # which is then said once
        table = table.droplevel(-1) if is_one_place else table
        ax = _draw_points(table, ax, style)
        ax.set_xlabel(title_of_answers(table.attrs, at[0] if is_one_place and at.dtype.kind == "f" else None))
    if reference is not None:
        (ax.axhline if is_curve else ax.axvline)(reference, **GUIDE)
    shown = table[["estimate", *_sides(table)]].to_numpy()
    shown = shown[np.isfinite(shown)]
    is_life = quantity in ("quantile", "median", "mean") and not contrast
    is_vast = is_life and shown.size and 0 < 100 * shown.min() < shown.max()
    if contrast == "ratio" or is_vast:
        log_axis(ax, "y" if is_curve else "x")
    if quantity.startswith("failures"):
        (ax.yaxis if is_curve else ax.xaxis).set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    _frame(ax, table, "y" if is_curve else "x", reference)
    if not is_curve:
        _draw_bars(ax, table)
    legend(ax)
    return ax


def title_of_answers(attrs: Mapping[Any, Any], at: float | None = None) -> str:
    """Say what a table of answers holds, and ``at`` which one place if they all share it."""
    quantity = attrs.get("quantity", "estimate")
    contrast = attrs.get("contrast")
    name = _NAMES.get(quantity, quantity.replace("_", " "))
    if attrs.get("is_net") and quantity != "coefficient":
        name = f"excess {name}" if "hazard" in name else f"net {name}"
    if "discount" in attrs:
        name = f"discounted {name}"
    name = {"difference": f"difference in {name}", "ratio": f"{name} ratio"}.get(str(contrast), name)
    if at is not None:
        is_life = quantity == "quantile" and not contrast
        name = f"{100 * at:g}% {name}" if is_life else f"{name} at {at:g}"
    return as_text(name)


def _sides(table: pd.DataFrame) -> list[str]:
    bound = table.attrs.get("bound", "two-sided")
    return _COLUMNS[1:] if bound == "two-sided" else [bound]


def _label(key: Any) -> str:
    parts = [part for part in (key if isinstance(key, tuple) else (key,)) if part != "average"]
    words = (f"{part:g}" if isinstance(part, float) else str(part) for part in parts)
    return as_text(", ".join(words)).lstrip("_")


def _draw_curves(table: pd.DataFrame, ax: Axes | None, style: dict[str, Any]) -> Axes:
    keys = table.index.droplevel(-1) if table.index.nlevels > 1 else pd.Index([""] * len(table))
    # Rows that share a label are told apart by how often each time has come before.
    labels = table.index.to_flat_index().factorize()[0]
    turns = table.groupby(labels).cumcount().to_numpy()
    groups = table.groupby([keys.factorize()[0], turns], sort=False).indices
    if len(groups) > _MAX_CURVES:
        raise ValueError(f"The table holds {len(groups):,} curves, past the limit of {_MAX_CURVES}. Select some rows.")
    ax = current(ax)
    for rows in groups.values():
        order = np.argsort(table.index.get_level_values(-1)[rows])
        curve = table.iloc[rows[order]]
        x = curve.index.get_level_values(-1).to_numpy(float)
        label = _label(keys[rows[0]])
        if keys.name == "row" and keys.dtype.kind in "iu":  # a bare number would say nothing
            label = f"row {label}" * (len(groups) > 1)
        marker = "o" if x.size <= 15 else ""
        own_style = styled(style, label=label or "_", marker=marker, markersize=4)
        (line,) = ax.plot(x, curve["estimate"].to_numpy(), **own_style)
        sides = _sides(table)
        if len(sides) == 2 and table.attrs.get("quantity") == "failures_in_period":
            line.set(linestyle="none", marker="o")  # there is no count between two periods
            ax.vlines(x, *curve[sides].to_numpy().T, color=line.get_color(), linewidth=5, alpha=0.3)
        elif len(sides) == 2:
            shade(ax, x, curve[sides].to_numpy().T, line)
        else:
            name = f"{sides[0]} bound" if len(groups) == 1 else "_"
            ax.plot(x, curve[sides[0]].to_numpy(), color=line.get_color(), linestyle="--", linewidth=1, label=name)
    return ax


def _draw_points(table: pd.DataFrame, ax: Axes | None, style: dict[str, Any]) -> Axes:
    if len(table) > _MAX_POINTS:
        raise ValueError(f"The table holds {len(table):,} estimates, past the limit of {_MAX_POINTS}. Select rows.")
    ax = current(ax)
    places = np.arange(len(table))
    ax.plot(table["estimate"].to_numpy(), places, **styled(style, marker="o", linestyle="none", gid="estimates"))
    ax.set_yticks(places, [_label(key) for key in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    make_room(ax)
    return ax


def _draw_bars(ax: Axes, table: pd.DataFrame) -> None:
    *_, points = (line for line in ax.lines if line.get_gid() == "estimates")
    colour = points.get_color()
    view = ax.get_xlim()
    places = np.arange(len(table))
    limits = table[_COLUMNS[1:]].to_numpy().T
    ax.hlines(places, *np.clip(limits, *view), color=colour)
    is_cut = (limits[0] < view[0], limits[1] > view[1])
    for beyond, edge, marker in zip(is_cut, view, "<>", strict=True):
        if beyond.any():
            ax.plot(np.full(beyond.sum(), edge), places[beyond], marker, color=colour, clip_on=False, markersize=5)
    ax.set_xlim(view)


def _frame(ax: Axes, table: pd.DataFrame, axis: Literal["x", "y"], reference: float | None) -> None:
    """Show the limits, unless they dwarf the estimates and most other limits."""
    is_log = getattr(ax, f"get_{axis}scale")() == "log"
    estimates, limits = (table[columns].to_numpy().ravel() for columns in (["estimate"], _sides(table)))
    estimates = np.append(estimates, [reference] * (reference is not None))
    estimates, limits = (np.log(numbers) if is_log else numbers for numbers in (estimates, limits))
    estimates = estimates[np.isfinite(estimates)]
    limits = limits[np.isfinite(limits)]
    if limits.size:
        core = np.concatenate([estimates, np.quantile(limits, [0.1, 0.9])])
        margin = np.ptp(core)
        limits = np.clip(limits, core.min() - margin, core.max() + margin)
    shown: Array = np.concatenate([estimates, limits])
    if shown.size:
        ends = np.array([shown.min(), shown.max()])
        if is_log:
            ends = np.exp(ends)
        ax.update_datalim(np.column_stack([ends, ends]), updatex=axis == "x", updatey=axis == "y")
        ax.autoscale(axis=axis)


@quiet
def simulation_plot(table: pd.DataFrame, *, alpha: float = 0.05, ax: Any = None) -> Array:
    """Draw the paper's panels: mean relative estimate, relative MSE and coverage against n.

    Parameters
    ----------
    table : DataFrame
        The result of `lifelines_iwl.simulation.simulate_model`. Bands reach two Monte Carlo standard errors each way.
    alpha : float
        The study's ``alpha``, which places the line of nominal coverage.
    ax : array of matplotlib.axes.Axes, optional
        Three for each parameter. Default: those of a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        A row for each parameter.
    """
    measures = {
        "mre": ("mean estimate / truth", 1.0),
        "relative_mse": ("relative MSE", None),
        "coverage": ("coverage", 1 - check_alpha(alpha)),
    }
    keys = ["n", "estimator", "parameter"]
    if not isinstance(table, pd.DataFrame) or not {*keys, *measures} <= set(table.columns):
        raise ValueError("table must be the result of simulation.simulate.")
    if table.duplicated(keys).any():
        raise ValueError("table holds more than one study. Plot one setting at a time.")
    parameters = table["parameter"].unique()
    axes = panel(ax, parameters.size, 3)
    for row, parameter in zip(axes.reshape(-1, 3), parameters, strict=True):
        groups = table[table["parameter"] == parameter].groupby("estimator", sort=False)
        for axis, (column, (title, target)) in zip(row, measures.items(), strict=True):
            for (estimator, rows), marker in zip(groups, cycle("os^Dv")):
                n, value, error = rows.sort_values("n")[["n", column, f"{column}_se"]].to_numpy().T
                label = TITLES.get(estimator, estimator.upper())
                (line,) = axis.plot(n, value, marker=marker, markersize=3, label=label)
                reach = np.exp(2 * error / value)  # a factor, so that the band stays positive
                axis.fill_between(n, value / reach, value * reach, color=line.get_color(), alpha=0.15, linewidth=0)
            if target is None:  # the smallest samples would flatten a linear axis
                log_axis(axis, "y")
            else:
                axis.axhline(target, **GUIDE)
            axis.set(xlabel="n", ylabel=title, title=as_symbol(parameter))
    axes.flat[0].legend(fontsize="small")
    return axes
