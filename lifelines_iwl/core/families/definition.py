"""What a family of lifetime distributions must state. `base.Family` derives all the rest from it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from ..data.sketch import Sketch
from ..numerics.arrays import Array
from ..numerics.jets import Tails
from .parameters import Parameter

Theta = Sequence[Any] | Array  # an array or number for each coordinate; they broadcast
Constants = Any  # each family's own named tuple; a field is a scalar that all times share, or flat


class Definition(ABC):
    """Distributions in one or more working coordinates, theta, which range over the whole line.

    A special case, such as the exponential within the Weibull, holds some of them.
    """

    parameters: tuple[Parameter, ...]

    @cached_property
    def size(self) -> int:
        return len(self.parameters)

    def parameter_on(self, axis: int) -> Parameter:
        return next(parameter for parameter in self.parameters if parameter.axis == axis)

    @abstractmethod
    def constants(self, theta: Theta) -> Constants:
        """Return everything that depends on the parameters alone."""

    @abstractmethod
    def log_density(self, constants: Constants, t: Array) -> Array:
        """Return the jet of the log-density at flat times."""

    @abstractmethod
    def tails(self, constants: Constants, t: Array) -> Tails:
        """Return both tails and their derivatives at flat times."""

    @abstractmethod
    def hazard_limits(self, constants: Constants) -> tuple[Array, Array]:
        """Return the jets of the log-hazard's limits, at the origin and at infinity."""

    @abstractmethod
    def y_at(self, theta: Theta, log_sf: Array) -> Array:
        """Return the y at which log S falls to ``log_sf``; the arguments broadcast."""

    @abstractmethod
    def guess(self, sketch: Sketch, held: Mapping[int, float]) -> Array:
        """Return a line of theta for each problem, which suits the coordinates that are ``held``."""
