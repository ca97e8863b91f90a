"""Compare lifetime models on one data set."""

from collections.abc import Callable, Hashable, Iterable
from copy import deepcopy
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from lifelines import LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter
from lifelines.fitters import ParametricUnivariateFitter
from numpy.typing import ArrayLike

from .core.inference.residuals import on_hazard_scale
from .core.numerics.arrays import Array, quiet
from .fitters import rivals
from .fitters.correctable import Correctable
from .fitters.regression import ExactRegressionFitter, InverseWeightedLindleyRegressionFitter
from .fitters.regression_model import Ancillary, Roles
from .fitters.third_party import Attempt, as_exact, attempt, fit_any
from .fitters.univariate import InverseWeightedLindleyFitter
from .validation.arguments import check_choice
from .validation.data import check_data
from .validation.frames import Table, read_frame
from .validation.warn import warn

__all__ = ["compare_models", "compare_regressions"]

_DEFAULT_MODELS = (
    InverseWeightedLindleyFitter,
    rivals.InverseGammaFitter,
    rivals.InverseWeibullFitter,
    rivals.InverseLindleyFitter,
    rivals.GammaFitter,
    rivals.LogisticFitter,
    rivals.ExactWeibullFitter,
    rivals.ExactLogNormalFitter,
    rivals.ExactLogLogisticFitter,
    rivals.ExactExponentialFitter,
)
_AFT_BASES = {
    WeibullAFTFitter: rivals.ExactWeibullFitter,
    LogNormalAFTFitter: rivals.ExactLogNormalFitter,
    LogLogisticAFTFitter: rivals.ExactLogLogisticFitter,
}
_CRITERIA = ("AIC", "AICc", "BIC", "HQIC", "CAIC")
_TIED_CRITERIA, _TIED_CURVES = 0.05, 0.01  # the largest gaps between models that are the same in effect


def compare_models(
    durations: ArrayLike | tuple[ArrayLike, ArrayLike],
    event_observed: ArrayLike | None = None,
    *,
    models: Iterable[Any] | None = None,
    censoring_type: str = "right",
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    criterion: str = "AIC",
) -> pd.DataFrame:
    """Fit several models to the same data, and rank them.

    Parameters
    ----------
    durations : array_like, or a pair of them
        The times; for interval censoring, ``(lower_bound, upper_bound)``.
    event_observed : array_like, optional
        1 for an exact time, 0 for a censored one.
    models : iterable, optional
        Parametric univariate lifelines fitters, or their classes; they are copied, not changed.
        lifelines' four plain fitters come back as their exact subclasses, such as `ExactWeibullFitter`.
        Default: IWL, inverse gamma, inverse Weibull, inverse Lindley, gamma, logistic, Weibull,
        lognormal, log-logistic and exponential.
    censoring_type : {"right", "left", "interval"}
        How the censored rows are censored.
    entry, weights : array_like, optional
        As in ``fit``. The criteria count the sum of the weights as the sample size.
    criterion : {"AIC", "AICc", "BIC", "HQIC", "CAIC"}
        What to rank by. CAIC is BIC plus the number of parameters.

    Returns
    -------
    pandas.DataFrame
        A row for each model, best first: ``n_parameters``, ``log_likelihood``, the five criteria,
        ``delta`` from the best, the Akaike ``weight``, the fitted ``fitter`` and a ``note``.
        A model that fails has NaN figures, no fitter, and the reason in its note. The note also
        names any model that is the same in effect.

    Examples
    --------
    >>> from lifelines import WeibullFitter
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> table = compare_models(data["T"], data["E"], models=[WeibullFitter, InverseWeightedLindleyFitter])
    >>> table["delta"].round(1).to_dict()
    {'InverseWeightedLindley': 0.0, 'Weibull': 59.7}
    """
    censoring, times = _read_censoring(censoring_type, "durations", durations)
    check_choice("criterion", criterion, _CRITERIA)
    data = check_data(censoring, times, event_observed, entry, weights)
    fitters = _named(models, _univariate)
    attempts = {name: fit_any(fitter, data) for name, fitter in fitters.items()}
    sizes = [len(each._fitted_parameter_names) - len(getattr(each, "fixed", ())) for each in fitters.values()]
    return _ranked(attempts, sizes, data.weights.sum(), criterion)


