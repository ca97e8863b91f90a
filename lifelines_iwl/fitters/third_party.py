"""Fit any parametric lifelines fitter to checked data, on equal terms with ours."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from lifelines import ExponentialFitter, LogLogisticFitter, LogNormalFitter, WeibullFitter
from lifelines.exceptions import ApproximationWarning, ConvergenceWarning, StatisticalWarning

from ..core.families import location_scale
from ..validation.data import Data
from .base import ExactFitter, maximum

# lifelines' optimiser can stop short on very small or large times, and its likelihood is clipped.
# A rival that missed its optimum would flatter the IWL, so these four are also solved exactly.
_EXACT = {
    WeibullFitter: location_scale.WEIBULL,
    LogNormalFitter: location_scale.LOG_NORMAL,
    LogLogisticFitter: location_scale.LOG_LOGISTIC,
    ExponentialFitter: location_scale.EXPONENTIAL,
}


class Attempt(NamedTuple):
    log_likelihood: float
    fitter: Any
    note: str


def fit_any(fitter: Any, data: Data) -> Attempt:
    """Fit a fitter in place. A failure is returned with its reason, not raised."""
    model = _EXACT.get(type(fitter))
    if model is None:
        return _attempt(fitter, data, None)
    try:
        theta, best, _ = maximum(model, data.sample(), type(fitter).__name__)
    except ValueError as error:
        return Attempt(np.nan, None, str(error))
    attempt = _attempt(fitter, data, model.to_parameters(theta))
    if abs(attempt.log_likelihood - best) < 1e-3 + 1e-9 * abs(best):
        return attempt._replace(log_likelihood=best)
    return Attempt(best, None, "The figures are exact, but lifelines' fitter cannot reproduce them, so it is left out.")


def _attempt(fitter: Any, data: Data, start: Any) -> Attempt:
    kept, censoring, times = data.weights > 0, data.censoring, data.times
    if censoring == "interval" or (censoring == "left" and data.entry.any()):
        # lifelines' fitters ignore that a unit which entered late cannot have failed before it.
        sample = data.sample()
        censoring, times = "interval", (sample.lower[0], sample.upper[0])
    for stale in ("_event_table", "durations", "lower_bound", "upper_bound"):
        vars(fitter).pop(stale, None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            getattr(fitter, f"fit_{censoring}_censoring")(
                *(each[kept] for each in times),
                event_observed=data.observed[kept],
                entry=data.entry[kept],
                weights=data.weights[kept],
                initial_point=start,
            )
        except Exception as error:  # a user's model may fail in any way, and must not cost the others their rows
            reason = " ".join(str(error).split())
            return Attempt(
                np.nan, None, reason if isinstance(fitter, ExactFitter) else f"{type(error).__name__}: {reason}"
            )
    if not np.isfinite(fitter.log_likelihood_):
        return Attempt(np.nan, None, "The fit ended with a log-likelihood that is not finite.")
    doubts = (
        each
        for each in caught
        if issubclass(each.category, StatisticalWarning | ApproximationWarning | ConvergenceWarning)
    )
    return Attempt(
        fitter.log_likelihood_, fitter, next((str(each.message).strip().splitlines()[0] for each in doubts), "")
    )
