"""The region in which a plain fit's log-likelihood is within a given drop of its maximum.

A walk along one profile can miss a part of the region, or the way out of an open one. Where that can happen, the whole
region is traced in slices of fixed a, and a quantity's limits are its extremes on the outline. The steps: follow the
ridge over a grid of a; find the spans of a in which it is high enough; and across each span, find both edges in b.
"""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from ...estimation.boundary import boundary_limits
from ...estimation.fit import Fit
from ...families.shape_scale import ShapeScale
from ...numerics.arrays import Array, quiet
from ...numerics.newton import Ascent, Options, Surface, in_steps, maximize
from ...numerics.roots import find_root, solve_rising
from ..quantities.base import Quantity

Outline = Callable[[Array], Array]  # a closed curve: theta at each angle
_DEPTH = 60.0  # how many natural steps the search goes in b


class Region:
    """``outlines`` holds one closed curve for each part.

    A part that runs to the end of the search is cut off there, and sets ``is_open`` when traced.
    ``reach`` scales how far the search goes.
    """

    @quiet
    def __init__(self, fit: Fit, drop: float, reach: float = 1.0) -> None:
        family, sample, (a, b) = cast(ShapeScale, fit.family), fit.sample, fit.beta[0]
        self._family, self._fit, self._reach, self._sketch = family, fit, reach, fit.likelihood.sketch
        self._flat = 1e-9 * sample.n_failures * boundary_limits(sample, fit.design).competes
        # A ridge's last Newton step is taken on trust, and leaves an error of about its square.
        bend = np.linalg.inv(fit.covariance[0])[1, 1] * fit.natural_steps[0, 1] ** 2 / sample.total_weight[0]
        self._options = Options(tol=1e-4 / np.sqrt(1 + 3 * bend), max_steps=100)
        self._cut = self._evaluate(a[None], b[None])[0][0] - drop
        self._learn(a[None], b[None])
        self.is_open = False

        grid, ridge = self._follow_ridge(a, b, drop)
        self._learn(*ridge.point[ridge.value > -np.inf].T)
        inside = (ridge.value >= self._cut) | (grid == a)
        self.outlines = [partial(self._outline, first, last) for first, last in self._spans(grid, ridge.value, inside)]

    def _follow_ridge(self, a: float, b: float, drop: float) -> tuple[Array, Ascent]:
        """Return a grid of a, and the ridge on it: near the MLE, and far and wide unless that surely holds it all."""
        fit, family = self._fit, self._family
        lowest = family.lowest_a(fit.sample, fit.beta[0], self._reach)
        highest = a + self._reach * (min(-float(family.overshoot((a, b))), _DEPTH) - 1e-9)
        near = a + np.sqrt(2 * drop * fit.covariance[0, 0, 0]) * np.linspace(-2, 2, 17)
        grid = np.unique(np.append(np.clip(near, lowest, highest), a))
        ridge = self._ridge(grid)
        has_rival = self._flat[0] or family.may_hide_maximum(fit.sample, ridge.point.T).any()
        if not has_rival and not ridge.value[[0, -1]].max() > self._cut:
            return grid, ridge
        starts = family.other_starts(self._sketch)[0] / fit.natural_steps
        peaks = maximize(
            in_steps(fit.likelihood, fit.natural_steps), starts, np.zeros(len(starts), int), flat=self._flat
        )
        far = np.linspace(lowest, highest, int(highest - lowest) + 2)
        grid = np.unique(np.concatenate([grid, far, np.clip(peaks.point[:, 0], lowest, highest)]))
        return grid, self._ridge(grid)

    def _evaluate(self, a: Array, b: Array) -> Surface:
        return self._fit.likelihood(np.array([a, b]).T, np.zeros(a.size, int))

    def _step(self, a: Array) -> Array:
        return self._family.steps(np.column_stack([a, 0 * a]), self._fit.sample)[:, 1]

    def _start(self, a: Array) -> Array:
        return self._family.start_b(self._sketch, a)

    def _learn(self, a: Array, b: Array) -> None:
        """Note how far the ridge lies from the family's guess at it, to guess better next time."""
        self._known = a, (b - self._start(a)) / self._step(a)

    def _ridge(self, a: Array) -> Ascent:
        """Maximise over b for each a. The Hessians are for b in natural steps."""
        step = self._step(a)

        def objective(b: Array, which: Array) -> Surface:
            steps = step[which, None]
            value, gradient, hessian = self._evaluate(a[which], (b * steps)[:, 0])
            return value, gradient[:, 1:] * steps, hessian[:, 1:, 1:] * steps[..., None] ** 2

        guess = self._start(a) / step + np.interp(a, *self._known)
        ends = maximize(objective, guess[:, None], np.arange(a.size), self._options, self._flat)
        return ends._replace(point=np.array([a, ends.point[:, 0] * step]).T)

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
        """Go round one part: the angle picks a in its span, and the side of the ridge on which to find the edge."""
        a = first + (last - first) * (1 - np.cos(angle)) / 2
        ridge, side = self._ridge(a), np.where(np.sin(angle) < 0, -1, 1)
        crest, room, step = ridge.point[:, 1], np.maximum(ridge.value - self._cut, 0), side * self._step(a)
        # The crest may have drifted along a plateau, so go well past every b at which the law still changes.
        marks = (
            np.array([crest, self._start(a), np.full(a.size, self._fit.beta[0, 1]), self._family.turning_b(a)]) - crest
        ) / step
        depth = self._reach * (_DEPTH + 10 * np.abs(marks[1]))
        farthest = np.where(room > 1e-9, np.nanmax(marks, axis=0) + depth, 0)

        def excess(distance: Array, which: Array) -> tuple[Array, Array]:
            """Compare square roots of the drop, which are nearly linear in the distance."""
            value, gradient, _ = self._evaluate(a[which], crest[which] + step[which] * distance)
            root = np.sqrt(np.maximum(ridge.value[which] - value, 0))
            return root - np.sqrt(room[which]), -step[which] * gradient[:, 1] / (2 * root)

        start = np.fmin(np.sqrt(2 * room / np.abs(ridge.hessian[:, 0, 0])), np.minimum(farthest, 5))
        distance = find_root(excess, np.zeros(a.size), farthest, start, tol=1e-7)
        self.is_open |= bool((distance > np.maximum(farthest - 1e-3, 1)).any())
        return np.array([a, crest + step * distance]).T

    def extremes(self, quantity: Quantity, which: Array) -> Array:
        """Return each question's least and greatest link."""
        ends = np.array([_extremes(quantity, which, outline) for outline in self.outlines])
        return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])


