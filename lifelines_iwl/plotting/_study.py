"""The panels of a simulation study."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from ..core.numerics.arrays import Array, quiet
from ..fitters.printing import as_text
from ..model.correction import TITLES
from ..validation.arguments import check_alpha
from ._axes import GUIDE, log_axis, panel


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
            name = {"phi": "$\\phi$", "lambda": "$\\lambda$"}.get(parameter, as_text(parameter))
            axis.set(xlabel="n", ylabel=title, title=name)
    axes.flat[0].legend(fontsize="small")
    return axes
