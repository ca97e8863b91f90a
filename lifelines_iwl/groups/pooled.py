"""Groups that borrow strength from each other, since their parameters come from one population."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from scipy.special import ndtri

from .._parallel import Tasks, Work
from ..core.estimation.estimate import Estimate
from ..core.estimation.population import Batch, Pool, Pooling, Population, Posterior
from ..core.numerics.arrays import invert
from ..exceptions import NoMaximumError
from ..fitters import candidates
from ..fitters.base import ExactFitter
from ..fitters.candidates import Attempt
from ..fitters.flexible import as_exact
from ..fitters.third_party import model_of
from ..inputs.grouping import Groups
from ..inputs.warn import collected_warnings
from ..loading import LoadedModel
from ..results.batches import Options, can_batch
from ..results.models import Models
from ..results.questions import Asked
from ..results.record import FittedModel
from ..selection import figures, numbered
from ..storage.labels import from_plain, to_plain
from .apart import fit_apart
from .mapping import GroupFits

FEWEST_GROUPS = 10
MOST_GROUPS = 100_000  # whose nodes take 600 MB
_HOLDS_MOST = ndtri(0.975)  # the standard deviations about the centre that hold 95% of the groups
_OF_AN_ESTIMATE = ("last_time", "beta", "covariance")  # as a pickle holds them
_GROUPS_IN_BATCH = 1024
_TIMELINE = np.linspace(0.01, 1, 100)  # of the last time in any group


class _Trial(NamedTuple):
    """One family's groups, and their fitted pool; or None for both, and the reason in the note."""

    pooling: Pooling | None
    pool: Pool | None
    note: str = ""


def fit_pooled(groups: Groups, labels: pd.Index, given: list[BaseFitter], criterion: str, work: Work) -> PooledFits:
    n_groups = int(np.count_nonzero(groups.totals(1)))
    if not FEWEST_GROUPS <= n_groups <= MOST_GROUPS:
        raise ValueError(
            f"pooled=True takes from {FEWEST_GROUPS} to {MOST_GROUPS:,} groups, but by gives {n_groups:,}. Leave out "
            "pooled, to fit each by itself. To let a few groups share a shape, regress on the group."
        )
    fitters = list(map(_poolable, given))
    tasks = ((fitter, groups) for fitter in fitters)
    trials = list(work.run(_try_pooling, tasks, len(fitters), "model", lambda _: 1))
    table, best = _ranked(fitters, trials, n_groups, criterion)
    pooling, pool, note = trials[best]
    if pooling is None or pool is None:
        raise NoMaximumError(f"The groups cannot be pooled under any of these models. {note}")
    return PooledFits(groups, labels, fitters[best], table, pooling.population(pool), pooling.posteriors(pool))


def _poolable(given: BaseFitter) -> ExactFitter:
    fitter = as_exact(given)
    law = candidates.law_of(fitter) if candidates.can_batch(fitter) else None
    if not (law and law.family.is_regular and law.design.size):
        raise ValueError(
            f"pooled=True cannot pool {candidates.untried(given).name}. It takes the ten plain families of "
            "compare_models, with a free parameter and no bias_correction. Choose among those, or leave out pooled."
        )
    return fitter


def _try_pooling(fitter: ExactFitter, groups: Groups) -> _Trial:
    common = candidates.fit_univariate(candidates.unfitted(fitter), groups.data)
    if common.fitter is None:
        return _Trial(None, None, common.note)
    law = candidates.law_of(fitter)
    every = groups.batches(np.arange(groups.sizes.size), _GROUPS_IN_BATCH)
    batches = [Batch(members, law.likelihood(some.padded()).condensed()) for members, some in every]
    pooling = Pooling(batches, model_of(common.fitter).mle.without_rows())
    pool = pooling.fit()
    return _Trial(pooling, pool, "" if pool else "The search for the groups' population did not settle.")


def _ranked(
    fitters: list[ExactFitter], trials: list[_Trial], n_groups: int, criterion: str
) -> tuple[pd.DataFrame, int]:
    """Return the table of families, and the best one's place. The criteria count a population's numbers, and groups."""
    names, free, *_ = zip(*map(candidates.untried, fitters), strict=True)
    heights = np.array([trial.pool.log_likelihood if trial.pool else np.nan for trial in trials])
    columns = figures(np.array(list(map(Population.n_numbers, free))), heights, n_groups, criterion)
    order = np.argsort(columns[criterion], kind="stable")
    table = pd.DataFrame(columns | {"note": [trial.note for trial in trials]}, pd.Index(numbered(names), name="model"))
    return table.take(order), int(order[0])


