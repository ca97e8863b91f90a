"""Compare lifetime models on one data set."""

import warnings
from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from lifelines import ExponentialFitter, LogLogisticFitter, LogNormalFitter, WeibullFitter
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import ParametricUnivariateFitter
from numpy.typing import ArrayLike

from .core.numerics.arrays import quiet
from .fitters.rivals import GammaFitter, InverseGammaFitter, InverseLindleyFitter, InverseWeibullFitter, LogisticFitter
from .fitters.third_party import fit_any
from .fitters.univariate import InverseWeightedLindleyFitter
from .validation.arguments import check_choice
from .validation.data import check_data

__all__ = ["compare_models"]

_DEFAULT_MODELS = (
    InverseWeightedLindleyFitter,
    InverseGammaFitter,
    InverseWeibullFitter,
    InverseLindleyFitter,
    GammaFitter,
    LogisticFitter,
    WeibullFitter,
    LogNormalFitter,
    LogLogisticFitter,
    ExponentialFitter,
)
_CRITERIA = ("AIC", "AICc", "BIC", "HQIC", "CAIC")


@quiet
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
        A model that fails has NaN figures, no fitter, and the reason in its note.

    Examples
    --------
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> table = compare_models(data["T"], data["E"], models=[WeibullFitter, InverseWeightedLindleyFitter])
    >>> table["delta"].round(1).to_dict()
    {'InverseWeightedLindley': 0.0, 'Weibull': 59.7}
    """
    censoring_type = getattr(censoring_type, "value", censoring_type)
    check_choice("censoring_type", censoring_type, ("right", "left", "interval"))
    check_choice("criterion", criterion, _CRITERIA)
    times: Any = durations if censoring_type == "interval" else (durations,)
    if censoring_type == "interval" and (isinstance(times, pd.DataFrame) or len(times) != 2):
        raise ValueError("For interval censoring, give durations as the pair (lower_bound, upper_bound).")
    data = check_data(censoring_type, tuple(times), event_observed, entry, weights)
    fitters = _copies(_DEFAULT_MODELS if models is None else models)

    attempts = [fit_any(fitter, data) for fitter in fitters.values()]
    k, n = np.array([len(fitter._fitted_parameter_names) for fitter in fitters.values()]), data.weights.sum()
    log_likelihood = np.array([attempt.log_likelihood for attempt in attempts])
    penalties = {
        "AIC": 2 * k,
        "AICc": np.where(n > k + 1, 2 * k * n / (n - k - 1), np.inf),
        "BIC": k * np.log(n),
        "HQIC": 2 * k * np.log(np.log(n)),
        "CAIC": k * (np.log(n) + 1),
    }
    table = pd.DataFrame(
        {"n_parameters": k, "log_likelihood": log_likelihood}
        | {name: penalties[name] - 2 * log_likelihood for name in _CRITERIA},
        index=pd.Index(list(fitters), name="model"),
    )
    table["delta"] = table[criterion] - table[criterion].min()
    support = np.exp(-table["delta"] / 2)
    table["weight"] = support / support.sum()
    table["fitter"] = [attempt.fitter for attempt in attempts]
    table["note"] = [attempt.note for attempt in attempts]
    if np.isnan(log_likelihood).all():
        warnings.warn(f"No model could be fitted. {attempts[0].note}", StatisticalWarning, stacklevel=3)
    return table.sort_values(criterion, kind="stable")


def _copies(models: Iterable[Any]) -> dict[str, Any]:
    """Return a private fitter for each model, under its row's name."""
    if not isinstance(models, Iterable) or not (listed := list(models)):
        raise ValueError("models must be a list of at least one fitter, such as [WeibullFitter()].")
    fitters: dict[str, Any] = {}
    for model in listed:
        fitter = model() if isinstance(model, type) else deepcopy(model)
        if not isinstance(fitter, ParametricUnivariateFitter):
            raise TypeError(
                f"models must hold parametric univariate fitters, which have a likelihood, but holds {model!r}."
            )
        name = stem = type(fitter).__name__.replace("Fitter", "")
        count = 1
        while name in fitters:
            count += 1
            name = f"{stem} ({count})"
        fitters[name] = fitter
    return fitters
