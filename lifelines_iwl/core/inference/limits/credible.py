"""Limits from a posterior: the weighted quantiles of an answer over its nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ...estimation.population import Posterior
from ...numerics.arrays import Array, from_the_end, quiet
from ..quantities.base import Quantity
from .doubts import no_doubts
from .intervals import Confidence
from .methods import Method

_LEAST_WEIGHT = 1e-300  # which keeps every deviate finite
_CELLS_AT_ONCE = 2**17  # questions times nodes


@dataclass(frozen=True, eq=False)
class PosteriorMethod(Method):
    fit: Posterior

    def plain(self, quantity: Quantity, which: Array) -> Confidence:
        return _Credible(self.fit, quantity, which)


@dataclass(frozen=True, eq=False)
class _Credible(Confidence):
    """Quantiles are interpolated between nodes, on the normal scale. Past the last node, a limit is infinite."""

    fit: Posterior
    name = "posterior"
    is_quick = True

    @cached_property
    def _ladder(self) -> tuple[Array, Array]:
        """For each question, its rising links at the nodes, and the deviate at the middle of each one's weight."""
        nodes = self.fit.nodes[self.problems]
        n_questions, n_nodes, k = nodes.shape
        links = self.quantity(nodes.reshape(-1, k), self.which.repeat(n_nodes)).value.reshape(n_questions, n_nodes)
        order = np.argsort(links, axis=1)
        weights = np.take_along_axis(self.fit.weights[self.problems], order, axis=1) + _LEAST_WEIGHT
        below = np.cumsum(weights, axis=1) - weights / 2
        above = from_the_end(weights) - weights / 2
        deviates = np.sign(above - below) * ndtri(np.minimum(below, above))
        return np.take_along_axis(links, order, axis=1), deviates

    def limits(self, z: Array) -> tuple[Array, Array]:
        links, deviates = self._ladder
        limits = _read_across(z[:, None], deviates, links)
        return limits, no_doubts(limits)

    def deviates(self, psi: Array) -> tuple[Array, Array]:
        return _read_across(psi, *self._ladder), no_doubts(psi)

    @property
    def block_size(self) -> int:
        return _CELLS_AT_ONCE // (self.fit.weights.shape[1] * self.quantity.cost)


@quiet
def _read_across(wanted: Array, x: Array, y: Array) -> Array:
    """Interpolate each question's line of y at its column of ``wanted`` values of x. Outside them it is infinite."""
    n_below = np.sum(x < wanted[..., None], axis=-1)
    after = np.clip(n_below, 1, x.shape[1] - 1)
    questions = np.arange(len(x))
    share = (wanted - x[questions, after - 1]) / (x[questions, after] - x[questions, after - 1])
    rise = y[questions, after] - y[questions, after - 1]
    between = y[questions, after - 1] + np.where(np.isfinite(share * rise), share * rise, 0)
    return np.select([n_below == 0, n_below == x.shape[1]], [-np.inf, np.inf], between)
