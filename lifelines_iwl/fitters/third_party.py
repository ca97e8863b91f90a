"""Put other people's parametric fitters on equal terms with ours."""

import threading
import warnings
from typing import Any

import numpy as np
from lifelines.exceptions import ApproximationWarning, ConvergenceWarning, StatisticalWarning
from lifelines.fitters import BaseFitter, ParametricUnivariateFitter

from ..core.numerics.arrays import Array
from ..inputs.arguments import tail_quantiles
from ..inputs.data import Data, check_data
from ..results.models import Models
from ..results.record import FittedModel
from . import rivals
from .base import Display, fitted_data
from .correction import Correctable
from .faces.answering import Answering
from .flexible import as_exact

_ONE_AT_A_TIME = threading.RLock()  # threads that overlap in catch_warnings would leave it in force for ever


def has_exact_form(fitter: BaseFitter) -> bool:
    return isinstance(fitter, Correctable) or type(fitter) in rivals.PLAIN_FOUR


def fitted_exactly(fitter: BaseFitter) -> BaseFitter:
    """Return our own fitter as it is, and one of lifelines' that we have as our subclass, refitted."""
    ours = as_exact(fitter)
    if not issubclass(type(ours), Correctable):
        require_rows(fitter)
        raise TypeError(
            "This needs a fitter of this package, or one of lifelines' that has an exact form here, "
            f"but was given {type(fitter).__name__}."
        )
    if ours is fitter or not is_fitted(fitter):
        return ours
    data = fitted_data(fitter)
    checked = check_data(data.censoring, data.times, data.observed, data.entry, data.weights)
    return ours._fit_data(checked, Display(fitter.timeline))


def require_rows(model: Any) -> None:
    if isinstance(model, Answering):
        model._models().leader.maximum("This call")


def is_fitted(fitter: BaseFitter) -> bool:
    return hasattr(fitter, "log_likelihood_")


def model_of(fitter: BaseFitter) -> FittedModel:
    """Return the record of a fitter that has an exact form."""
    return fitted_exactly(fitter)._record()


def models_of(answerer: object) -> Models:
    """Return the records of an average, or of a fitter as the average of one."""
    return answerer._models() if isinstance(answerer, Answering) else Models([model_of(answerer)])


def wald_band(fitter: ParametricUnivariateFitter, rate: str, t: Array, start: float) -> Array:
    """Return log-symmetric limits on any fitter's "hazard", or "cumulative_hazard" since ``start``."""

    def curve(params: Any, times: Array) -> Any:
        before = 0
        if start and rate != "hazard":
            before = fitter._cumulative_hazard(params, 0 * times + start)
        return getattr(fitter, f"_{rate}")(params, times) - before

    value = curve(fitter._fitted_parameters_, t)
    error = np.sqrt(fitter._compute_variance_of_transform(curve, t).to_numpy())
    relative_error = np.where(value > 1e-9, error / value, 0)
    z = tail_quantiles(fitter.alpha, "two-sided")
    return value * np.exp(np.outer(z, relative_error))


def fit_third_party(fitter: ParametricUnivariateFitter, data: Data, label: str | None) -> tuple[BaseFitter | None, str]:
    """Fit in place. Returns the fitter and its first doubt, or None and the reason."""
    if data.recording.is_net:
        return None, "Only a fitter of this package takes a background hazard."
    kept = (data.weights > 0) & ~data.sample.is_blank[0]  # lifelines refuses a weight or a time of 0
    censoring = data.censoring
    times = data.times
    is_left_truncated = censoring == "left" and data.entry.any()
    if censoring == "interval" or data.rounding or is_left_truncated:
        # lifelines' fitters ignore that a unit which entered late cannot have failed before it.
        sample = data.sample
        censoring = "interval"
        times = (sample.lower[0], sample.upper[0])
    for stale in ("_event_table", "durations", "lower_bound", "upper_bound"):
        vars(fitter).pop(stale, None)
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = getattr(fitter, f"fit_{censoring}_censoring")
            is_exact = data.observed[kept] & (data.rounding is None)
            fit(
                *(bound[kept] for bound in times),
                event_observed=is_exact,
                entry=data.entry[kept],
                weights=data.weights[kept],
                label=label,
            )
        except Exception as error:  # a user's model may fail in any way, and must not cost the others their rows
            return None, f"{type(error).__name__}: {' '.join(str(error).split())}"
    if not np.isfinite(fitter.log_likelihood_):
        return None, "The fit ended with a log-likelihood that is not finite."
    kinds = StatisticalWarning, ApproximationWarning, ConvergenceWarning
    doubts = (warning for warning in caught if issubclass(warning.category, kinds))
    return fitter, next((str(warning.message).strip().splitlines()[0] for warning in doubts), "")
