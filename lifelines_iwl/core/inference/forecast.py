"""The number of a fleet's units that will fail within a horizon.

Given the parameters, the count is a sum of binomials. Its limits are quantiles of that distribution, averaged over
the confidence in the share expected to fail, or over bootstrap replicates.

See Tian, Meng, Nordman and Meeker (2021), "Predicting the number of future events".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, logit, ndtr

from ..estimation.estimate import Estimate
from ..numerics.arrays import BLOCK, ONLY, Array, blocks, evenly_spaced, lengths, quiet
from ..numerics.counts import BinomialSums
from ..numerics.taylor import Taylor
from .limits.doubts import Doubt, no_doubts
from .limits.methods import BootstrapMethod, Method
from .limits.mixture import Mixture
from .quantities.base import Linear, Quantity
from .quantities.cohort import VAST_HAZARD, Subjects, distinct_rows
from .quantities.lifetime import Units
from .quantities.links import Failure

_PANEL = 1024  # the most distinct units that are followed away from the estimate
_ROUGH_PANEL = 128  # or for a model that has little weight in an average
_TRUSTED = 6.0  # standard errors of the coefficients, over which a panel's error is taken to grow as it starts


class Forecast(NamedTuple):
    """One model's ``expected`` count, and its distribution: a mixture of ``sums`` with these ``weights``."""

    expected: float
    sums: BinomialSums
    weights: Array
    doubts: Array  # one for each limit
    methods: frozenset[str]


