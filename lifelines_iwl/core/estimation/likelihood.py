"""The log-likelihood of a batch of problems, with its exact gradient and Hessian."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.binning import bin_times
from ..data.sample import Sample, merge_ties
from ..families.base import BLOCK, Family, blocks
from ..numerics.arrays import Array, quiet
from ..numerics.jets import unpack

_BIN_FROM = 10_000


def _pieces(model: Family, sample: Sample) -> Iterator[tuple[Callable[..., Array], float, Array, tuple[Array, ...]]]:
    """Split rows by kind into: the term's jet, its sign, the rows that have it, and its times."""
    lower, upper, entry = sample.lower, sample.upper, sample.entry
    yield model.log_density, 1, sample.is_event, (lower,)
    if sample.is_complete:
        return
    seen = sample.is_open & (lower > entry)
    yield model.log_sf, 1, seen, (lower,)
    if (bounded := ~(sample.is_event | sample.is_open)).any():
        yield model.log_cdf, 1, bounded & (lower == 0), (upper,)
        yield model.log_between, 1, bounded & (lower > 0), (lower, upper)
    if sample.has_late_entry:
        yield model.log_sf, -1, (entry > 0) & (seen | ~sample.is_open), (entry,)


def _at(values: Array, flat: Array, shape: tuple[int, ...]) -> Array:
    """Return the values at flat places in a (problems, rows) table, whose lines may be shared."""
    if len(values) > 1:
        return values.ravel()[flat]
    return values[0][flat if shape[0] == 1 else flat % shape[1]]


