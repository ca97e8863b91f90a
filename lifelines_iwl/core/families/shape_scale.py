"""Families of two coordinates: a larger a makes the law sharper, and b moves it along the axis y."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from ..data.sample import Sample
from ..data.sketch import Sketch
from ..numerics.arrays import Array
from ..numerics.jets import constant_jet, coordinate_jet
from .base import Family
from .defaults import MAX_SHAPE
from .definition import Constants, Theta
from .parameters import SHAPE, Parameter


class ShapeScale(Family):
    """Their likelihoods can be searched, and their regions traced, in slices of fixed a."""

    has_one_maximum = is_regular = True

    @abstractmethod
    def start_a(self, sketch: Sketch) -> Array:
        """Guess a for each problem."""

    @abstractmethod
    def start_b(self, sketch: Sketch, a: Array) -> Array:
        """Guess the best b for each a, whose last axis broadcasts against the problems."""

    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        a = np.full(sketch.sample.n_problems, held[SHAPE]) if SHAPE in held else self.start_a(sketch)
        return np.array([a, self.start_b(sketch, a)]).T

    def other_starts(self, sketch: Sketch) -> Array:
        a = self.start_a(sketch) + np.array([[0.0], [-2], [2]])
        theta = np.array([a, self.start_b(sketch, a)]).T
        return np.concatenate([theta, self.shifted(theta[:, 0], sketch.sample)], axis=1)

    def hazard_limits(self, constants: Constants) -> tuple[Array, Array]:
        """Unless a family says otherwise, its hazard rises from 0 and falls back to 0."""
        return constant_jet(-np.inf, 2), constant_jet(-np.inf, 2)

    def log_tail_index(self, theta: Theta) -> Array:
        if not self.has_power_tail:
            return super().log_tail_index(theta)
        return coordinate_jet(np.broadcast_arrays(*theta)[SHAPE], SHAPE, 2)

    def range_of(self, parameter: Parameter) -> tuple[float, float]:
        if parameter.axis != SHAPE or self.time.is_signed:
            return super().range_of(parameter)
        return (0.0, MAX_SHAPE) if parameter.sign > 0 else (1 / MAX_SHAPE, np.inf)

    def lowest_a(self, sample: Sample, theta: Array, reach: float) -> float:
        """Return how low a can be followed from theta before rounding takes over, or a share ``reach`` of the way."""
        return float(theta[0] - 60 * reach)

    def turning_b(self, a: Array) -> Array:
        """Return the b near which the law changes its form whatever the times, if it is more than a scale."""
        return np.full(a.size, np.nan)
