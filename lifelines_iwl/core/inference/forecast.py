"""The number of a fleet's units that will fail within a horizon.

Given the parameters, the count is a sum of binomials. Its limits are quantiles of that
distribution averaged over bootstrap replicates: the direct bootstrap.

References
----------
Tian, Meng, Nordman and Meeker (2021), "Predicting the number of future events".
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..data.sample import merge_ties
from ..numerics.arrays import BLOCK, Array, blocks, quiet
from ..numerics.counts import BinomialSums
from .cohort import Subjects

_PANEL = 256  # the most distinct units that are followed through every replicate


@dataclass(frozen=True, eq=False)
class Fleet:
    """Rows of units, each ``counts`` strong."""

    subjects: Subjects
    counts: Array

    def select(self, rows: Array, counts: Array) -> "Fleet":
        subjects = self.subjects
        return Fleet(Subjects(subjects.family, subjects.design.select(rows), subjects.ages[rows]), counts)

    def merged(self) -> "Fleet":
        """Merge equal units, and drop the empty rows. A large fleet's covariates are not worth sorting."""
        keys = self.subjects.design.keys()
        rows = np.flatnonzero(self.counts)
        if keys and rows.size > 100_000:
            return self.select(rows, self.counts[rows])
        _, counts, places = merge_ties(np.array([key[rows] for key in (self.subjects.ages, *keys)]), self.counts[rows])
        chosen = np.zeros(counts.size, int)
        chosen[places] = rows
        return self.select(chosen, counts)

    def expected(self, spans: Array, beta: Array) -> tuple[Array, Array]:
        """Return the expected failures by each span, and their gradients."""
        failures, gradients = np.zeros(spans.size), np.zeros((spans.size, beta.size))
        for rows in blocks(self.counts.size):
            units, design = self.subjects.units(beta, rows), self.subjects.design.select(rows)
            for place, span in enumerate(spans):
                lasts = units.lasts(np.full((1, 1), span))
                failed = -np.expm1(lasts[0, 0]) * self.counts[rows]
                failures[place] += failed.sum()
                gradients[place] += design.gradient(
                    np.nan_to_num(lasts[: 1 + units.family.size] * (failed - self.counts[rows]))
                )[0]
        return failures, gradients

    def chances(self, span: float, betas: Array) -> Array:
        """Return each row's chance of failing within the span, for each line of beta."""
        chances = np.empty((len(betas), self.counts.size))
        for block in blocks(len(betas), 4 * BLOCK // self.counts.size):
            chances[block] = -np.expm1(self.subjects.units(betas[block]).lasts(np.full((1, 1), span))[0])
        return chances

    def _panel(self, spans: Array, beta: Array) -> "Fleet":
        """Choose units evenly through the order of their risks, to stand for all.

        Those that fail soonest, and those that last longest, are chosen more often and count for less.
        """
        inner = spans[(spans > 0) & (spans < np.inf)]
        ends = np.array([inner.min(), inner.max()] if inner.size else [1.0, 1.0])
        soon, late = self.subjects.tabulate(lambda units, span: units.lasts(span)[0], beta, ends)
        order, parts = np.argsort(late), self.counts * np.array([np.ones(soon.size), -np.expm1(soon), np.exp(late)])
        sizes = np.nan_to_num(parts / parts.sum(axis=1, keepdims=True)).sum(axis=0)[order]
        marks = (np.arange(_PANEL) + 0.5) / _PANEL * sizes.sum()
        places, repeats = np.unique(np.searchsorted(np.cumsum(sizes), marks), return_counts=True)
        counts = repeats * self.counts[order[places]] / sizes[places]
        return self.select(order[places], counts * self.counts.sum() / counts.sum())

    @quiet
    def forecast(self, spans: Array, beta: Array, replicates: Array, shares: Array) -> Array:
        """Return, for each span, the expected count at beta, and the predictive quantiles at ``shares``.

        A large fleet's mean under each replicate comes from a panel of its units, corrected so that
        its value and gradient at beta are the whole fleet's.
        """
        total, (failures, gradients) = self.counts.sum(), self.expected(spans, beta)
        panel = self if self.counts.size <= _PANEL else self._panel(spans, beta)
        shift = _log_odds(failures, gradients, total) - _log_odds(*panel.expected(spans, beta), total)
        shifts = np.nan_to_num(shift[:, :1] + shift[:, 1:] @ (replicates - beta).T, posinf=0, neginf=0)
        table = np.column_stack([failures, np.empty((spans.size, shares.size))])
        for line, span, corrections in zip(table, spans, shifts, strict=True):
            sums = []
            for block in blocks(len(replicates), 2000):
                chances = panel.chances(span, replicates[block])
                mean = np.minimum(chances @ panel.counts, total)
                mean = total * expit(np.log(mean / (total - mean)) + corrections[block])
                sums.append(BinomialSums.of(panel.counts, chances, mean))
            line[1:] = BinomialSums(*map(np.concatenate, zip(*sums, strict=True))).mixture_quantiles(shares, total)
        return table


def _log_odds(failures: Array, gradients: Array, total: float) -> Array:
    """Return the log-odds of the failed share, beside its gradient."""
    rest = total - failures
    return np.column_stack([np.log(failures / rest), gradients * (total / (failures * rest))[:, None]])
