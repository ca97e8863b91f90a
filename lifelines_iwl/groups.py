"""Fit or compare models for every group of a table at once.

Groups are solved in batches. Whatever a batch leaves in doubt is done for that group alone, as a plain loop would.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from numpy.typing import ArrayLike

from ._parallel import Tasks, Work
from .core.data.rounding import Rounding
from .core.estimation.edge import is_zero_share
from .core.estimation.fit import Fit, fit_all
from .core.inference.quantities.measures import MEASURES
from .core.numerics.arrays import Array, put, take
from .fitters import candidates
from .fitters.faces.answering import Answering
from .fitters.flexible import as_exact
from .fitters.rivals import ExactWeibullFitter
from .fitters.third_party import model_of, models_of
from .inputs.arguments import (
    DriftOption,
    Seed,
    check_choice,
    check_flag,
    check_result_size,
    repeatable,
)
from .inputs.data import Data, check_data, read_censoring, read_rounding
from .inputs.grouping import Groups
from .inputs.warn import collected_warnings, warn
from .results import estimates, forecasts
from .results.ambiguity import may_be_ambiguous, warn_if_ambiguous
from .results.batches import Options, Part, batch_answers, can_batch
from .results.forecasts import Service
from .results.limits.request import Request
from .results.questions import Asked
from .results.tables import joined_attrs
from .selection import CRITERIA, GROUP_MODELS, figures, listed_models, numbered
from .storage.labels import from_plain, to_plain

Call = Callable[[Request], pd.DataFrame]
_IN_BATCH, _ONE_BY_ONE = 4096, 16  # the most groups that one task fits
_ANSWERS_IN_BATCH = 2**15
_EXTREME = 300.0  # a coordinate past which a parameter's variance may not fit in a float
_CELLS_AN_ANSWER = 10
_OWN_NAMES = ("model", "rows", "failures", "at", "horizon", "estimate", "lower", "upper")  # in the tables
_SAME_OPENING = 24  # letters, by which two warnings are of one kind
_NAMED = 3  # groups in one warning


def _seed_for_workers(rng: Seed) -> Seed:
    """Each worker would get a copy of a generator, in the same state."""
    return repeatable(rng) if isinstance(rng, np.random.Generator) else rng


class _Outcome(NamedTuple):
    """One model's line for each group. The coefficients are NaN unless a batch found them."""

    log_likelihood: Array
    notes: Array
    beta: Array
    covariance: Array


