"""The likelihood region of a plain two-parameter fit: where the log-likelihood is within a given drop of its maximum.

A quantity's profile limits are its extremes over this region. A walk along one profile can miss a part of the region,
or the way out of an open one, so where that can happen the whole region is traced. Write a for the shape's coordinate
and b for the scale's. The *ridge* is the best b for each a. There are three steps: follow the ridge over a grid of a;
find the spans of a in which it is high enough; and across each span, find the region's two borders in b.

It must stay beside the walk: with late entry a region can be open, and a walk then stops at a limit that is too narrow.

See Meeker and Escobar (1995), "Teaching about approximate confidence regions based on maximum likelihood estimation".
"""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from ...estimation.fit import Fit
from ...estimation.maximum.boundary import boundary_limits
from ...families.shape_scale import ShapeScale
from ...numerics.arrays import Array, quiet
from ...numerics.newton import Ascent, Options, Surface, in_steps, maximize
from ...numerics.roots import find_root
from ..quantities.base import Quantity

Outline = Callable[[Array], Array]  # a closed curve: theta at each angle

_DEPTH = 60.0  # how many natural steps the search goes, in a and in b
_NEAR_GRID = np.linspace(-2, 2, 17)  # the first grid of a, in half-widths of its Wald interval
_FLAT = 1e-9  # a curvature for each failure that cannot be told from the boundary's
_RIDGE_TOLERANCE = 1e-4  # the last Newton step is taken on trust, and leaves an error of about its square
_TOLERANCE = 1e-7  # of a border, in natural steps
_ROUNDING = 1e-9
_FIRST_DISTANCE = 5.0  # the furthest from the ridge, in natural steps, that the search for a border starts
_AT_END = 1e-3  # natural steps from the end of the search, within which a border is taken to be open
_WEAK_ERROR = 0.5  # in natural steps; with a larger standard error, a region may be far from an ellipse
_RIVAL_DISTANCE = 4.0  # standard errors within which a second maximum could matter
_CORNERS = np.array([[[-1, -1, 1, 1]], [[-1, 1, -1, 1]]])
_MOVES_WITH_SEARCH = 0.05  # the share of a limit's distance by which a shorter search must change it, if it is open
_ANGLES, _ZOOM, _MAX_ZOOMS = 64, 16, 6  # an outline's first grid, how much finer each next one is, and how many
_SETTLED = 3e-7  # the relative difference between an extreme and its neighbours at which zooming stops


