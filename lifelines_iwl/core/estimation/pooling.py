"""The terms of a log-likelihood: each row's own, and those of rows that share their parameters, which are pooled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..data.sample import Kind, Sample, Term, merge_ties
from ..data.sketch import Sketch, bin_intervals, bin_values
from ..families.base import Family
from ..families.definition import Constants, Theta
from ..families.timescale import LogTime
from ..numerics.arrays import BLOCK, Array, blocks, flatten, in_line, quiet, ranges, take
from ..numerics.jets import chain, n_rows
from ..numerics.quadrature import gauss_rule_for

_BIN_FROM = 10_000
_CONDENSED = 12  # times, which keep 24 moments


def term_jet(family: Family, kind: Kind) -> Callable[..., Array]:
    """Return the function of constants and times that gives the jet of this kind of term."""
    if kind is Kind.ENTRY:
        return lambda constants, t: -family.log_sf(constants, t)
    jets: dict[Kind, Callable[..., Array]] = {
        Kind.EVENT: family.log_density,
        Kind.EXCESS: partial(_log_density_with_background, family),
        Kind.RIGHT: family.log_sf,
        Kind.LEFT: family.log_cdf,
        Kind.INTERVAL: family.log_between,
    }
    return jets[kind]


def _log_density_with_background(family: Family, constants: Constants, t: Array, background: Array) -> Array:
    """Return the jet of log((h + background) S). The background's own survival is a constant, and is left out."""
    log_sf = family.log_sf(constants, t)
    log_hazard = family.log_density(constants, t) - log_sf
    log_total = np.logaddexp(log_hazard[0], np.log(background))
    share = np.exp(log_hazard[0] - log_total)
    log_hazard[:, share == 0] = 0  # so far into a tail, its derivatives can overflow
    return chain(log_hazard, log_total, share, share * (1 - share)) + log_sf


def cells_of(values: Array, cells: Array, shape: tuple[int, ...]) -> Array:
    """Return the values at flat places in a (problems, rows) table, whose lines may be shared."""
    if len(values) > 1:
        return values.ravel()[cells]
    return values[0][cells if shape[0] == 1 else cells % shape[1]]


@quiet
def row_jets(family: Family, theta: Theta, sample: Sample) -> Array:
    """Return the unweighted jet of every counted row: (jet, problems, rows). theta broadcasts against the sample."""
    shape = (max(sample.n_problems, *map(len, theta)), sample.n_rows)
    constants = flatten(family.constants(theta), shape)
    jets = np.zeros((n_rows(family.size), shape[0] * shape[1]))
    for kind, has, times in sample.terms:
        jet = term_jet(family, kind)
        all_cells = in_line(has, shape).nonzero()[0]
        for block in blocks(all_cells.size):
            cells = all_cells[block]
            terms = jet(take(constants, cells), *(cells_of(column, cells, shape) for column in times))
            for line, values in zip(jets, terms, strict=True):  # far quicker than indexing two axes
                line[cells] = line[cells] + values if kind is Kind.ENTRY else values
    return jets.reshape(len(jets), *shape)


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
        jet = term_jet(family, kind)
        weights = sample.weights
        pooled = family.pool_events(sample) if kind is Kind.EVENT and not sample.is_net else None
        if pooled:
            jet = pooled.jet
            weights = pooled.weights
            has = pooled.weights > 0
            times = pooled.statistics
        cells = has.ravel().nonzero()[0]
        columns = np.array([cells_of(column, cells, has.shape) for column in times])
        weights = cells_of(weights, cells, has.shape)
        first_cells = np.arange(len(has) + 1) * has.shape[1]
        offsets = cells.searchsorted(first_cells)
        worth_merging = 32 if len(has) == 1 else 256
        if offsets[1] > worth_merging and _mostly_tied(columns[:, : offsets[1]]):
            owners = [cells // has.shape[1]] * (len(has) > 1)
            merged, weights, _ = merge_ties(np.vstack([*owners, columns]), weights)
            columns = merged[len(owners) :]
            offsets = np.searchsorted(merged[0], np.arange(len(has) + 1)) if owners else np.array([0, weights.size])
        return cls(kind, jet, columns, weights, offsets, tuple(t[has] for t in pooled.typical) if pooled else ())

    def add_one(self, total: Array, constants: Constants, problem: int) -> None:
        """Add one problem's jets to a total. Shared constants make this the cheaper route for long sums."""
        span = slice(self.offsets[problem], self.offsets[problem + 1])
        columns = self.columns[:, span]
        weights = self.weights[span]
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
            index = ranges(firsts[members], count)
            jets = self.jet(take(constants, members.repeat(count)), *self.columns.take(index, axis=1))
            jets *= self.weights[index]
            totals[:, members] += np.add.reduceat(jets, starts, axis=1)

    @property
    def owner(self) -> Array:
        return np.arange(self.offsets.size - 1).repeat(np.diff(self.offsets))

    @property
    def is_long(self) -> bool:
        return self.weights.size >= _BIN_FROM

    def binned(self) -> "Terms":
        """Return a few terms with nearly the same sum as one problem's many."""
        to_bins = bin_intervals if self.kind is Kind.INTERVAL else bin_values
        columns, weights = to_bins(self.columns, self.weights)
        return replace(self, columns=columns, weights=weights, offsets=np.array([0, weights.size]))

    def condensed(self, time: LogTime) -> "Terms":
        """Give each problem a few times that have the same first moments as its many, on the family's axis y."""
        counts = np.diff(self.offsets)
        if len(self.columns) > 1 or self.typical or counts.max() <= _CONDENSED:
            return self
        is_own = np.arange(counts.max()) < counts[:, None]
        points, masses = np.zeros((2, *is_own.shape))
        points[is_own] = time.to_y(self.columns[0])
        masses[is_own] = self.weights
        nodes, weights = gauss_rule_for(points, masses, _CONDENSED)
        is_kept = weights > 0
        offsets = np.append(0, is_kept.sum(axis=1).cumsum())
        return replace(self, columns=time.from_y(nodes[None, is_kept]), weights=weights[is_kept], offsets=offsets)


def _mostly_tied(columns: Array) -> bool:
    """Say whether merging would pay for its sort, from a far cheaper one."""
    keys = np.sort(columns.sum(axis=0))
    n_tied = np.count_nonzero(keys[1:] == keys[:-1])
    return bool(n_tied > keys.size // 4)


def sketch_of(sample: Sample, gathered: list[Terms]) -> Sketch:
    parts = []
    for terms in gathered:
        if terms.kind is not Kind.ENTRY:
            middles = terms.columns.mean(axis=0) if terms.kind is Kind.INTERVAL else terms.columns[0]
            typical = terms.typical or (middles,)
            weights = terms.weights / len(typical)
            failed = np.full(terms.weights.size, terms.kind is not Kind.RIGHT)
            parts += [(times, weights, terms.owner, failed) for times in typical]
    return Sketch(sample, *map(np.concatenate, zip(*parts, strict=True)))
