"""Groups that are each fitted by themselves.

They are solved in batches. Whatever a batch leaves in doubt is done for that group alone, as a plain loop would.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter

from .._parallel import Tasks, Work
from ..core.estimation.edge import is_zero_share
from ..core.estimation.fit import Fit, fit_all
from ..core.numerics.arrays import Array, put, take
from ..fitters import candidates
from ..fitters.candidates import Attempt
from ..fitters.flexible import as_exact
from ..fitters.third_party import model_of
from ..inputs.data import Data
from ..inputs.grouping import Groups
from ..results.batches import Options, can_batch
from ..results.questions import Asked
from ..selection import figures, numbered
from ..storage.labels import from_plain, to_plain
from .mapping import GroupFits, warn_about

_IN_BATCH = 4096  # the most groups that one task fits
_ONE_BY_ONE = 16  # or, if they cannot be fitted together
_EXTREME = 300.0  # a coordinate past which a parameter's variance may not fit in a float


class _Outcome(NamedTuple):
    """One model's line for each group. The coefficients are NaN unless a batch found them."""

    log_likelihood: Array
    notes: Array
    beta: Array
    covariance: Array


def fit_apart(
    groups: Groups, labels: pd.Index, fitters: list[BaseFitter], criterion: str, work: Work, *, shared_model: bool
) -> SeparateFits:
    outcomes = [_blank(labels.size, fitter) for fitter in fitters]
    sizes = [_IN_BATCH if candidates.can_batch(fitter) else _ONE_BY_ONE for fitter in fitters]
    tasks = (
        (number, fitter, *batch)
        for number, fitter in enumerate(fitters)
        for batch in groups.batches(np.flatnonzero(groups.totals(1)), sizes[number])
    )
    for number, members, outcome in work.run(_fit, tasks, labels.size * len(fitters), "fit", lambda done: done[1].size):
        put(outcomes[number], members, outcome)
    fits = SeparateFits(groups, labels, fitters, outcomes, criterion, shared_model)
    lost = np.flatnonzero(fits.summary["model"].isna())
    if lost.size:
        warn_about(labels, lost, "No model could be fitted, so the answers are NaN. See the notes.")
    return fits


def _blank(size: int, fitter: BaseFitter) -> _Outcome:
    k = int(candidates.untried(fitter).size)
    notes = np.full(size, "Every row of the group has a weight of 0.", object)
    return _Outcome(np.full(size, np.nan), notes, np.full((size, k), np.nan), np.full((size, k, k), np.nan))


def _fit(number: int, fitter: BaseFitter, members: Array, groups: Groups) -> tuple[int, Array, _Outcome]:
    outcome = _blank(members.size, fitter)
    if candidates.can_batch(fitter):
        fit = fit_all(candidates.law_of(as_exact(fitter)).likelihood(groups.padded()))
        at_edge = fit.edge.holds(fit.beta) if fit.edge else np.zeros(members.size, bool)
        found = _Outcome(fit.value, np.where(at_edge, candidates.NO_CURE, ""), fit.beta, fit.covariance)
        is_modest = is_zero_share(fit.beta) | (np.abs(fit.beta) < _EXTREME)
        is_ordinary = is_modest.all(axis=1)
        is_ordinary &= fit.found & (fit.sample.total_weight >= 1)
        put(outcome, is_ordinary, take(found, is_ordinary))
    for group in np.flatnonzero(np.isnan(outcome.log_likelihood)):
        attempt = _fit_one(fitter, groups[group])
        outcome.log_likelihood[group] = attempt.log_likelihood
        outcome.notes[group] = attempt.note
    return number, members, outcome


def _best_for_all(criteria: Array) -> int:
    """Return the model whose criterion has the least sum over the groups to which all the models were fitted.

    So no failed fit decides the choice. A model that fails so often as to leave under half of the groups is left out.
    """
    is_fitted = np.isfinite(criteria)
    n_usable = is_fitted.any(axis=1).sum()
    models = np.argsort(-is_fitted.sum(axis=0), kind="stable")
    while models.size > 1 and 2 * is_fitted[:, models].all(axis=1).sum() < n_usable:
        models = models[:-1]
    is_common = is_fitted[:, models].all(axis=1)
    sums = criteria[np.ix_(is_common, models)].sum(axis=0)
    return int(models[sums.argmin()])


