"""The map from free coefficients to each row's coordinates: offset + X beta.

A plain fit, a held parameter and a regression differ only in this map. The coefficients run
through those of a, then those of b, so in a plain fit beta is theta.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Predictor:
    """One coordinate: ``offset + (columns - centre) @ basis @ beta``.

    ``columns`` has a line for each row, or one that all share. ``ones`` is the beta that comes
    nearest to adding 1 to every row, and ``to_columns @ beta`` gives the columns' own coefficients.
    """

    columns: Array
    centre: Array
    basis: Array
    to_columns: Array
    ones: Array
    offset: float = 0.0

    @classmethod
    def constant(cls, value: float = 1.0) -> "Predictor":
        inverse = np.array([[1 / value]])
        return cls(np.array([[value]]), np.zeros(1), inverse, inverse, np.ones(1))

    @classmethod
    def held(cls, offset: float) -> "Predictor":
        return cls(np.zeros((1, 0)), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), offset)

    @property
    def size(self) -> int:
        return self.ones.size

    @property
    def is_shared(self) -> bool:
        return self.columns.shape[:-1] == (1,)

    @cached_property
    def has_intercept(self) -> bool:
        """Whether the coefficients can move every row alike."""
        return bool(abs(self.ones @ self.ones - 1) < 1e-10)

    @cached_property
    def matrix(self) -> Array:
        """X, which is as large as the columns: select a block of rows first."""
        return (self.columns - self.centre) @ self.basis

    def at(self, columns: Array) -> "Predictor":
        """Return the same map for other rows."""
        is_constant = columns.shape[1] <= 1 and (columns == columns[:1]).all()
        return replace(self, columns=columns[:1] if is_constant else columns)

    def select(self, rows: Array | slice) -> "Predictor":
        return self if self.is_shared else replace(self, columns=self.columns[rows])


@dataclass(frozen=True, eq=False)
class Design:
    """The predictors of a and b."""

    a: Predictor
    b: Predictor

    @classmethod
    def plain(cls, held: dict[int, float] | None = None) -> "Design":
        """Return the design without covariates, with some coordinates ``held`` at values."""
        if not held:
            return PLAIN
        return cls(*(Predictor.held(held[axis]) if axis in held else PLAIN.a for axis in (0, 1)))

    @property
    def predictors(self) -> tuple[Predictor, Predictor]:
        return self.a, self.b

    @cached_property
    def size(self) -> int:
        return self.a.size + self.b.size

    @cached_property
    def is_shared(self) -> bool:
        """Whether all rows have the same parameters."""
        return self.a.is_shared and self.b.is_shared

    @cached_property
    def free(self) -> slice:
        """The coordinates that have coefficients."""
        return slice(0 if self.a.size else 1, 2 if self.b.size else 1)

    @cached_property
    def axis_of(self) -> Array:
        """The coordinate that each coefficient moves."""
        return np.repeat([0, 1], [self.a.size, self.b.size])

    @cached_property
    def _offsets(self) -> Array:
        return np.array([self.a.offset, self.b.offset])

    @cached_property
    def _ones(self) -> Array:
        return (self.axis_of == np.arange(2)[:, None]) * np.concatenate([self.a.ones, self.b.ones])

    def without_covariates(self) -> "Design":
        return Design.plain({axis: each.offset for axis, each in enumerate(self.predictors) if not each.size})

    def select(self, rows: Array | slice) -> "Design":
        """Select rows for all problems, or with ``rows`` of shape (problems, 1), a row for each."""
        return self if self.is_shared else Design(self.a.select(rows), self.b.select(rows))

    def mean_theta(self, beta: Array) -> Array:
        """Return the fitted rows' mean theta: (problems, 2)."""
        return beta if self is PLAIN else self._offsets + beta @ self._ones.T

    def nearest(self, theta: Array) -> Array:
        """Return the coefficients that come nearest to giving every row this theta."""
        return theta if self is PLAIN else (theta - self._offsets) @ self._ones

    def theta(self, beta: Array) -> tuple[Array, Array]:
        """Return a and b, each of shape (problems, rows), or (problems, 1) if the rows share it."""
        own = beta[:, None, : self.a.size], beta[:, None, self.a.size :]
        a, b = (
            each.offset + (z @ each.matrix.swapaxes(-1, -2))[:, 0] for each, z in zip(self.predictors, own, strict=True)
        )
        return a, b

    def gradient(self, jets: Array) -> Array:
        """Sum (6, problems, rows) jets over the rows, as gradients in beta."""
        _, a, b, *_ = jets
        return np.concatenate([_sum(a, self.a.matrix), _sum(b, self.b.matrix)], axis=1)

    def hessian(self, jets: Array) -> Array:
        """Sum (6, problems, rows) jets over the rows, as Hessians in beta."""
        *_, aa, ab, bb = jets
        x, z, k = self.a.matrix, self.b.matrix, self.a.size
        hessian = np.empty((len(aa), self.size, self.size))
        hessian[:, :k, :k], hessian[:, :k, k:], hessian[:, k:, k:] = (
            _cross(aa, x, x),
            _cross(ab, x, z),
            _cross(bb, z, z),
        )
        hessian[:, k:, :k] = hessian[:, :k, k:].swapaxes(1, 2)
        return hessian

    def row_gradients(self, jets: Array) -> Array:
        """Return each row's own gradient in beta: (problems, rows, coefficients)."""
        _, a, b, *_ = jets
        return np.concatenate([a[..., None] * self.a.matrix, b[..., None] * self.b.matrix], axis=-1)


def _sum(weights: Array, x: Array) -> Array:
    if x.shape[-2] == 1:
        return weights.sum(axis=1, keepdims=True) * x[..., 0, :]
    return (weights[:, None] @ x)[:, 0]


def _cross(weights: Array, x: Array, z: Array) -> Array:
    """Return X' diag(weights) Z for each line of weights."""
    if x.shape[-2] == 1:
        return x[..., 0, :, None] * _sum(weights, z)[:, None]
    if z.shape[-2] == 1:
        return _cross(weights, z, x).swapaxes(1, 2)
    return (x.swapaxes(-1, -2) * weights[:, None]) @ z


PLAIN = Design(Predictor.constant(), Predictor.constant())
