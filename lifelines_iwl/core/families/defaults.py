"""What a family may state, where these defaults are wrong for it or a closed form is quicker."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..data.sample import Sample
from ..data.sketch import Sketch
from ..numerics.arrays import Array
from ..numerics.jets import constant_jet
from .definition import Constants, Definition, Theta
from .parameters import SCALE, SHAPE, Parameter
from .timescale import LOG_TIME, LogTime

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
    is_share: bool = False  # whether the coordinate is the logit of a cured share, and the value stands for 0
    cause: int = 0  # where causes compete, some units never fail only if every cause has a plateau


class ProbabilityScale(Protocol):
    """A law without parameters, whose quantile turns a probability into a number z."""

    @property
    def mirror(self) -> "ProbabilityScale": ...

    def z_at(self, log_sf: Array) -> Array: ...

    def log_tail(self, z: Array) -> tuple[Array, Array, Array]: ...


class Defaults(Definition):
    """The defaults are for positive lives that all end, with a light tail."""

    primary_axis = SCALE  # the coordinate on which covariates act
    shape_axis: int | None = SHAPE  # the coordinate that, as it grows, brings all lives towards one time
    time: LogTime = LOG_TIME
    plateaus: tuple[Plateau, ...] = ()
    probability_scale: ProbabilityScale | None = None  # for delta limits, if the logit would not do
    is_known = False  # whether it is given, and has nothing to estimate
    jumps: Array = np.zeros(0)  # the times at which its hazard is not continuous
    has_power_tail = False  # whether `log_tail_index` can be finite
    may_lose_digits = False  # whether `has_digits` can be false
    has_one_maximum = False  # for complete data without covariates
    patience = np.inf  # the Newton steps after which a search takes itself to be on a bent ridge
    # If a profile can have two peaks along the last coordinate: values of that coordinate at which to seek the other.
    slice_values: tuple[float, ...] = ()
    is_regular = False  # whether, without covariates, it can run off only to the limits that all families share

    # The far tail, where it is not light.

    def log_never(self, constants: Constants) -> Array:
        """Return the jet of log S at infinity: the share that never fails."""
        return constant_jet(-np.inf, self.size)

    def log_tail_index(self, theta: Theta) -> Array:
        """Return the jet of log(index), where S falls like t ** -index. Its slope in any shape must be 1."""
        return constant_jet(np.full(np.broadcast(*theta).shape, np.inf), self.size)

    def far_time(self, theta: Theta) -> Array:
        """Return the time past which only the tail index is known."""
        return np.array(1e300)

    def has_digits(self, theta: Theta, t: Array) -> Array:
        """Flag the times at which the curves can be trusted."""
        return np.ones(np.broadcast(*theta, t).shape, bool)

    def too_early(self, constants: Constants, t: Array) -> Array:
        """Flag the times at which every curve has reached its limit at the origin."""
        return t <= self.time.origin

    # Closed forms, where a family has them.

    def pool_events(self, sample: Sample) -> PooledEvents | None:
        """Reduce the events to sufficient statistics."""
        return None

    def plain_log_sf(self, theta: Theta, t: Array) -> Array | None:
        """Return log S without derivatives, for broadcast arguments. It need not hold at the ends of time."""
        return None

    def log_mean(self, theta: Theta) -> Array | None:
        """Return the jet of the log of a new unit's mean life, where that is finite."""
        return None

    def log_mean_left(self, theta: Theta, age: Array) -> Array | None:
        """Return the log of the mean residual life, where that is finite."""
        return None

    def signed_mean(self, theta: Theta) -> Array | None:
        """Return the jet of a new unit's mean, if negative lives make it differ from the area under S."""
        return None

    def complete_bias(self, theta: Array, n: Array, free: Array) -> tuple[Array, Array] | None:
        """Return the bias and the covariance of the free coordinates, for n complete observations."""
        return None

    def firth_penalty(self, theta: Array, free: Array) -> tuple[Array, Array]:
        """Return half the log-determinant of a complete observation's information, and its gradient."""
        raise NotImplementedError

    # What the search for a maximum needs to know.

    def overshoot(self, theta: Theta) -> Array:
        """Return the log of how far theta is past the range in which the curves keep their digits."""
        shape = 0 * theta[0] if self.shape_axis is None else theta[self.shape_axis]
        return shape - np.log(MAX_SHAPE)

    def is_valid(self, theta: Theta) -> Array:
        """Flag the theta that give a distribution, if the likelihood can be finite at others."""
        return np.ones(np.broadcast(*theta).shape, bool)

    def range_of(self, parameter: Parameter) -> tuple[float, float]:
        """Return the values between which a parameter can be held."""
        return parameter.link.low, parameter.link.high

    def steps(self, theta: Array, last_time: Array) -> Array:
        """Return the size of a natural step in each coordinate, for each problem's line of theta."""
        return np.ones(theta.shape)

    def may_hide_maximum(self, sample: Sample, theta: Theta) -> Array:
        """Flag the maxima beside which a higher one may exist."""
        return np.full(np.broadcast(*theta).shape, sample.has_truncated_intervals or not self.is_regular)

    def other_starts(self, sketch: Sketch) -> Array:
        """Return further guesses at theta, of shape (problems, guesses, k), for a wide search."""
        theta = self.guess(sketch, {})
        along_axes = 2 * np.eye(self.size)
        moves = np.vstack([np.zeros(self.size), along_axes, -along_axes])
        return theta[:, None] + moves * self.steps(theta, sketch.sample.last_time)[:, None]

    def shifted(self, theta: Array, sample: Sample) -> Array:
        """Return each problem's theta with the scale moved a little and far, each way."""
        moves = np.outer([-2, 2, -8, 8], np.arange(self.size) == self.primary_axis)
        return theta[:, None] + moves * self.steps(theta, sample.last_time)[:, None]
