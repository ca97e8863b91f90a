"""What every result of `fit_groups` does: it maps labels to models, and joins their answers in one table."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._parallel import Tasks, Work
from ..core.inference.quantities.measures import MEASURES
from ..core.numerics.arrays import Array
from ..fitters.candidates import Attempt
from ..fitters.faces.answering import Answering
from ..fitters.third_party import models_of
from ..inputs.arguments import (
    DriftOption,
    Seed,
    check_result_size,
    repeatable,
)
from ..inputs.grouping import Groups
from ..inputs.warn import collected_warnings, warn
from ..results import estimates, forecasts
from ..results.batches import Options, Part, batch_answers
from ..results.forecasts import Service
from ..results.limits.request import Request
from ..results.questions import Asked
from ..results.tables import joined_attrs

Call = Callable[[Request], pd.DataFrame]

_ANSWERS_IN_BATCH = 2**15
_CELLS_AN_ANSWER = 10
_OWN_NAMES = ("model", "rows", "failures", "at", "horizon", "estimate", "lower", "upper")  # in the tables
_SAME_OPENING = 24  # letters, by which two warnings are of one kind
_NAMED = 3  # groups in one warning


def _seed_for_workers(rng: Seed) -> Seed:
    """Each worker would get a copy of a generator, in the same state."""
    return repeatable(rng) if isinstance(rng, np.random.Generator) else rng


class GroupFits(Mapping[Hashable, Any]):
    """The result of `fit_groups`: a mapping from each group's label to its model.

    Attributes
    ----------
    summary : pandas.DataFrame
        Each group's ``model``, its ``rows``, their weighted count of ``failures``, and that model's ``note``.
    table : pandas.DataFrame
        Each group's figures from `compare_models`, indexed by group and model, without its fitters and ties.
    """

    summary: pd.DataFrame
    _has_model: Array

    def __init__(self, groups: Groups, labels: pd.Index, taken: Iterable[str]) -> None:
        """A level of the labels is renamed if a column has ``taken`` its name."""
        self._groups = groups
        taken = {*taken, *_OWN_NAMES}
        self._labels = labels.set_names([f"by_{name}" if name in taken else name for name in labels.names])

    @abstractmethod
    def _recipe(self, group: int | np.integer) -> Callable[[], Attempt]:
        """Return a way to get a group's model, which can be sent to a worker."""

    @abstractmethod
    def _batches(self, asked: Asked, options: Options) -> Tasks:
        """Yield the arguments of `batch_answers`, for the groups that can be asked together."""

    def _title(self, group: int | np.integer) -> str:
        """Return the label of a group's model, as a legend shows it."""
        label = self._labels[group]
        return ", ".join(map(str, label)) if isinstance(self._labels, pd.MultiIndex) else str(label)

    def _counts(self) -> dict[str, Array]:
        has_failed = ~self._groups.data.sample.is_open[0]
        return {"rows": self._groups.sizes, "failures": self._groups.totals(has_failed)}

    def _batches_of(self, chosen: Array, asked: Asked) -> Iterator[tuple[Array, Groups]]:
        n_answers = max(np.size(asked.at), np.size(asked.conditional_after), 1)
        return self._groups.batches(chosen, max(_ANSWERS_IN_BATCH // n_answers, 1))

    def __len__(self) -> int:
        return len(self._labels)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._labels)

    def __getitem__(self, label: Hashable) -> Any:
        group = self._labels.get_loc(label)
        if not isinstance(group, int | np.integer):
            raise KeyError(f"{label!r} is only part of a label. Give a whole one, such as {self._labels[0]!r}.")
        if not self._has_model[group]:
            return None
        return self._recipe(group)().fitter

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
        n_fitted = int(self._has_model.sum())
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

    def _answers(self, call: Call, options: Options, work: Work, batched: Sequence[Part] = ()) -> pd.DataFrame:
        """Ask each group that no batch has answered, and join all the answers."""
        is_waiting = self._has_model.copy()
        for part in batched:
            is_waiting[part.members] = False
        waiting = np.flatnonzero(is_waiting)
        tasks = ((group, self._recipe(group), call, options) for group in waiting)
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
            warn_about(self._labels, np.unique(known), message)

    def _index(self, groups: Array, inner: pd.Index) -> pd.MultiIndex:
        parts = (self._labels.take(groups), inner)
        unnamed = (part.set_names([None] * part.nlevels) for part in parts)  # pandas takes a number for a name first
        levels = [part.get_level_values(number) for part in unnamed for number in range(part.nlevels)]
        return pd.MultiIndex.from_arrays(levels, names=[*self._labels.names, *inner.names])


def warn_about(labels: pd.Index, groups: Array, message: str) -> None:
    named = ", ".join(map(repr, labels[groups[:_NAMED]].tolist()))
    if len(groups) > _NAMED:
        named += " and others"
    warn(f"For {len(groups):,} of the {len(labels):,} groups ({named}): {message}")


def _count_members(parts: Sequence[Part]) -> int:
    return sum(part.members.size for part in parts)


def _ask(group: int, recipe: Callable[[], Attempt], call: Call, options: Options) -> Part:
    attempt = recipe()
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
