"""How far pooling moves each group's answer."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..inputs.arguments import check_number
from ..inputs.warn import collected_warnings
from ._axes import current, legend, log_axis
from ._table_plots import title_of_answers

_BOUNDED = ("survival_function", "cumulative_density", "restricted_mean")  # other answers get a log axis
_WILD = 10  # an answer alone that is so many times past all the pooled ones runs off the plot


def pooling_plot(fits: Any, quantity: str, at: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each group's answer alone and pooled, against the share of it that is borrowed from the others.

    Parameters
    ----------
    fits : PooledFits
        From ``fit_groups(..., pooled=True)``.
    quantity, at
        As in ``estimate``, with one value of ``at``.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not hasattr(type(fits), "alone"):
        raise TypeError(f"pooling_plot needs the result of fit_groups with pooled=True, not a {type(fits).__name__}.")
    if at is not None:
        check_number("at", at, 0, np.inf, "[]")
    with collected_warnings():  # they would be about limits, which are not drawn
        table = fits.estimate(quantity, at, method="delta", drift=False)
        alone = np.full(len(fits), np.nan)
        if fits.alone.summary["model"].notna().any():
            alone = fits.alone.estimate(quantity, at, method="delta", drift=False)["estimate"].to_numpy()
    pooled = table["estimate"].to_numpy()
    borrowed = fits.summary["borrowed"].to_numpy()
    has_own = ~np.isnan(alone)
    ax = current(ax)
    ax.vlines(borrowed, alone, pooled, color="0.8", linewidth=0.7)
    ax.plot(borrowed, alone, "o", color="0.5", markerfacecolor="white", markersize=3.5, label="alone")
    ax.plot(borrowed[has_own], pooled[has_own], "o", color="C0", markersize=3.5, label="pooled")
    if not has_own.all():
        ax.plot(borrowed[~has_own], pooled[~has_own], "D", color="C1", markersize=3, label="pooled; no fit alone")
    if quantity not in _BOUNDED and (pooled > 0).all() and np.isfinite(pooled).any():
        log_axis(ax, "y")
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, pooled.min() / _WILD), min(high, pooled.max() * _WILD))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="share borrowed from the other groups", ylabel=title_of_answers(table.attrs, at))
    legend(ax)
    return ax
