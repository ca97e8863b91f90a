"""Turn covariates into a predictor whose coefficients have uncorrelated, unit effects.

The search, its tolerances and its test for a level likelihood then mean the same whatever the
covariates' units, origins and correlations.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, blocks
from .design import Predictor


class RedundantColumnError(ValueError):
    """The other columns determine this one."""

    def __init__(self, column: int) -> None:
        super().__init__(column)
        self.column = column


@dataclass(frozen=True, eq=False)
class Columns:
    """Covariates with their rows' weights. Of several constant columns, ``preferred`` is the intercept."""

    values: Array
    weights: Array
    preferred: int | None = None

    @cached_property
    def is_constant(self) -> Array:
        return np.equal(self.values.min(axis=0), self.values.max(axis=0))

    @cached_property
    def is_intercept(self) -> Array:
        able = self.is_constant & (self.values[0] != 0)
        chosen = self.preferred if self.preferred is not None and able[self.preferred] else able.argmax()
        return able & (np.arange(able.size) == chosen)

    @cached_property
    def _mean(self) -> Array:
        return np.where(self.is_constant, self.values[0], self.weights @ self.values / self.weights.sum())

    @cached_property
    def _root(self) -> Array:
        """R, such that R'R is the columns' covariance. QR keeps the digits that forming the covariance would lose."""
        root = np.zeros((0, self.values.shape[1]))
        total = self.weights.sum()
        for rows in blocks(len(self.values), 2048):
            centred = self.values[rows] - self._mean
            root = _triangle(root, centred * np.sqrt(self.weights[rows, None] / total))
        return root

    @cached_property
    def spread(self) -> Array:
        """Each column's standard deviation, with whole weights as repeats; 1 for a constant."""
        n = len(self.weights) if (self.weights % 1).any() else self.weights.sum()
        deviations = np.linalg.norm(self._root, axis=0) * np.sqrt(n / max(n - 1, 1))
        return np.where(self.is_constant, 1, deviations)

    def predictor(self, strengths: Array, ridge_share: float) -> Predictor:
        """Whiten the columns. A ridge penalty tells collinear ones apart, and any penalty holds a constant at 0."""
        if self.is_intercept.all():
            return Predictor.constant(self.values[0, 0])
        centre = np.where(self.is_intercept.any() & ~self.is_intercept, self._mean, 0)
        kept = ~self.is_constant | self.is_intercept | (strengths == 0)
        ridge = np.diag(np.sqrt(strengths * ridge_share) * (self.spread if strengths.any() else 0))
        root = _triangle(self._root[:, kept], (self._mean - centre)[None, kept], ridge[:, kept])

        sizes = np.linalg.norm(np.vstack([self._root, ridge]), axis=0)
        rounding = 1e-8 * sizes + 1e-13 * np.abs(self._mean)
        redundant = np.abs(root.diagonal()) <= rounding[kept]
        if redundant.any():
            raise RedundantColumnError(int(np.flatnonzero(kept)[redundant.argmax()]))
        basis = np.zeros((kept.size, len(root)))
        basis[kept] = np.linalg.inv(root * np.sign(root.diagonal())[:, None])
        to_columns = basis.copy()
        to_columns[self.is_intercept] -= centre @ basis / self._mean[self.is_intercept, None]
        return Predictor(self.values, centre, basis, to_columns, (self._mean - centre) @ basis)


def _triangle(*parts: Array) -> Array:
    return np.asarray(np.linalg.qr(np.concatenate(parts), "r"))
