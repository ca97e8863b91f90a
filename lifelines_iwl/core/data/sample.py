"""Checked data, in the one form that every censoring type reduces to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array

MIN_TIME, MAX_TIME = 1e-100, 1e250


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows that each say ``lower < T <= upper``, given ``T > entry``, for a batch of problems.

    ``lower == upper`` is an event, ``upper == inf`` right censoring and ``lower == 0`` left
    censoring; ``lower`` is never below ``entry``. Each array has a column for each row of data,
    and either a line for each problem or one line that all problems share.
    """

    lower: Array
    upper: Array
    entry: Array
    weights: Array

    @classmethod
    def right_censored(cls, times: Array, observed: Array) -> "Sample":
        """Build unweighted problems from (problems, rows) times and flags."""
        n = times.shape[1]
        return cls(times, np.where(observed, times, np.inf), np.zeros((1, n)), np.ones((1, n)))

    @property
    def n_problems(self) -> int:
        return max(len(self.lower), len(self.weights))

    @property
    def n_rows(self) -> int:
        return int(self.lower.shape[1])

    @cached_property
    def is_event(self) -> Array:
        return np.equal(self.lower, self.upper)

    @cached_property
    def is_open(self) -> Array:
        """Rows whose unit was not seen to fail."""
        return np.equal(self.upper, np.inf)

    @cached_property
    def is_counted(self) -> Array:
        return self.weights > 0

    @cached_property
    def total_weight(self) -> Array:
        return np.broadcast_to(self.weights.sum(axis=1), self.n_problems)

    @cached_property
    def has_late_entry(self) -> bool:
        return bool(self.entry.any() and ((self.entry > 0) & self.is_counted).any())

    @cached_property
    def is_complete(self) -> bool:
        return not self.has_late_entry and bool((self.is_event | ~self.is_counted).all())

    @cached_property
    def has_intervals(self) -> bool:
        """Whether any failure is known only to lie in an interval."""
        return not (self.is_event | self.is_open | ~self.is_counted).all()

    @property
    def has_truncated_intervals(self) -> bool:
        """Whether late entry meets intervals, which can give two local maxima at any time scale."""
        return self.has_late_entry and self.has_intervals

    @cached_property
    def is_right_censored(self) -> bool:
        """Whether every row is an event or right-censored, and none enters late."""
        return not (self.has_late_entry or self.has_intervals)

    def weigh(self, values: Array) -> Array:
        """Return each problem's weighted sum of ``values``."""
        return np.broadcast_to((self.weights * values).sum(axis=1), self.n_problems)

    def reweighted(self, weights: Array) -> "Sample":
        return replace(self, weights=weights)

    def select(self, problems: Array | slice) -> "Sample":
        return Sample(*(each if len(each) == 1 else each[problems] for each in self.columns()))

    def collapsed(self) -> tuple["Sample", Array]:
        """Merge the equal rows of a single problem, in time order, and drop the weightless.

        Also returns each row's place in the result, or -1 if it was dropped.
        """
        counted = self.is_counted[0]
        *times, weights = (each[0, counted] for each in self.columns())
        distinct, merged, inverse = merge_ties(np.array(times), weights)
        places = np.full(self.n_rows, -1)
        places[counted] = inverse
        return Sample(distinct[:1], distinct[1:2], distinct[2:], merged[None]), places

    def columns(self) -> tuple[Array, Array, Array, Array]:
        return self.lower, self.upper, self.entry, self.weights


def merge_ties(columns: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the distinct columns in order, their summed weights, and each column's place."""
    order = np.lexsort(columns[::-1]) if len(columns) > 1 else np.argsort(columns[0])
    ordered = columns[:, order]
    first = np.concatenate([[True], (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)])
    places = np.empty_like(order)
    places[order] = np.cumsum(first) - 1
    return ordered[:, first], np.bincount(places, weights), places
