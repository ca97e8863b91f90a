"""The probability plot: log time against a percentage axis on which the fit is straight."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..core.families.base import Family
from ..core.families.location_scale import INVERSE_WEIBULL, LOG_LOGISTIC, LOG_NORMAL, WEIBULL
from ..core.numerics.arrays import Array, quiet
from ..fitters.faces.answering import Answering
from ..fitters.third_party import has_exact_form, models_of
from ..inputs.arguments import DriftOption, check_choice, check_flag
from ..inputs.columns import Table
from ..results.models import Models
from ._axes import DATA_COLOUR, as_symbol, current, legend
from ._curve_plots import Curves
from ._group_views import views
from ._views import Limits, Observed, View

_PAPERS = {"Weibull": WEIBULL, "LogNormal": LOG_NORMAL, "LogLogistic": LOG_LOGISTIC, "InverseWeibull": INVERSE_WEIBULL}
_LINES_A_TICK = 1.7  # labels that fit in the room which matplotlib leaves for one
_HAZARD_AT_THE_MEDIAN = np.log(2)
_MOST_TICKS = 18
_EDGE = 1e-10  # in per cent, the nearest that the axis comes to 0 and 100
# In the order in which they get a place on the axis.
_DECADES = 0.1 ** np.arange(2, 9)
_TICKS = [10, 50, 1, 90, 99, 0.1, *_DECADES, 5, 20, 70, 99.9, 2, 30, 80, 95, 0.5, 0.2, 40, 60, 98, 99.99]
_TICKS += [*(5 * _DECADES), *(2 * _DECADES), *(3 * _DECADES)]


@dataclass(frozen=True)
class _Paper:
    """Maps per cent failed to a law's log quantile, and back. It is a class so that figures can be pickled."""

    family: Family
    theta: Array

    @classmethod
    def named(cls, name: Any) -> "_Paper":
        """Capitals and hyphens do not matter."""
        key = str(name).lower().replace("-", "").replace(" ", "")
        known = next((each for each in _PAPERS if each.lower() == key), name)
        check_choice("paper", known, _PAPERS)
        return cls(_PAPERS[known], np.zeros(2))

    @classmethod
    def straightening(cls, view: View) -> "_Paper":
        """Return the fit's own paper, or Weibull paper for a law that no paper makes straight in log time."""
        models = _models_if_ours(view)
        model = models.leader if models and not models.names else None
        if model and not (model.family.time.is_signed or model.family.plateaus or model.causes):
            return cls(model.family, model.typical_theta)
        return cls(WEIBULL, np.zeros(2))

    @quiet
    def forward(self, percent: Array) -> Array:
        log_sf = np.log1p(-np.clip(np.asarray(percent, float), _EDGE, 100 - _EDGE) / 100)
        return self.family.y_at(self.theta, log_sf)

    @quiet
    def inverse(self, y: Array) -> Array:
        t = np.exp(np.clip(y, -700, 700))
        return 100 * np.exp(self.family.jet("log_cdf", self.theta, t)[0])


class _OnPaper(Curves):
    needs_log_time = True