class Region:
    """``outlines`` holds one closed curve for each part.

    A part that runs to the end of the search is cut off there, and sets ``is_open`` when traced.
    ``reach`` scales how far the search goes.
    """

    @quiet
    def __init__(self, fit: Fit, drop: float, reach: float = 1.0) -> None:
        self._fit = fit
        self._family = cast(ShapeScale, fit.family)
        self._sketch = fit.likelihood.sketch
        self._reach = reach
        self._flat = _FLAT * fit.sample.n_failures * boundary_limits(fit.likelihood).competes
        information_in_b = np.linalg.inv(fit.covariance)[0, 1, 1]
        curvature = information_in_b * fit.natural_steps[0, 1] ** 2 / fit.sample.total_weight[0]
        self._options = Options(tol=_RIDGE_TOLERANCE / np.sqrt(1 + 3 * curvature), max_steps=100)
        self._cut = self._evaluate(*fit.beta.T)[0][0] - drop
        self._note_ridge(*fit.beta.T)
        self.is_open = False

        grid, ridge = self._follow_ridge(drop)
        self._note_ridge(*ridge.point[ridge.value > -np.inf].T)
        is_inside = (ridge.value >= self._cut) | (grid == fit.beta[0, 0])
        spans = self._spans(grid, ridge.value, is_inside)
        self.outlines = [partial(self._outline, first, last) for first, last in spans]

    def _follow_ridge(self, drop: float) -> tuple[Array, Ascent]:
        """Return a grid of a, and the ridge on it: near the MLE, and far and wide unless that surely holds it all."""
        fit = self._fit
        family = self._family
        (theta,) = fit.beta
        a, _ = theta
        lowest = family.lowest_a(fit.sample, theta, self._reach)
        room = min(-float(family.overshoot(theta)), _DEPTH)
        highest = a + self._reach * (room - _ROUNDING)
        half_width = np.sqrt(2 * drop * fit.covariance[0, 0, 0])
        near = a + half_width * _NEAR_GRID
        grid = np.unique(np.append(np.clip(near, lowest, highest), a))
        ridge = self._ridge(grid)
        has_rival = self._flat[0] or family.may_hide_maximum(fit.sample, ridge.point.T).any()
        reaches_an_end = ridge.value[[0, -1]].max() > self._cut
        if not has_rival and not reaches_an_end:
            return grid, ridge
        starts = family.other_starts(self._sketch)[0] / fit.natural_steps
        objective = in_steps(fit.likelihood, fit.natural_steps)
        peaks = maximize(objective, starts, np.zeros(len(starts), int), flat=self._flat)
        far = np.linspace(lowest, highest, int(highest - lowest) + 2)
        grid = np.unique(np.concatenate([grid, far, np.clip(peaks.point[:, 0], lowest, highest)]))
        return grid, self._ridge(grid)

    def _evaluate(self, a: Array, b: Array) -> Surface:
        return self._fit.likelihood(np.array([a, b]).T, np.zeros(a.size, int))

    def _step_in_b(self, a: Array) -> Array:
        return self._family.steps(np.column_stack([a, 0 * a]), self._fit.last_time)[:, 1]

    def _guess_b(self, a: Array) -> Array:
        return self._family.start_b(self._sketch, a)

    def _note_ridge(self, a: Array, b: Array) -> None:
        """Note how far the ridge lies from the family's guess at it, to guess better next time."""
        self._known_errors = a, (b - self._guess_b(a)) / self._step_in_b(a)

    def _ridge(self, a: Array) -> Ascent:
        """Maximise over b for each a. The Hessians are for b in natural steps."""
        step = self._step_in_b(a)

        def objective(b: Array, which: Array) -> Surface:
            steps = step[which, None]
            value, gradient, hessian = self._evaluate(a[which], (b * steps)[:, 0])
            return value, gradient[:, 1:] * steps, hessian[:, 1:, 1:] * steps[..., None] ** 2

        guess = self._guess_b(a) / step + np.interp(a, *self._known_errors)
        ends = maximize(objective, guess[:, None], np.arange(a.size), self._options, self._flat)
        return ends._replace(point=np.array([a, ends.point[:, 0] * step]).T)

    def _spans(self, grid: Array, heights: Array, is_inside: Array) -> Array:
        """Return the first and last a of each part, from the ridge's heights on a grid."""
        cells = np.flatnonzero(is_inside[1:] != is_inside[:-1])
        sign = np.where(is_inside[cells], -1, 1)

        def excess(a: Array, which: Array) -> tuple[Array, Array]:
            value, gradient, _ = self._evaluate(*self._ridge(a).point.T)
            return sign[which] * (value - self._cut), sign[which] * gradient[:, 0]

        left = grid[cells]
        right = grid[cells + 1]
        rises = np.diff(heights)[cells]
        share = np.nan_to_num((self._cut - heights[cells]) / rises, nan=0.5)
        start = left + np.clip(share, 0, 1) * (right - left)
        crossings = find_root(excess, left, right, start, _TOLERANCE / 10)
        is_open = is_inside[[0, -1]]
        self.is_open |= bool(is_open.any())
        open_ends = grid[[0, -1]][is_open]
        return np.sort(np.append(crossings, open_ends)).reshape(-1, 2)

    @quiet
    def _outline(self, first: float, last: float, angle: Array) -> Array:
        """Go round one part. The angle picks a in its span, and the side of the ridge on which to find the border."""
        a = first + (last - first) * (1 - np.cos(angle)) / 2
        ridge = self._ridge(a)
        best_b = ridge.point[:, 1]
        drop = np.maximum(ridge.value - self._cut, 0)
        side = np.where(np.sin(angle) < 0, -1, 1)
        step = side * self._step_in_b(a)
        # Where the likelihood is level the best b is arbitrary, so go well past every b at which the law still changes.
        at_mle = np.full(a.size, self._fit.beta[0, 1])
        landmarks = np.array([best_b, self._guess_b(a), at_mle, self._family.turning_b(a)])
        distances = (landmarks - best_b) / step
        depth = self._reach * (_DEPTH + 10 * np.abs(distances[1]))
        furthest = np.where(drop > _ROUNDING, np.nanmax(distances, axis=0) + depth, 0)

        def excess(distance: Array, which: Array) -> tuple[Array, Array]:
            """Compare square roots of the drop, which are nearly linear in the distance."""
            b = best_b[which] + step[which] * distance
            value, gradient, _ = self._evaluate(a[which], b)
            root = np.sqrt(np.maximum(ridge.value[which] - value, 0))
            slope = -step[which] * gradient[:, 1] / (2 * root)
            return root - np.sqrt(drop[which]), slope

        if_quadratic = np.sqrt(2 * drop / np.abs(ridge.hessian[:, 0, 0]))
        start = np.fmin(if_quadratic, np.minimum(furthest, _FIRST_DISTANCE))
        distance = find_root(excess, np.zeros(a.size), furthest, start, _TOLERANCE)
        self.is_open |= bool((distance > np.maximum(furthest - _AT_END, 1)).any())
        return np.array([a, best_b + step * distance]).T

    def extremes(self, quantity: Quantity, which: Array) -> Array:
        """Return each question's least and greatest link."""
        ends = np.array([_extremes(quantity, which, outline) for outline in self.outlines])
        return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])


