"""What the plots share: axes, styles and legends."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..core.numerics.arrays import Array

_MOST_INSIDE = 7  # entries of a legend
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


def styled(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Put a user's line style over the defaults, whichever of matplotlib's aliases it uses."""
    return defaults | normalize_kwargs(style, Line2D)


class _PlainLogFormatter(ticker.LogFormatter):
    """Labels minor ticks with plain numbers, and over about a decade only those at 2 and 5, which do not collide."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        decades = np.ptp(np.log10(self.axis.get_view_interval())) if self.axis else 0
        is_labelled = f"{x:.0e}"[0] in "25" if 0.7 < decades < 1.5 else super().__call__(x, pos)
        return f"{x:g}" if is_labelled else ""


def log_axis(ax: Axes, name: str) -> None:
    """Make axis "x" or "y" logarithmic, with plain numbers on its ticks."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(_PlainLogFormatter(minor_thresholds=(1.5, 0.4)))


def shade(ax: Axes, x: Array, limits: Array, line: Line2D) -> None:
    """Draw a band in its line's colour. It leaves the view as it is, since it may be endless."""
    view = ax.dataLim.frozen()
    ax.fill_between(x, *np.clip(limits, -1e300, 1e300), color=line.get_color(), alpha=0.16, linewidth=0)
    ax.dataLim.set(view)


def legend(ax: Axes) -> None:
    """Draw the legend, and number the names that repeat."""
    handles, labels = ax.get_legend_handles_labels()
    seen: Counter[str] = Counter()
    for handle, label in zip(handles, labels, strict=True):
        seen[label] += 1
        if seen[label] > 1:
            handle.set_label(f"{label} ({seen[label]})")
    if len(handles) > _MOST_INSIDE:  # so long a legend would cover some curve
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        make_room(ax)
    elif handles:
        ax.legend(fontsize="small")


def make_room(ax: Axes) -> None:
    """Keep what lies outside the axes on the page, unless the figure has a layout of its own."""
    if isinstance(ax.figure, Figure) and ax.figure.get_layout_engine() is None:
        ax.figure.set_layout_engine("tight")
