"""Checked data, in the one form that every censoring type reduces to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array

MIN_TIME = 1e-100
MAX_TIME = 1e250
_LATER_BITS = np.uint64(29)  # of a float, past those of single precision
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, as in Knuth's multiplicative hash


class Kind(Enum):
    """What a term of the likelihood says about a unit."""

    EVENT = "failed at a time"
    EXCESS = "failed at a time, perhaps by a known background hazard"
    RIGHT = "outlived a time"
    LEFT = "failed by a time"
    INTERVAL = "failed between two times"
    ENTRY = "was only seen because it outlived a time"


class Term(NamedTuple):
    """The rows that have a term of one kind, and the columns that hold its times."""

    kind: Kind
    has: Array
    times: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows that each say ``lower < T <= upper``, given ``T > entry``, for a batch of problems.

    ``lower == upper`` is an event, ``upper == inf`` right censoring and ``lower == 0`` left
    censoring; ``lower`` is never below ``entry``. Each array has a column for each row of data,
    and either a line for each problem or one line that all problems share.

    With a ``background``, each event may have been due to that known hazard, and T is the life without it.
    """

    lower: Array
    upper: Array
    entry: Array
    weights: Array
    background: Array | None = None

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

    @property
    def some_rows(self) -> slice:
        """Up to 1,000 evenly spaced rows, for a check that need not see them all."""
        return slice(None, None, 1 + self.n_rows // 1000)

    @cached_property
    def is_event(self) -> Array:
        return np.equal(self.lower, self.upper)

    @cached_property
    def is_open(self) -> Array:
        """Rows whose unit was not seen to fail."""
        return np.equal(self.upper, np.inf)

    @property
    def is_blank(self) -> Array:
        """Rows that are censored at time 0."""
        return self.is_open & (self.lower == 0)

    @cached_property
    def is_counted(self) -> Array:
        return self.weights > 0

    @cached_property
    def total_weight(self) -> Array:
        return self._for_each(self.weights.sum(axis=1))

    @cached_property
    def n_failures(self) -> Array:
        return self.weigh(~self.is_open)

    @cached_property
    def last_time(self) -> Array:
        """Each problem's greatest finite time."""
        times = np.where(self.is_open, self.lower, self.upper) if self.has_intervals else self.lower
        times, is_counted = np.broadcast_arrays(times, self.is_counted)
        return times.max(axis=1, where=is_counted, initial=0)

    @cached_property
    def has_late_entry(self) -> bool:
        return bool(self.entry.any() and ((self.entry > 0) & self.is_counted).any())

    @cached_property
    def first_entries(self) -> Array:
        """Each problem's earliest age at which any unit was watched. A row that is censored on entry never was."""
        if not self.has_late_entry:
            return np.zeros(self.n_problems)
        is_watched = self.is_counted & ((self.lower > self.entry) | ~self.is_open)
        return np.where(is_watched, self.entry, np.inf).min(axis=1)

    @property
    def is_net(self) -> bool:
        """Whether the law that is fitted to these rows leaves out a background hazard."""
        return self.background is not None

    @cached_property
    def is_complete(self) -> bool:
        """Whether every row that says anything is an exact time. One that is censored at 0 says nothing."""
        others = ~self.is_event & self.is_counted
        is_censored = others.any() and (others & ~self.is_blank).any()
        return not (self.has_late_entry or is_censored or self.is_net)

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
        """Whether every row is an event or right-censored, and none enters late or has a background hazard."""
        return not (self.has_late_entry or self.has_intervals or self.is_net)

    @cached_property
    def terms(self) -> list[Term]:
        """The counted rows' terms. A row censored on entry has none."""
        lower = self.lower
        upper = self.upper
        entry = self.entry
        terms = [Term(Kind.EVENT, self.is_event, (lower,))]
        if self.background is not None:
            terms = [
                Term(Kind.EVENT, self.is_event & (self.background == 0), (lower,)),
                Term(Kind.EXCESS, self.is_event & (self.background > 0), (lower, self.background)),
            ]
        if not self.is_complete:
            seen = self.is_open & (lower > entry)
            terms.append(Term(Kind.RIGHT, seen, (lower,)))
            if self.has_intervals:
                bounded = ~(self.is_event | self.is_open)
                terms.append(Term(Kind.LEFT, bounded & (lower == 0), (upper,)))
                terms.append(Term(Kind.INTERVAL, bounded & (lower > 0), (lower, upper)))
            if self.has_late_entry:
                was_watched = seen | ~self.is_open
                terms.append(Term(Kind.ENTRY, (entry > 0) & was_watched, (entry,)))
        return [Term(kind, counted, times) for kind, has, times in terms if (counted := has & self.is_counted).any()]

    @property
    def exits(self) -> Array:
        """The time at which each row left: for a failure within an interval, its middle."""
        if not self.has_intervals:
            return self.lower
        return np.where(self.is_open, self.lower, (self.lower + self.upper) / 2)

    def typical_times(self) -> Array:
        """Return a time for each row: an interval's midpoint, or the end that is not open."""
        return np.where(self.is_open, self.lower, np.where(self.lower > 0, (self.lower + self.upper) / 2, self.upper))

    def weigh(self, values: Array) -> Array:
        """Return each problem's weighted sum of ``values``."""
        return self._for_each(np.einsum("nr,nr->n", self.weights, values))  # which makes no copy of a long column

    def _for_each(self, sums: Array) -> Array:
        return sums if sums.size == self.n_problems else sums.repeat(self.n_problems)

    def reweighted(self, weights: Array) -> "Sample":
        return replace(self, weights=weights)

    def unweighted(self) -> "Sample":
        return self.reweighted(np.ones_like(self.lower))

    def without_blanks(self) -> "Sample":
        """Take the weight off the rows that are censored at time 0, which say nothing."""
        return self.reweighted(self.weights * ~self.is_blank) if self.is_blank.any() else self

    def rescaled(self, factor: Array | float) -> "Sample":
        background = None if self.background is None else self.background / factor
        return Sample(self.lower * factor, self.upper * factor, self.entry * factor, self.weights, background)

    def mapped(self, function: Callable[[Array], Array]) -> "Sample":
        """Apply a function to each of the arrays."""
        return Sample(*map(function, self.arrays()))

    def select(self, problems: Array | slice) -> "Sample":
        if self.n_problems == 1:
            return self
        return self.mapped(lambda column: column if len(column) == 1 else column[problems])

    def select_rows(self, rows: Array | slice) -> "Sample":
        return self.mapped(lambda column: column[:, rows])

    def collapsed(self, *keys: Array) -> tuple["Sample", Array]:
        """Merge the equal rows of a single problem, in time order, and drop the weightless.

        Rows must be equal in any further ``keys`` too. Also returns each row's place in the result, or -1.
        """
        counted = self.is_counted[0]
        *times, weights = (column[0, counted] for column in self.columns())
        if self.background is not None:
            keys = (self.background[0], *keys)
        distinct, merged, inverse = merge_ties(np.array([*times, *(key[counted] for key in keys)]), weights)
        places = np.full(self.n_rows, -1)
        places[counted] = inverse
        lower, upper, entry = distinct[:3, None].copy()
        background = distinct[3:4] if self.is_net else None
        return Sample(lower, upper, entry, merged[None], background), places

    def has_rows_of(self, other: "Sample") -> bool:
        """Say whether two single problems hold the same units, in whatever order or grouping."""
        if self.is_net != other.is_net:
            return False
        ours, _ = self.collapsed()
        theirs, _ = other.collapsed()
        pairs = zip(ours.arrays(), theirs.arrays(), strict=True)
        return all(one.shape == two.shape and np.allclose(one, two, rtol=1e-12, atol=0) for one, two in pairs)

    @cached_property
    def fingerprint(self) -> int:
        """A number that tells a single problem's rows from others, whatever their order or grouping.

        It is worked out in whole numbers, from the times' leading digits, so that it is the same on every platform.
        """
        keys = np.zeros(self.n_rows, np.uint64)
        for column in (self.lower, self.upper, self.entry):
            keys += np.abs(column[0]).astype(float).view(np.uint64) >> _LATER_BITS
            keys *= _MIXER
            keys ^= keys >> _LATER_BITS
        weights = self.without_blanks().weights[0]
        counts = np.round(weights % 2**40 * 2**10).astype(np.uint64)
        return int((keys * counts).sum())

    def at_risk(self, t: Array) -> Array:
        """Return the weight of a single problem's units known to be alive and watched just before each time."""
        starts = np.where(self.entry == 0, -np.inf, self.entry)
        return np.concatenate([self.weigh((starts < time) & (time <= self.lower)) for time in t])

    def columns(self) -> tuple[Array, Array, Array, Array]:
        return self.lower, self.upper, self.entry, self.weights

    def arrays(self) -> tuple[Array, ...]:
        """Return the `columns`, and any background."""
        return self.columns() if self.background is None else (*self.columns(), self.background)


def merge_ties(columns: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the distinct columns in order, their summed weights, and each column's place."""
    order = np.lexsort(columns[::-1]) if len(columns) > 1 else np.argsort(columns[0])
    ordered = columns[:, order]
    differs = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    first = np.concatenate([[True], differs])
    places = np.empty_like(order)
    places[order] = np.cumsum(first) - 1
    return ordered[:, first], np.bincount(places, weights), places
