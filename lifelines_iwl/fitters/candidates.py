"""Models to be compared: private copies of what the user gave, whose failures are reported and not raised."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines import LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter
from lifelines.exceptions import ConvergenceError
from lifelines.fitters import BaseFitter, ParametricUnivariateFitter

from ..inputs.arguments import Start
from ..inputs.data import Data
from ..inputs.frames import Roles, Specification, warn_of_shared_parameters
from ..inputs.warn import collected_warnings
from ..results.fitting import Law
from . import rivals
from .base import Display, ExactFitter
from .flexible import ExactSplineFitter, as_exact
from .regression import ExactRegressionFitter, InverseWeightedLindleyRegressionFitter
from .third_party import fit_third_party
from .univariate import InverseWeightedLindleyFitter

NO_CURE = "Its cured share is 0, so it is its base model with more parameters counted."
_SHARE = "cured_fraction_"
_AFT_BASES = {
    WeibullAFTFitter: rivals.ExactWeibullFitter,
    LogNormalAFTFitter: rivals.ExactLogNormalFitter,
    LogLogisticAFTFitter: rivals.ExactLogLogisticFitter,
}


class Attempt(NamedTuple):
    """A fitted model, or None and the reason in the note. ``size`` counts its free parameters, if that is known."""

    name: str
    size: float
    fitter: BaseFitter | None
    note: str

    @property
    def log_likelihood(self) -> float:
        return np.nan if self.fitter is None else float(self.fitter.log_likelihood_)


def _attempt(fit: Callable[[], BaseFitter]) -> tuple[BaseFitter | None, str]:
    """Run one of our fits. A failure is returned with its reason, and the first warning as a note."""
    try:
        with collected_warnings() as messages:
            fitter = fit()
    except ConvergenceError as error:
        return None, str(error)
    if fitter._model.mle.is_at_edge or fitter._model.fixed.get(_SHARE) == 0:
        messages.append(NO_CURE)
    return fitter, next(iter(messages), "")


def univariate(model: Any) -> ParametricUnivariateFitter:
    fitter = model() if isinstance(model, type) else deepcopy(model)
    if not isinstance(fitter, ParametricUnivariateFitter):
        raise TypeError(f"models must hold parametric univariate fitters, with a likelihood, but holds {model!r}.")
    return fitter


def untried(given: ParametricUnivariateFitter) -> Attempt:
    name = given._name if isinstance(given, ExactFitter) else given._class_name.replace("Fitter", "")
    return Attempt(name, len(given._fitted_parameter_names) - len(getattr(given, "fixed", ())), None, "")


def can_batch(given: ParametricUnivariateFitter) -> bool:
    """Say whether a fit is no more than the maximum of one likelihood, whatever the data."""
    fitter = as_exact(given)
    is_plain = isinstance(fitter, ExactFitter) and not isinstance(fitter, ExactSplineFitter)
    return is_plain and not (fitter.bias_correction or fitter._family.may_lose_digits)


def law_of(fitter: ExactFitter) -> Law:
    return fitter._law()


def unfitted(fitter: ExactFitter) -> ExactFitter:
    return fitter._unfitted()


def corrections_of(fitter: ExactFitter) -> tuple[str | None, ...]:
    return fitter._corrections


def fit_univariate(
    given: ParametricUnivariateFitter, data: Data, start: Start = Start(), label: str | None = None
) -> Attempt:
    fitter = as_exact(given)
    name, size, *_ = untried(given)
    if isinstance(fitter, ExactFitter):
        return Attempt(name, size, *_attempt(lambda: fitter._fit_data(data, Display(label=label), start)))
    fitted, note = fit_third_party(fitter, data, label)
    advice = "For exact fits, limits and averages, make ExactUnivariateFitter its base class."
    return Attempt(name, size, fitted, f"{note} {advice}".strip())


def regression(model: Any) -> ExactRegressionFitter:
    given = as_exact(deepcopy(model))
    base = _AFT_BASES.get(type(given))
    if base:
        settings = given.alpha, given.penalizer, given.l1_ratio, given.fit_intercept, given.model_ancillary
        given = ExactRegressionFitter(base, *settings)
    elif type(given) is InverseWeightedLindleyFitter and not (given.fixed or given.bias_correction):
        given = InverseWeightedLindleyRegressionFitter(given.alpha)
    fitter = given if isinstance(given, ExactRegressionFitter) else ExactRegressionFitter(given)
    if np.any(fitter.penalizer):
        raise ValueError("The criteria do not apply to a penalised fit. Set penalizer=0, or use cross-validation.")
    return fitter


def fit_regression(fitter: ExactRegressionFitter, frame: pd.DataFrame, roles: Roles, asked: Specification) -> Attempt:
    """Fit a regression, without covariates for a parameter that it lacks. A cured share gets the formula."""
    shape = fitter._ancillary_parameter_name
    free = fitter._fitted_parameter_names[1:]
    wanted = {_SHARE: True} | asked.ancillaries(shape, free)
    kept = {name: terms for name, terms in wanted.items() if name in free}
    is_short = any(terms is not False for name, terms in wanted.items() if name not in (*free, _SHARE))
    leaves_some_out = len(kept) < len(free)
    is_partial = shape in kept and leaves_some_out and not asked.names_parameters(shape)
    fitted, note = _attempt(lambda: fitter._fit_frame(frame, roles, asked._replace(ancillary=kept)))
    if is_partial and fitted is not None:
        warn_of_shared_parameters(fitter._base._name, shape, [name for name in free if name not in kept])
        note = note or f"Of its ancillary parameters, only {shape} has covariates."
    note = note or "It has no ancillary parameter for those covariates." * is_short
    return Attempt(fitter._base._name, np.nan if fitted is None else fitted.params_.size, fitted, note)