def is_doubtful(fit: Fit) -> Array:
    """Flag the problems whose region may be open or in parts: the likelihood is weak, or may have a second maximum."""
    errors = np.sqrt(np.diagonal(fit.covariance, axis1=1, axis2=2))
    corners = fit.beta.T[..., None] + _RIVAL_DISTANCE * errors.T[..., None] * _CORNERS
    may_hide = fit.family.may_hide_maximum(fit.sample, corners).any(axis=1)
    return may_hide | (fit.greatest_error > _WEAK_ERROR) | boundary_limits(fit.likelihood).competes


def region_limits(fit: Fit, quantity: Quantity, which: Array, z: Array) -> Array:
    """Return, for each deviate, the extremes over the region that a likelihood-ratio test does not reject."""
    regions = {size: _extremes_within(fit, quantity, which, size**2 / 2) for size in set(np.abs(z))}
    return np.array([regions[abs(deviate)][int(deviate > 0)] for deviate in z])


@quiet
def _extremes_within(fit: Fit, quantity: Quantity, which: Array, drop: float) -> Array:
    region = Region(fit, drop)
    limits = region.extremes(quantity, which)
    if not region.is_open:
        return limits
    # A limit that moves with the end of the search has no finite value.
    nearer = Region(fit, drop, reach=0.5).extremes(quantity, which)
    distance = np.abs(nearer - quantity(fit.beta, which).value)
    is_open = np.abs(limits - nearer) > _MOVES_WITH_SEARCH * np.fmin(distance, 1)
    return np.where(is_open, [[-np.inf], [np.inf]], limits)


def _extremes(quantity: Quantity, which: Array, outline: Outline) -> Array:
    """Return the least and greatest link on a closed curve, by zooming in from a grid."""
    sign = np.array([-1, 1])[:, None, None]
    gap = 2 * np.pi / _ANGLES
    angles = np.broadcast_to(gap * np.arange(_ANGLES), (1, which.size, _ANGLES))
    for zoom in range(_MAX_ZOOMS):
        distinct, places = np.unique(angles, return_inverse=True)
        asked = np.broadcast_to(which[:, None], angles.shape)
        links = quantity(outline(distinct)[places.ravel()], asked.ravel())
        values = sign * links.value.reshape(angles.shape)
        defined = np.where(np.isnan(values), -np.inf, values)
        best = defined.argmax(axis=-1)[..., None]
        top = np.take_along_axis(values, best, -1)
        beside = np.clip(best + np.array([-1, 1]), 0, values.shape[-1] - 1)
        fall = top - np.take_along_axis(values, beside, -1)
        tolerance = _SETTLED * np.maximum(1, np.abs(top))
        if zoom and not (fall > tolerance).any():
            break
        gap /= _ZOOM
        best_angles = np.take_along_axis(np.broadcast_to(angles, values.shape), best, -1)
        angles = best_angles + gap * np.arange(-_ZOOM, _ZOOM + 1)
    return (sign * top)[..., 0]
