"""What a fitter can do for lifelines' MixtureCureFitter, which asks its base fitter for a start and nothing else."""

from typing import Any

import numpy as np
from lifelines.fitters import ParametricUnivariateFitter

from ..core.numerics.arrays import Array
from ..inputs.data import Data
from ..inputs.warn import warn
from ..results.fitting import Law

_OPEN = 1e25  # lifelines' stand-in for inf


def rough_beta(law: Law, Ts: Any, E: Array, entry: Array, weights: Array) -> Array:
    """Guess from lifelines' pair of time arrays. A cure model explains the survivors itself, so only failures count."""
    lower, upper = Ts
    censoring = "right" if upper is None else "interval"
    if lower is None:
        censoring = "left"
    *times, entry, weights = (np.asarray(column, float) for column in (*Ts, entry, weights) if column is not None)
    sample = Data(censoring, tuple(times), np.asarray(E, bool), entry, weights).sample
    has_failed = sample.upper < _OPEN
    if has_failed.any():
        sample = sample.reweighted(sample.weights * has_failed)
    return law.design.nearest(law.likelihood(sample).guess())[0]


def warn_of_faults(fitter: ParametricUnivariateFitter, Ts: Any, entry: Array) -> None:
    lower, upper = Ts
    has_intervals = lower is not None and upper is not None
    if has_intervals and np.max(upper) >= _OPEN:
        warn(
            "lifelines' MixtureCureFitter leaves the cured out of an interval that ends at inf, so its cured share "
            "will be wrong, often 0. Use ExactMixtureCureFitter."
        )
    if lower is None and np.any(entry):
        warn(
            "lifelines' MixtureCureFitter ignores that a left-censored unit cannot have failed before its entry, "
            "so this fit will be wrong. Use ExactMixtureCureFitter."
        )
    ignored = [name for name in ("bias_correction", "fixed") if getattr(fitter, name)]
    if ignored:
        warn(
            f"lifelines' MixtureCureFitter ignores its base fitter's {' and '.join(ignored)}. Use "
            "ExactMixtureCureFitter."
        )