@quiet
def row_jets(model: Family, theta: Array, sample: Sample) -> Array:
    """Return the unweighted jet of every row, of shape (6, problems, rows).

    ``theta`` is (problems, 1, 2), or (problems, rows, 2) to give each row its own parameters.
    """
    shape = (sample.n_problems, sample.n_rows)
    constants = model.constants(*theta.reshape(-1, 2).T)
    shared = constants[:, 0] if theta.size == 2 else None
    jets = np.zeros((6, shape[0] * shape[1]))
    for jet, sign, has, times in _pieces(model, sample):
        rows = np.flatnonzero(np.broadcast_to(has, shape))
        columns = np.array([_at(each, rows, shape) for each in times])
        for block in blocks(rows.size):
            own = constants[:, rows[block] * theta.shape[1] // shape[1]] if shared is None else shared
            jets[:, rows[block]] += sign * jet(own, *columns[:, block])
    return jets.reshape(6, *shape)


@dataclass(frozen=True)
class Terms:
    """Weighted terms of one kind. Problem i owns those from ``offsets[i]`` to ``offsets[i + 1]``."""

    jet: Callable[..., Array]
    sign: float
    columns: Array
    weights: Array
    offsets: Array

    @classmethod
    def gather(
        cls, jet: Callable[..., Array], sign: float, has: Array, times: tuple[Array, ...], weights: Array
    ) -> "Terms":
        """Collect the terms flagged in ``has``, of shape (problems, rows)."""
        flat = has.ravel().nonzero()[0]
        *picked, weights = (_at(each, flat, has.shape) for each in (*times, weights))
        columns = np.array(picked)
        if len(has) > 1:
            return cls(jet, sign, columns, weights, np.searchsorted(flat, np.arange(len(has) + 1) * has.shape[1]))
        if flat.size > 32 and _mostly_tied(columns):
            columns, weights, _ = merge_ties(columns, weights)
        return cls(jet, sign, columns, weights, np.array([0, weights.size]))

    def total_of_one(self, constants: Array, problem: int) -> Array:
        """Sum one problem's jets. Shared constants make this the cheaper route for long sums."""
        own = slice(self.offsets[problem], self.offsets[problem + 1])
        columns, weights = self.columns[:, own], self.weights[own]
        total = np.zeros(6)
        for block in blocks(weights.size):
            total += np.einsum("jn,n->j", self.jet(constants, *columns[:, block]), weights[block])
        return self.sign * total

    def totals(self, constants: Array, problems: Array) -> Array:
        """Sum the jets of each listed problem, at its own column of ``constants``."""
        firsts = self.offsets[problems]
        counts = self.offsets[problems + 1] - firsts
        if counts.max() > BLOCK // 8:
            return np.array([self.total_of_one(*each) for each in zip(constants.T, problems, strict=True)]).T
        totals = np.zeros((6, problems.size))
        owners = counts.nonzero()[0]
        for block in blocks(owners.size, BLOCK // max(counts.max(), 1)):
            own = owners[block]
            count = counts[own]
            starts = count.cumsum() - count
            index = np.arange(count.sum()) + (firsts[own] - starts).repeat(count)
            jets = self.jet(constants.take(own.repeat(count), axis=1), *self.columns.take(index, axis=1))
            jets *= self.weights[index]
            totals[:, own] = np.add.reduceat(jets, starts, axis=1)
        return self.sign * totals

    def sum_of(self, values: Array) -> Array:
        """Return each problem's weighted sum of ``values``, one for each term."""
        counts = self.offsets[1:] - self.offsets[:-1]
        return np.bincount(np.arange(counts.size).repeat(counts), self.weights * values, counts.size)


def _mostly_tied(columns: Array) -> bool:
    """Say whether merging would pay for its sort, from a far cheaper one."""
    keys = np.sort(columns.sum(axis=0))
    return bool(np.count_nonzero(keys[1:] == keys[:-1]) > keys.size // 4)


class Likelihood:
    """A model's log-likelihood for each problem in a sample."""

    @quiet
    def __init__(self, model: Family, sample: Sample) -> None:
        self.model, self.sample = model, sample
        self.terms: list[Terms] = []
        for jet, sign, has, times in _pieces(model, sample):
            if (has := has & sample.is_counted).any():
                pooled = model.pool_events(sample) if jet == model.log_density else None
                self.terms.append(
                    Terms.gather(jet, sign, has, times, sample.weights)
                    if pooled is None
                    else Terms.gather(pooled.jet, sign, pooled.weights > 0, pooled.statistics, pooled.weights)
                )

    @quiet
    def __call__(self, theta: Array, problems: Array) -> tuple[Array, Array, Array]:
        """Return value, gradient and Hessian for each listed problem, at its own line of theta."""
        if len(theta) == 1:  # NumPy scalars are several times quicker than arrays of one
            constants = self.model.constants(theta[0, 0], theta[0, 1])
            jet = sum((terms.total_of_one(constants, problems[0]) for terms in self.terms), np.zeros(6))[:, None]
        else:
            constants = self.model.constants(*theta.T)
            jet = sum((terms.totals(constants, problems) for terms in self.terms), np.zeros((6, len(theta))))
        jet[0, ~np.isfinite(jet.sum(axis=0)) | (theta[:, 0] > self.model.max_a)] = -np.inf
        return unpack(jet)

    @cached_property
    def weight(self) -> Array:
        """Each problem's weight of rows that say anything; one censored on entry does not."""
        return np.sum([terms.sum_of(np.ones(1)) for terms in self.terms if terms.sign > 0], axis=0)

    def average(self, function: Callable[[Array], Array]) -> Array:
        """Average a function of time over each problem, reading every row as an event at a typical time."""
        total = np.zeros(self.sample.n_problems)
        for terms in self.terms:
            if terms.sign > 0:
                typical = terms.columns.mean(axis=0) if len(terms.columns) == 2 else terms.columns[0]
                total += terms.sum_of(function(typical))
        return total / self.weight

    def thinned(self) -> "Likelihood | None":
        """Return a cheap stand-in for one very large problem, to find its maximum roughly."""
        if self.sample.n_problems > 1 or all(terms.weights.size < _BIN_FROM for terms in self.terms):
            return None
        rough = copy(self)
        rough.terms = []
        for terms in self.terms:
            if terms.weights.size >= _BIN_FROM:
                columns, weights = bin_times(terms.columns, terms.weights)
                terms = replace(terms, columns=columns, weights=weights, offsets=np.array([0, weights.size]))
            rough.terms.append(terms)
        return rough
