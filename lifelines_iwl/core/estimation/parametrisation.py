"""The map from a fit's coefficients to the parameters that users see."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..families.parameters import IDENTITY, LOG, Link, Parameter
from ..numerics.arrays import Array, quiet
from .design import Design


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """Parameters whose links are ``matrix @ beta``. One that beta does not move is held at its value in ``held``."""

    matrix: Array
    link_of: tuple[Link, ...]
    held: Array

    @classmethod
    def named(cls, parameters: Sequence[Parameter], design: Design, held: ArrayLike = (0,)) -> "Parametrisation":
        """Return the parameters of a plain fit."""
        matrix = np.array([parameter.sign * (design.axis_of == parameter.axis) for parameter in parameters], float)
        return cls(matrix, tuple(parameter.link for parameter in parameters), np.array(held, float))

    @classmethod
    def coefficients(cls, parameters: Sequence[Parameter], design: Design) -> "Parametrisation":
        """Return the coefficients of a regression's own columns, for each of these parameters in turn."""
        parts = []
        for parameter in parameters:
            to_columns = design[parameter.axis].to_columns
            parts.append(np.zeros((len(to_columns), design.size)))
            parts[-1][:, design.places[parameter.axis]] = parameter.sign * to_columns
        matrix = np.vstack(parts)
        return cls(matrix, (IDENTITY,) * len(matrix), np.zeros(1))

    @cached_property
    def is_free(self) -> Array:
        return np.asarray(self.matrix.any(axis=1))

    @cached_property
    def is_log(self) -> Array:
        return np.array([link is LOG for link in self.link_of])

    @cached_property
    def ranges(self) -> Array:
        return np.array([(link.low, link.high) for link in self.link_of]).T

    @quiet
    def _by_link(self, function: str, numbers: Array) -> Array:
        if len(set(self.link_of)) == 1:
            return getattr(self.link_of[0], function)(numbers)
        return np.array([getattr(link, function)(line) for link, line in zip(self.link_of, numbers.T, strict=True)]).T

    def values(self, beta: Array) -> Array:
        return np.where(self.is_free, self.from_links(beta @ self.matrix.T), self.held)

    def from_links(self, links: Array) -> Array:
        return self._by_link("invert", links)

    def links(self, values: Array) -> Array:
        return self._by_link("apply", values)

    def slopes(self, values: Array) -> Array:
        """Return each parameter's derivative in its link."""
        return self._by_link("slope", values)

    def bends(self, values: Array) -> Array:
        """Return each parameter's second derivative in its link, over the first."""
        return self._by_link("bend", values)

    def move(self, links: Array) -> Array:
        """Return the change in beta that makes this change in the links."""
        return np.linalg.solve(self.matrix[self.is_free], links[self.is_free])

    def beta_of(self, values: Array) -> Array:
        """Return the line of beta that has these parameters."""
        return self.move(self.links(values))[None]

    def beta_at(self, values: Array, near: Array) -> Array:
        """Return the line of beta that has these parameters, as a move from one nearby, which keeps its digits."""
        nearby = self.values(near[0])
        return near + self.move(self.links(values) - self.links(nearby))

    def variances(self, covariance: Array) -> Array:
        """Return the variances of the links, for one covariance of beta or a stack."""
        return ((self.matrix @ covariance) * self.matrix).sum(axis=-1)

    def contains(self, values: Array) -> Array:
        """Flag the lines of values that lie in the parameter space."""
        low, high = self.ranges
        is_inside = (low < values) & (values < high)
        return (is_inside | ~self.is_free).all(axis=-1)
