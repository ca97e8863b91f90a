"""Estimated coefficients and their covariance, without the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..families.base import Family
from ..numerics.arrays import Array
from .design import Design
from .edge import Edge

_Self = TypeVar("_Self", bound="Estimate")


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
        return self.family.steps(self.design.mean_theta(self.beta), self.last_time)[:, self.design.axis_of]

    def without_rows(self) -> "Estimate":
        return Estimate(self.family, self.design.select(np.zeros(0, int)), self.last_time, self.beta, self.covariance)

    # The rest is for a single problem.

    @cached_property
    def axes(self) -> Array:
        """Uncorrelated moves of one standard error, a column each."""
        return covariance_root(self.covariance[0])

    @property
    def greatest_error(self) -> float:
        """The largest of the coefficients' standard errors, in natural steps."""
        return float((np.sqrt(self.covariance[0].diagonal()) / self.natural_steps[0]).max(initial=0))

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
    errors = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), 0))[..., None]
    divisor = np.where(errors > 0, errors, 1)
    variances, directions = np.linalg.eigh(covariance / divisor.swapaxes(-1, -2) / divisor)
    signs = np.copysign(1, np.sqrt(np.arange(1, variances.shape[-1] + 1)) @ directions)  # or rounding would choose them
    return errors * directions * signs[..., None, :] * np.sqrt(np.maximum(variances, 0))[..., None, :]
