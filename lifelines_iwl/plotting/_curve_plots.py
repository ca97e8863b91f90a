"""Fitted curves over the nonparametric estimate."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..core.data.smoothing import smooth_hazard
from ..core.numerics.arrays import Array, quiet
from ..fitters.average import ModelAverage, RegressionAverage
from ..fitters.causes import each_cause
from ..fitters.faces.marks import MARK_GREY, mark_drift
from ..inputs.arguments import DriftOption, check_choice, check_count, check_number, read_drift
from ..inputs.columns import Table
from ..results.limits.methods import METHODS
from . import _overlay
from ._axes import DATA_COLOUR, current, log_axis, shade, styled
from ._group_views import data_sets, views
from ._views import EstimateView, Limits, Observed, View

_DASHES: list[Any] = ["-", "--", ":", "-."]
_DEEPEST, _LEAST_SURVIVAL = 20, 1e-6  # a log axis ends this many times below the average, and no lower than this


class Curves:
    """Models to be drawn over their data, and the options that every such plot takes."""

    leader: Any = None  # an average that is drawn boldly, with its band, among its models
    needs_log_time = False  # otherwise, data that all entered late get a linear axis

    def __init__(
        self,
        listed: list[View],
        ci_show: bool | None,
        limits: Limits,
        logx: bool,
        horizon: float | None,
        style: dict[str, Any],
    ) -> None:
        check_choice("method", limits.method, METHODS)
        read_drift(limits.drift)
        self.listed = listed
        self.limits = limits
        self.horizon = horizon
        self.style = style
        self.data = data_sets(listed)
        self.first_entry = min(data.start for data in self.data)
        self.logx = logx and (self.needs_log_time or not self.first_entry)
        earliest = max(data.first(0.5) if self.logx else data.start for data in self.data)
        if horizon is not None:
            check_number("horizon", horizon, earliest, np.inf)
        self.new = [view for view in listed if not view.has_data]
        self._has_rivals = len(self.data) < len(listed) - len(self.new)
        self.ci_show = not self._has_rivals if ci_show is None else ci_show  # rivals' bands would hide each other

    def grid(self, view: View, early: float) -> Array:
        data = view.data
        size = view.n_points
        first = min(data.first(early) for data in self.data)
        last = self.horizon or self._last(view)
        if self.logx:
            return np.geomspace(data.start or first, last, size)
        shares = np.linspace(0, 1, size) ** 2  # dense early, where curves bend
        shares[0] = 1e-9
        return data.start + (last - data.start) * shares

    def _last(self, view: View) -> float:
        """Return the end of a view's data. A new row goes on until as many have failed as in the data, or half."""
        if not isinstance(view, EstimateView) or view.has_data:
            return view.data.end
        share = min(1 - view.data.steps.survival[-1], 0.5)
        life = view.life(share)
        return float(max(view.data.end, life if life < np.inf else 0))

    @quiet
    def draw(
        self,
        ax: Axes,
        kind: str,
        rate: str,
        shown: Callable[[Array], Array],
        draw_data: Callable[[Observed, Array], Artist],
        early: float = 0.25,
        start: float | None = None,
    ) -> list[Array]:
        """Draw ``shown`` of each model's ``rate``, and return the bands."""
        bands = []
        names = list(dict.fromkeys(view.model for view in self.listed if not view.is_muted))
        # With several models for each of several groups, a colour is a model and a kind of dash is a group.
        groups = list(dict.fromkeys(view.group for view in self.listed))
        is_crossed = len(groups) > 1 and self._has_rivals
        pairs = zip(groups * is_crossed, cycle(_DASHES))
        keys = {name: Line2D([], [], color=DATA_COLOUR, linestyle=dashes, label=name) for name, dashes in pairs}

        def draw_model(view: View, t: Array, dashes: str) -> Line2D:
            style: dict[str, Any] = {"label": view.name + view.note, "linestyle": dashes}
            if is_crossed:
                style["label"] = view.model if view.group == groups[0] else f"_{view.name}"
                style |= {"color": f"C{names.index(view.model)}", "linestyle": keys[view.group].get_linestyle()}
            if view.fitter is self.leader:
                style |= {"color": "navy", "linewidth": 2.2, "gid": "leader"}
            (line,) = ax.plot(t, shown(view.curve(rate, t, start)), **styled(self.style, **style))
            if self.ci_show or view.fitter is self.leader:
                bands.append(shown(view.band(rate, t, self.limits, start)))
                shade(ax, t, bands[-1], line)
                mark_drift(ax, view.drift_from(self.limits), t, line.get_color() if self._starts_differ else MARK_GREY)
            return line

        for data in self.data:
            rivals = [view for view in self.listed if view.data is data and view.has_data]
            t = self.grid(rivals[0], early)
            muted = [view for view in rivals if view.is_muted]
            artist = _overlay.draw_once(ax, data, kind, partial(draw_data, data, t))
            # Close rivals overlap, so the dashes differ as well as the colours.
            for view, dashes in zip((view for view in rivals if not view.is_muted), cycle(_DASHES)):
                _overlay.pair(artist, data, kind, keys.get(view.group, draw_model(view, t, dashes)))
            for view in muted:
                is_first = view is muted[0] and data is self.data[0]
                label = f"{len(muted)} poorer models" if is_first else f"_{view.name}"
                heights = shown(view.curve(rate, t, start))
                line = Line2D(t, heights, linewidth=0.7, color="0.75", zorder=1, label=label, gid="poor")
                ax.add_artist(line)  # which leaves the view to the good ones
        for view in self.new:
            draw_model(view, self.grid(view, early), "--")
        for key in keys.values():
            ax.add_artist(key)
        if self.logx:
            log_axis(ax, "x")
        elif ax.get_xscale() != "linear":
            ax.set_xscale("linear")
        if self.first_entry:
            ax.set_xlim(left=min(self.first_entry, ax.dataLim.x0), auto=None)
        if self.horizon is not None:
            ax.set_xlim(right=self.horizon)
            if self.horizon > (end := max(data.end for data in self.data)):
                ax.axvspan(end, self.horizon, color="0.94", zorder=0, linewidth=0, gid="past the data")
        ax.set_xlabel("time")
        _overlay.finish(ax)
        return bands

    @cached_property
    def _starts_differ(self) -> bool:
        return len({view.drift_from(self.limits) for view in self.listed}) > 1

    @property
    def given(self) -> str:
        notes = {data.given for data in self.data}
        return notes.pop() if len(notes) == 1 else ", given the earliest entry"


