"""Safeguarded Newton ascent on a batch of problems, in any number of coordinates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .arrays import ONLY, Array, put, quiet, take

Surface = tuple[Array, Array, Array]  # values, gradients and Hessians
Objective = Callable[[Array, Array], Surface]  # of points, and the number of each one's problem
MAX_STEPS = 400
_STEADY, _STRIDE = (0.6, 1.4), 3  # if a step is this many times the last, the search is on its way to an asymptote
_SMALL_MATRIX = 400  # entries
_ON_CREST = 1e-9  # a gain that is not worth a step across a ridge


class Options(NamedTuple):
    """When to stop, and whom to tell each step's number and values.

    A search that is still going after ``patience`` steps is taken to be creeping along a bent ridge. A slope and
    curvature below ``creeping_flat`` then count as level.
    """

    tol: float = 1e-7
    max_steps: int = MAX_STEPS
    report: Callable[[int, Array], None] | None = None
    patience: float = np.inf
    creeping_flat: float = 0.0


class Ascent(NamedTuple):
    """Where each local search ended: at a maximum, on a ``level`` stretch, ``exhausted`` of steps, or stuck."""

    point: Array
    value: Array
    hessian: Array
    converged: Array
    level: Array
    exhausted: Array

    @classmethod
    def undefined(cls, points: Array) -> "Ascent":
        n, k = points.shape
        return cls(points.copy(), np.full(n, -np.inf), np.zeros((n, k, k)), *np.zeros((3, n), bool))

    @property
    def rank(self) -> Array:
        """The value, by which to choose between searches; within rounding, a converged one wins."""
        return self.value + np.where(self.converged, 1e-11 * (1 + np.abs(self.value)), 0)


class _Position(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array


class _Control(NamedTuple):
    number: Array
    flat: Array
    radius: Array
    last_size: Array


@quiet
def maximize(
    objective: Objective,
    start: Array,
    problems: Array,
    options: Options = Options(),
    flat: Array | float = 0.0,
    at_start: Surface | None = None,
) -> Ascent:
    """Search from each line of ``start``; ``objective(points, problems)`` is -inf where undefined.

    Along each axis of the Hessian the step is slope / |curvature|, cut to a trust radius, so it
    goes uphill even where the surface is not concave. A search has converged only where the Hessian
    is negative definite and the Newton step is negligible. It does not move along an axis on which
    slope and curvature are both below its ``flat``, as on the way to an asymptote.
    """
    n, k = start.shape
    ends = Ascent.undefined(start)
    here = _Position(start, *(at_start or objective(start, problems)))
    if not k:
        return ends._replace(value=here.value, converged=here.value > -np.inf)
    control = _Control(np.arange(n), np.zeros(n) + flat, np.full(n, 2.0), np.full(n, np.inf))
    if not (defined := here.value > -np.inf).all():
        here, control = take(here, defined), take(control, defined)

    for count in range(options.max_steps + 1):
        if not control.number.size:
            break
        if options.report:
            options.report(count, here.value)

        curvature, axes = _principal_axes(-here.hessian)
        slope = (here.gradient[:, None] @ axes)[:, 0]
        flat = np.maximum(control.flat, options.creeping_flat * (count >= options.patience))
        is_flat = np.abs(curvature) + np.abs(slope) < flat[:, None]
        newton = np.where(is_flat, 0, slope / (np.abs(curvature) + 1e-300))
        size, radius = np.abs(newton).max(axis=1), control.radius[:, None]
        step = _lengthened(newton, curvature, control.last_size) if count >= options.patience / 2 else newton
        trial = here.point + (axes @ np.minimum(np.maximum(step, -radius), radius)[..., None])[..., 0]

        short = size < max(options.tol, 1e-4)
        close = short & (curvature[:, 0] > flat)
        # Close to a maximum, steps that have stopped shrinking are rounding error.
        converged = close & ((size < options.tol) | (size > 0.9 * control.last_size))
        level, stuck = short & is_flat.any(axis=1), control.radius < 1e-10
        stop = converged | level | stuck | (count == options.max_steps)
        if stop.any():
            settled = converged | level
            point = np.where(settled[:, None], trial, here.point)
            value = here.value + np.where(settled, (slope * newton).sum(axis=1) / 2, 0)
            last = Ascent(point, value, here.hessian, converged, level, ~(settled | stuck))
            if stop.size == n and stop.all():
                return last
            put(ends, control.number[stop], take(last, stop))
            if stop.all():
                break
            going = ~stop
            here, control = take(here, going), take(control, going)
            trial, size, close = trial[going], size[going], close[going]

        there = _Position(trial, *objective(trial, problems[control.number]))
        if count >= options.patience:
            there = _back_to_crest(objective, there, problems[control.number])
        better = (there.value >= here.value - 1e-13 * (np.abs(here.value) + 1)) | (close & (there.value > -np.inf))
        if not better.all():
            put(there, ~better, take(here, ~better))
        taken = np.minimum(size, control.radius)
        radius = np.where(better, np.maximum(control.radius, np.minimum(2 * taken, 64)), taken / 4)
        here, control = there, _Control(control.number, control.flat, radius, np.where(better, size, np.inf))
    return ends


def _lengthened(newton: Array, curvature: Array, last_size: Array) -> Array:
    """Stride along the flattest axis, where Newton's steps have stopped shrinking."""
    ratio = np.abs(newton[:, 0]) / last_size
    is_steady = (ratio > _STEADY[0]) & (ratio < _STEADY[1]) & (curvature[:, 0] > 0)
    return np.column_stack([newton[:, 0] * np.where(is_steady, _STRIDE, 1), newton[:, 1:]])


