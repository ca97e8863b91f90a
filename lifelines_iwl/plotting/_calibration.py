"""Predicted risks of new rows, against what happened to them."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter
from matplotlib.axes import Axes

from ..fitters.scores import held_out
from ..validation.arguments import check_count, check_number
from ..validation.warn import warn
from ._axes import GUIDE, current, styled


def calibration_plot(
    model: Any, df: Any, time: float, *, n_groups: int = 5, ax: Axes | None = None, **style: Any
) -> Axes:
    """Group new rows by their predicted risk of failure by a time, and draw each group's Kaplan-Meier risk against it.

    A model that is calibrated has its points on the diagonal, within their 95% limits. The unit of time is immaterial.

    Parameters
    ----------
    model, df
        As in `lifelines_iwl.diagnostics.brier_score`.
    time : float
        A time before the rows' last.
    n_groups : int
        From 1 to 100 groups, of about equal weight. Rows with equal risks stay together.
    **style
        Passed to ``errorbar``, such as ``label``.
    """
    data, _, survival = held_out(model, df, [check_number("time", time, 0, np.inf)])
    rows = pd.DataFrame({"T": data.times[0], "E": data.observed, "weight": data.weights})
    rows = rows.assign(risk=np.broadcast_to(1 - survival[:, 0], len(rows))).query("weight > 0")
    weights = rows.groupby("risk")["weight"].sum()
    groups = np.floor(check_count("n_groups", n_groups, 1, 100) * (weights.cumsum() - weights / 2) / weights.sum())
    points = []
    for _, group in rows.groupby(rows["risk"].map(groups)):
        curve = KaplanMeierFitter().fit(group["T"], group["E"], timeline=[0, time], weights=group["weight"])
        if group["T"].max() >= time or not curve.predict(time):
            ends = np.sort(curve.confidence_interval_cumulative_density_.iloc[-1])
            points.append([np.average(group["risk"], weights=group["weight"]), 1 - curve.predict(time), *ends])
    if n_lost := groups.nunique() - len(points):
        warn(f"{n_lost} of the groups are not drawn, since their rows end before {time:g}. Ask at an earlier time.")

    ax, (predicted, observed, *limits) = current(ax), np.transpose(points)
    ax.errorbar(predicted, observed, np.abs(limits - observed), **styled(style, marker="o", linestyle="none"))
    top = min(1.05 * max(np.nanmax(points), ax.dataLim.ymax), 1.02)
    ax.axline((0, 0), slope=1, **GUIDE)
    ax.set(xlim=(0, top), ylim=(0, top), xlabel=f"predicted risk by {time:g}", ylabel="Kaplan-Meier risk")
    if "label" in style:
        ax.legend()
    return ax
