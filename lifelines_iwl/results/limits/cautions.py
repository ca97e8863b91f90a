"""Tell the user which limits are in doubt, how far to trust them, and what to do."""

from collections.abc import Hashable
from itertools import compress
from typing import cast

import numpy as np
import pandas as pd

from ...core.estimation.fit import Fit
from ...core.inference.limits.doubts import Doubt
from ...core.numerics.arrays import Array
from ...inputs.warn import warn
from ..models import Models
from . import resamples

_NAMED = 3  # answers in one warning
_COLUMNS = ("lower limit", "upper limit", "p-value")
_PLACE_WORDS = {"at": "at", "horizon": "by", "row": "for row", "conditional_after": "after age", "param": "of"}
_CALLS = {"failures": "forecast", "coefficient": "estimate_coefficients"}
_CALLS |= dict.fromkeys(["hazard ratio", "time ratio"], "estimate_ratios")
_MESSAGES = {
    Doubt.LOST: (
        "The search for {which} did not finish, so the result shown is too wide, and may be just the end of the range. "
        "The data say little about this answer. Ask nearer to the data, or fit a simpler model."
    ),
    Doubt.UNADJUSTED: (
        "The small-sample adjustment (r*) could not be computed for {which}, so the result is approximate. "
        "Leave out method, to get the wider of this limit and the profile's."
    ),
    Doubt.NOISY: (
        "The small-sample adjustment (r*) is rough for {which}. Some coefficient rests on few failures, and with "
        "intervals, late entry, a background hazard or very many rows, r* is then right only on average. Report "
        "the result as approximate, or fit fewer covariates."
    ),
    Doubt.BRIDGED: (
        "The profile likelihood has more than one local maximum near {which}, so the result is approximate. "
        "The data say little about this model. Compare a simpler one."
    ),
    Doubt.NONLINEAR: (
        "Do not trust {which}. The delta method's linear approximation does not hold that far, so a limit can be much "
        "too narrow or too wide. {remedy}"
    ),
    Doubt.IMPRECISE: (
        "The model's _cumulative_hazard overflows, falls or loses its digits near {which}, so that result and its "
        "estimate are rough. Write it with log1p, expm1 or logaddexp, or ask nearer to the data."
    ),
    Doubt.SKEWED: (
        "Without its rows this model has only the closed form of r*, which is rough for {which}, since the data say "
        "little about that answer. Refit the model to its data, and ask again."
    ),
    Doubt.UNRESOLVED: (
        "No bootstrap replicate reaches {which}, so the result is extrapolated, and is only a rough guide. "
        "Raise n_resamples, or leave out method."
    ),
}


def report(doubts: Array, labels: pd.Index, quantity: str, models: Models) -> None:
    """Warn once of each kind of doubt. ``doubts`` has a row for each label: its two limits, and perhaps a p-value."""
    if not doubts.any():
        return
    for kind, message in _MESSAGES.items():
        flags = kind.among(doubts)
        if flags.any():
            warn(message.format(which=_which(flags, labels, quantity), remedy=_remedy(quantity, models)))


def _remedy(quantity: str, models: Models) -> str:
    """Name a method that all of these fits can use in place of the delta method."""
    call = _CALLS.get(quantity, "estimate")
    fits = models.records
    is_penalised = any(model.is_penalised for model in fits)
    if not all(model.has_rows for model in fits):
        return "Refit the model to its data, and ask again."
    if not (is_penalised or any(model.is_robust for model in fits)):
        return f"Leave out method, or use {call}(..., method='profile')."
    can_resample = all(resamples.has_whole_cases(cast(Fit, model.mle)) for model in fits)
    if can_resample and (call == "forecast" or not is_penalised):
        return f"Use {call}(..., method='bootstrap')."
    if is_penalised:
        return "Take percentiles of draw_estimates, or refit with penalizer=0 and use method='profile'."
    return "Take percentiles of draw_estimates, or refit with sampling_weights=True and use method='bootstrap'."


def _which(flags: Array, labels: pd.Index, quantity: str) -> str:
    """Name some results, as in "the upper limit of the hazard at 365"."""
    columns = compress(_COLUMNS, flags.sum(axis=0))
    results = " and ".join(columns).replace("lower limit and upper limit", "limits")
    return f"the {results} of {named(np.asarray(flags.any(axis=1)), labels, quantity)}"


def named(flags: Array, labels: pd.Index, quantity: str) -> str:
    """Name the flagged answers, as in "the hazard at 365 and at 730"."""
    rows = np.flatnonzero(flags)
    places = [_place(label, labels.names, quantity) for label in labels[rows[:_NAMED]]]
    if rows.size > _NAMED:
        places.append(f"in {rows.size - _NAMED:,} more places")
    *others, last = places
    listed = f"{', '.join(others)} and {last}" if others else last
    return f"the {quantity.replace('_', ' ')} {listed}".strip()


def _place(label: Hashable, levels: list[Hashable], quantity: str) -> str:
    words = []
    for level, part in zip(levels, label if isinstance(label, tuple) else [label], strict=True):
        text = f"{part:.4g}" if isinstance(part, float) else str(part)
        if text != quantity:
            words += [_PLACE_WORDS.get(str(level), "for"), text]
    return " ".join(words)
