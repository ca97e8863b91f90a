"""The likelihood of rows that share their parameters: events pooled, ties merged, and sums by problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data.binning import bin_times
from ..data.sample import Kind, Sample, Term, merge_ties
from ..data.sketch import Sketch
from ..families.base import Constants, Family
from ..numerics.arrays import BLOCK, Array, blocks, take
from .rows import cells_of, term_jet

_BIN_FROM = 10_000


@dataclass(frozen=True)
class Terms:
    """Weighted terms of one kind. Problem i owns those from ``offsets[i]`` to ``offsets[i + 1]``.

    ``spread`` is given for pooled events alone.
    """

    kind: Kind
    jet: Callable[..., Array]
    columns: Array
    weights: Array
    offsets: Array
    spread: Array | None = None

    @classmethod
    def gather(cls, family: Family, sample: Sample, term: Term) -> "Terms":
        kind, has, times = term
        jet, weights = term_jet(family, kind), sample.weights
        if pooled := family.pool_events(sample) if kind is Kind.EVENT else None:
            jet, weights, has = pooled.jet, pooled.weights, pooled.weights > 0
            times = pooled.harmonic_mean, pooled.spread, pooled.offset
        cells = has.ravel().nonzero()[0]
        columns, weights = (
            np.array([cells_of(each, cells, has.shape) for each in times]),
            cells_of(weights, cells, has.shape),
        )
        offsets = np.searchsorted(cells, np.arange(len(has) + 1) * has.shape[1])
        if offsets[1] > (32 if len(has) == 1 else 256) and _mostly_tied(columns[:, : offsets[1]]):
            owners = [cells // has.shape[1]] * (len(has) > 1)
            merged, weights, _ = merge_ties(np.vstack([*owners, columns]), weights)
            columns = merged[len(owners) :]
            offsets = np.searchsorted(merged[0], np.arange(len(has) + 1)) if owners else np.array([0, weights.size])
        return cls(kind, jet, columns, weights, offsets, cells_of(pooled.spread, cells, has.shape) if pooled else None)

    def total_of_one(self, constants: Constants, problem: int) -> Array:
        """Sum one problem's jets. Shared constants make this the cheaper route for long sums."""
        own = slice(self.offsets[problem], self.offsets[problem + 1])
        columns, weights = self.columns[:, own], self.weights[own]
        total = np.zeros(6)
        for block in blocks(weights.size):
            total += np.einsum("jn,n->j", self.jet(constants, *columns[:, block]), weights[block])
        return total

    def totals(self, constants: Constants, problems: Array) -> Array:
        """Sum the jets of each listed problem, at its own constants."""
        firsts = self.offsets[problems]
        counts = self.offsets[problems + 1] - firsts
        if counts.max() > BLOCK // 8:
            return np.array([self.total_of_one(take(constants, i), each) for i, each in enumerate(problems)]).T
        totals = np.zeros((6, problems.size))
        owners = counts.nonzero()[0]
        for block in blocks(owners.size, BLOCK // max(counts.max(), 1)):
            own = owners[block]
            count = counts[own]
            starts = count.cumsum() - count
            index = np.arange(count.sum()) + (firsts[own] - starts).repeat(count)
            jets = self.jet(take(constants, own.repeat(count)), *self.columns.take(index, axis=1))
            jets *= self.weights[index]
            totals[:, own] = np.add.reduceat(jets, starts, axis=1)
        return totals

    @property
    def owner(self) -> Array:
        return np.arange(self.offsets.size - 1).repeat(self.offsets[1:] - self.offsets[:-1])

    @property
    def is_long(self) -> bool:
        return self.weights.size >= _BIN_FROM

    def binned(self) -> "Terms":
        """Return a few terms with nearly the same sum as one problem's many."""
        columns, weights = bin_times(self.columns, self.weights)
        return replace(self, columns=columns, weights=weights, offsets=np.array([0, weights.size]))


def _mostly_tied(columns: Array) -> bool:
    """Say whether merging would pay for its sort, from a far cheaper one."""
    keys = np.sort(columns.sum(axis=0))
    return bool(np.count_nonzero(keys[1:] == keys[:-1]) > keys.size // 4)


def sketch_of(sample: Sample, terms: list[Terms]) -> Sketch:
    parts, spread = [], np.zeros(sample.n_problems)
    for each in terms:
        if each.kind is not Kind.ENTRY:
            typical = each.columns.mean(axis=0) if each.kind is Kind.INTERVAL else each.columns[0]
            parts.append((typical, each.weights, each.owner))
        if each.spread is not None:
            spread[each.owner] = each.weights * each.spread
    times, weights, owner = map(np.concatenate, zip(*parts, strict=True))
    return Sketch(sample, times, weights, owner, spread)
