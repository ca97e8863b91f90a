"""What estimation and inference need to know about a family of lifetime distributions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ..data.sample import Sample
from ..data.sketch import Sketch
from ..numerics.arrays import Array, blocks, flatten, gauss_legendre, quiet, take
from ..numerics.jets import Tails, log_sum

Curve = Literal["log_sf", "log_cdf", "log_density", "log_hazard"]
Constants = Any  # each family's own named tuple; a field is a scalar that all times share, or flat
Random = np.random.Generator | np.random.RandomState
MAX_SHAPE = 1e9  # past this, rounding would spoil the standard errors
SHAPE, SCALE = 0, 1  # the places of a and b in theta


class Parameter(NamedTuple):
    """A parameter that users know: ``sign * theta[axis]``, exponentiated if it is positive."""

    name: str
    axis: int
    sign: float = 1.0
    positive: bool = True

    def value_at(self, coordinate: Any) -> Any:
        return np.exp(self.sign * coordinate) if self.positive else self.sign * coordinate

    def coordinate_of(self, value: Any) -> Any:
        return self.sign * (np.log(value) if self.positive else value)


class PooledEvents(NamedTuple):
    """Each problem's events as one term with the jet ``jet(constants, *statistics)``. Arrays are (problems, 1)."""

    jet: Callable[..., Array]
    harmonic_mean: Array
    spread: Array  # log(geometric mean / harmonic mean)
    offset: Array  # the part of the mean log-density that no parameter touches
    weights: Array


class Score(Protocol):
    """A law without parameters, whose quantile turns a probability into a number z."""

    @property
    def mirror(self) -> "Score": ...

    def z_at(self, log_sf: Array) -> Array: ...

    def log_tail(self, z: Array) -> tuple[Array, Array, Array]: ...


