"""Keep track of the data sets on one axes, over any number of calls: their colours, and who is at risk."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ._axes import RISK_TABLE, legend, make_room
from ._views import Observed

_MARK = "_lifelines_iwl_data"  # on an artist, so that clearing the axes forgets it


class _Shown(NamedTuple):
    data: Observed
    line: Line2D  # the first model fitted to it
    kind: str


def _shown(ax: Axes) -> dict[Artist, _Shown]:
    return {artist: getattr(artist, _MARK) for artist in ax.get_children() if hasattr(artist, _MARK)}


def draw_once(ax: Axes, data: Observed, kind: str, draw: Callable[[], Artist]) -> Artist | None:
    """Draw a data set, unless the axes show it already in this ``kind`` of plot."""
    for artist, shown in _shown(ax).items():
        if shown.data.is_same(data):
            if shown.kind == kind:
                return None
            delattr(artist, _MARK)  # it is still one data set
    return draw()


def pair(artist: Artist | None, data: Observed, kind: str, line: Line2D) -> None:
    if artist is not None and not hasattr(artist, _MARK):
        setattr(artist, _MARK, _Shown(data, line, kind))


def finish(ax: Axes) -> None:
    """Where there are several data sets, give each its model's colour and legend entry."""
    shown = _shown(ax)
    if len(shown) > 1:
        for artist, (_, line, _) in shown.items():
            artist.set(color=line.get_color(), label=f"_{str(artist.get_label()).lstrip('_')}")
    legend(ax)


def has_risk_table(ax: Axes) -> bool:
    return any(text.get_gid() == RISK_TABLE for text in ax.texts)


def risk_table(ax: Axes) -> None:
    """Print, under each tick, the units of each data set at risk at that time."""
    for old in [text for text in ax.texts if text.get_gid() == RISK_TABLE]:
        old.remove()
    low, high = ax.get_xlim()
    ticks = np.asarray(ax.get_xticks())
    if ax.get_xscale() == "log" and np.log10(high / low) < 3.5:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
        ticks = np.outer(decades, [1, 3] if high > 150 * low else [1, 2, 5]).ravel()
        is_in_view = (low <= ticks) & (ticks <= high)
        if np.count_nonzero(is_in_view) < 3:
            ticks = np.asarray(MaxNLocator(5).tick_values(low, high))
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    shown = list(_shown(ax).values())
    end = max(each.data.sample.last_time[0] for each in shown)
    if ax.get_xscale() == "linear" and end < 0.7 * high:  # the counts need ticks of their own, within the data
        n_ticks = max(int(10 * end / high), 1)
        within = np.array(MaxNLocator(n_ticks, steps=[1, 2, 5, 10]).tick_values(0, end))
        is_within = (low <= within) & (within <= end)
        is_clear = ticks > end + high / 12
        ticks = np.append(within[is_within], ticks[is_clear])
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set_xlim(low, high)

    def write(text: str, x: float, row: int, shift: float = 0, **style: Any) -> None:
        place: dict[str, Any] = {"xytext": (shift, -38 - 12 * row), "textcoords": "offset points"}
        ax.annotate(text, (x, 0), va="top", fontsize="small", gid=RISK_TABLE, annotation_clip=False, **place, **style)

    margin: dict[str, Any] = {"xycoords": "axes fraction", "shift": -18, "ha": "right"}
    write(RISK_TABLE, 0, 0, fontweight="bold", **margin)
    for row, (data, line, _) in enumerate(shown, start=int(len(shown) > 1)):
        colour = line.get_color() if len(shown) > 1 else None
        if len(shown) > 1:
            write(str(line.get_label()), 0, row, color=colour, **margin)
        for tick, count in zip(ticks[ticks <= end], data.sample.at_risk(ticks), strict=False):
            text = f"{count:,.0f}" if count >= 100 or count % 1 == 0 else f"{count:.3g}"
            write(text, tick, row, xycoords=("data", "axes fraction"), ha="center", color=colour)
    legend(ax)
    make_room(ax)
