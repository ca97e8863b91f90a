"""Fit or compare models for every group of a table at once."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from .._parallel import Work
from ..fitters import candidates
from ..fitters.rivals import ExactWeibullFitter
from ..fitters.third_party import model_of
from ..inputs.arguments import (
    check_choice,
    check_flag,
)
from ..inputs.data import Data, check_data, read_censoring, read_rounding
from ..inputs.grouping import Groups
from ..results.ambiguity import may_be_ambiguous, warn_if_ambiguous
from ..selection import CRITERIA, GROUP_MODELS, listed_models
from .apart import _restored, fit_apart
from .mapping import GroupFits
from .pooled import PooledFits, fit_pooled

__all__ = ["GroupFits", "PooledFits", "_restored", "fit_groups"]  # pickles name _restored here


def fit_groups(
    durations: ArrayLike | tuple[ArrayLike, ArrayLike],
    event_observed: ArrayLike | None = None,
    *,
    by: Any,
    models: Iterable[Any] | str | None = None,
    shared_model: bool = True,
    pooled: bool = False,
    censoring_type: str = "right",
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    criterion: str = "AIC",
    rounding: float | None = None,
    rounded: str = "up",
    rounded_censoring: bool | None = None,
    background_hazard: ArrayLike | None = None,
    n_jobs: int | None = None,
    show_progress: bool = False,
) -> GroupFits:
    """Fit every model to every group, and let the family that suits them best answer for each.

    Parameters
    ----------
    durations, event_observed, censoring_type, entry, weights, criterion
        As in `compare_models`.
    rounding, rounded, rounded_censoring, background_hazard
        As in a fitter's ``fit``.
    models : iterable or "all", optional
        As in `compare_models`; for one model, give a list of one. The default leaves out the exponential, the inverse
        Lindley and the logistic, which win in small groups by chance and then give limits that are far too narrow.
    shared_model : bool
        Choose one family for all the groups, by the sum of their criteria. Each group still has its own parameters.
        With False, each gets its own winner, whose limits do not allow for that choice.
    pooled : bool
        Let small groups borrow strength: the groups' parameters come from one law, which is fitted to them all. Every
        group then has an answer. It needs 10 groups or more, and plain families of one or two parameters.
    by : array_like, DataFrame, or list of Series
        A label for each row, or several columns of them. The groups are those of pandas, in its order. A name
        that the tables use themselves, such as "model", becomes "by_model".
    n_jobs, show_progress
        The number of joblib workers, and whether to show a progress bar from the start.

    Returns
    -------
    GroupFits or PooledFits
        Unless they are pooled, a group to which its model could not be fitted has NaN figures and a note.

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> from lifelines_iwl import fit_groups
    >>> flies = load_waltons()
    >>> fits = fit_groups(flies["T"], flies["E"], by=flies["group"])
    >>> print(fits.estimate("median").round(1).values)
    [[57.4 55.6 59. ]
     [24.4 19.7 29.3]]
    """
    censoring, times = read_censoring(censoring_type, "durations", durations)
    check_choice("criterion", criterion, CRITERIA)
    step = read_rounding(rounding, rounded, rounded_censoring)
    data = check_data(censoring, times, event_observed, entry, weights, None, step, background_hazard)
    groups, labels = Groups.read(data, by)
    shared_model = check_flag("shared_model", shared_model)
    if check_flag("pooled", pooled) and not shared_model:
        raise ValueError("Pooled groups share one family. Leave out either pooled or shared_model.")
    fitters = [candidates.univariate(model) for model in listed_models(GROUP_MODELS if models is None else models)]
    work = Work(n_jobs=n_jobs, show_progress=show_progress)
    _check_censoring(data)
    if pooled:
        return fit_pooled(groups, labels, fitters, criterion, work)
    return fit_apart(groups, labels, fitters, criterion, work, shared_model=shared_model)


def _check_censoring(data: Data) -> None:
    """Rounding moves all the groups' answers one way, so it is judged against the errors of a fit to all their rows."""
    common = may_be_ambiguous(data) and candidates.fit_univariate(ExactWeibullFitter(), data).fitter
    if common:
        warn_if_ambiguous(model_of(common))