def fit_groups(
    durations: ArrayLike | tuple[ArrayLike, ArrayLike],
    event_observed: ArrayLike | None = None,
    *,
    by: Any,
    models: Iterable[Any] | str | None = None,
    shared_model: bool = True,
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
    by : array_like, DataFrame, or list of Series
        A label for each row, or several columns of them. The groups are those of pandas, in its order. A name
        that the tables use themselves, such as "model", becomes "by_model".
    n_jobs, show_progress
        The number of joblib workers, and whether to show a progress bar from the start.

    Returns
    -------
    GroupFits
        A group to which its model could not be fitted has NaN figures, and the reason in its note.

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
    fitters = [candidates.univariate(model) for model in listed_models(GROUP_MODELS if models is None else models)]
    outcomes = [_blank(labels.size, fitter) for fitter in fitters]
    sizes = [_IN_BATCH if candidates.can_batch(fitter) else _ONE_BY_ONE for fitter in fitters]
    tasks = (
        (number, fitter, *batch)
        for number, fitter in enumerate(fitters)
        for batch in groups.batches(np.flatnonzero(groups.totals(1)), sizes[number])
    )
    work = Work(n_jobs=n_jobs, show_progress=show_progress)
    for number, members, outcome in work.run(_fit, tasks, labels.size * len(fitters), "fit", lambda done: done[1].size):
        put(outcomes[number], members, outcome)
    fits = GroupFits(groups, labels, fitters, outcomes, criterion, shared_model)
    _check_censoring(data)
    lost = np.flatnonzero(fits.summary["model"].isna())
    if lost.size:
        _warn(labels, lost, "No model could be fitted, so the answers are NaN. See the notes.")
    return fits


def _check_censoring(data: Data) -> None:
    """Rounding moves all the groups' answers one way, so it is judged against the errors of a fit to all their rows."""
    common = may_be_ambiguous(data) and candidates.fit_univariate(ExactWeibullFitter(), data).fitter
    if common:
        warn_if_ambiguous(model_of(common))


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
        attempt = candidates.fit_univariate(deepcopy(fitter), groups[group])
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


class GroupFits(Mapping[Hashable, BaseFitter]):
    """The result of `fit_groups`: a mapping from each group's label to its model, which is fitted when it is read.

    Attributes
    ----------
    summary : pandas.DataFrame
        Each group's ``model``, its ``rows``, their weighted count of ``failures``, and that model's ``note``.
    """

    def __init__(
        self,
        groups: Groups,
        labels: pd.Index,
        fitters: list[BaseFitter],
        outcomes: list[_Outcome],
        criterion: str,
        shared_model: bool,
    ) -> None:
        self._groups = groups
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
        taken = {*self._columns, *_OWN_NAMES}
        self._labels = labels.set_names([f"by_{name}" if name in taken else name for name in labels.names])

        criteria = self._columns[criterion]
        self._order = np.argsort(criteria, axis=1, kind="stable")
        chosen = np.full(labels.size, _best_for_all(criteria)) if shared_model else self._order[:, 0]
        every = np.arange(labels.size)
        self._best = np.where(np.isnan(heights[every, chosen]), -1, chosen)
        model_names = np.array([*self._names, None])
        has_failed = ~groups.data.sample.is_open[0]
        summary = {
            "model": model_names[self._best],
            "rows": groups.sizes,
            "failures": groups.totals(has_failed),
            "note": notes[every, chosen],
        }
        self.summary = pd.DataFrame(summary, self._labels)

    def __reduce__(self) -> tuple[Any, ...]:
        """Like a fitter's, its pickle holds only arrays, text and fitters."""
        data = self._groups.data
        outcomes = list(map(tuple, self._outcomes))
        rows = data.censoring, data.times, data.observed, data.entry, data.weights, data.index
        state = rows, data.rounding and tuple(data.rounding), self._groups.sizes, self._labels, outcomes
        return _restored, (to_plain(state), self._fitters, self._criterion, self._shared_model, data.background)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each group's figures from `compare_models`, indexed by group and model, without its fitters and ties."""
        rows = np.arange(len(self)).repeat(self._names.size)
        index = self._index(rows, pd.Index(self._names[self._order.ravel()], name="model"))
        columns = {name: values[rows, self._order.ravel()] for name, values in self._columns.items()}
        return pd.DataFrame(columns, index)

    def __len__(self) -> int:
        return len(self._labels)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._labels)

    def __getitem__(self, label: Hashable) -> BaseFitter | None:
        group = self._labels.get_loc(label)
        if not isinstance(group, int | np.integer):
            raise KeyError(f"{label!r} is only part of a label. Give a whole one, such as {self._labels[0]!r}.")
        return None if self._best[group] < 0 else self._fitted(group)

    def _fitted(self, group: int | np.integer) -> BaseFitter | None:
        fitter = deepcopy(self._fitters[self._best[group]])
        return candidates.fit_univariate(fitter, self._groups[group]).fitter

    def __repr__(self) -> str:
        net = ", net of a background hazard" * self._groups.data.recording.is_net
        return f"Fits of {len(self):,} groups{net}\n{self.summary}"

    def estimate(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        *,
        conditional_after: ArrayLike = 0,
        discount: float = 0.0,
        drift: DriftOption = "auto",
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Return each group's `InverseWeightedLindleyFitter.estimate`, with the same options, in one table.

        If a parameter is asked of groups that have different families, a column ``model`` says whose it is.
        """
        options = Options(drift, method, bound, alpha, Work(n_resamples, _seed_for_workers(rng)))
        asked = Asked(quantity, at, conditional_after, discount=discount)
        check_result_size(len(self), 1 if at is None else np.size(at), _CELLS_AN_ANSWER)
        work = Work(n_jobs=n_jobs, show_progress=show_progress)
        n_fitted = int(np.sum(self._best >= 0))
        batches = work.run(batch_answers, self._batches(asked, options), n_fitted, "group", _count_members)
        table = self._answers(partial(estimates.estimate, asked=asked), options, work, list(chain(*batches)))
        families = self.summary["model"]
        if quantity not in MEASURES and families.nunique() > 1:
            table["model"] = families.to_numpy().repeat(len(table) // len(self))
        return table

    def forecast(
        self,
        horizons: ArrayLike,
        *,
        cumulative: bool = True,
        ages: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        until_age: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        drift: DriftOption = "auto",
        method: str = "auto",
        bound: str = "two-sided",
        alpha: float | None = None,
        n_resamples: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Return each group's `InverseWeightedLindleyFitter.forecast`, with the same options, in one table."""
        options = Options(drift, method, bound, alpha, Work(n_resamples, _seed_for_workers(rng)))
        check_result_size(len(self), np.size(horizons), _CELLS_AN_ANSWER)
        service = Service(ages, weights, until_age, delays)
        call = partial(forecasts.forecast, service=service, horizons=horizons, cumulative=cumulative)
        return self._answers(call, options, Work(n_jobs=n_jobs, show_progress=show_progress))

    def _batches(self, asked: Asked, options: Options) -> Tasks:
        """Yield the groups that were fitted in a batch, and that can be asked in one."""
        for number, (fitter, outcome) in enumerate(zip(self._fitters, self._outcomes, strict=True)):
            is_batched = ~np.isnan(outcome.beta.sum(axis=1))
            chosen = np.flatnonzero(is_batched & (self._best == number))
            if not chosen.size:
                continue
            example = model_of(self._fitted(chosen[0]))
            if not can_batch(example, asked, options.method):
                continue
            law = candidates.law_of(as_exact(fitter))
            n_answers = max(np.size(asked.at), np.size(asked.conditional_after), 1)
            for members, groups in self._groups.batches(chosen, max(_ANSWERS_IN_BATCH // n_answers, 1)):
                value, _, beta, covariance = take(outcome, members)
                yield example, Fit(beta, covariance, law.likelihood(groups.padded()), value), members, asked, options

    def _answers(self, call: Call, options: Options, work: Work, batched: Sequence[Part] = ()) -> pd.DataFrame:
        """Ask each group that no batch has answered, and join all the answers."""
        is_waiting = self._best >= 0
        for part in batched:
            is_waiting[part.members] = False
        waiting = np.flatnonzero(is_waiting)
        tasks = ((group, self._fitters[self._best[group]], self._groups[group], call, options) for group in waiting)
        parts = [*batched, *work.run(_ask, tasks, waiting.size, "group", lambda _: 1)]
        remarks = [remark for part in parts for remark in part.remarks]
        answered = [part for part in parts if not part.table.empty]
        if not answered:
            raise ValueError(remarks[0][0] if remarks else "No group has a fitted model to ask.")
        self._warn_of(remarks)

        members, tables, _ = zip(*answered, strict=True)
        size = len(tables[0]) // members[0].size
        owners = np.concatenate(members)
        missing = np.setdiff1d(np.arange(len(self)), owners)
        blanks = np.nan * tables[0].take(np.tile(range(size), missing.size))
        sizes = [len(part.table) // part.members.size for part in answered]
        counts = np.repeat([*sizes, size], [*map(len, members), missing.size])
        owners = np.append(owners, missing).repeat(counts)
        order = np.argsort(owners, kind="stable")
        whole = pd.concat([*tables, blanks]).take(order)
        whole.attrs = joined_attrs(tables)
        return whole.set_axis(self._index(owners[order], whole.index))

    def _warn_of(self, remarks: Sequence[tuple[str, Array]]) -> None:
        """Warn once of each kind of remark, in the words of its first."""
        kinds: dict[str, tuple[str, list[int]]] = {}
        for message, groups in remarks:
            _, known = kinds.setdefault(message[:_SAME_OPENING], (message, []))
            known.extend(groups)
        for message, known in kinds.values():
            _warn(self._labels, np.unique(known), message)

    def _index(self, groups: Array, inner: pd.Index) -> pd.MultiIndex:
        parts = (self._labels.take(groups), inner)
        unnamed = (part.set_names([None] * part.nlevels) for part in parts)  # pandas takes a number for a name first
        levels = [part.get_level_values(number) for part in unnamed for number in range(part.nlevels)]
        return pd.MultiIndex.from_arrays(levels, names=[*self._labels.names, *inner.names])


def _restored(
    state: Any, fitters: list[BaseFitter], criterion: str, shared_model: bool = False, background: Array | None = None
) -> GroupFits:
    """Open a pickle. In one of version 0.4, each group had its own winner."""
    rows, rounding, sizes, labels, outcomes = from_plain(state)
    data = replace(Data(*rows), rounding=rounding and Rounding(*rounding), background=background)
    groups = Groups(data, sizes.cumsum() - sizes, sizes)
    return GroupFits(groups, labels, fitters, [_Outcome(*outcome) for outcome in outcomes], criterion, shared_model)


def _warn(labels: pd.Index, groups: Array, message: str) -> None:
    named = ", ".join(map(repr, labels[groups[:_NAMED]].tolist()))
    if len(groups) > _NAMED:
        named += " and others"
    warn(f"For {len(groups):,} of the {len(labels):,} groups ({named}): {message}")


def _count_members(parts: Sequence[Part]) -> int:
    return sum(part.members.size for part in parts)


def _ask(group: int, fitter: BaseFitter, data: Data, call: Call, options: Options) -> Part:
    attempt = candidates.fit_univariate(deepcopy(fitter), data)
    members = np.array([group])
    reason = attempt.note
    if isinstance(attempt.fitter, Answering):
        try:
            with collected_warnings() as messages:
                table = call(Request(models_of(attempt.fitter), *options))
            return Part(members, table, [(message, members) for message in messages])
        except ValueError as error:
            reason = str(error)
    return Part(members, pd.DataFrame(), [(f"There is no answer. {reason}", members)])
