"""A regression's lives against one covariate."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._parallel import Work
from ..core.data.sample import Sample, merge_ties
from ..core.numerics.arrays import Array
from ..fitters.faces.marks import as_text
from ..fitters.third_party import models_of
from ..inputs.arguments import DriftOption
from ..inputs.columns import read_column
from ..results import estimates
from ..results.limits.request import Request
from ..results.questions import Asked
from ._axes import DATA_COLOUR, GUIDE, current, legend, log_axis, shade, styled
from ._group_views import covariates_of, labels_of, split

_POINTS = 21  # along a curve
_DASHES = ["-", "--", ":", "-."]
_MARK_AREA = 10  # of one row, in square points
_MOST_IN_A_MARK = 100  # rows, past which it grows no more
_MARGIN = 3.0  # the most by which a band may stretch the view, as a factor


def life_stress_plot(
    model: Any,
    covariate: Hashable,
    *,
    shares: ArrayLike = (0.1, 0.5),
    use: ArrayLike | None = None,
    by: Any = None,
    ci_show: bool = True,
    method: str = "auto",
    drift: DriftOption = "auto",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw chosen lives against one covariate, with their bands, over the failures and the survivors.

    Any other covariate stands at its median or commonest level, and the axis's title says so.

    Parameters
    ----------
    model : regression, or an average of regressions
    covariate : str
        A numeric column of the fit, such as the temperature.
    shares : array_like
        Up to four failed shares, whose lives are drawn: 0.1 is the 10% life.
    use : float or array_like, optional
        The covariate's values in service. The curves reach them, and a line marks each.
    by : str or list of str, optional
        Other covariates, such as a second stress. Each of their levels gets its own curves and colour.
    ci_show, method, drift, ax, **style
        As in `survival_plot`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> from lifelines_iwl import ExactRegressionFitter, ExactWeibullFitter, plotting
    >>> model = ExactRegressionFitter(ExactWeibullFitter).fit(load_rossi(), "week", "arrest", formula="prio")
    >>> ax = plotting.life_stress_plot(model, "prio", shares=0.1)
    """
    models = models_of(model)
    if not models.leader.regression:
        raise TypeError("life_stress_plot needs a regression, or an average of them. Fit the stress as a covariate.")
    models.leader.check_observable("This plot")
    covariates = covariates_of(models)
    stress = _read_stress(labels_of(models, covariate).iloc[:, 0])
    labels = labels_of(models, by)
    if by is not None and (covariate in labels or not labels.columns.isin(covariates.columns).all()):
        raise ValueError(f"by must name covariates of the fit, other than {covariate!r}.")
    shares = read_column("shares", shares).values
    if not 0 < shares.size <= len(_DASHES):
        raise ValueError(f"shares has {shares.size} values. Give from 1 to {len(_DASHES)}, such as 0.1 and 0.5.")
    in_use = read_column("use", [] if use is None else use).values
    grid = np.linspace(min(stress.min(), *in_use, np.inf), max(stress.max(), *in_use, -np.inf), _POINTS)
    centre = models.leader.centre()
    request = Request(models, drift, method if ci_show else "delta", work=Work(rng=0))  # a figure must repeat

    tables = []
    for name, members in split(labels):
        rows = centre.iloc[np.zeros(_POINTS, int)].reset_index(drop=True)
        rows[covariate] = grid
        for column in labels.columns.intersection(covariates.columns):
            rows[column] = labels[column].iloc[members.argmax()]
        tables.append((name, members, estimates.estimate(request, Asked("quantile", shares, None, rows))))

    ax = current(ax)
    sample = models.leader.maximum("This plot").sample
    for number, (name, members, table) in enumerate(tables):
        _draw_rows(
            ax, stress[members], sample.select_rows(members), DATA_COLOUR if by is None else f"C{number}", number
        )
        lives = table.to_numpy().reshape(_POINTS, shares.size, 3).transpose(1, 2, 0)
        for place, (estimate, *limits) in enumerate(lives):
            label = ("" if by is None else f"{name}, ") + f"{100 * shares[place]:g}% life"
            colour = f"C{place if by is None else number}"
            (line,) = ax.plot(grid, estimate, **styled(style, color=colour, linestyle=_DASHES[place], label=label))
            if ci_show:
                shade(ax, grid, np.array(limits), line)
    for place, value in enumerate(in_use):
        ax.axvline(value, label="_" if place else "in use", **GUIDE)
    log_axis(ax, "y")
    _frame(ax, pd.concat(table for *_, table in tables).to_numpy() if ci_show else np.zeros(0))
    held = centre.columns.intersection(covariates.columns).drop([covariate, *labels.columns], errors="ignore")
    given = "".join(f", {name} = {_short(centre[name].iloc[0])}" for name in held)
    ax.set(xlabel=as_text(covariate), ylabel=as_text(f"life{given}"))
    legend(ax, is_outside=True)
    return ax


def _read_stress(column: pd.Series) -> Array:
    if not pd.api.types.is_numeric_dtype(column):
        raise ValueError(f"The covariate {column.name!r} is no number. Give it as `by`, or draw it with estimate_plot.")
    return column.to_numpy(float)


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _draw_rows(ax: Axes, stress: Array, sample: Sample, colour: str, number: int) -> None:
    """Rows at one place are one mark, whose area grows with their number."""
    (is_open,) = sample.is_open
    for name, marker, rows in (("failed", "o", ~is_open), ("still running", "^", is_open & (sample.lower[0] > 0))):
        if rows.any():
            places, counts, _ = merge_ties(np.array([stress[rows], sample.exits[0, rows]]), sample.weights[0, rows])
            sizes = _MARK_AREA * np.clip(counts / sample.weights.min(), 1, _MOST_IN_A_MARK) ** 0.5
            fill = colour if marker == "o" else "none"
            look: dict[str, Any] = {"marker": marker, "facecolors": fill, "edgecolors": colour, "linewidths": 0.7}
            ax.scatter(places[0], places[1], sizes, alpha=0.7, zorder=3, label="_" if number else name, **look)


def _frame(ax: Axes, values: Array) -> None:
    """Show the bands, as far as they do not dwarf the curves and the data."""
    low, high = ax.get_ylim()
    shown = values[(values > 0) & (values < np.inf)]
    ax.set_ylim(max(shown.min(initial=low), low / _MARGIN), min(shown.max(initial=high), high * _MARGIN))