def _fit_one(fitter: BaseFitter, data: Data, label: str | None = None) -> Attempt:
    return candidates.fit_univariate(deepcopy(fitter), data, label=label)


class SeparateFits(GroupFits):
    """A group's model is fitted again when it is read."""

    def __init__(
        self,
        groups: Groups,
        labels: pd.Index,
        fitters: list[BaseFitter],
        outcomes: list[_Outcome],
        criterion: str,
        shared_model: bool,
    ) -> None:
        self._fitters = fitters
        self._outcomes = outcomes
        self._criterion = criterion
        self._shared_model = shared_model
        names, sizes, *_ = zip(*map(candidates.untried, fitters), strict=True)
        self._names = np.array(numbered(names), object)

        heights = np.transpose([outcome.log_likelihood for outcome in outcomes])
        notes = np.transpose([outcome.notes for outcome in outcomes])
        n_units = groups.totals(1)[:, None]
        self._columns = figures(np.broadcast_to(sizes, heights.shape), heights, n_units, criterion) | {"note": notes}
        super().__init__(groups, labels, self._columns)
        criteria = self._columns[criterion]
        self._order = np.argsort(criteria, axis=1, kind="stable")
        chosen = np.full(labels.size, _best_for_all(criteria)) if shared_model else self._order[:, 0]
        every = np.arange(labels.size)
        self._best = np.where(np.isnan(heights[every, chosen]), -1, chosen)
        self._has_model = self._best >= 0
        model_names = np.array([*self._names, None])
        summary = {"model": model_names[self._best], **self._counts(), "note": notes[every, chosen]}
        self.summary = pd.DataFrame(summary, self._labels)

    def __reduce__(self) -> tuple[Any, ...]:
        """Like a fitter's, its pickle holds only arrays, text and fitters."""
        state = *self._groups.stored(), self._labels, list(map(tuple, self._outcomes))
        return _restored, (to_plain(state), self._fitters, self._criterion, self._shared_model)

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = np.arange(len(self)).repeat(self._names.size)
        index = self._index(rows, pd.Index(self._names[self._order.ravel()], name="model"))
        columns = {name: values[rows, self._order.ravel()] for name, values in self._columns.items()}
        return pd.DataFrame(columns, index)

    def _recipe(self, group: int | np.integer) -> Callable[[], Attempt]:
        return partial(_fit_one, self._fitters[self._best[group]], self._groups[group], self._title(group))

    def _batches(self, asked: Asked, options: Options) -> Tasks:
        for number, (fitter, outcome) in enumerate(zip(self._fitters, self._outcomes, strict=True)):
            is_batched = ~np.isnan(outcome.beta.sum(axis=1))
            chosen = np.flatnonzero(is_batched & (self._best == number))
            if not chosen.size:
                continue
            example = model_of(self._recipe(chosen[0])().fitter)
            if not can_batch(example, asked, options.method):
                continue
            law = candidates.law_of(as_exact(fitter))
            for members, groups in self._batches_of(chosen, asked):
                value, _, beta, covariance = take(outcome, members)
                yield example, Fit(beta, covariance, law.likelihood(groups.padded()), value), members, asked, options


def _restored(state: Any, fitters: list[BaseFitter], criterion: str, shared_model: bool = False) -> SeparateFits:
    """Open a pickle. In one of version 0.4, each group had its own winner."""
    *rows, labels, outcomes = from_plain(state)
    groups = Groups.restored(*rows)
    return SeparateFits(groups, labels, fitters, [_Outcome(*outcome) for outcome in outcomes], criterion, shared_model)


_restored.__module__ = "lifelines_iwl.groups"  # which is where pickles name it
