"""The outline of any fit's likelihood region for two of its parameters, for a plot."""

import numpy as np

from ...estimation.constraint import FLAT
from ...estimation.fit import Fit
from ...numerics.arrays import ONLY, Array, quiet
from ...numerics.newton import Options, Surface, maximize
from ...numerics.roots import solve_rising

_RAYS = 96
_FURTHEST = np.log(30)  # the log of a distance in standard errors, at which an open region is cut off
_FIRST_BRACKET = 0.2  # in that log
_OPTIONS = Options(tol=1e-3, max_steps=30)


@quiet
def profiled_outline(fit: Fit, plane: Array, drop: float) -> tuple[Array, bool]:
    """Return beta around any family's region for the two links ``plane @ beta``, and whether it was cut off.

    It goes out along rays, and at each point maximises over the other coefficients.
    """
    _, _, frame = np.linalg.svd(plane @ fit.axes)
    in_plane, across = np.split(frame, [2])
    angles = np.linspace(0, 2 * np.pi, _RAYS + 1)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ in_plane
    others = np.zeros((angles.size, len(across)))  # where each ray last found them, for its distance

    def excess(log_distance: Array, which: Array) -> Array:
        distance = np.exp(log_distance)[:, None]
        on_rays = distance * rays[which]

        def objective(moves: Array, places: Array) -> Surface:
            value, gradient, hessian = fit.in_standard_errors(on_rays[places] + moves @ across, np.zeros_like(places))
            return value, gradient @ across.T, across @ hessian @ across.T

        ends = maximize(objective, others[which] * distance, np.arange(which.size), _OPTIONS, FLAT)
        others[which] = np.where(ends.converged[:, None], ends.point / distance, others[which])
        return np.sqrt(np.maximum(-ends.value, 0)) - np.sqrt(drop)

    guess = np.full(angles.size, np.log(2 * drop) / 2)
    log_distance = solve_rising(excess, guess - _FIRST_BRACKET, guess + _FIRST_BRACKET, _FURTHEST, 1e-4)
    distance = np.exp(np.minimum(log_distance, _FURTHEST))
    is_open = bool(np.isinf(log_distance).any())
    return fit.around(ONLY).beta_at(distance[:, None] * rays), is_open