def _back_to_crest(objective: Objective, there: _Position, problems: Array) -> _Position:
    """Take Newton's step across a ridge, but not along it. A long step on a bent one is only good with this."""
    curvature, axes = _principal_axes(-np.nan_to_num(there.hessian * (there.value > -np.inf)[:, None, None]))
    across = np.clip(np.nan_to_num((there.gradient[:, None] @ axes)[:, 0] / np.abs(curvature)), -2, 2)
    across[:, 0] = 0
    across[(np.abs(curvature) * across**2).sum(axis=1) < _ON_CREST] = 0
    if not across.any():
        return there
    point = there.point + (axes @ across[..., None])[..., 0]
    crest = _Position(point, *objective(point, problems))
    put(crest, lower := ~(crest.value > there.value), take(there, lower))
    return crest


def _principal_axes(matrices: Array) -> tuple[Array, Array]:
    """Do what ``eigh`` does, by routes that are several times quicker for one small matrix, or many 2 x 2 ones."""
    if len(matrices) == 1 and matrices.size < _SMALL_MATRIX:
        values, axes, _ = lapack.dsyev(matrices[0], lower=True)
        return values[None], axes[None]
    if matrices.shape[1] != 2 or len(matrices) < 100:
        return np.linalg.eigh(matrices)
    aa, ab, bb = matrices[:, 0, 0], matrices[:, 0, 1], matrices[:, 1, 1]
    middle, reach, angle = (aa + bb) / 2, np.hypot((aa - bb) / 2, ab), np.arctan2(2 * ab, aa - bb) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([middle - reach, middle + reach]).T, np.array([[-sin, cos], [cos, sin]]).T


def anchored(rough: Objective, exact: Surface, anchor: Array) -> Objective:
    """Add to a rough objective the quadratic that makes it match the exact one at a single point."""
    value, slope, bend = (a - b for a, b in zip(exact, rough(anchor, ONLY), strict=True))

    def matched(point: Array, problems: Array) -> Surface:
        height, gradient, hessian = rough(point, problems)
        move = point - anchor
        turn = move @ bend[0]
        return height + value + ((slope + turn / 2) * move).sum(axis=1), gradient + slope + turn, hessian + bend

    return matched


def along(objective: Objective, basis: Array, origin: Array | float = 0.0) -> Objective:
    """Restrict an objective to the points ``origin + basis @ z``, as a function of z."""

    def restricted(z: Array, problems: Array) -> Surface:
        value, gradient, hessian = objective(origin + z @ basis.T, problems)
        return value, gradient @ basis, basis.T @ hessian @ basis

    return restricted


def in_steps(objective: Objective, steps: Array) -> Objective:
    """Measure each problem's coordinates in its own line of ``steps``."""

    def scaled(z: Array, problems: Array) -> Surface:
        step = steps[problems]
        value, gradient, hessian = objective(z * step, problems)
        return value, gradient * step, hessian * step[:, :, None] * step[:, None]

    return scaled
