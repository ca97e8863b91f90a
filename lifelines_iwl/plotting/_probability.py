"""The probability plot: log time against a percentage axis on which the fit is straight."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..core.families.base import Family
from ..core.families.location_scale import WEIBULL
from ..core.numerics.arrays import Array, quiet
from ..fitters.third_party import has_exact_form, model_of
from ..inputs.arguments import DriftOption
from ..inputs.columns import Table
from ._axes import DATA_COLOUR, current, legend
from ._curve_plots import Curves
from ._group_views import views
from ._views import Limits, Observed, View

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
    def straightening(cls, view: View) -> "_Paper":
        """Return the fit's own paper, or Weibull paper for a law that no paper makes straight in log time."""
        model = model_of(view.fitter) if has_exact_form(view.fitter) else None
        if model and not (model.family.time.is_signed or model.family.plateaus):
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


def probability_plot(
    fitters: Any,
    *,
    ax: Axes | None = None,
    by: Any = None,
    new_rows: Table | None = None,
    ci_show: bool | None = None,
    method: str = "auto",
    drift: DriftOption = "auto",
    horizon: float | None = None,
    **style: Any,
) -> Axes:
    """Draw the data, the fit and its band on probability paper: per cent failed against log time.

    The first model chooses the paper, and is straight on it; the logistic, the Gompertz, cure models and
    third-party ones get Weibull paper. Exact times stand at the middle of their Kaplan-Meier step, and intervals at
    Turnbull's estimate. A dotted line shows how far survivors reach past the last failure. If every unit entered late,
    the model supplies the share that had failed before. The y values are percentages.

    Parameters
    ----------
    fitters, by, new_rows, ci_show, method, drift, horizon, **style
        As in `survival_plot`.
    ax : matplotlib.axes.Axes, optional
        Default: the current axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    curves = Curves(views(fitters, by, new_rows), ci_show, Limits(method, drift), True, horizon, style)
    ax = current(ax)
    paper = _Paper.straightening(curves.listed[0])

    reaches: list[tuple[Line2D, list[float], Array]] = []

    def percent(hazard: Array) -> Array:
        return -100 * np.expm1(-hazard)

    def draw_points(data: Observed, _: Array) -> Artist:
        view = next(view for view in curves.listed if view.data is data)
        (times, hazard) = data.points()
        before = view.curve("cumulative_hazard", np.array([data.start]), 0) if data.start else 0
        dots: dict[str, Any] = {"markersize": 3.5, "color": DATA_COLOUR, "zorder": 3, "label": data.name, "gid": "data"}
        (points,) = ax.plot(times, percent(before + hazard), "o", **dots)
        if data.has_plateau:
            level = percent(before - np.log(data.steps.survival[[-1, -1]]))
            reach = [data.steps.times[-1], data.end], level
            reaches.append((points, *reach))
        return points

    if ax.get_yscale() != "function":  # a later call keeps the paper
        ax.set_yscale("function", functions=(paper.forward, paper.inverse))
    curves.draw(ax, "probability", "cumulative_hazard", percent, draw_points, early=0.6, start=0)
    for artist, x, y in reaches:
        label = "_" if "survivors" in map(Line2D.get_gid, ax.lines) else "survivors"
        colour = artist.get_color()
        ax.plot(x, y, ">:", markevery=[1], markersize=5, color=colour, zorder=3, label=label, gid="survivors")
    legend(ax)

    points = np.concatenate([np.asarray(line.get_ydata()) for line in ax.lines if line.get_gid() == "data"])
    ends = [end for line in ax.lines if line.get_gid() is None for end in np.asarray(line.get_ydata())[-1:]]
    low = points.min(initial=20) / 2
    curve_top = min(max(ends), 99.9) if curves.horizon or not points.size else 0
    high = max(points.max(initial=0), curve_top)
    on_paper = paper.forward(np.array([low, high]))
    margin = paper.inverse(on_paper @ [[-0.15], [1.15]])[0]  # some papers stretch the top
    nearer_to_all = 100 - (100 - high) / 1.5
    high = min(2 * high, nearer_to_all, max(margin, high))
    _percentage_axis(ax, low, high)
    ax.set_ylabel("per cent failed")
    key = ax.get_legend()
    if key and len(curves.data) == 1:  # where no rising line goes
        key.set_loc("lower right" if reaches else "upper left")
    return ax


def _percentage_axis(ax: Axes, low: float, high: float) -> None:
    place = ax.yaxis.get_transform().transform
    ticks: list[float] = []
    room = np.ptp(place(np.array([low, high]))) / 18
    for tick in _TICKS:
        gaps = np.abs(place(np.array(ticks)) - place(np.array([tick])))
        if low <= tick <= high and (gaps > room).all():
            ticks.append(tick)
    ax.set_yticks(sorted(ticks))
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.set_ylim(low, high)
    ax.grid(visible=True, which="both", color="0.88", linewidth=0.6)
    ax.set_axisbelow(True)
