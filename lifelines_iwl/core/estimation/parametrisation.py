"""The map from a fit's coefficients to the parameters that users see."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..families.base import Parameter
from ..numerics.arrays import Array, quiet
from .design import Design


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """Parameters whose links are ``matrix @ beta``. The link is the log for a ``positive`` one.

    A parameter that beta does not move is held at its value in ``held``.
    """

    matrix: Array
    positive: Array
    held: Array

    @classmethod
    def named(
        cls, parameters: Sequence[Parameter], design: Design, held: Sequence[float] = (0, 0)
    ) -> "Parametrisation":
        """Return the parameters of a plain fit."""
        matrix = np.array([each.sign * (design.axis_of == each.axis) for each in parameters], float)
        return cls(matrix, np.array([each.positive for each in parameters]), np.array(held, float))

    @classmethod
    def coefficients(cls, parameters: Sequence[Parameter], design: Design) -> "Parametrisation":
        """Return the coefficients of a regression's own columns, for each of these parameters in turn."""
        parts = []
        for each in parameters:
            to_columns = design.predictors[each.axis].to_columns
            parts.append(np.zeros((len(to_columns), design.size)))
            parts[-1][:, design.axis_of == each.axis] = each.sign * to_columns
        matrix = np.vstack(parts)
        return cls(matrix, np.zeros(len(matrix), bool), np.zeros(len(matrix)))

    @cached_property
    def is_free(self) -> Array:
        return np.asarray(self.matrix.any(axis=1))

    @quiet
    def values(self, beta: Array) -> Array:
        links = beta @ self.matrix.T
        return np.where(self.is_free, np.where(self.positive, np.exp(links), links), self.held)

    @quiet
    def links(self, values: Array) -> Array:
        return np.where(self.positive, np.log(values), values)

    def move(self, links: Array) -> Array:
        """Return the change in beta that makes this change in the links."""
        return np.asarray(np.linalg.solve(self.matrix[self.is_free], links[self.is_free]))

    def variances(self, covariance: Array) -> Array:
        """Return the variances of the links, for one covariance of beta or a stack."""
        return np.asarray(((self.matrix @ covariance) * self.matrix).sum(axis=-1))

    def contains(self, values: Array) -> Array:
        """Flag the lines of values that lie in the parameter space."""
        return np.asarray((np.isfinite(values) & ((values > 0) | ~self.positive)).all(axis=-1))
