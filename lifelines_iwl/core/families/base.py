"""What estimation and inference need to know about a family of lifetime distributions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ..data.sample import Sample
from ..data.sketch import Sketch
from ..numerics.arrays import Array, blocks, flatten, gauss_legendre, quiet, stretch, take
from ..numerics.jets import Tails, complement, constant_jet, log_sum, n_rows
from .parameters import SCALE, Parameter
from .timescale import LOG_TIME, LogTime

Curve = Literal["log_sf", "log_cdf", "log_density", "log_hazard"]
Theta = Sequence[Any] | Array  # an array or number for each coordinate; they broadcast
Constants = Any  # each family's own named tuple; a field is a scalar that all times share, or flat
Random = np.random.Generator | np.random.RandomState
MAX_SHAPE = 1e9  # past this, rounding would spoil the standard errors


class PooledEvents(NamedTuple):
    """Each problem's events as one term with the jet ``jet(constants, *statistics)``. Arrays are (problems, 1).

    The ``typical`` times can stand for the events in the family's guesses.
    """

    jet: Callable[..., Array]
    statistics: tuple[Array, ...]
    weights: Array
    typical: tuple[Array, ...]


class Plateau(NamedTuple):
    """Some units never fail if a coordinate is on this ``side``, +1 or -1, of the value."""

    axis: int
    value: float
    side: int


class ProbabilityScale(Protocol):
    """A law without parameters, whose quantile turns a probability into a number z."""

    @property
    def mirror(self) -> "ProbabilityScale": ...

    def z_at(self, log_sf: Array) -> Array: ...

    def log_tail(self, z: Array) -> tuple[Array, Array, Array]: ...


class Family(ABC):
    """Lifetime distributions in k working coordinates, theta. A special case, such as the exponential, holds some.

    Covariates act on ``theta[SCALE]``. If the last coordinate is the logit of a share that can be exactly 0,
    ``at_edge`` is the simpler family that the other coordinates then give.
    """

    parameters: tuple[Parameter, ...]
    time: LogTime = LOG_TIME
    at_edge: "Family | None" = None
    plateaus: tuple[Plateau, ...] = ()
    probability_scale: ProbabilityScale | None = (
        None  # the scale for delta limits on a probability, if the logit would not do
    )
    has_power_tail = False  # whether `log_tail_index` can be finite
    has_one_maximum = False  # for complete data without covariates
    is_regular = False  # whether, without covariates, it can run off only to the limits that all families share

    @cached_property
    def size(self) -> int:
        return len(self.parameters)

    def parameter_on(self, axis: int) -> Parameter:
        return next(parameter for parameter in self.parameters if parameter.axis == axis)

    # The mathematics: a new family gives these six.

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

    # The far tail, where it is not light.

    def log_never(self, constants: Constants) -> Array:
        """Return the jet of log S at infinity: the share that never fails."""
        return constant_jet(-np.inf, self.size)

    def log_tail_index(self, theta: Theta) -> Array:
        """Return the jet of log(index), where S falls like t ** -index. Its slope in the shape must be 1."""
        return constant_jet(np.full(np.broadcast(*theta).shape, np.inf), self.size)

    # Curves that follow from those.

    def log_sf(self, constants: Constants, t: Array) -> Array:
        return self.tails(constants, t).sf_jet()

    def log_cdf(self, constants: Constants, t: Array) -> Array:
        return self.tails(constants, t).cdf_jet()

    def log_hazard(self, constants: Constants, t: Array) -> Array:
        return self.log_density(constants, t) - self.log_sf(constants, t)

    def log_between(self, constants: Constants, lower: Array, upper: Array, span: Array | None = None) -> Array:
        """Return the jet of log P(lower < T <= upper), for 0 < lower < upper < inf.

        ``span`` is upper - lower, if that is known more exactly than the subtraction would give it.
        """
        jet, narrow = self.tails(constants, lower).jet_up_to(self.tails(constants, upper))
        if narrow.any():
            span = upper - lower if span is None else span
            jet[:, narrow] = self._integrate(take(constants, narrow), lower[narrow], span[narrow])
        return jet

    def _integrate(self, constants: Constants, lower: Array, span: Array) -> Array:
        """Integrate the density in log time, over intervals that hold little of either tail."""
        width = np.log1p(span / lower)[:, None]
        nodes, weights = gauss_legendre(3 if width.max() < 0.01 else 32)
        t = lower[:, None] * np.exp(width * nodes)
        jets = self.log_density(take(constants, np.arange(t.size) // nodes.size), t.ravel()).reshape(-1, *t.shape)
        jets[0] += np.log(t) + np.log(width * weights)
        return log_sum(jets)

    @quiet
    def jet(self, curve: Curve, theta: Theta, t: Any) -> Array:
        """Return a curve's jet for broadcast arguments, with its limits at both ends of time."""
        theta, t = [np.asarray(coordinate, float) for coordinate in theta], np.asarray(t, float)
        shape = np.broadcast(*theta, t).shape
        constants, t = flatten(self.constants(theta), shape), stretch(t, shape).ravel()
        jet = np.empty((n_rows(self.size), t.size))
        for rows in blocks(t.size):
            jet[:, rows] = getattr(self, curve)(take(constants, rows), t[rows])
        for side, cells in enumerate((self.too_early(constants, t), t == np.inf)):
            if cells.any():
                jet[:, cells] = self._limits(curve, take(constants, cells))[side].reshape(len(jet), -1)
                if curve != "log_sf":
                    jet[0, t < self.time.origin] = -np.inf
                jet[1:, cells & np.isinf(jet[0])] = 0
        return jet.reshape(len(jet), *shape)

    def _limits(self, curve: Curve, constants: Constants) -> tuple[Array, Array]:
        nothing = constant_jet(-np.inf, self.size)
        if curve == "log_sf":
            return constant_jet(0.0, self.size), self.log_never(constants)
        if curve == "log_cdf":
            return nothing, complement(self.log_never(constants))
        first, last = self.hazard_limits(constants)
        return first, last if curve == "log_hazard" else nothing

    def too_early(self, constants: Constants, t: Array) -> Array:
        """Flag the times at which every curve has reached its limit at the origin."""
        return t <= self.time.origin

    @quiet
    def time_at(self, theta: Theta, log_sf: Any) -> Array:
        return np.asarray(self.time.from_y(self.y_at(theta, log_sf)))

    @quiet
    def middle(self, theta: Theta) -> Array:
        """Return the y by which half of the failures that ever happen have happened."""
        return self.y_at(theta, np.logaddexp(0, self.jet("log_sf", theta, np.inf)[0]) - np.log(2))

    def draw(self, theta: Theta, size: tuple[int, ...], rngs: Sequence[Random]) -> Array:
        """Draw lifetimes. Each of the two streams is read in order, so batching does not change the draws."""
        return self.time_at(theta, -rngs[0].standard_exponential(size))

    # Closed forms, where a family has them.

    def pool_events(self, sample: Sample) -> PooledEvents | None:
        """Reduce the events to sufficient statistics."""
        return None

    def log_mean_left(self, theta: Theta, age: Array) -> Array | None:
        """Return the log of the mean residual life, where that is finite."""
        return None

    def signed_mean(self, theta: Theta) -> Array | None:
        """Return the jet of a new unit's mean, if negative lives make it differ from the area under S."""
        return None

    def complete_bias(self, theta: Array, n: Array, free: Array) -> Array | None:
        """Return the relative bias of the free parameters, for n complete observations."""
        return None

    def firth_penalty(self, theta: Array, free: Array) -> tuple[Array, Array]:
        """Return half the log-determinant of a complete observation's information, and its gradient."""
        raise NotImplementedError

    # What the search for a maximum needs to know.

    def overshoot(self, theta: Theta) -> Array:
        """Return the log of how far theta is past the range in which the curves keep their digits."""
        return np.asarray(theta[0] - np.log(MAX_SHAPE))

    def is_valid(self, theta: Theta) -> Array:
        """Flag the theta that give a distribution, if the likelihood can be finite at others."""
        return np.ones(np.broadcast(*theta).shape, bool)

    def range_of(self, parameter: Parameter) -> tuple[float, float]:
        """Return the values between which a parameter can be held."""
        return parameter.link.low, parameter.link.high

    def steps(self, theta: Array, sample: Sample) -> Array:
        """Return the size of a natural step in each coordinate, for each problem's line of theta."""
        return np.ones(theta.shape)

    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        """Flag the maxima beside which a higher one may exist."""
        return np.full(np.broadcast(*theta).shape, sample.has_truncated_intervals or not self.is_regular)

    def other_starts(self, sketch: Sketch) -> Array:
        """Return further guesses at theta, of shape (problems, guesses, k), for a wide search."""
        theta = self.guess(sketch, {})
        moves = 2 * np.vstack([np.zeros(self.size), np.eye(self.size), -np.eye(self.size)])
        return theta[:, None] + moves * self.steps(theta, sketch.sample)[:, None]

    def shifted(self, theta: Array, sample: Sample) -> Array:
        """Return each problem's theta with the scale moved a little and far, each way."""
        moves = np.outer([-2, 2, -8, 8], np.arange(self.size) == SCALE)
        return theta[:, None] + moves * self.steps(theta, sample)[:, None]

    def rescaled(self, theta: Array, factor: float) -> tuple["Family", Array]:
        """Return the family and theta that give the same lives in another unit of time."""
        return self, theta + (np.arange(self.size) == SCALE) * self.parameter_on(SCALE).sign * np.log(factor)
