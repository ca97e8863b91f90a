"""Safeguarded Newton ascent on a batch of problems, in any number of coordinates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, quiet

Objective = Callable[[Array, Array], tuple[Array, Array, Array]]
MAX_STEPS = 400


class Options(NamedTuple):
    """When to stop, and whom to tell each step's number and values."""

    tol: float = 1e-7
    max_steps: int = MAX_STEPS
    report: Callable[[int, Array], None] | None = None


class Ascent(NamedTuple):
    """Where each climb ended. ``exhausted`` marks those that ran out of steps."""

    point: Array
    value: Array
    hessian: Array
    converged: Array
    exhausted: Array

    @property
    def rank(self) -> Array:
        """The value, by which to choose between climbs; within rounding, a converged one wins."""
        return self.value + np.where(self.converged, 1e-11 * (1 + np.abs(self.value)), 0)

    def select(self, which: Any) -> "Ascent":
        return Ascent(*(each[which] for each in self))


@quiet
def maximize(
    objective: Objective, start: Array, problems: Array, options: Options = Options(), flat: Array | None = None
) -> Ascent:
    """Climb from each line of ``start``; ``objective(points, problems)`` is -inf where undefined.

    Along each axis of the Hessian the step is slope / |curvature|, cut to a trust radius, so it
    goes uphill even where the surface is not concave. A climb has converged only where the Hessian
    is negative definite and the Newton step is negligible. It is given up where both slope and
    curvature along an axis are below that problem's ``flat``, as on the way to an asymptote.
    """
    n, k = start.shape
    ends = Ascent(start.copy(), np.full(n, -np.inf), np.zeros((n, k, k)), np.zeros(n, bool), np.zeros(n, bool))
    floor = np.zeros((n, 1)) if flat is None else flat[problems, None]
    state: list[Array] = [np.arange(n), floor, np.full((n, 1), 2.0), np.full(n, np.inf), start]
    state += objective(start, problems)
    if not (defined := state[5] > -np.inf).all():
        state = [each[defined] for each in state]

    for count in range(options.max_steps + 1):
        which, floor, radius, previous, point, value, gradient, hessian = state
        if not which.size:
            break
        if options.report:
            options.report(count, value)

        curvature, axes = _principal_axes(-hessian)
        slope = (gradient[:, None] @ axes)[:, 0]
        newton = slope / (np.abs(curvature) + 1e-300)
        size = np.abs(newton).max(axis=1)
        close = (curvature[:, 0] > floor[:, 0]) & (size < max(options.tol, 1e-4))
        # Close to a maximum, steps that have stopped shrinking are rounding error.
        converged = close & ((size < options.tol) | (size > 0.9 * previous))
        stuck = (radius[:, 0] < 1e-10) | (np.abs(curvature) + np.abs(slope) < floor).any(axis=1)
        trial = point + (axes @ np.minimum(np.maximum(newton, -radius), radius)[..., None])[..., 0]

        stop = converged | stuck | (count == options.max_steps)
        if stop.any():
            done, last = which[stop], converged[stop]
            ends.point[done] = np.where(last[:, None], trial[stop], point[stop])
            ends.value[done] = value[stop] + np.where(last, (slope * newton)[stop].sum(axis=1) / 2, 0)
            ends.hessian[done], ends.converged[done], ends.exhausted[done] = hessian[stop], last, ~(last | stuck[stop])
            if stop.all():
                break
            state, trial, size, close = [each[~stop] for each in state], trial[~stop], size[~stop], close[~stop]
            which, floor, radius, previous, point, value, gradient, hessian = state

        moved = [trial, *objective(trial, problems[which])]
        better = (moved[1] >= value - 1e-13 * (np.abs(value) + 1)) | (close & (moved[1] > -np.inf))
        taken = np.minimum(size[:, None], radius)
        radius = np.where(better[:, None], np.maximum(radius, np.minimum(2 * taken, 64)), taken / 4)
        if not better.all():
            for new, old in zip(moved, state[4:], strict=True):
                new[~better] = old[~better]
        state = [which, floor, radius, np.where(better, size, np.inf), *moved]
    return ends


def _principal_axes(matrices: Array) -> tuple[Array, Array]:
    """Do what ``eigh`` does; for many 2 x 2 matrices, a rotation is several times quicker."""
    if matrices.shape[1] != 2 or len(matrices) < 100:
        return np.linalg.eigh(matrices)
    aa, ab, bb = matrices[:, 0, 0], matrices[:, 0, 1], matrices[:, 1, 1]
    middle, reach, angle = (aa + bb) / 2, np.hypot((aa - bb) / 2, ab), np.arctan2(2 * ab, aa - bb) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([middle - reach, middle + reach]).T, np.array([[-sin, cos], [cos, sin]]).T


def anchored(rough: Objective, exact: Objective, anchor: Array, problems: Array) -> Objective:
    """Add to a rough objective the quadratic that makes it match the exact one at a single point."""
    value, slope, bend = (a - b for a, b in zip(exact(anchor, problems), rough(anchor, problems), strict=True))

    def matched(point: Array, problems: Array) -> tuple[Array, Array, Array]:
        height, gradient, hessian = rough(point, problems)
        move = point - anchor
        turn = move @ bend[0]
        return height + value + ((slope + turn / 2) * move).sum(axis=1), gradient + slope + turn, hessian + bend

    return matched


def along(objective: Objective, basis: Array) -> Objective:
    """Restrict an objective to the points ``basis @ z``, as a function of z."""

    def restricted(z: Array, problems: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = objective(z @ basis.T, problems)
        return value, gradient @ basis, basis.T @ hessian @ basis

    return restricted
