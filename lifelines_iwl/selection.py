"""Compare lifetime models on one data set."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._progress import watch
from .core.inference.quantities.residuals import on_hazard_scale
from .core.numerics.arrays import Array, quiet
from .core.numerics.newton import Options
from .fitters import candidates, rivals
from .fitters.candidates import Attempt
from .fitters.flexible import ExactGeneralizedGammaFitter, ExactMixtureCureFitter, ExactSplineFitter, GompertzFitter
from .fitters.regression import ExactRegressionFitter
from .fitters.reports.comparison import Comparison
from .fitters.third_party import has_exact_form, model_of
from .fitters.univariate import InverseWeightedLindleyFitter
from .inputs.arguments import Start, check_choice
from .inputs.columns import Table, read_frame
from .inputs.data import Data, check_data, read_censoring, read_rounding
from .inputs.dependence import Dependence
from .inputs.frames import Ancillary, Roles, Specification
from .inputs.warn import collected_warnings, warn
from .results.ambiguity import warn_if_ambiguous
from .results.record import FittedModel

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
_TOO_SURE = rivals.InverseLindleyFitter, rivals.ExactExponentialFitter, rivals.LogisticFitter
GROUP_MODELS = [model for model in _DEFAULT_MODELS if model not in _TOO_SURE]
_CURED_BASES = (
    InverseWeightedLindleyFitter,
    rivals.ExactWeibullFitter,
    rivals.ExactLogNormalFitter,
    rivals.ExactLogLogisticFitter,
)
_FAR_BETTER = 10
_ROUGHLY = Start(options=Options(tol=1e-2))  # for the trial spline, of which only the log-likelihood is read
CRITERIA = ("AIC", "AICc", "BIC", "HQIC", "CAIC")
_TIED_CRITERIA, _TIED_CURVES = 0.05, 0.01  # the largest gaps between models that are the same in effect


def compare_models(
    durations: ArrayLike | tuple[ArrayLike, ArrayLike],
    event_observed: ArrayLike | None = None,
    *,
    models: Iterable[Any] | str | None = None,
    censoring_type: str = "right",
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    criterion: str = "AIC",
    rounding: float | None = None,
    rounded: str = "up",
    rounded_censoring: bool | None = None,
    background_hazard: ArrayLike | None = None,
) -> pd.DataFrame:
    """Fit several models to the same data, and rank them.

    Parameters
    ----------
    durations : array_like, or a pair of them
        The times; for interval censoring, ``(lower_bound, upper_bound)``.
    event_observed : array_like, optional
        1 for an exact time, 0 for a censored one.
    models : iterable or "all", optional
        Parametric univariate lifelines fitters, or their classes; they are copied, not changed. Those of lifelines'
        that have an exact subclass here, such as `ExactWeibullFitter`, come back as that.
        Default: IWL, inverse gamma, inverse Weibull, inverse Lindley, gamma, logistic, Weibull, lognormal,
        log-logistic and exponential. "all", alone or in a list, adds eight to those: a cured share on the IWL, Weibull,
        lognormal and log-logistic; the generalised gamma; the Gompertz; and splines with one and two interior knots.
    censoring_type : {"right", "left", "interval"}
        How the censored rows are censored.
    entry, weights, background_hazard : array_like, optional
        As in ``fit``. The criteria count the sum of the weights as the sample size.
    criterion : {"AIC", "AICc", "BIC", "HQIC", "CAIC"}
        What to rank by. CAIC is BIC plus the number of parameters.
    rounding, rounded, rounded_censoring
        How the times were rounded, as in a fitter's ``fit``.

    Returns
    -------
    pandas.DataFrame
        A row for each model, best first: ``n_parameters``, ``log_likelihood``, the five criteria,
        ``delta`` from the best, the Akaike ``weight``, the fitted ``fitter`` and a ``note``.
        A model that fails has NaN figures, no fitter, and the reason in its note. The note also
        names any model that is the same in effect, and says when the default ten all fit poorly. Its
        ``to_latex`` and ``to_html`` make a table for a paper, and take ``estimates=True``.

    Examples
    --------
    >>> from lifelines_iwl import compare_models
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> table = compare_models(data["T"], data["E"])
    >>> print(table.index[0])
    InverseGamma
    """
    censoring, times = read_censoring(censoring_type, "durations", durations)
    check_choice("criterion", criterion, CRITERIA)
    step = read_rounding(rounding, rounded, rounded_censoring)
    data = check_data(censoring, times, event_observed, entry, weights, None, step, background_hazard)
    fitters = [candidates.univariate(model) for model in listed_models(models)]
    attempts = [candidates.fit_univariate(fitter, data) for fitter in watch(fitters, unit="model")]
    rival = candidates.fit_univariate(ExactSplineFitter(interior_knots=2), data, _ROUGHLY) if models is None else None
    return _ranked(attempts, rival, data, criterion)


def compare_regressions(
    df: Table,
    duration_col: Hashable | tuple[Hashable, Hashable],
    event_col: Hashable = None,
    *,
    formula: str | None = None,
    ancillary: Ancillary = None,
    models: Iterable[Any] | str | None = None,
    censoring_type: str = "right",
    entry_col: Hashable = None,
    weights_col: Hashable = None,
    cluster_col: Hashable = None,
    id_col: Hashable = None,
    criterion: str = "AIC",
    rounding: float | None = None,
    rounded: str = "up",
    rounded_censoring: bool | None = None,
    background_hazard_col: Hashable = None,
) -> pd.DataFrame:
    """Fit several families to the same data and covariates, and rank them.

    Parameters
    ----------
    df, event_col, formula, entry_col, weights_col, cluster_col, id_col, background_hazard_col
        As in `ExactRegressionFitter.fit`. Clusters reach each model's limits, but the criteria take no account of them.
    duration_col : str, or a pair of them
        The column of times; for interval censoring, ``(lower_bound_col, upper_bound_col)``.
    ancillary : bool, str, DataFrame or dict, optional
        As in `ExactRegressionFitter.fit`. A family without a free ancillary parameter does without, and notes it.
    models : iterable or "all", optional
        Base fitters for `ExactRegressionFitter`, unpenalised regression fitters of this package or
        lifelines' three AFT ones, or their classes; they are copied, not changed. Default: as in `compare_models`.
        A cure model's share gets the formula too, unless a dict in ``ancillary`` says otherwise.
    censoring_type, criterion
        As in `compare_models`. The criteria count every coefficient.
    rounding, rounded, rounded_censoring
        How the times were rounded, as in a fitter's ``fit``.

    Returns
    -------
    pandas.DataFrame
        As from `compare_models`, with a fitted regression in each row's ``fitter``.
    """
    censoring, time_cols = read_censoring(censoring_type, "duration_col", duration_col)
    check_choice("criterion", criterion, CRITERIA)
    frame = read_frame(df)
    step = read_rounding(rounding, rounded, rounded_censoring)
    roles = Roles(
        censoring, time_cols, event_col, entry_col, weights_col, background=background_hazard_col, rounding=step
    )
    fitters = [candidates.regression(model) for model in listed_models(models)]
    asked = Specification(formula, ancillary, dependence=Dependence(cluster_col=cluster_col, id_col=id_col))
    attempts = [candidates.fit_regression(fitter, frame, roles, asked) for fitter in watch(fitters, unit="model")]
    spline = ExactRegressionFitter(ExactSplineFitter(interior_knots=2))
    with collected_warnings():  # it gets no row
        rival = candidates.fit_regression(spline, frame, roles, asked) if models is None else None
    return _ranked(attempts, rival, roles.read(frame), criterion)


def listed_models(models: Iterable[Any] | str | None) -> list[Any]:
    models = _DEFAULT_MODELS if models is None else [models] if isinstance(models, str) else models
    listed = list(models) if isinstance(models, Iterable) else []
    if not listed:
        raise ValueError("models must be 'all', or a list of at least one fitter, such as [WeibullFitter()].")
    return [fitter for model in listed for fitter in (_models_named(model) if isinstance(model, str) else [model])]


def _models_named(word: str) -> list[Any]:
    """Return all the models, or the one that tables print under this name."""
    splines = [ExactSplineFitter(interior_knots=knots) for knots in (1, 2)]
    cure_models = map(ExactMixtureCureFitter, _CURED_BASES)
    every = [*_DEFAULT_MODELS, *cure_models, ExactGeneralizedGammaFitter, GompertzFitter, *splines]
    if word == "all":
        return every
    by_name = {candidates.untried(candidates.univariate(model)).name: model for model in every}
    check_choice("models", word, ["all", *by_name])
    return [by_name[word]]


def numbered(names: Sequence[str]) -> list[str]:
    """Number the names that repeat."""
    counts: Counter[str] = Counter()
    labels = []
    for name in names:
        counts[name] += 1
        labels.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return labels


@quiet
def figures(k: Array, log_likelihood: Array, n: Array | float, criterion: str) -> dict[str, Array]:
    """Return a comparison's columns of numbers. The models, of ``k`` parameters each, run along the last axis."""
    log_n = np.log(n)
    twice_k = 2 * k
    penalties = {
        "AIC": twice_k,
        "AICc": np.where(n > k + 1, twice_k * n / (n - k - 1), np.inf),
        "BIC": k * log_n,
        "HQIC": twice_k * np.log(log_n),
        "CAIC": k * (log_n + 1),
    }
    criteria = {name: penalty - 2 * log_likelihood for name, penalty in penalties.items()}
    delta = criteria[criterion] - np.fmin.reduce(criteria[criterion], axis=-1, keepdims=True)
    support = np.exp(-delta / 2)
    weight = support / np.nansum(support, axis=-1, keepdims=True)
    return {"n_parameters": k, "log_likelihood": log_likelihood, **criteria, "delta": delta, "weight": weight}