class PooledFits(GroupFits):
    """The result of ``fit_groups(..., pooled=True)``. Each group's model answers as a `LoadedModel` does.

    Attributes
    ----------
    summary : pandas.DataFrame
        Each group's ``model``, ``rows`` and ``failures``, and the share of what is known of it that is ``borrowed``
        from the others: 0 if it keeps its own fit, and 1 if its own rows add nothing.
    table : pandas.DataFrame
        The figures of `compare_models` for each family, from its marginal likelihood.
    spread : pandas.DataFrame
        How much the groups differ: each parameter's ``typical`` value, and the ``lower`` and ``upper`` ends of a range
        that holds about 95% of the groups.
    """

    def __init__(
        self,
        groups: Groups,
        labels: pd.Index,
        fitter: ExactFitter,
        table: pd.DataFrame,
        population: Estimate,
        posterior: Posterior,
    ) -> None:
        super().__init__(groups, labels, ["borrowed"])
        self._fitter = fitter
        self._law = candidates.law_of(fitter)
        self._population = population
        self._posterior = posterior
        self._has_model = np.ones(labels.size, bool)
        self.table = table
        variance_left = np.einsum("ij,gji->g", invert(population.covariance)[0], posterior.covariance)
        borrowed = np.minimum(variance_left / posterior.design.size, 1)
        self.summary = pd.DataFrame({"model": self._law.name, **self._counts(), "borrowed": borrowed}, self._labels)
        self.spread = self._spread()

    def _spread(self) -> pd.DataFrame:
        parameters = self._law.parametrisation
        centres = parameters.links(parameters.values(self._population.beta[0]))
        reach = _HOLDS_MOST * np.sqrt(parameters.variances(self._population.covariance[0]))
        links = {"typical": centres, "lower": centres - reach, "upper": centres + reach}
        names = pd.Index([parameter.attribute for parameter in self._law.parameters], name="parameter")
        return pd.DataFrame({name: parameters.from_links(each) for name, each in links.items()}, names)

    @cached_property
    def alone(self) -> GroupFits:
        """The same family, fitted to each group by itself."""
        with collected_warnings():  # its summary says which groups have no fit
            return fit_apart(self._groups, self._labels, [self._fitter], "AIC", Work(), shared_model=True)

    def __repr__(self) -> str:
        return f"Pooled {super().__repr__().replace('Fits', 'fits', 1)}\nHow much the groups differ\n{self.spread}"

    def __reduce__(self) -> tuple[Any, ...]:
        """Like a fitter's, its pickle holds only arrays, text and fitters."""
        table = self.table.index, self.table.to_dict("list")
        population = [getattr(self._population, name) for name in _OF_AN_ESTIMATE]
        posterior = [getattr(self._posterior, name) for name in (*_OF_AN_ESTIMATE, "nodes", "weights")]
        return _restored, (to_plain((self._groups.stored(), self._labels, table, population, posterior)), self._fitter)

    def _record(self, group: int | np.integer) -> FittedModel:
        data = self._groups[group]
        posterior = replace(self._posterior.select(np.array([group])), sample=data.sample)
        law = self._law
        values = law.parametrisation.values(posterior.beta[0])
        record = FittedModel(law.name, law.parameters, posterior, law.parametrisation, values, data.recording)
        return replace(record, alpha=self._fitter.alpha, timeline=posterior.last_time * _TIMELINE)

    def _recipe(self, group: int | np.integer) -> Callable[[], Attempt]:
        return partial(_as_attempt, self._record(group), self._title(group))

    def _batches(self, asked: Asked, options: Options) -> Tasks:
        example = self._record(0)
        if can_batch(example, asked, options.method):
            for members, groups in self._batches_of(np.arange(len(self)), asked):
                yield example, replace(self._posterior.select(members), sample=groups.padded()), members, asked, options


def _as_attempt(record: FittedModel, label: str) -> Attempt:
    return Attempt(record.name, record.mle.design.size, LoadedModel(Models([record]), label), "")


def _restored(state: Any, fitter: ExactFitter) -> PooledFits:
    """Open a pickle."""
    rows, labels, (names, columns), population, posterior = from_plain(state)
    law = candidates.law_of(fitter)
    return PooledFits(
        Groups.restored(*rows),
        labels,
        fitter,
        pd.DataFrame(columns, names),
        Estimate(law.family, law.design, *population),
        Posterior(law.family, law.design, *posterior),
    )