class Family(ABC):
    """Lifetime distributions in working coordinates ``theta = (a, b)``.

    A larger a makes the law sharper, and b moves it along the axis y, which is log time, or time
    itself for a law on the whole line. A special case, such as the exponential, holds a fixed.
    """

    parameters: tuple[Parameter, Parameter]
    origin = 0.0  # lower end of the support
    has_power_tail = False  # whether S falls like t ** -exp(a), so that the mean is infinite for a <= 0
    score: Score | None = None  # the scale for delta limits on a probability, if the logit would not do

    # The mathematics: a new family gives these six.

    @abstractmethod
    def constants(self, a: Array, b: Array) -> Constants:
        """Return everything that depends on the parameters alone; the arguments broadcast."""

    @abstractmethod
    def log_density(self, constants: Constants, t: Array) -> Array:
        """Return the jet of the log-density at flat times."""

    @abstractmethod
    def tails(self, constants: Constants, t: Array) -> Tails:
        """Return both tails and their derivatives at flat times."""

    @abstractmethod
    def y_at(self, a: Array, b: Array, log_sf: Array) -> Array:
        """Return the y at which log S falls to ``log_sf``; the arguments broadcast."""

    @abstractmethod
    def start_a(self, sketch: Sketch) -> Array:
        """Guess a for each problem."""

    @abstractmethod
    def start_b(self, sketch: Sketch, a: Array) -> Array:
        """Guess the best b for each a, whose last axis broadcasts against the problems."""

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
        jets = self.log_density(take(constants, np.arange(t.size) // nodes.size), t.ravel()).reshape(6, *t.shape)
        jets[0] += np.log(t) + np.log(width * weights)
        return log_sum(jets)

    @quiet
    def jet(self, curve: Curve, a: Any, b: Any, t: Any) -> Array:
        """Return a curve's jet for broadcast arguments, with its limits at both ends of time."""
        a, b, t = (np.asarray(each, float) for each in (a, b, t))
        shape = np.broadcast(a, b, t).shape
        constants, t = flatten(self.constants(a, b), shape), np.broadcast_to(t, shape).ravel()
        jet = np.empty((6, t.size))
        for rows in blocks(t.size):
            jet[:, rows] = getattr(self, curve)(take(constants, rows), t[rows])
        early, late = self.too_early(constants, t), t == np.inf
        if (outside := early | late).any():
            first, last = self.hazard_limits(constants)
            first = np.where(t < self.origin, -np.inf, first)
            limits: dict[Curve, tuple[Array | float, Array | float]] = {
                "log_sf": (0.0, -np.inf),
                "log_cdf": (-np.inf, 0.0),
                "log_density": (first, -np.inf),
                "log_hazard": (first, last),
            }
            before, after = limits[curve]
            jet[:, outside] = 0
            jet[0] = np.where(early, before, np.where(late, after, jet[0]))
            if curve in ("log_density", "log_hazard"):
                jet[1:3, outside & np.isfinite(jet[0])] = np.reshape(self.hazard_limit_slopes, (2, 1))
        return jet.reshape(6, *shape)

    def too_early(self, constants: Constants, t: Array) -> Array:
        """Flag the times at which every curve has reached its limit at the origin."""
        return t <= self.origin

    def hazard_limits(self, constants: Constants) -> tuple[Array | float, Array | float]:
        """Return the limits of the log-hazard at the origin and at infinity."""
        return -np.inf, -np.inf

    @property
    def hazard_limit_slopes(self) -> tuple[float, float]:
        """The gradient of such a limit where it is finite: there the hazard is 1 / scale."""
        return (1, 0) if self.origin < 0 else (0, -self.parameter_on(SCALE).sign)

    def to_y(self, t: Array) -> Array:
        return np.log(t) if self.origin == 0 else t

    @quiet
    def time_at(self, a: Any, b: Any, log_sf: Any) -> Array:
        y = self.y_at(a, b, log_sf)
        return np.asarray(np.exp(y) if self.origin == 0 else y)

    def draw(self, a: Any, b: Any, size: tuple[int, ...], rngs: Sequence[Random]) -> Array:
        """Draw lifetimes. Each of the two streams is read in order, so batching does not change the draws."""
        return self.time_at(a, b, -rngs[0].standard_exponential(size))

    # Closed forms, where a family has them.

    def pool_events(self, sample: Sample) -> PooledEvents | None:
        """Reduce the events to sufficient statistics."""
        return None

    def log_mean_left(self, a: Array, b: Array, age: Array) -> Array | None:
        """Return the log of the mean residual life, where that is finite."""
        return None

    def complete_bias(self, theta: Array, n: Array, free: slice) -> Array | None:
        """Return the relative bias of the free parameters, for n complete observations."""
        return None

    def firth_penalty(self, theta: Array, free: slice) -> tuple[Array, Array]:
        """Return half the log-determinant of a complete observation's information, and its gradient."""
        raise NotImplementedError

    # What the search for a maximum needs to know.

    def max_a(self, b: Array) -> Array | float:
        return float(np.log(MAX_SHAPE))

    def step_in_b(self, a: Array) -> Array | None:
        """Return the size of a natural step in b, if it is not 1."""
        return None

    def lowest_a(self, sample: Sample, theta: Array, reach: float) -> float:
        """Return how low a can be followed from theta before rounding takes over, or a share ``reach`` of the way."""
        return float(theta[0] - 60 * reach)

    def turning_b(self, a: Array) -> Array:
        """Return the b near which the law changes its form whatever the times, if it is more than a scale."""
        return np.full(a.size, np.nan)

    def may_hide_maximum(self, sample: Sample, a: Array, b: Array) -> Array:
        """Flag the maxima beside which a higher one may exist."""
        return np.full(np.broadcast(a, b).shape, sample.has_truncated_intervals)

    def other_starts(self, sketch: Sketch) -> Array:
        """Return further guesses at theta, of shape (problems, guesses, 2), for a wide search."""
        a = self.start_a(sketch) + np.array([[0.0], [-2], [2]])
        theta = np.array([a, self.start_b(sketch, a)]).T
        return np.concatenate([theta, self.shifted(theta[:, 0])], axis=1)

    def shifted(self, theta: Array) -> Array:
        """Return each theta with b moved a little and far, each way."""
        a, b = theta.T[..., None]
        step = self.step_in_b(a)
        moved = b + np.array([-2, 2, -8, 8]) * (1 if step is None else step)
        return np.stack(np.broadcast_arrays(a, moved), axis=-1)

    def rescaled(self, theta: Array, factor: float) -> Array:
        """Return theta with its scale or location in another unit of time."""
        a, b = theta
        if self.origin < 0:
            return np.array([a - np.log(factor), b * factor])
        return np.array([a, b + self.parameter_on(SCALE).sign * np.log(factor)])

    def parameter_on(self, axis: int) -> Parameter:
        return next(each for each in self.parameters if each.axis == axis)
