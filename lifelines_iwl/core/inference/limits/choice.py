"""Give each question the quickest method that is as good as r* for it.

The choice depends on the fit and on that question alone, so an answer is the same in any table.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ...estimation.cumulants import Expansion
from ...estimation.fit import Fit
from ...numerics.arrays import Array, blocks
from ..quantities.base import Prediction, Quantity
from .closed_form import ClosedForm, Shape
from .intervals import Confidence, Delta
from .methods import Method

_FAR = 4.0  # standard errors
_STILL = 1e-4  # a link that moves less over so far is as good as known
_SLIGHT_BEND = 0.03  # a link that bends so much moves a tail area of 2.5% by a third of a point


@dataclass(frozen=True, eq=False)
class _Shortcut(Method):
    """A quick method for the questions that it suits. The rest go to another, ``otherwise``."""

    otherwise: Method

    def __call__(self, quantity: Quantity, which: Array) -> Confidence:
        may_be_infinite = isinstance(quantity, Prediction) and quantity.function.is_mean and self.fit.family.plateaus
        if may_be_infinite:
            return self.otherwise(quantity, which)
        return _Chosen(self.fit, quantity, which, self)

    @abstractmethod
    def attempt(self, quantity: Quantity, which: Array) -> tuple[Confidence, Array]:
        """Return the quick method's confidence, and flag the questions that it suits."""

    def plain(self, quantity: Quantity, which: Array) -> Confidence:
        return self.attempt(quantity, which)[0]


@dataclass(frozen=True, eq=False)
class DeltaIfStraight(_Shortcut):
    """For data so ample that only a link's own curvature could spoil delta limits."""

    def attempt(self, quantity: Quantity, which: Array) -> tuple[Confidence, Array]:
        is_straight = np.abs(Shape.of(self.fit, quantity, which).bend) <= _SLIGHT_BEND
        return _CheckedDelta(self.fit, quantity, which), is_straight & (not quantity.is_curved)


@dataclass(frozen=True, eq=False)
class DeltaIfStill(_Shortcut):
    """A known hazard can all but decide an answer, as it does long after a cure. There is then no profile to walk."""

    def attempt(self, quantity: Quantity, which: Array) -> tuple[Confidence, Array]:
        links = quantity.at_estimate(self.fit, which).value
        is_still = np.ones(which.size, bool)
        for move in _FAR * np.vstack([self.fit.axes.T, -self.fit.axes.T]):
            moved = quantity(self.fit.beta + move, which[is_still]).value
            is_still[is_still] = np.abs(moved - links[is_still]) < _STILL
            if not is_still.any():
                break
        return _CheckedDelta(self.fit, quantity, which), is_still


class _CheckedDelta(Delta):
    is_approximate = False


class Tolerance(NamedTuple):
    """The greatest `ClosedForm.skew` and `ClosedForm.further_bend` at which the closed form is used."""

    skew: float
    further_bend: float = np.inf


@dataclass(frozen=True, eq=False)
class ClosedFormIfMild(_Shortcut):
    """A fit without its rows has the ``expansion`` that was stored with it."""

    tolerance: Tolerance
    expansion: Expansion | None = None
    is_weak: bool = False

    def attempt(self, quantity: Quantity, which: Array) -> tuple[Confidence, Array]:
        expansion = self.expansion or cast(Fit, self.fit).expansion
        confidence = ClosedForm(self.fit, quantity, which, expansion, self.is_weak)
        is_mild = np.abs(confidence.skew) <= self.tolerance.skew
        if self.tolerance.further_bend < np.inf:
            is_mild &= confidence.further_bend() <= self.tolerance.further_bend
        if self.fit.family.plateaus:  # an infinite life can have a finite limit, which no expansion finds
            is_mild &= confidence.shape.value < np.inf
        return confidence, is_mild


class _Piece(NamedTuple):
    """A confidence about the questions in some ``columns``, of which it answers those that are ``kept``."""

    columns: Array
    kept: Array
    confidence: Confidence


@dataclass(frozen=True, eq=False)
class _Chosen(Confidence):
    """Each question by its own method. A rough one is given its pieces."""

    shortcut: _Shortcut
    rough_pieces: Sequence[_Piece] = ()

    @cached_property
    def _pieces(self) -> Sequence[_Piece]:
        if self.rough_pieces:
            return self.rough_pieces
        quick, suits = self.shortcut.attempt(self.quantity, self.which)
        pieces = [_Piece(np.arange(suits.size), suits, quick)] if suits.any() else []
        rest = np.flatnonzero(~suits)
        if not rest.size:
            return pieces
        other = self.shortcut.otherwise(self.quantity, self.which[rest])
        for block in blocks(rest.size, other.block_size):
            columns = rest[block]
            pieces.append(_Piece(columns, np.ones(columns.size, bool), replace(other, which=self.which[columns])))
        return pieces

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(piece.confidence.names for piece in self._pieces))

    @property
    def is_quick(self) -> bool:  # type: ignore[override]
        return all(piece.confidence.is_quick for piece in self._pieces)

    @property
    def is_searched(self) -> bool:  # type: ignore[override]
        return any(piece.confidence.is_searched for piece in self._pieces)

    @property
    def is_approximate(self) -> bool:  # type: ignore[override]
        return any(piece.confidence.is_approximate for piece in self._pieces)

    @property
    def block_size(self) -> int:
        return min(2**18 // self.quantity.cost, 2**20 // (self.fit.design.size**2 + 1))

    def rough(self) -> Confidence:
        pieces = [piece._replace(confidence=piece.confidence.rough()) for piece in self._pieces]
        is_same = all(new.confidence is old.confidence for new, old in zip(pieces, self._pieces, strict=True))
        return self if is_same else replace(self, rough_pieces=pieces)

    def limits(self, z: Array) -> tuple[Array, Array]:
        return self._joined(len(z), lambda piece: piece.confidence.limits(z))

    def deviates(self, psi: Array) -> tuple[Array, Array]:
        return self._joined(len(psi), lambda piece: piece.confidence.deviates(psi[:, piece.columns]))

    def likelihood_roots(self, psi: Array) -> Array:
        roots = np.empty(psi.shape)
        for columns, kept, confidence in self._pieces:
            roots[:, columns[kept]] = confidence.likelihood_roots(psi[:, columns])[:, kept]
        return roots

    def _joined(self, n_lines: int, answer: Callable[[_Piece], tuple[Array, Array]]) -> tuple[Array, Array]:
        values = np.empty((n_lines, self.which.size))
        doubts = np.zeros(values.shape, int)
        for piece in self._pieces:
            own_values, own_doubts = answer(piece)
            values[:, piece.columns[piece.kept]] = own_values[:, piece.kept]
            doubts[:, piece.columns[piece.kept]] = own_doubts[:, piece.kept]
        return values, doubts
