"""The panels of a simulation study."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from ..core.numerics.arrays import Array, quiet
from ..model.correction import TITLES
from ..validation.arguments import check_alpha
from ._axes import GUIDE, log_axis, panel


@quiet
def simulation_plot(table: pd.DataFrame, *, alpha: float = 0.05, ax: Any = None) -> Array:
    """Draw the paper's panels: mean relative estimate, relative MSE and coverage against n.

    Parameters
    ----------
    table : DataFrame
        The result of `lifelines_iwl.simulation.simulate`. Bands are two Monte Carlo standard errors wide on each side.
    alpha : float
        The study's ``alpha``, which places the line of nominal coverage.
    ax : array of six matplotlib.axes.Axes, optional
        Default: those of a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        A row for phi and one for lambda.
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
    axes = panel(ax, 2, 3)
    for row, parameter in zip(axes.reshape(2, 3), ("phi", "lambda"), strict=True):
        groups = table[table["parameter"] == parameter].groupby("estimator", sort=False)
        for axis, (column, (title, target)) in zip(row, measures.items(), strict=True):
            for (estimator, rows), marker in zip(groups, cycle("os^Dv")):
                n, value, error = rows.sort_values("n")[["n", column, f"{column}_se"]].to_numpy().T
                (line,) = axis.plot(
                    n, value, marker=marker, markersize=3, label=TITLES.get(estimator, estimator.upper())
                )
                reach = np.exp(2 * error / value)  # a factor, so that the band stays positive
                axis.fill_between(n, value / reach, value * reach, color=line.get_color(), alpha=0.15, linewidth=0)
            if target is None:  # the smallest samples would flatten a linear axis
                log_axis(axis, "y")
            else:
                axis.axhline(target, **GUIDE)
            axis.set(xlabel="n", ylabel=title, title=f"$\\{parameter}$")
    axes.flat[0].legend(fontsize="small")
    return axes
