"""The joint likelihood region of two parameters of any fit, with the other coefficients profiled out.

It goes out from the MLE along rays, to where the profile log-likelihood has dropped by a given amount.
"""

import numpy as np

from ...estimation.fit import Fit
from ...numerics.arrays import Array, quiet
from ...numerics.newton import Options, Surface, maximize
from ...numerics.roots import solve_rising

_RAYS = 96
_FURTHEST = np.log(30)  # the log of a distance in standard errors, at which an open region is cut off


@quiet
def profiled_outline(fit: Fit, plane: Array, drop: float) -> tuple[Array, bool]:
    """Return beta around any family's region for the two links ``plane @ beta``, and whether it was cut off.

    It goes out along rays, and at each point maximises over the other coefficients.
    """
    frame = np.linalg.svd(plane @ fit.axes)[2]
    angles = np.linspace(0, 2 * np.pi, _RAYS + 1)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ frame[:2]
    others = np.zeros((angles.size, len(frame) - 2))  # where each ray last found them, for its distance

    def excess(log_distance: Array, which: Array) -> Array:
        distance = np.exp(log_distance)[:, None]

        def objective(moves: Array, places: Array) -> Surface:
            on_rays = (distance * rays[which])[places]
            value, gradient, hessian = fit.in_standard_errors(on_rays + moves @ frame[2:], places)
            return value, gradient @ frame[2:].T, frame[2:] @ hessian @ frame[2:].T

        ends = maximize(objective, others[which] * distance, np.arange(which.size), Options(1e-3, 30), 1e-6)
        others[which] = np.where(ends.converged[:, None], ends.point / distance, others[which])
        return np.sqrt(np.maximum(-ends.value, 0)) - np.sqrt(drop)

    guess = np.full(angles.size, np.log(2 * drop) / 2)
    log_distance = solve_rising(excess, guess - 0.2, guess + 0.2, _FURTHEST, 1e-4)
    moves = np.exp(np.minimum(log_distance, _FURTHEST))[:, None] * rays
    return fit.beta + moves @ fit.axes.T, bool(np.isinf(log_distance).any())