def draw_steps(ax: Axes, of_survival: Callable[[Array], Array], data: Observed, t: Array) -> Artist:
    steps = data.steps
    style = styled({}, color=DATA_COLOUR, label=data.name, zorder=3)
    if not data.is_exact:  # between these times the estimate is not determined
        return ax.plot(steps.times, of_survival(steps.survival), "o", markersize=3, **style)[0]
    knots = np.concatenate([[steps.times.min(initial=t[0])], steps.times, [data.end]])
    return ax.step(knots, of_survival(steps.at(knots)), where="post", linewidth=1, **style)[0]


def _share_plot(
    curves: Curves, ax: Axes | None, name: str, of_survival: Callable[[Array], Array], at_risk_counts: bool
) -> Axes:
    ax = current(ax)
    draw_data = partial(draw_steps, ax, of_survival)
    bands = curves.draw(ax, name, "cumulative_hazard", lambda hazard: of_survival(np.exp(-hazard)), draw_data)
    _widen_to(ax, bands)
    ax.set_ylabel(name + curves.given)
    if at_risk_counts or _overlay.has_risk_table(ax):
        _overlay.risk_table(ax)
    return ax


def _widen_to(ax: Axes, bands: list[Array]) -> None:
    values = np.concatenate([np.empty(0), *(band[np.isfinite(band)] for band in bands)])
    if values.size:
        ax.update_datalim([(1, values.min()), (1, values.max())], updatex=False)
    ax.autoscale(axis="y")


def survival_plot(
    fitters: Any,
    *,
    ax: Axes | None = None,
    at_risk_counts: bool = False,
    by: Any = None,
    new_rows: Table | None = None,
    ci_show: bool | None = None,
    method: str = "auto",
    drift: DriftOption = "auto",
    logx: bool = True,
    horizon: float | None = None,
    **style: Any,
) -> Axes:
    """Draw fitted survival curves over the Kaplan-Meier or Turnbull estimate.

    Fits to different data each get their own steps in their own colour, whether they come in one call or several.

    Parameters
    ----------
    fitters : fitter, iterable or mapping of fitters, or DataFrame
        Parametric univariate fitters, regressions of this package, averages, or rows of a comparison. Of more than
        eight fits to the same data, the best five get a colour and a name.
    by : str, list of str, array_like or DataFrame, optional
        For a regression, one or more covariates, or labels for each fitted row. Each group's mean curve is drawn over
        its own data.
    new_rows : DataFrame or dict, optional
        For a regression, covariates at which to draw further curves, such as the temperature in use.
    ci_show : bool, optional
        Draw pointwise confidence bands, at each fitter's ``alpha``. Default: unless models share their data.
    method : str
        The bands' method, as in ``estimate``.
    drift : "auto", bool or float
        As in ``estimate``. A dotted line marks where the bands start to allow for it.
    logx : bool
        Make the time axis logarithmic, to show early failures. If all units entered late there are none, and the
        axis is linear from the first entry; ``ax.set_xscale("log")`` changes that.
    horizon : float, optional
        The time at which to end. Anything past the data is shaded.
    at_risk_counts : bool
        Print under each tick how many units were known to be alive and watched just before it.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.
    **style
        Passed to ``ax.plot`` for the fitted curves.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from lifelines_iwl import InverseWeightedLindleyFitter, plotting
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
    >>> ax = plotting.survival_plot(fit)
    """
    curves = Curves(views(fitters, by, new_rows), ci_show, Limits(method, drift), logx, horizon, style)
    return _share_plot(curves, ax, "survival", np.asarray, at_risk_counts)


