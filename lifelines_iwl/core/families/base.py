"""What the likelihood, the solver and the fitters need to know about a lifetime model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..data.sample import Sample
from ..numerics.arrays import Array, gauss_legendre, pick, quiet
from ..numerics.jets import Tails, log_sum

if TYPE_CHECKING:
    from ..estimation.likelihood import Likelihood

BLOCK = 8192  # times evaluated at once; keeps the temporaries in cache
Curve = Literal["log_sf", "log_cdf", "log_density", "log_hazard"]


class PooledEvents(NamedTuple):
    """Each problem's events as one term: its jet, (problems, 1) statistics and total weight."""

    jet: Callable[..., Array]
    statistics: tuple[Array, ...]
    weights: Array


class Family(ABC):
    """A lifetime model in working coordinates ``theta = (a, b)``, held on the last axis.

    ``theta`` is ``basis`` times the parameters, with the ``positive`` ones taken in logs.
    Methods take flat times, and ``constants`` of shape (c,) if all times share them or (c, n) if not.
    """

    positive: tuple[bool, ...] = (True, True)
    basis: Array = np.eye(2)
    origin = 0.0  # lower end of the support
    max_a = np.inf  # past this, rounding would spoil the standard errors

    @abstractmethod
    def constants(self, a: Array, b: Array) -> Array:
        """Stack everything that depends on the parameters alone."""

    @abstractmethod
    def log_density(self, constants: Array, t: Array) -> Array:
        """Return the jet of the log-density."""

    @abstractmethod
    def tails(self, constants: Array, t: Array) -> Tails:
        """Return both tails and their derivatives."""

    @abstractmethod
    def time_at(self, a: Array, b: Array, log_sf: Array) -> Array:
        """Return the time at which log S falls to ``log_sf``; the arguments broadcast."""

    @abstractmethod
    def start(self, likelihood: "Likelihood") -> Array:
        """Return a first guess at theta for each problem."""

    def pool_events(self, sample: Sample) -> PooledEvents | None:
        """Reduce the events to sufficient statistics, if the model has any."""
        return None

    def step_units(self, start: Array) -> Array | None:
        """Return the size of a natural step in a and b, if it is not 1."""
        return None

    def may_hide_maximum(self, sample: Sample, theta: Array) -> Array:
        """Flag the maxima beside which a higher one may exist."""
        return np.full(len(theta), sample.has_truncated_intervals)

    def other_starts(self, likelihood: "Likelihood") -> Array:
        """Return further guesses, of shape (problems, guesses, 2), for a wide search."""
        start = self.start(likelihood)
        units = self.step_units(start)
        moves = np.array([[-2.0, 0], [2, 0], [0, -2], [0, 2], [0, -8], [0, 8]])
        return start[:, None] + moves * (1 if units is None else units)

    def end_values(self, constants: Array) -> tuple[Array | float, Array | float]:
        """Return the limits of the log-hazard at the origin and at infinity."""
        return -np.inf, -np.inf

    def log_hazard(self, constants: Array, t: Array) -> Array:
        return self.log_density(constants, t) - self.log_sf(constants, t)

    def log_sf(self, constants: Array, t: Array) -> Array:
        return self.tails(constants, t).sf_jet()

    def log_cdf(self, constants: Array, t: Array) -> Array:
        return self.tails(constants, t).cdf_jet()

    def log_between(self, constants: Array, lower: Array, upper: Array) -> Array:
        """Return the jet of log P(lower < T <= upper), for 0 < lower < upper < inf."""
        jet, narrow = self.tails(constants, lower).jet_up_to(self.tails(constants, upper))
        if narrow.any():
            jet[:, narrow] = self._integrate(pick(constants, narrow, 1), lower[narrow], upper[narrow])
        return jet

    def _integrate(self, constants: Array, lower: Array, upper: Array) -> Array:
        """Integrate the density in log time, over intervals that hold little of either tail."""
        width = np.log1p((upper - lower) / lower)[:, None]
        nodes, weights = gauss_legendre(3 if width.max() < 0.01 else 32)
        t = lower[:, None] * np.exp(width * nodes)
        constants = pick(constants, np.arange(t.size) // nodes.size, 1)
        jets = self.log_density(constants, t.ravel()).reshape(6, *t.shape)
        jets[0] += np.log(t) + np.log(width * weights)
        return log_sum(jets)

    @quiet
    def jet(self, curve: Curve, a: Array, b: Array, t: Array) -> Array:
        """Return a curve's jet for broadcast arguments, with its limits at both ends of time."""
        shape = np.broadcast_shapes(np.shape(a), np.shape(b), np.shape(t))
        constants = self.constants(*np.broadcast_arrays(np.asarray(a, float), np.asarray(b, float)))
        if constants.ndim > 1:
            owner = np.arange(constants[0].size).reshape(constants.shape[1:])
            constants = constants.reshape(len(constants), -1)[:, np.broadcast_to(owner, shape).ravel()]
        t = np.broadcast_to(np.asarray(t, float), shape).ravel()

        jet = np.empty((6, t.size))
        for rows in blocks(t.size):
            jet[:, rows] = getattr(self, curve)(pick(constants, rows, 1), t[rows])
        first, last = self.end_values(constants)
        first = np.where(t < self.origin, -np.inf, first)
        limits: dict[Curve, tuple[Array | float, Array | float]] = {
            "log_sf": (0.0, -np.inf),
            "log_cdf": (-np.inf, 0.0),
            "log_density": (first, -np.inf),
            "log_hazard": (first, last),
        }
        before, after = limits[curve]
        early, late = self.too_early(constants, t), t == np.inf
        jet[:, early | late] = 0
        jet[0] = np.where(early, before, np.where(late, after, jet[0]))
        return jet.reshape(6, *shape)

    def too_early(self, constants: Array, t: Array) -> Array:
        """Flag the times at which every curve has reached its limit at the origin."""
        return t <= self.origin

    @quiet
    def to_theta(self, parameters: Array) -> Array:
        return np.where(self.positive, np.log(parameters), parameters) @ self.basis.T

    @quiet
    def to_parameters(self, theta: Array) -> Array:
        free = theta @ self.basis
        return np.where(self.positive, np.exp(free), free)


def blocks(size: int, step: int = BLOCK) -> list[slice]:
    return [slice(first, min(first + step, size)) for first in range(0, size, step)]
