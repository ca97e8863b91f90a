"""Fitted curves over the nonparametric estimate."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.numerics.arrays import Array, quiet
from ._common import View, current, log_axis, styled, views


def _draw_models(ax: Axes, listed: list[View], t: Array, curve: Callable[[View], Array], style: dict[str, Any]) -> None:
    # Close rivals overlap, so the dashes differ as well as the colours.
    for view, dashes in zip(listed, cycle(["-", "--", "-.", ":"])):
        ax.plot(t, curve(view), **styled(style, label=view.name, linestyle=dashes))
    log_axis(ax, "x")
    ax.set_xlabel("time")
    ax.legend(fontsize="small")


def _probability_plot(
    fitters: Any, ax: Axes | None, name: str, of_survival: Callable[[Array], Array], style: dict[str, Any]
) -> Axes:
    listed = views(fitters)
    data, t, ax = listed[0], listed[0].grid(), current(ax)
    knots = np.concatenate([t[:1], data.steps.times, t[-1:]])
    if data.is_exact:
        ax.step(
            knots, of_survival(data.steps.at(knots)), where="post", color="0.25", linewidth=1, label=data.steps_name
        )
    else:  # between these times the estimate is not determined
        ax.plot(
            data.steps.times, of_survival(data.steps.survival), "o", color="0.25", markersize=3, label=data.steps_name
        )
    _draw_models(ax, listed, t, lambda view: of_survival(np.exp(-view.cumulative_hazard(t))), style)
    ax.set_ylabel(name + data.given)
    return ax


def survival_plot(fitters: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw fitted survival curves over the Kaplan-Meier or Turnbull estimate.

    Parameters
    ----------
    fitters : fitter, iterable of fitters, or DataFrame
        Parametric fitters of the same data, or rows of `compare_models`.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.
    **style
        Passed to ``ax.plot`` for the fitted curves.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return _probability_plot(fitters, ax, "survival", lambda survival: survival, style)


def cdf_plot(fitters: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw fitted failure probabilities over the Kaplan-Meier or Turnbull estimate.

    Parameters
    ----------
    fitters, ax, **style
        As in `survival_plot`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return _probability_plot(fitters, ax, "share failed", lambda survival: 1 - survival, style)


@quiet
def hazard_plot(fitters: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw fitted hazards over the data's mean hazard in bins with similar numbers of failures.

    Parameters
    ----------
    fitters, ax, **style
        As in `survival_plot`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    listed = views(fitters)
    data, t, ax = listed[0], listed[0].grid(early=0.1), current(ax)
    steps = data.steps
    n_bins = int(np.clip(np.sqrt(data.sample.weigh(~data.sample.is_open)[0]) / 1.5, 2, 12))
    ends = np.unique(np.searchsorted(-steps.survival, -np.linspace(1, steps.survival[-1], n_bins + 1)[1:]))
    ends = np.minimum(ends, np.count_nonzero(steps.survival > 1e-9) - 1)
    edges = np.unique(np.append(data.start, steps.times[ends]))
    rates = -np.diff(np.log(steps.at(edges))) / np.diff(edges)
    if rates.size and np.isfinite(rates).all():
        ax.stairs(rates, np.maximum(edges, t[0]), baseline=None, color="0.25", label="data, binned")
    _draw_models(ax, listed, t, lambda view: view.fitter.hazard_at_times(t).to_numpy(), style)
    ax.set_ylabel("hazard")
    ax.set_ylim(bottom=0)
    return ax