def compare_regressions(
    df: Table,
    duration_col: Hashable | tuple[Hashable, Hashable],
    event_col: Hashable = None,
    *,
    formula: str | None = None,
    ancillary: Ancillary = None,
    models: Iterable[Any] | None = None,
    censoring_type: str = "right",
    entry_col: Hashable = None,
    weights_col: Hashable = None,
    criterion: str = "AIC",
) -> pd.DataFrame:
    """Fit several families to the same data and covariates, and rank them.

    Parameters
    ----------
    df, event_col, formula, entry_col, weights_col
        As in `ExactRegressionFitter.fit`.
    duration_col : str, or a pair of them
        The column of times; for interval censoring, ``(lower_bound_col, upper_bound_col)``.
    ancillary : bool, str or DataFrame, optional
        As in `ExactRegressionFitter.fit`. A family without a free ancillary parameter does without, and notes it.
    models : iterable, optional
        Base fitters for `ExactRegressionFitter`, unpenalised regression fitters of this package or
        lifelines' three AFT ones, or their classes; they are copied, not changed. Default: as in `compare_models`.
    censoring_type, criterion
        As in `compare_models`. The criteria count every coefficient.

    Returns
    -------
    pandas.DataFrame
        As from `compare_models`, with a fitted regression in each row's ``fitter``.

    Examples
    --------
    >>> from lifelines.datasets import load_gbsg2
    >>> compare_regressions(load_gbsg2(), "time", "cens", formula="horTh + pnodes").index[0]
    'InverseWeibull'
    """
    censoring, time_cols = _read_censoring(censoring_type, "duration_col", duration_col)
    check_choice("criterion", criterion, _CRITERIA)
    frame, roles = read_frame(df), Roles(censoring, time_cols, event_col, entry_col, weights_col)
    attempts, sizes = {}, []
    for name, fitter in _named(models, _regression).items():
        lacks = bool(fitter._held) and not (ancillary is None or ancillary is False)
        own = attempt(partial(fitter._fit_frame, frame, roles, formula, None if lacks else ancillary))
        attempts[name] = own._replace(note=own.note or "It has no ancillary parameter for those covariates." * lacks)
        sizes.append(np.nan if own.fitter is None else own.fitter.params_.size)
    total = next((each.fitter.weights.sum() for each in attempts.values() if each.fitter), np.nan)
    return _ranked(attempts, sizes, total, criterion)


def _read_censoring(censoring_type: Any, name: str, times: Any) -> tuple[str, tuple[Any, ...]]:
    censoring = getattr(censoring_type, "value", censoring_type)
    check_choice("censoring_type", censoring, ("right", "left", "interval"))
    if censoring != "interval":
        return censoring, (times,)
    if isinstance(times, pd.DataFrame | str) or len(times) != 2:
        raise ValueError(f"For interval censoring, give {name} as the pair (lower_bound, upper_bound).")
    return censoring, tuple(times)


def _univariate(model: Any) -> tuple[str, Any]:
    fitter = as_exact(model() if isinstance(model, type) else deepcopy(model))
    if not isinstance(fitter, ParametricUnivariateFitter):
        raise TypeError(
            f"models must hold parametric univariate fitters, which have a likelihood, but holds {model!r}."
        )
    return fitter._class_name, fitter


