"""The map from free coefficients to each row's coordinates: offset + X beta.

A plain fit, a held parameter and a regression differ only in this map. The coefficients run
through those of each coordinate in turn, so in a plain fit beta is theta.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from ..numerics.arrays import Array, consecutive, outer
from ..numerics.jets import hessian_rows, pairs


@dataclass(frozen=True, eq=False)
class Predictor:
    """One coordinate: ``offset + shifts + (columns - centre) @ basis @ beta``.

    ``columns`` and ``shifts`` have a line for each row, or one that all share. The fitted rows' shifts average 0.
    ``ones`` is the beta that comes nearest to adding 1 to every row, and ``to_columns @ beta`` gives the columns' own
    coefficients.
    """

    columns: Array
    centre: Array
    basis: Array
    to_columns: Array
    ones: Array
    offset: float = 0.0
    shifts: Array = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def constant(cls, value: float = 1.0) -> "Predictor":
        inverse = np.array([[1 / value]])
        return cls(np.array([[value]]), np.zeros(1), inverse, inverse, np.ones(1))

    @classmethod
    def held(cls, offset: float) -> "Predictor":
        empty = np.zeros(0)
        no_matrix = np.zeros((0, 0))
        return cls(np.zeros((1, 0)), empty, no_matrix, no_matrix, empty, offset)

    @property
    def size(self) -> int:
        return self.ones.size

    @property
    def has_covariates(self) -> bool:
        return self.columns.shape[:-1] != (1,)

    @property
    def has_shifts(self) -> bool:
        return self.shifts.shape != (1,) or bool(self.shifts[0])

    @property
    def is_shared(self) -> bool:
        return not (self.has_covariates or self.has_shifts)

    @cached_property
    def has_intercept(self) -> bool:
        """Whether the coefficients can move every row alike."""
        return bool(abs(self.ones @ self.ones - 1) < 1e-10)

    @cached_property
    def matrix(self) -> Array:
        """X, which is as large as the columns: select a block of rows first."""
        return (self.columns - self.centre) @ self.basis

    def at(self, columns: Array, offsets: Array | None = None) -> "Predictor":
        """Return the same map for other rows, which may have their own ``offsets``."""
        is_constant = columns.shape[1] <= 1 and (columns == columns[:1]).all()
        shifts = np.zeros(1) if offsets is None else offsets - self.offset
        return replace(self, columns=columns[:1] if is_constant else columns, shifts=shifts)

    def select(self, rows: Array | slice) -> "Predictor":
        if self.is_shared:
            return self
        columns, shifts = (part if len(part) == 1 else part[rows] for part in (self.columns, self.shifts))
        return replace(self, columns=columns, shifts=shifts)

    def __call__(self, beta: Array) -> Array:
        """Return the coordinate for each line of its own coefficients: (problems, rows), or (problems, 1)."""
        linear = (beta[:, None] @ self.matrix.swapaxes(-1, -2))[:, 0]
        return (self.offset + self.shifts) + linear


@dataclass(frozen=True, eq=False)
class Design:
    """A predictor for each coordinate."""

    predictors: tuple[Predictor, ...]

    @classmethod
    def plain(cls, k: int, held: Mapping[int, float] | None = None) -> "Design":
        """Return the design without covariates, with some of the k coordinates ``held`` at values."""
        if not held:
            return _all_free(k)
        return cls(tuple(Predictor.held(held[axis]) if axis in held else _INTERCEPT for axis in range(k)))

    def __getitem__(self, axis: int) -> Predictor:
        return self.predictors[axis]

    @cached_property
    def size(self) -> int:
        return sum(predictor.size for predictor in self.predictors)

    @cached_property
    def is_shared(self) -> bool:
        """Whether all rows have the same parameters."""
        return all(predictor.is_shared for predictor in self.predictors)

    @cached_property
    def held(self) -> dict[int, float]:
        """The coordinates without coefficients, and their values."""
        return {axis: predictor.offset for axis, predictor in enumerate(self.predictors) if not predictor.size}

    @cached_property
    def free_axes(self) -> Array:
        """The coordinates that have coefficients."""
        return np.unique(self.axis_of)

    @cached_property
    def axis_of(self) -> Array:
        """The coordinate that each coefficient moves."""
        return np.repeat(np.arange(len(self.predictors)), [predictor.size for predictor in self.predictors])

    @cached_property
    def places(self) -> list[slice]:
        """Each coordinate's coefficients."""
        return consecutive(predictor.size for predictor in self.predictors)

    @cached_property
    def offsets(self) -> Array:
        return np.array([predictor.offset for predictor in self.predictors])

    @cached_property
    def ones(self) -> Array:
        """For each coordinate, the move of beta that comes nearest to adding 1 to it in every row."""
        is_own = self.axis_of == np.arange(len(self.predictors))[:, None]
        return is_own * np.concatenate([predictor.ones for predictor in self.predictors])

    @cached_property
    def _is_identity(self) -> bool:
        return all(predictor is _INTERCEPT for predictor in self.predictors)

    def keys(self) -> list[Array]:
        """Return the columns in which two rows must agree to have the same parameters."""
        columns = [key for predictor in self.predictors if predictor.has_covariates for key in predictor.columns.T]
        return columns + [predictor.shifts for predictor in self.predictors if predictor.shifts.size > 1]

    def without_covariates(self) -> "Design":
        return Design.plain(len(self.predictors), self.held)

    def with_offsets_alone(self) -> "Design":
        pairs = zip(self.without_covariates().predictors, self.predictors, strict=True)
        parts = [replace(one, offset=own.offset, shifts=own.shifts) if own.has_shifts else one for one, own in pairs]
        return Design(tuple(parts))

    def select(self, rows: Array | slice) -> "Design":
        """Select rows for all problems, or with ``rows`` of shape (problems, 1), a row for each."""
        return self if self.is_shared else Design(tuple(predictor.select(rows) for predictor in self.predictors))

    def mean_theta(self, beta: Array) -> Array:
        """Return the fitted rows' mean theta: (problems, k)."""
        return beta if self._is_identity else self.offsets + beta @ self.ones.T

    def nearest(self, theta: Array) -> Array:
        """Return the coefficients that come nearest to giving every row this theta."""
        return theta if self._is_identity else (theta - self.offsets) @ self.ones

    def theta(self, beta: Array) -> list[Array]:
        """Return the coordinates, each of shape (problems, rows), or (problems, 1) if the rows share it."""
        if self._is_identity:
            return list(beta.T[..., None])
        return [predictor(beta[:, place]) for predictor, place in zip(self.predictors, self.places, strict=True)]

    @cached_property
    def _rows_of_jet(self) -> tuple[Array, Array]:
        return 1 + self.axis_of, hessian_rows(len(self.predictors))[self.axis_of[:, None], self.axis_of]

    def unpack(self, totals: Array) -> tuple[Array, Array, Array]:
        """Split each problem's jet into a value, gradient and Hessian in beta, for a design that all rows share."""
        gradient_rows, hessian_rows = self._rows_of_jet
        return totals[0], totals.T[:, gradient_rows], totals.T[:, hessian_rows]

    def gradient(self, jets: Array) -> Array:
        """Sum (jet, problems, rows) arrays over the rows, as gradients in beta."""
        return np.concatenate([_sum(jets[row], each.matrix) for row, each in enumerate(self.predictors, 1)], axis=1)

    def hessian(self, jets: Array) -> Array:
        """Sum (jet, problems, rows) arrays over the rows, as Hessians in beta."""
        if self._is_identity:
            return self.unpack(jets.sum(axis=2))[2]
        k = len(self.predictors)
        hessian = np.empty((jets.shape[1], self.size, self.size))
        for row, (i, j) in enumerate(pairs(k), 1 + k):
            block = _cross(jets[row], self[i].matrix, self[j].matrix)
            hessian[:, self.places[i], self.places[j]] = block
            if i != j:
                hessian[:, self.places[j], self.places[i]] = block.swapaxes(1, 2)
        return hessian

    def row_gradients(self, jets: Array) -> Array:
        """Return each row's own gradient in beta: (problems, rows, coefficients)."""
        parts = [jets[row, ..., None] * predictor.matrix for row, predictor in enumerate(self.predictors, 1)]
        return np.concatenate(parts, axis=-1)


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
    if x.ndim == z.ndim == 2 and len(weights) > z.shape[1]:  # many lines share the products of the columns
        return np.tensordot(weights, outer(x, z), 1)
    return (x.swapaxes(-1, -2) * weights[:, None]) @ z


_INTERCEPT = Predictor.constant()


@cache
def _all_free(k: int) -> Design:
    return Design((_INTERCEPT,) * k)