def _ranked(listed: list[Attempt], rival: Attempt | None, data: Data, criterion: str) -> pd.DataFrame:
    """Return the table. The ``rival`` gets no row, but the top row's note says if it is far better."""
    attempts = dict(zip(numbered([attempt.name for attempt in listed]), listed, strict=True))
    n = data.weights.sum()
    sizes = np.array([attempt.size for attempt in listed])
    columns = figures(sizes, np.array([attempt.log_likelihood for attempt in listed]), n, criterion)
    order = np.argsort(columns[criterion], kind="stable")
    if np.isnan(columns["log_likelihood"]).all():
        warn(f"No model could be fitted. {listed[0].note}")
    best_of_ours = next(filter(has_exact_form, (listed[place].fitter for place in order)), None)
    if best_of_ours is not None:
        warn_if_ambiguous(model_of(best_of_ours))
    notes = _ties(attempts)
    to_beat = figures(np.array([rival.size]), np.array([rival.log_likelihood]), n, criterion) if rival else columns
    lead = columns[criterion][order[0]] - to_beat[criterion][0]
    if lead > _FAR_BETTER:
        best = list(attempts)[order[0]]
        notes[best] = (
            f"A spline with two interior knots beats all of these by {lead:.0f} in {criterion}, so none of them fits "
            f'well. Use models="all". {notes[best]}'
        )
    fitters = [attempt.fitter for attempt in listed]
    remarks = [f"{attempt.note} {notes[name]}".strip() for name, attempt in attempts.items()]
    table = pd.DataFrame(columns | {"fitter": fitters, "note": remarks}, pd.Index(list(attempts), name="model"))
    return Comparison(table.take(order))