def is_doubtful(fit: Fit) -> bool:
    """Say whether a region may be open or in parts, as when its likelihood is weak or has a rival."""
    errors = np.sqrt(fit.covariance[0].diagonal())
    corners = fit.beta.T + 4 * errors[:, None] * np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
    may_hide = fit.family.may_hide_maximum(fit.sample, corners)
    competes = boundary_limits(fit.sample, fit.design).competes
    return bool(may_hide.any() or competes[0] or (errors > 0.5 * fit.natural_steps).any())


@quiet
def region_limits(fit: Fit, quantity: Quantity, which: Array, drop: float) -> Array:
    """Return the extremes over the region that a likelihood-ratio test does not reject."""
    region = Region(fit, drop)
    limits = region.extremes(quantity, which)
    if region.is_open:  # a limit that moves with the end of the search has no finite value
        nearer = Region(fit, drop, reach=0.5).extremes(quantity, which)
        span = np.abs(nearer - quantity(fit.beta, which).value)
        limits = np.where(np.abs(limits - nearer) > 0.05 * np.fmin(span, 1), [[-np.inf], [np.inf]], limits)
    return limits


@quiet
def profiled_outline(fit: Fit, plane: Array, drop: float) -> tuple[Array, bool]:
    """Return beta around any family's region for the two links ``plane @ beta``, and whether it was cut off.

    It goes out along rays, and at each point maximises over the other coefficients.
    """
    frame = np.linalg.svd(plane @ fit.axes)[2]
    angles = np.linspace(0, 2 * np.pi, 97)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ frame[:2]
    others = np.zeros((angles.size, len(frame) - 2))  # where each ray last found them, for its distance

    def excess(log_distance: Array, which: Array) -> Array:
        distance = np.exp(log_distance)[:, None]

        def objective(moves: Array, places: Array) -> Surface:
            value, gradient, hessian = fit.in_standard_errors(
                (distance * rays[which])[places] + moves @ frame[2:], places
            )
            return value, gradient @ frame[2:].T, frame[2:] @ hessian @ frame[2:].T

        ends = maximize(objective, others[which] * distance, np.arange(which.size), Options(1e-3, 30), 1e-6)
        others[which] = np.where(ends.converged[:, None], ends.point / distance, others[which])
        return np.sqrt(np.maximum(-ends.value, 0)) - np.sqrt(drop)

    guess = np.full(angles.size, np.log(2 * drop) / 2)
    log_distance = solve_rising(excess, guess - 0.2, guess + 0.2, np.log(30), 1e-4)
    moves = np.exp(np.minimum(log_distance, np.log(30)))[:, None] * rays
    return fit.beta + moves @ fit.axes.T, bool(np.isinf(log_distance).any())


def _extremes(quantity: Quantity, which: Array, outline: Outline) -> Array:
    """Return the least and greatest link on a closed curve, by zooming in from a grid."""
    sign = np.array([-1, 1])[:, None, None]
    gap = 2 * np.pi / 64
    angles = np.broadcast_to(gap * np.arange(64), (1, which.size, 64))
    for zoom in range(6):
        distinct, places = np.unique(angles, return_inverse=True)
        links = quantity(outline(distinct)[places.ravel()], np.broadcast_to(which[:, None], angles.shape).ravel())
        values = sign * links.value.reshape(angles.shape)
        best = np.where(np.isnan(values), -np.inf, values).argmax(axis=-1)[..., None]
        top = np.take_along_axis(values, best, -1)
        beside = np.take_along_axis(values, np.clip(best + np.array([-1, 1]), 0, values.shape[-1] - 1), -1)
        if zoom and not (top - beside > 3e-7 * np.maximum(1, np.abs(top))).any():
            break
        gap /= 16
        angles = np.take_along_axis(np.broadcast_to(angles, values.shape), best, -1) + gap * np.arange(-16, 17)
    return np.asarray((sign * top)[..., 0])
