"""The region in which the IWL log-likelihood is within a given drop of its maximum.

It is traced in slices of fixed phi, which copes with curved, open and two-part regions. Every
quantity's likelihood-ratio limits are its extremes on the outline.
"""

from functools import partial

import numpy as np

from ..data.sample import Sample
from ..estimation.boundary import boundary_limits
from ..estimation.likelihood import Likelihood
from ..families.lindley import LINDLEY, matching_rate
from ..numerics.arrays import Array, find_root, quiet
from ..numerics.newton import Ascent, Options, maximize

_DEPTH = 60.0  # how far, in log units, the search goes towards phi = 0 and lambda = 0


class Region:
    """``outlines`` holds one closed curve for each part, as a function from angles to theta.

    A part that runs to the edge of the search is cut off there, and sets ``is_open`` when traced.
    ``reach`` scales how far the search goes.
    """

    @quiet
    def __init__(self, sample: Sample, theta: Array, covariance: Array, drop: float, reach: float = 1.0) -> None:
        self._likelihood = Likelihood(LINDLEY, sample)
        self._theta, self._depth = theta, _DEPTH * reach
        self._flat = boundary_limits(sample, 2).flat
        self._log_first_failure = np.log(sample.upper[sample.is_counted].min())
        self._cut = self._evaluate(theta[:1], theta[1:])[0][0] - drop
        self._known = theta[:1], theta[1:]
        self.is_open = False

        lowest, highest = min(*theta, 0) - self._depth, theta[0] + reach * (LINDLEY.max_a - 1e-9 - theta[0])
        near = theta[0] + np.sqrt(2 * drop * covariance[0, 0]) * np.linspace(-2, 2, 17)
        grid = np.unique(np.append(np.clip(near, lowest, highest), theta[0]))
        ridge = self._ridge(grid)
        doubtful = self._flat[0] or LINDLEY.may_hide_maximum(sample, ridge.point).any()
        if doubtful or ridge.value[[0, -1]].max() > self._cut:
            starts = LINDLEY.other_starts(self._likelihood)[0]
            peaks = maximize(self._likelihood, starts, np.zeros(len(starts), int), flat=self._flat).point[:, 0]
            far = np.linspace(lowest, highest, int(highest - lowest) + 2)
            grid = np.unique(np.concatenate([grid, far, np.clip(peaks, lowest, highest)]))
            ridge = self._ridge(grid)
        self._known = grid, ridge.point[:, 1]
        inside = (ridge.value >= self._cut) | (grid == theta[0])
        self.outlines = [partial(self._outline, first, last) for first, last in self._spans(grid, ridge.value, inside)]

    def _evaluate(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        return self._likelihood(np.array([a, b]).T, np.zeros(a.size, int))

    def _guess(self, a: Array) -> Array:
        """Guess the best b for each a: keep E[1 / T] as it is where the ridge is already known."""
        known_a, known_b = self._known
        log_rate = known_a - known_b + np.log1p(1 / (np.exp(known_a) + np.exp(known_b)))
        return matching_rate(np.exp(a), np.exp(np.interp(a, known_a, log_rate)))[:, 1:]

    def _ridge(self, a: Array) -> Ascent:
        """Maximise over b for each a."""

        def objective(b: Array, which: Array) -> tuple[Array, Array, Array]:
            value, gradient, hessian = self._evaluate(a[which], b[:, 0])
            return value, gradient[:, 1:], hessian[:, 1:, 1:]

        # The last step is taken on trust, and leaves an error of about its square.
        options = Options(tol=1e-4 / np.sqrt(1 + np.exp(min(a.max(), self._theta[0] + 3))))
        ends = maximize(objective, self._guess(a), np.arange(a.size), options, self._flat.repeat(a.size))
        return ends._replace(point=np.array([a, ends.point[:, 0]]).T)

    def _spans(self, grid: Array, heights: Array, inside: Array) -> Array:
        """Return the first and last a of each part, from the profile on a grid."""
        cells = np.flatnonzero(inside[1:] != inside[:-1])
        sign = np.where(inside[cells], -1, 1)

        def excess(a: Array, which: Array) -> tuple[Array, Array]:
            value, gradient, _ = self._evaluate(*self._ridge(a).point.T)
            return sign[which] * (value - self._cut), sign[which] * gradient[:, 0]

        share = np.nan_to_num((self._cut - heights[cells]) / (heights[cells + 1] - heights[cells]), nan=0.5)
        start = grid[cells] + np.clip(share, 0, 1) * (grid[cells + 1] - grid[cells])
        ends = find_root(excess, grid[cells], grid[cells + 1], start, tol=1e-8)
        self.is_open |= bool(inside[0] or inside[-1])
        return np.concatenate([grid[:1][inside[:1]], ends, grid[-1:][inside[-1:]]]).reshape(-1, 2)

    @quiet
    def _outline(self, first: float, last: float, angle: Array) -> Array:
        a = first + (last - first) * (1 - np.cos(angle)) / 2
        ridge = self._ridge(a)
        crest, room = ridge.point[:, 1], np.maximum(ridge.value - self._cut, 0)
        side = np.where(np.sin(angle) < 0, -1, 1)
        floor = np.minimum(np.minimum(crest, a), self._theta[1]) - self._depth
        ceiling = np.maximum(crest, self._log_first_failure + np.logaddexp(a, 0)) + _DEPTH
        farthest = np.where(room > 1e-9, np.where(side < 0, crest - floor, ceiling - crest), 0)

        def excess(distance: Array, which: Array) -> tuple[Array, Array]:
            """Compare square roots of the drop, which are nearly linear in the distance."""
            value, gradient, _ = self._evaluate(a[which], crest[which] + side[which] * distance)
            root = np.sqrt(np.maximum(ridge.value[which] - value, 0))
            return root - np.sqrt(room[which]), -side[which] * gradient[:, 1] / (2 * root)

        start = np.fmin(np.sqrt(2 * room / np.abs(ridge.hessian[:, 0, 0])), np.minimum(farthest, 5))
        distance = find_root(excess, np.zeros(a.size), farthest, start, tol=1e-7)
        self.is_open |= bool((distance > np.maximum(farthest - 1e-3, 1)).any())
        return np.array([a, crest + side * distance]).T
