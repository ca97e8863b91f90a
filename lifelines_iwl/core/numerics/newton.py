"""Safeguarded Newton ascent on a batch of problems, in any number of coordinates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .arrays import ONLY, Array, dot, put, quiet, take, times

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
    defined = here.value > -np.inf
    if not defined.all():
        here = take(here, defined)
        control = take(control, defined)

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
        size = np.abs(newton).max(axis=1)
        radius = control.radius[:, None]
        step = _lengthened(newton, curvature, control.last_size) if count >= options.patience / 2 else newton
        step = np.minimum(np.maximum(step, -radius), radius)  # quicker than np.clip
        trial = here.point + (axes @ step[..., None])[..., 0]

        short = size < max(options.tol, 1e-4)
        close = short & (curvature[:, 0] > flat)
        # Close to a maximum, steps that have stopped shrinking are rounding error.
        converged = close & ((size < options.tol) | (size > 0.9 * control.last_size))
        level = short & is_flat.any(axis=1)
        stuck = control.radius < 1e-10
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
            here = take(here, going)
            control = take(control, going)
            trial = trial[going]
            size = size[going]
            close = close[going]

        there = _Position(trial, *objective(trial, problems[control.number]))
        if count >= options.patience:
            there = _back_to_crest(objective, there, problems[control.number])
        rounding = 1e-13 * (np.abs(here.value) + 1)
        is_trusted = close & (there.value > -np.inf)
        better = (there.value >= here.value - rounding) | is_trusted
        if not better.all():
            put(there, ~better, take(here, ~better))
        taken = np.minimum(size, control.radius)
        radius = np.where(better, np.maximum(control.radius, np.minimum(2 * taken, 64)), taken / 4)
        here = there
        control = _Control(control.number, control.flat, radius, np.where(better, size, np.inf))
    return ends


def _lengthened(newton: Array, curvature: Array, last_size: Array) -> Array:
    """Stride along the flattest axis, where Newton's steps have stopped shrinking."""
    ratio = np.abs(newton[:, 0]) / last_size
    least, most = _STEADY
    is_steady = (ratio > least) & (ratio < most) & (curvature[:, 0] > 0)
    return np.column_stack([newton[:, 0] * np.where(is_steady, _STRIDE, 1), newton[:, 1:]])


def _back_to_crest(objective: Objective, there: _Position, problems: Array) -> _Position:
    """Take Newton's step across a ridge, but not along it. A long step on a bent one is only good with this."""
    is_defined = there.value > -np.inf
    curvature, axes = _principal_axes(-np.nan_to_num(there.hessian * is_defined[:, None, None]))
    slope = times(there.gradient, axes)
    across = np.clip(np.nan_to_num(slope / np.abs(curvature)), -2, 2)
    across[:, 0] = 0
    gain = dot(np.abs(curvature), across**2)
    across[gain < _ON_CREST] = 0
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
    aa = matrices[:, 0, 0]
    ab = matrices[:, 0, 1]
    bb = matrices[:, 1, 1]
    middle = (aa + bb) / 2
    reach = np.hypot((aa - bb) / 2, ab)
    angle = np.arctan2(2 * ab, aa - bb) / 2
    cos = np.cos(angle)
    sin = np.sin(angle)
    return np.array([middle - reach, middle + reach]).T, np.array([[-sin, cos], [cos, sin]]).T


def anchored(rough: Objective, exact: Surface, anchor: Array) -> Objective:
    """Add to a rough objective the quadratic that makes it match the exact one at a single point."""
    value, slope, bend = (a - b for a, b in zip(exact, rough(anchor, ONLY), strict=True))

    def matched(point: Array, problems: Array) -> Surface:
        height, gradient, hessian = rough(point, problems)
        move = point - anchor
        turn = move @ bend[0]
        rise = value + dot(slope + turn / 2, move)
        return height + rise, gradient + slope + turn, hessian + bend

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
