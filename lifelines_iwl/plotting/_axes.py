"""What the plots share: axes, styles and legends."""

import re
from collections import Counter
from typing import Any, cast

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from ..core.numerics.arrays import Array
from ..fitters.faces.marks import as_text

_GREEK = ("phi", "lambda", "rho", "mu", "sigma", "alpha", "beta")
_MOST_INSIDE = 5  # entries of a legend
_UNDER_THE_TITLE = 22  # points below the axes
_MOST_DECADES = 3  # over which minor ticks are labelled
_LETTER = 0.65  # a digit's width, in font sizes
_POINTS_AN_INCH = 72
_ABOVE_THE_LEGEND = 14  # points
_LEGEND_LETTER = 4.6  # the mean width of one, in points
_LEGEND_KEY = 36  # the width of an entry's line and its gaps, in points
_ROUNDEST_FIRST = "1523746890"  # last digits of ticks
RISK_TABLE = "at risk"
DATA_COLOUR = "0.25"
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 1, "linestyle": "--", "zorder": 1}


def current(ax: Axes | None) -> Axes:
    from matplotlib import pyplot  # choosing a backend is not a job for import time

    return pyplot.gca() if ax is None else ax


def panel(ax: Any, rows: int, columns: int) -> Array:
    """Return a grid of axes: the caller's, or those of a new figure."""
    from matplotlib import pyplot

    if ax is None:
        return pyplot.subplots(rows, columns, figsize=(4.3 * columns, 3.6 * rows), layout="constrained")[1]
    if np.size(ax) != rows * columns:
        raise ValueError(f"ax must hold {rows * columns} axes, not {np.size(ax)}. Use plt.subplots({rows}, {columns}).")
    return np.asarray(ax)


def as_symbol(parameter: str) -> str:
    return f"$\\{parameter}$" if parameter in _GREEK else as_text(parameter)


def styled(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Put a user's line style over the defaults, whichever of matplotlib's aliases it uses."""
    return defaults | normalize_kwargs(style, Line2D)


class _MinorLogLabels(ticker.Formatter):
    """Labels minor ticks with plain numbers, the roundest first, wherever there is room on the page."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        decades = np.log10(high / low)
        if decades > _MOST_DECADES:
            return [""] * len(values)
        is_x = axis.axis_name == "x"
        points = _POINTS_AN_INCH / axis.figure.dpi * (axis.axes.bbox.width if is_x else axis.axes.bbox.height)
        font_size = axis.get_major_ticks()[0].label1.get_fontsize()

        def is_clear(value: float, other: float) -> bool:
            letters = (len(self(value)) + len(self(other))) / 2 if is_x else 1
            return abs(np.log10(value / other)) * points / decades > font_size * (_LETTER * letters + 1)

        labelled = [value for value in axis.get_majorticklocs() if low <= value <= high]
        for value in sorted(values, key=_roundness):
            if low <= value <= high and all(is_clear(value, other) for other in labelled):
                labelled.append(value)
        return [self(value) if value in labelled else "" for value in values]


def _roundness(value: float) -> tuple[int, int]:
    digits = f"{value:e}".partition("e")[0].rstrip("0").replace(".", "")
    return len(digits), _ROUNDEST_FIRST.find(digits[-1])


def log_axis(ax: Axes, name: str) -> None:
    """Make axis "x" or "y" logarithmic, with plain numbers on its ticks."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(_MinorLogLabels())


def shade(ax: Axes, x: Array, limits: Array, line: Line2D) -> None:
    """Draw a band in its line's colour. It leaves the view as it is, since it may be endless."""
    view = ax.dataLim.frozen()
    ax.fill_between(x, *np.clip(limits, -1e300, 1e300), color=line.get_color(), alpha=0.16, linewidth=0)
    ax.dataLim.set(view)


def legend(ax: Axes, *, is_outside: bool = False, loc: Any = "best") -> None:
    """Draw the legend, and number the names that repeat. One that might cover a curve goes under the axes."""
    handles, labels = ax.get_legend_handles_labels()
    seen: Counter[str] = Counter()
    for handle, label in zip(handles, labels, strict=True):
        seen[label] += 1
        if seen[label] > 1:
            handle.set_label(f"{label} ({seen[label]})")
    if is_outside or len(handles) > _MOST_INSIDE:
        _legend_below(ax, labels)
    elif handles:
        ax.legend(fontsize="small", loc=loc)


def _legend_below(ax: Axes, labels: list[str]) -> None:
    """It stands under the axis's title and any table of those at risk, in as many columns as fit."""
    depths = [-text.xyann[1] for text in cast(Any, ax.texts) if text.get_gid() == RISK_TABLE]
    depth = max(depths, default=_UNDER_THE_TITLE) + _ABOVE_THE_LEGEND
    below = ax.transAxes + ScaledTranslation(0, -depth / _POINTS_AN_INCH, ax.figure.dpi_scale_trans)
    lines = re.sub(r"\$\\\w+\$", "x", "\n".join(labels)).split("\n")  # a Greek letter is one letter wide
    column_width = _LEGEND_LETTER * max(map(len, lines)) + _LEGEND_KEY
    n_columns = max(int(_POINTS_AN_INCH / ax.figure.dpi * ax.bbox.width // column_width), 1)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(fontsize="small", frameon=False, ncols=n_columns, borderaxespad=0, **place)
    make_room(ax)


def make_room(ax: Axes) -> None:
    """Keep what lies outside the axes on the page, unless the figure has a layout of its own."""
    if isinstance(ax.figure, Figure) and ax.figure.get_layout_engine() is None:
        ax.figure.set_layout_engine("tight")
