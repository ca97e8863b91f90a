"""Tell the user which limits are in doubt, how far to trust them, and what to do."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..core.inference.doubts import Doubt
from ..core.numerics.arrays import Array
from ..validation.warn import warn

_NAMED = 3  # answers in one warning
_COLUMNS = ("lower limit", "upper limit", "p-value")
_MESSAGES = {
    Doubt.LOST: (
        "The search for {which} did not finish, so the result shown is too wide, and may be just the end of the range. "
        "The data say little about this answer. Ask nearer to the data, or fit a simpler model."
    ),
    Doubt.UNADJUSTED: (
        "The small-sample adjustment (r*) could not be computed for {which}, so the result is approximate. "
        "Compare method='profile', and report the wider limit."
    ),
    Doubt.NOISY: (
        "The small-sample adjustment (r*) is rough for {which}. Some coefficient rests on few failures, and with "
        "intervals, late entry or very many rows, r* is then right only on average. Compare method='profile', and "
        "report the wider limit."
    ),
    Doubt.BRIDGED: (
        "The profile likelihood has more than one local maximum near {which}, so the result is approximate. "
        "The data say little about this model. Compare a simpler one."
    ),
    Doubt.UNRESOLVED: (
        "No bootstrap replicate reaches {which}, so the result is extrapolated, and is only a rough guide. "
        "Raise n_resamples, or use method='rstar'."
    ),
}


def report(doubts: Array, labels: pd.Index, quantity: str) -> None:
    """Warn once of each kind of doubt. ``doubts`` has a row for each label: its two limits, and perhaps a p-value."""
    if doubts.any():
        for kind, message in _MESSAGES.items():
            if (flags := kind.among(doubts)).any():
                warn(message.format(which=_which(flags, labels, quantity)))


def _which(flags: Array, labels: pd.Index, quantity: str) -> str:
    """Name some results, as in "the upper limit of the hazard at 365"."""
    rows = np.flatnonzero(flags.any(axis=1))
    columns = [_COLUMNS[column] for column in np.flatnonzero(flags.any(axis=0))]
    results = " and ".join(columns).replace("lower limit and upper limit", "limits")
    places = "; ".join(_place(labels[row], labels.names, quantity) for row in rows[:_NAMED])
    more = f"; and {rows.size - _NAMED:,} more" * (rows.size > _NAMED)
    return f"the {results} of the {quantity.replace('_', ' ')} {places}{more}".strip()


def _place(label: Hashable, levels: list[Hashable], quantity: str) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    words = {"at": "at", "horizon": "by", "row": "for row", "conditional_after": "after age", "covariate": "for"}
    shown = (f"{part:.4g}" if isinstance(part, float) else str(part) for part in parts)
    return " ".join(
        f"{words.get(str(level), 'of')} {text}" for level, text in zip(levels, shown, strict=True) if text != quantity
    )