def probability_plot(
    fitters: Any,
    *,
    ax: Axes | None = None,
    paper: str | None = None,
    show_estimates: bool = False,
    by: Any = None,
    new_rows: Table | None = None,
    ci_show: bool | None = None,
    method: str = "auto",
    drift: DriftOption = "auto",
    horizon: float | None = None,
    **style: Any,
) -> Axes:
    """Draw the data, the fit and its band on probability paper: per cent failed against log time.

    Exact times stand at the middle of their Kaplan-Meier step, and intervals at Turnbull's estimate. A dotted line
    shows how far survivors reach past the last failure. If every unit entered late, the model supplies the share that
    had failed before; if that is over half, the band is drawn only on request. The y values are percentages.

    Parameters
    ----------
    fitters, by, new_rows, ci_show, method, drift, horizon, **style
        As in `survival_plot`.
    paper : {"Weibull", "LogNormal", "LogLogistic", "InverseWeibull"}, optional
        The family that is straight on the paper. Default: the first model's own law; but the logistic, the Gompertz,
        cure models, averages and third-party models get Weibull paper.
    show_estimates : bool
        Print each curve's parameters and its 10% life in the legend. A regression shows those that all its rows share.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    listed = views(fitters, by, new_rows)
    scale = _Paper.straightening(listed[0]) if paper is None else _Paper.named(paper)
    if check_flag("show_estimates", show_estimates):
        listed = [replace(view, note=_estimates_of(view)) for view in listed]
    if ci_show is None and any(_hazard_unwatched(view) > _HAZARD_AT_THE_MEDIAN for view in listed):
        ci_show = False  # the band would be about the time before the data, and it takes long searches
    curves = _OnPaper(listed, ci_show, Limits(method, drift), True, horizon, style)
    ax = current(ax)

    reaches: list[tuple[Line2D, list[float], Array]] = []

    def percent(hazard: Array) -> Array:
        return -100 * np.expm1(-hazard)

    def draw_points(data: Observed, _: Array) -> Artist:
        view = next(view for view in curves.listed if view.data is data)
        times, hazard = data.points()
        before = _hazard_unwatched(view)
        dots: dict[str, Any] = {"markersize": 3.5, "color": DATA_COLOUR, "zorder": 3, "label": data.name, "gid": "data"}
        (points,) = ax.plot(times, percent(before + hazard), "o", **dots)
        if data.has_plateau:
            level = percent(before - np.log(data.steps.survival[[-1, -1]]))
            reach = [data.steps.times[-1], data.end], level
            reaches.append((points, *reach))
        return points

    if paper or ax.get_yscale() != "function":  # a later call keeps the paper, unless it names one
        ax.set_yscale("function", functions=(scale.forward, scale.inverse))
    curves.draw(ax, "probability", "cumulative_hazard", percent, draw_points, early=0.6, start=0)
    for artist, x, y in reaches:
        label = "_" if "survivors" in map(Line2D.get_gid, ax.lines) else "survivors"
        colour = artist.get_color()
        ax.plot(x, y, ">:", markevery=[1], markersize=5, color=colour, zorder=3, label=label, gid="survivors")

    points = np.concatenate([np.asarray(line.get_ydata()) for line in ax.lines if line.get_gid() == "data"])
    ends = [end for line in ax.lines if line.get_gid() is None for end in np.asarray(line.get_ydata())[-1:]]
    low = points.min(initial=20) / 2
    curve_top = min(max(ends), 99.9) if curves.horizon or not points.size else 0
    high = max(points.max(initial=0), curve_top)
    on_paper = scale.forward(np.array([low, high]))
    margin = scale.inverse(on_paper @ [[-0.15], [1.15]])[0]  # some papers stretch the top
    nearer_to_all = 100 - (100 - high) / 1.5
    high = min(2 * high, nearer_to_all, max(margin, high))
    _percentage_axis(ax, low, high)
    ax.set_ylabel("per cent failed")
    corner = "lower right" if reaches else "upper left"  # where a single rising line does not go
    legend(ax, is_outside=show_estimates or bool(curves.new), loc=corner if len(curves.data) == 1 else "best")
    return ax


def _models_if_ours(view: View) -> Models | None:
    """Return the models behind a curve, or None for another package's fitter that has no twin here."""
    is_ours = isinstance(view.fitter, Answering) or has_exact_form(view.fitter)
    return models_of(view.fitter) if is_ours else None


def _hazard_unwatched(view: View) -> float:
    """Return the model's cumulative hazard at the first entry."""
    return view.curve("cumulative_hazard", np.array([view.data.start]), 0)[0] if view.data.start else 0


def _estimates_of(view: View) -> str:
    """Return a line for the legend, with a curve's parameters and the time by which 10% have failed."""
    models = _models_if_ours(view)
    values = {} if models else view.fitter.params_.to_dict()
    if models and not models.names:
        model = models.leader
        shared = (each for each in model.parameters if model.mle.design[each.axis].is_shared)
        values = {each.attribute: each.value_at(model.typical_theta[each.axis]) for each in shared}
    parts = [f"{as_symbol(name.rstrip('_'))} = {_short(value)}" for name, value in values.items()]
    return ":\n" + ", ".join([*parts, f"10% life = {_short(view.life(0.1))}"])


def _short(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


class _PercentTicks(ticker.Locator):
    """The roundest percentages for which the axis has room, at the size that it is drawn."""

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        place = axis.get_transform().transform
        n_lines = min(axis.get_tick_space() * _LINES_A_TICK, _MOST_TICKS)
        room = np.ptp(place(np.array([low, high]))) / max(n_lines, 1)
        ticks: list[float] = []
        for tick in _TICKS:
            gaps = np.abs(place(np.array(ticks)) - place(np.array([tick])))
            if low <= tick <= high and (gaps > room).all():
                ticks.append(tick)
        return sorted(ticks)


def _percentage_axis(ax: Axes, low: float, high: float) -> None:
    ax.yaxis.set_major_locator(_PercentTicks())
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.set_ylim(low, high)
    ax.grid(visible=True, which="both", color="0.88", linewidth=0.6)
    ax.set_axisbelow(True)