def _regression(model: Any) -> tuple[str, Any]:
    own = model() if isinstance(model, type) else deepcopy(model)
    if base := _AFT_BASES.get(type(own)):
        own = ExactRegressionFitter(
            base, own.alpha, own.penalizer, own.l1_ratio, own.fit_intercept, own.model_ancillary
        )
    elif type(own) is InverseWeightedLindleyFitter and not (own.fixed or own.bias_correction):
        own = InverseWeightedLindleyRegressionFitter(own.alpha)
    fitter = own if isinstance(own, ExactRegressionFitter) else ExactRegressionFitter(own)
    if np.any(fitter.penalizer):
        raise ValueError(
            "The criteria do not apply to a penalised fit. Set penalizer=0, or compare by cross-validation."
        )
    return fitter._base._class_name, fitter


def _named(models: Iterable[Any] | None, prepare: Callable[[Any], tuple[str, Any]]) -> dict[str, Any]:
    """Return a private fitter for each model, under its row's name."""
    models = _DEFAULT_MODELS if models is None else models
    if not isinstance(models, Iterable) or not (listed := list(models)):
        raise ValueError("models must be a list of at least one fitter, such as [WeibullFitter()].")
    fitters: dict[str, Any] = {}
    for class_name, fitter in map(prepare, listed):
        name = stem = class_name.replace("Fitter", "")
        count = 1
        while name in fitters:
            count += 1
            name = f"{stem} ({count})"
        fitters[name] = fitter
    return fitters


@quiet
def _ranked(attempts: dict[str, Attempt], sizes: list[Any], n: float, criterion: str) -> pd.DataFrame:
    k, log_likelihood = np.array(sizes), np.array([each.log_likelihood for each in attempts.values()])
    penalties = {
        "AIC": 2 * k,
        "AICc": np.where(n > k + 1, 2 * k * n / (n - k - 1), np.inf),
        "BIC": k * np.log(n),
        "HQIC": 2 * k * np.log(np.log(n)),
        "CAIC": k * (np.log(n) + 1),
    }
    criteria = {name: penalty - 2 * log_likelihood for name, penalty in penalties.items()}
    delta = criteria[criterion] - np.fmin.reduce(criteria[criterion])
    if np.isnan(log_likelihood).all():
        warn(f"No model could be fitted. {next(iter(attempts.values())).note}")
    ties = _ties(attempts, k)
    table = pd.DataFrame(
        {"n_parameters": k, "log_likelihood": log_likelihood}
        | criteria
        | {"delta": delta, "weight": np.exp(-delta / 2) / np.nansum(np.exp(-delta / 2))}
        | {"fitter": [each.fitter for each in attempts.values()]}
        | {"note": [f"{each.note} {ties[name]}".strip() for name, each in attempts.items()]},
        index=pd.Index(list(attempts), name="model"),
    )
    return table.take(np.argsort(criteria[criterion], kind="stable"))


def _ties(attempts: dict[str, Attempt], sizes: Array) -> dict[str, str]:
    """Return a note for each model on those that fit as well, and with nearly the same curve."""
    twins: dict[str, list[str]] = {name: [] for name in attempts}
    ours = [
        (name, each, k)
        for (name, each), k in zip(attempts.items(), sizes, strict=True)
        if isinstance(each.fitter, Correctable)
    ]
    for (name, one, k), (other_name, other, other_k) in combinations(ours, 2):
        is_close = k == other_k and 2 * abs(one.log_likelihood - other.log_likelihood) < _TIED_CRITERIA
        if is_close and np.abs(_survival_of_rows(one.fitter) - _survival_of_rows(other.fitter)).max() < _TIED_CURVES:
            twins[name].append(other_name)
            twins[other_name].append(name)
    note = "A tie with {}: on these data they are the same model in effect, so their order means nothing."
    return {name: note.format(" and ".join(others)) if others else "" for name, others in twins.items()}


def _survival_of_rows(fitter: Correctable) -> Array:
    """Return the MLE's survival from entry to both bounds, for up to 1,000 of the rows."""
    fit = fitter._maximum("A comparison")
    rows = fit.likelihood.select_rows(slice(None, None, 1 + fit.sample.n_rows // 1000))
    hazards = on_hazard_scale(fit.family, *rows.design.theta(fit.beta), rows.sample)
    return np.exp(-np.append(hazards.lower, hazards.upper))
