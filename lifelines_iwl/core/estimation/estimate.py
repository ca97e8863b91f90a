"""Estimated coefficients and their covariance, without the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..families.base import Family
from ..numerics.arrays import Array, of_problems, times
from .design import Design
from .edge import Edge

_Self = TypeVar("_Self", bound="Estimate")


class Axes(NamedTuple):
    """Positions in standard errors from some estimates. The columns of a ``matrix`` are uncorrelated moves of one each.

    Each field has a line for each position, unless all are from the same estimate.
    """

    beta: Array
    matrix: Array
    covariance: Array
    natural_steps: Array

    def moves(self, x: Array) -> Array:
        return times(x, self.matrix.swapaxes(-1, -2))

    def beta_at(self, x: Array) -> Array:
        return self.beta + self.moves(x)

    def slopes(self, gradient: Array) -> Array:
        """Turn gradients in beta into those in standard errors."""
        return times(gradient, self.matrix)

    def bends(self, hessian: Array) -> Array:
        return self.matrix.swapaxes(-1, -2) @ hessian @ self.matrix


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that is needed to predict, to give delta limits and to draw. Arrays have a line for each problem.

    The ``design`` need hold no rows. ``last_time`` is the greatest finite time in the data.
    """

    family: Family
    design: Design
    last_time: Array
    beta: Array
    covariance: Array

    @cached_property
    def natural_steps(self) -> Array:
        """For each coefficient, a change that alters the distribution noticeably, whatever the unit of time."""
        steps = self.family.steps(self.design.mean_theta(self.beta), self.last_time)
        return steps[:, self.design.axis_of]

    def without_rows(self) -> "Estimate":
        return Estimate(self.family, self.design.select(np.zeros(0, int)), self.last_time, self.beta, self.covariance)

    @cached_property
    def _roots(self) -> Array:
        return covariance_root(self.covariance)

    def around(self, problems: Array) -> Axes:
        """Return the axes of the listed problems."""
        tables = (self.beta, self._roots, self.covariance, self.natural_steps)
        return Axes(*(of_problems(table, problems) for table in tables))

    @property
    def greatest_error(self) -> Array:
        """The largest of the coefficients' standard errors, in natural steps."""
        errors = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))
        return np.max(errors / self.natural_steps, axis=1, initial=0)

    # The rest is for a single problem.

    @cached_property
    def axes(self) -> Array:
        """Uncorrelated moves of one standard error, a column each."""
        return self._roots[0]

    @cached_property
    def edge(self) -> Edge | None:
        return Edge.of(self.family, self.design)

    @property
    def is_at_edge(self) -> bool:
        """Whether a cured share was estimated as 0. It then has no variance."""
        return self.edge is not None and bool(self.edge.holds(self.beta)[0])

    def released(self: _Self, variance: float = 1.0) -> _Self:
        """Give the logit of a cured share of 0 this variance, so that the `axes` can leave the edge."""
        if not (self.edge and self.is_at_edge):
            return self
        return replace(self, covariance=self.covariance + variance * np.outer(self.edge.inwards, self.edge.inwards))


def covariance_root(covariance: Array) -> Array:
    """Return R with R @ R.T equal to a covariance, or to each of a stack. It may be singular or badly scaled."""
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    errors = np.sqrt(np.maximum(variances, 0))[..., None]
    divisor = np.where(errors > 0, errors, 1)
    correlation = covariance / divisor.swapaxes(-1, -2) / divisor
    eigenvalues, directions = np.linalg.eigh(correlation)
    reference = np.sqrt(np.arange(1, covariance.shape[-1] + 1))
    signs = np.copysign(1, reference @ directions)  # or rounding would choose them
    sizes = signs * np.sqrt(np.maximum(eigenvalues, 0))
    return errors * directions * sizes[..., None, :]
