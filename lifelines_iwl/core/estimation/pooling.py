"""The likelihood of rows that share their parameters: events pooled, ties merged, and sums by problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data.binning import bin_times
from ..data.sample import Kind, Sample, Term, merge_ties
from ..data.sketch import Sketch
from ..families.base import Family
from ..families.definition import Constants
from ..numerics.arrays import BLOCK, Array, blocks, take
from .rows import cells_of, term_jet

_BIN_FROM = 10_000


@dataclass(frozen=True)
class Terms:
    """Weighted terms of one kind. Problem i owns those from ``offsets[i]`` to ``offsets[i + 1]``.

    Pooled events have their own ``typical`` times.
    """

    kind: Kind
    jet: Callable[..., Array]
    columns: Array
    weights: Array
    offsets: Array
    typical: tuple[Array, ...] = ()

    @classmethod
    def gather(cls, family: Family, sample: Sample, term: Term) -> "Terms":
        kind, has, times = term
        jet, weights = term_jet(family, kind), sample.weights
        if pooled := family.pool_events(sample) if kind is Kind.EVENT else None:
            jet, weights, has = pooled.jet, pooled.weights, pooled.weights > 0
            times = pooled.statistics
        cells = has.ravel().nonzero()[0]
        columns = np.array([cells_of(column, cells, has.shape) for column in times])
        weights = cells_of(weights, cells, has.shape)
        offsets = np.searchsorted(cells, np.arange(len(has) + 1) * has.shape[1])
        if offsets[1] > (32 if len(has) == 1 else 256) and _mostly_tied(columns[:, : offsets[1]]):
            owners = [cells // has.shape[1]] * (len(has) > 1)
            merged, weights, _ = merge_ties(np.vstack([*owners, columns]), weights)
            columns = merged[len(owners) :]
            offsets = np.searchsorted(merged[0], np.arange(len(has) + 1)) if owners else np.array([0, weights.size])
        return cls(kind, jet, columns, weights, offsets, tuple(t[has] for t in pooled.typical) if pooled else ())

    def add_one(self, total: Array, constants: Constants, problem: int) -> None:
        """Add one problem's jets to a total. Shared constants make this the cheaper route for long sums."""
        span = slice(self.offsets[problem], self.offsets[problem + 1])
        columns, weights = self.columns[:, span], self.weights[span]
        for block in blocks(weights.size):
            total += np.einsum("jn,n->j", self.jet(constants, *columns[:, block]), weights[block])

    def add_many(self, totals: Array, constants: Constants, problems: Array) -> None:
        """Add the jets of each listed problem, at its own constants, to its column of totals."""
        firsts = self.offsets[problems]
        counts = self.offsets[problems + 1] - firsts
        if counts.max() > BLOCK // 8:
            for place, problem in enumerate(problems):
                self.add_one(totals[:, place], take(constants, place), problem)
            return
        owners = counts.nonzero()[0]
        for block in blocks(owners.size, BLOCK // max(counts.max(), 1)):
            members = owners[block]
            count = counts[members]
            starts = count.cumsum() - count
            index = np.arange(count.sum()) + (firsts[members] - starts).repeat(count)
            jets = self.jet(take(constants, members.repeat(count)), *self.columns.take(index, axis=1))
            jets *= self.weights[index]
            totals[:, members] += np.add.reduceat(jets, starts, axis=1)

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


def sketch_of(sample: Sample, gathered: list[Terms]) -> Sketch:
    parts = []
    for terms in gathered:
        if terms.kind is not Kind.ENTRY:
            middles = terms.columns.mean(axis=0) if terms.kind is Kind.INTERVAL else terms.columns[0]
            typical = terms.typical or (middles,)
            weights, failed = terms.weights / len(typical), np.full(terms.weights.size, terms.kind is not Kind.RIGHT)
            parts += [(times, weights, terms.owner, failed) for times in typical]
    return Sketch(sample, *map(np.concatenate, zip(*parts, strict=True)))
