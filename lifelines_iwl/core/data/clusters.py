"""Which rows vary together."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .sample import Sample, merge_ties


class Clusters(NamedTuple):
    """Each row's cluster, numbered from 0, and how many independent ``copies`` of itself each cluster stands for.

    Without them, a row is a cluster whose copies are its weight. A row with a sampling weight has one copy.
    """

    codes: Array
    copies: Array

    @classmethod
    def single(cls, codes: Array) -> "Clusters":
        return cls(codes, np.ones(codes.max() + 1))

    def are_sampled(self, weights: Array) -> bool:
        """Say whether the rows' weights are plainly sampling weights, and no counts."""
        are_single = (self.copies == 1).all()
        are_rows = self.copies.size == weights.size
        return bool(are_single and (are_rows or (weights % 1).any()))


def in_unit_order(unit_ids: Array, sample: Sample) -> tuple[Array, Array]:
    """Return the counted rows by unit and then by time, and flag those that the same unit's next row follows."""
    rows = np.flatnonzero(sample.is_counted)
    keys = sample.upper[0, rows] < np.inf, sample.lower[0, rows], sample.entry[0, rows], unit_ids[rows]
    rows = rows[np.lexsort(keys)]
    goes_on = np.diff(unit_ids[rows]) == 0
    return rows, np.append(goes_on, False)


def looks_like_episodes(sample: Sample) -> bool:
    """Say whether late entries begin where censored rows end, more often than rounded times would explain."""
    if not sample.has_late_entry:
        return False
    starts = sample.entry[sample.is_counted & (sample.entry > 0)]
    stops = sample.lower[sample.is_counted & sample.is_open]
    is_start = np.arange(starts.size + stops.size) < starts.size
    (times,), n_starts, places = merge_ties(np.append(starts, stops)[None], is_start)
    n_stops = np.bincount(places) - n_starts
    matched = np.minimum(n_starts, n_stops).sum() / starts.size
    gaps = np.diff(times)
    is_next_tick = gaps < 1.5 * gaps.min(initial=np.inf)
    matched_a_tick_apart = np.minimum(n_starts[:-1], n_stops[1:])[is_next_tick]
    by_chance = matched_a_tick_apart.sum() / starts.size
    return bool(matched > 0.9 or matched > by_chance + 0.25)
