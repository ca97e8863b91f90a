"""What lifelines' plots and ours both write on their axes: users' labels, and the start of drift."""

from typing import Any

import numpy as np

from ...core.numerics.arrays import Array

DRIFT_MARK = "drift starts"
MARK_GREY = "0.45"


def as_text(label: Any) -> str:
    """Return a label that matplotlib will show as it is, and not typeset."""
    return str(label).replace("$", r"\$")


def mark_drift(ax: Any, start: float | None, times: Array, colour: Any = MARK_GREY) -> None:
    """Mark where a band over these times starts to allow for drift, if it does so among them."""
    marked = [text.xy[0] for text in ax.texts if text.get_gid() == DRIFT_MARK]
    if start is None or start in marked:
        return
    last = times[np.isfinite(times)].max()
    if not times.min() <= start < last:
        return
    # An annotation, and not a line, so that the axes' lines are still the curves alone.
    line = {"arrowstyle": "-", "color": colour, "linestyle": ":", "relpos": (1, 1), "patchA": None, "shrinkA": 0}
    place = {"xy": (start, 0), "xytext": (start, 1), "xycoords": ("data", "axes fraction")}
    style = {"rotation": 90, "ha": "right", "va": "top", "fontsize": "x-small", "color": MARK_GREY}
    ax.annotate("" if marked else "drift starts  ", arrowprops=line, gid=DRIFT_MARK, zorder=1, **place, **style)