def _ties(attempts: dict[str, Attempt]) -> dict[str, str]:
    """Return a note for each model on those that fit as well, and with nearly the same curve."""
    twins: dict[str, list[str]] = {name: [] for name in attempts}
    ours = [(name, attempt) for name, attempt in attempts.items() if has_exact_form(attempt.fitter)]
    survival = cache(lambda name: _survival_of_rows(model_of(attempts[name].fitter)))
    for (name, one), (other_name, other) in combinations(ours, 2):
        gap = 2 * abs(one.log_likelihood - other.log_likelihood)
        is_level = one.size == other.size and gap < _TIED_CRITERIA
        if is_level and np.abs(survival(name) - survival(other_name)).max() < _TIED_CURVES:
            twins[name].append(other_name)
            twins[other_name].append(name)
    note = "A tie with {}: on these data they are the same model in effect, so their order means nothing."
    return {name: note.format(" and ".join(others)) if others else "" for name, others in twins.items()}


def _survival_of_rows(model: FittedModel) -> Array:
    """Return the MLE's survival from entry to both bounds, for up to 1,000 of the rows."""
    fit = model.maximum("A comparison")
    rows = fit.likelihood.select_rows(fit.sample.some_rows)
    hazards = on_hazard_scale(fit.family, rows.design.theta(fit.beta), rows.sample)
    return np.exp(-np.append(hazards.lower, hazards.upper))