@dataclass(eq=False)
class FailedShare(Quantity):
    """The share of ``total`` units that fail, each between its own two ``spans``. ``expected`` do at ``beta``.

    The ``subjects`` may be a panel that stands for them all. ``shift`` then makes the link's value and gradient at
    beta those of the whole fleet. Away from beta the shift changes by at most its ``reach``. Without that bound, it
    would grow without end along a level ridge of the likelihood, and so would the limits.
    """

    subjects: Subjects
    spans: Array
    counts: Array
    expected: float
    beta: Array
    shift: Taylor
    reach: float = 1.0

    def __post_init__(self) -> None:
        self.size = 1
        self.cost = self.counts.size
        self.total = self.counts.sum().round()
        self.subjects = replace(self.subjects, shares=self.counts / self.counts.sum())
        self._measure = Failure(self.subjects.family.probability_scale)

    def link(self, beta: Array, which: Array, order: int) -> Taylor:
        cohort = self.subjects.cohort(beta, which, order)
        link = self._measure.from_tails(*map(cohort.log_mean, cohort.units.tail_jets(*self.spans[:, None])))
        return link + self._shift_at(beta, order)

    def _shift_at(self, beta: Array, order: int) -> Taylor:
        move = Linear(self.shift.gradient / self.reach).link(beta - self.beta, np.zeros(len(beta), int), order)
        share = np.tanh(move.value)
        slope = 1 - share**2
        return move.chain(share, slope, -2 * share * slope) * self.reach + self.shift.value

    @quiet
    def back(self, link: Array, which: Array) -> Array:
        return np.exp(self._measure.log_back(Taylor.of(link), self.spans, self.spans).value)

    @quiet
    def link_of(self, answer: Array, which: Array) -> Array:
        return self._measure.link_of(answer, self.spans, self.spans)

    def _chances(self, betas: Array) -> Array:
        units = self.subjects.units(betas)
        (start, end) = self.spans[:, None]
        reaches = np.where(start > 0, units.log_survival(start), 0) if start.any() else 0
        fails_within = -np.expm1(units.log_survival(end) - reaches)
        return np.nan_to_num(np.exp(reaches) * fails_within, nan=not start.any())

    @quiet
    def forecast(self, method: Method, z: Array, is_rough: bool) -> Forecast:
        """Return the count's distribution, which is most accurate near the limits that have the deviates ``z``."""
        if not self.total:
            nothing = BinomialSums.of(np.ones(1), np.zeros((1, 1)), np.zeros(1))
            return Forecast(0.0, nothing, np.ones(1), no_doubts(z), frozenset())
        if isinstance(method, BootstrapMethod):
            return Forecast(
                self.expected, *self._by_replicates(method.replicates), no_doubts(z), frozenset(["bootstrap"])
            )
        confidence = method(self, ONLY)
        if is_rough:
            confidence = confidence.rough()
        reach = max(3.2, np.abs(z).max() + 1.2)
        limits, doubt = confidence.limits(z)
        if is_rough:
            doubt = doubt & ~Doubt.BRIDGED.value  # every rough tail area is interpolated
        shares = self.back(limits[:, 0], ONLY)[:, None]
        doubt = doubt | Doubt.NONLINEAR.where(Mixture(np.ones(1), [confidence]).is_misleading(shares, z))
        others = np.outer([-1, 1], [0.3, 0.9, 1.5, 2.5, reach]).ravel()
        gaps = np.abs(others[:, None] - z).min(axis=1)
        others = others[gaps > 0.05]
        nodes = np.append(z, others)
        links = np.append(limits, confidence.rough().limits(others)[0])
        nodes, order = np.unique(nodes, return_index=True)
        node_shares = self.back(links[order], ONLY)
        log_odds = np.maximum.accumulate(np.clip(logit(node_shares), -60, 60))

        # In a vast fleet chance hardly blurs the count, so the cells shrink towards each limit.
        offsets = np.outer([-1, 1], np.geomspace(1e-6, 0.05, 30)).ravel()
        near = z[:, None] + offsets
        edges = np.unique(np.concatenate([np.linspace(-reach, reach, 300), z, near.ravel()]))
        middles = (edges[1:] + edges[:-1]) / 2
        log_odds = PchipInterpolator(nodes, log_odds)(middles)
        moves = np.nan_to_num(log_odds - logit(self.expected / self.total))
        chances = expit(logit(self._chances(self.beta)) + moves[:, None])
        sums = BinomialSums.of(self.counts, chances, self.total * expit(log_odds))
        cell_weights = np.diff([0, *ndtr(edges[1:-1]), 1])
        return Forecast(self.expected, sums, cell_weights, doubt[:, 0], confidence.names)

    def _by_replicates(self, replicates: Array) -> tuple[BinomialSums, Array]:
        sums = []
        for block in blocks(len(replicates), min(2000, 4 * BLOCK // self.cost)):
            chances = self._chances(replicates[block])
            links = self.link_of(np.minimum(chances @ self.counts / self.total, 1), ONLY)
            means = self.total * self.back(links + self._shift_at(replicates[block], 0).value, ONLY)
            sums.append(BinomialSums.of(self.counts, chances, means))
        return BinomialSums.joined(sums), np.full(len(replicates), 1 / len(replicates))


@dataclass(frozen=True, eq=False)
class Fleet:
    """Rows of units, each ``counts`` strong. They start after their ``delays``, and count until the ages ``ends``."""

    subjects: Subjects
    counts: Array
    delays: Array
    ends: Array

    def select(self, rows: Array) -> "Fleet":
        return Fleet(self.subjects.select(rows), self.counts[rows], self.delays[rows], self.ends[rows])

    def spans(self, period: Array) -> Array:
        """Return how long each row's units will have been at risk when a period starts, and when it ends."""
        return np.fmax(np.minimum(period[:, None] - self.delays, self.ends - self.subjects.ages), 0)

    def failed_shares(self, periods: Array, fit: Estimate, is_rough: bool) -> Iterator[FailedShare]:
        """Yield the question for each period. The units' survival to their present ages is worked out once."""
        beta = fit.beta
        parts = [(rows, replace(self.subjects.units(beta, rows), order=1)) for rows in blocks(self.counts.size)]
        longest: Array | float = np.inf
        if self.subjects.may_overflow:  # by then all have failed, or else any plateau has been reached
            longest = self.subjects.units(beta).time_left(np.array([[-VAST_HAZARD]]))
        for period in periods:
            yield self._failed_share(np.fmin(self.spans(period), longest), fit, parts, is_rough)

    @quiet
    def _failed_share(
        self, spans: Array, fit: Estimate, parts: list[tuple[slice, Units]], is_rough: bool
    ) -> FailedShare:
        beta = fit.beta
        counts = self.counts * (spans[1] > spans[0])
        lasts = np.empty(self.counts.size)
        gradient = np.zeros(beta.shape)
        for block, units in parts:
            start, end = spans[:, None, block]
            jets = units.tail_jets(start, end)[1] if start.any() else units.survival_jet(end)
            lasts[block] = jets[0, 0]
            n_lasting = counts[block] * np.exp(jets[0])
            slopes = np.nan_to_num(jets[: 1 + units.family.size] * n_lasting)
            gradient += self.subjects.design.select(block).gradient(slopes)
        failed = counts @ -np.expm1(lasts)
        alive = counts @ np.exp(lasts)
        at_risk = np.flatnonzero(counts)
        flat = np.empty((1, 0, 0))
        rows, kept = panel(at_risk, counts[at_risk], lasts[at_risk], is_rough=is_rough)
        no_shift = Taylor(np.zeros(1), 0 * gradient, flat)
        share = FailedShare(self.select(rows).subjects, spans[:, rows], kept, failed, beta, no_shift)
        if rows.size == at_risk.size:
            return share
        tails = (Taylor(np.array([size]), side * gradient, flat) for size, side in ((failed, -1), (alive, 1)))
        measure = Failure(self.subjects.family.probability_scale)
        whole = measure.from_tails(*((tail * (1 / share.total)).log() for tail in tails))
        gap = whole - share(beta, ONLY, 1)
        if not np.isfinite(gap.value + gap.gradient).all():
            return share
        reach = _TRUSTED * lengths(gap.gradient @ fit.axes).item()
        return replace(share, shift=gap, reach=max(reach, np.finfo(float).eps))


def merged(fleets: Sequence[Fleet]) -> list[Fleet]:
    """Merge the units that are equal to every model, and drop the empty rows. Each fleet holds the same units."""
    first = fleets[0]
    rows, counts = distinct_rows([fleet.subjects for fleet in fleets], first.counts, first.delays, first.ends)
    is_counted = counts > 0
    return [replace(fleet.select(rows[is_counted]), counts=counts[is_counted]) for fleet in fleets]


def panel(rows: Array, counts: Array, lasts: Array, *, is_rough: bool = False) -> tuple[Array, Array]:
    """Choose from many rows evenly through the order of their risks. Return them with the counts that they stand for.

    Those that fail soonest, and those that last longest, are chosen more often and count for less.
    """
    size = _ROUGH_PANEL if is_rough else _PANEL
    if rows.size <= size:
        return rows, counts
    order = np.argsort(lasts)
    parts = counts * np.array([np.ones(rows.size), -np.expm1(lasts), np.exp(lasts)])
    sizes = np.nan_to_num(parts / parts.sum(axis=1, keepdims=True)).sum(axis=0)[order]
    places, repeats = evenly_spaced(sizes, size)
    kept = repeats * counts[order[places]] / sizes[places]
    return rows[order[places]], kept * counts.sum() / kept.sum()
