"""Slices across a ridge of the likelihood. On each, the last coordinate is held, which runs along the ridge.

The other coordinates then have just one maximum, with or without a constraint, and it is quick to find.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, dot, lengths, outer, quiet, take
from ..numerics.newton import Objective, Options, Surface, maximize
from .constraint import Constraint, Point, Target, lagrangian
from .estimate import Estimate

_STIFFNESS = 1e8  # the curvature that holds a search to its slice
_ROUGHLY = Options(tol=1e-2, max_steps=30)
_BRIEFLY = Options(tol=3e-2, max_steps=10)  # a search that stops short can only miss a rival, and never invent one
_CLEARLY_HIGHER = 1e-3  # in log-likelihood


@dataclass(frozen=True, eq=False)
class Slices:
    """The slices through some ``starts`` for theta, which are (problems, slices, coordinates).

    The ``surface`` is the log-likelihood less its maximum, at positions in the estimate's standard errors.
    """

    estimate: Estimate
    surface: Objective
    starts: Array

    def _held(self, x: Array, problems: Array, origins: Array) -> Surface:
        """Return the surface, with a steep penalty on leaving the slices through the ``origins``."""
        along_ridge = np.broadcast_to(self.estimate.design.ones[-1], x.shape)
        normal = self.estimate.around(problems).slopes(along_ridge)
        normal /= lengths(normal)[:, None]
        gap = dot(x - origins, normal)
        pull = _STIFFNESS * normal
        height, score, hessian = self.surface(x, problems)
        return height - _STIFFNESS * gap**2 / 2, score - gap[:, None] * pull, hessian - outer(pull, normal)

    @cached_property
    @quiet
    def _tops(self) -> tuple[Array, Array]:
        """The highest point on each slice, and its height."""
        n_problems, n_slices, _ = self.starts.shape
        design = self.estimate.design
        moves = (self.starts - design.mean_theta(self.estimate.beta)[:, None]) @ design.ones
        matrices = self.estimate.around(np.arange(n_problems)).matrix
        origins = np.vstack(moves @ np.linalg.pinv(matrices).swapaxes(-1, -2))

        def objective(x: Array, places: Array) -> Surface:
            return self._held(x, places // n_slices, origins[places])

        ends = maximize(objective, origins, np.arange(len(origins)), _ROUGHLY)
        return ends.point.reshape(n_problems, n_slices, -1), ends.value.reshape(n_problems, n_slices)

    @quiet
    def higher_points(
        self, constraint: Constraint, which: Array, problems: Array, target: Target, heights: Array
    ) -> tuple[Array, Array]:
        """Number the constraints under which some slice rises above their ``heights``, and return its best point."""
        tops, top_heights = (table[problems] for table in self._tops)
        owners, slices = np.nonzero(top_heights > heights[:, None])
        if not owners.size:
            return owners, tops[owners, slices]
        origins = tops[owners, slices]

        def objective(x: Array, places: Array) -> Surface:
            own = owners[places]
            at = Point.of(x, self._held(x, problems[own], origins[places]), constraint(x, which[own]))
            return lagrangian(at, take(target, own))

        ends = maximize(objective, origins, np.arange(owners.size), _BRIEFLY)
        gains = np.zeros(top_heights.shape)
        gains[owners, slices] = ends.value - heights[owners]
        tops[owners, slices] = ends.point
        beaten = np.flatnonzero(gains.max(axis=1) > _CLEARLY_HIGHER)
        return beaten, tops[beaten, gains[beaten].argmax(axis=1)]