def average_plot(
    average: ModelAverage | RegressionAverage,
    *,
    ax: Axes | None = None,
    n_models: int = 6,
    logx: bool = False,
    logy: bool = True,
    horizon: float | None = None,
    by: Any = None,
    new_rows: Table | None = None,
    method: str = "auto",
    drift: DriftOption = "auto",
    **style: Any,
) -> Axes:
    """Draw the leading models' survival curves inside their average's band, to show where they part.

    Parameters
    ----------
    average : ModelAverage or RegressionAverage
        From `average_models`. Regressions give the mean curve of their rows, or of each group.
    n_models : int
        How many of the heaviest models to draw. The legend gives their weights.
    logy : bool
        Make the survival axis logarithmic, on which small probabilities can be told apart.
    horizon : float, optional
        The time at which to end. Default: three times the end of the data.
    by, new_rows, method, drift, logx, **style
        As in `survival_plot`.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(average, ModelAverage | RegressionAverage):
        raise TypeError(f"average_plot needs the result of average_models, but was given {type(average).__name__}.")
    leading = average.models.head(check_count("n_models", n_models, 1, 100))
    names = [average.label, *(f"{name}, {weight:.2g}" for name, weight in leading["weight"].items())]
    listed = pd.Series([average, *leading["fitter"]], pd.Index(names, name="model"))
    horizon = 3 * Observed.of(average).end if horizon is None else horizon
    curves = Curves(views(listed, by, new_rows), False, Limits(method, drift), logx, horizon, style)
    curves.leader = average
    ax = _share_plot(curves, ax, "survival", np.asarray, False)
    if logy:
        ends = [np.asarray(line.get_ydata())[-1] for line in ax.lines if line.get_gid() == "leader"]
        log_axis(ax, "y")
        ax.set_ylim(max(ax.dataLim.y0, min(ends) / _DEEPEST, _LEAST_SURVIVAL) / 1.1, 1.05)
    return ax


def cdf_plot(
    fitters: Any,
    *,
    ax: Axes | None = None,
    at_risk_counts: bool = False,
    by: Any = None,
    new_rows: Table | None = None,
    ci_show: bool | None = None,
    method: str = "auto",
    drift: DriftOption = "auto",
    logx: bool = True,
    horizon: float | None = None,
    **style: Any,
) -> Axes:
    """Draw fitted failure probabilities over the Kaplan-Meier or Turnbull estimate.

    Competing causes give each one's cumulative incidence, over its Aalen-Johansen estimate.

    Parameters
    ----------
    fitters, by, new_rows, ci_show, method, drift, logx, horizon, at_risk_counts, **style
        As in `survival_plot`.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    curves = Curves(views(each_cause(fitters), by, new_rows), ci_show, Limits(method, drift), logx, horizon, style)
    return _share_plot(curves, ax, "share failed", lambda survival: 1 - survival, at_risk_counts)


def hazard_plot(
    fitters: Any,
    *,
    ax: Axes | None = None,
    by: Any = None,
    new_rows: Table | None = None,
    ci_show: bool | None = None,
    method: str = "auto",
    drift: DriftOption = "auto",
    logx: bool = True,
    horizon: float | None = None,
    **style: Any,
) -> Axes:
    """Draw fitted hazards over a smooth estimate that assumes no model.

    Parameters
    ----------
    fitters, by, new_rows, ci_show, method, drift, logx, horizon, **style
        As in `survival_plot`.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    curves = Curves(views(fitters, by, new_rows), ci_show, Limits(method, drift), logx, horizon, style)
    ax = current(ax)
    bands = curves.draw(ax, "hazard", "hazard", np.asarray, partial(_draw_smooth_hazard, ax), early=0.1)

    # A hazard that is infinite at time 0, or its band, would flatten all the rest.
    first = min(data.steps.times.min(initial=data.end) for data in curves.data)
    heights = []
    for line in ax.lines:
        if line.get_gid() != "poor":
            times, hazards = np.transpose(line.get_xydata())
            heights.append(hazards[times >= first])
    usual = np.nanmax(np.concatenate([[0], *heights]))
    highest = max([ax.dataLim.y1, *map(np.nanmax, bands)])
    top = min(highest, 2 * usual or np.inf)
    ax.set(ylabel="hazard", ylim=(0, 1.05 * top))
    return ax


def _draw_smooth_hazard(ax: Axes, data: Observed, _: Array) -> Artist:
    times, hazards = smooth_hazard(data.sample, data.steps, data.start, data.end)
    label = "data, smoothed" if times.size else "_"
    return ax.plot(times, hazards, color=DATA_COLOUR, linewidth=1, label=label, zorder=3)[0]
