"""The elastic net, and a local search that finds its zeros exactly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from ..numerics.arrays import Array, dot
from ..numerics.newton import Ascent, Objective, Options, Surface, along, maximize


@dataclass(frozen=True, eq=False)
class Penalty:
    """``ridge @ c**2 / 2 + lasso @ abs(c)``, for the standardised coefficients ``c = standardise @ beta``.

    See Zou and Hastie (2005), "Regularization and variable selection via the elastic net".
    """

    standardise: Array
    ridge: Array
    lasso: Array

    def scaled(self, factor: float = 1.0, steps: Array | float = 1.0) -> "Penalty":
        return replace(self, standardise=self.standardise * steps, ridge=self.ridge * factor, lasso=self.lasso * factor)

    def signs(self, beta: Array) -> Array:
        """Return the standardised coefficients' signs, with 0 for those that are zero to rounding."""
        size = np.abs(self.standardise).sum(axis=1) * max(np.abs(beta).max(), 1)
        coefficients = self.standardise @ beta
        return np.where(np.abs(coefficients) > 1e-13 * size, np.sign(coefficients), 0)

    def free_moves(self, signs: Array) -> Array:
        """Return orthonormal moves of beta that keep the lasso's zeros."""
        held = self.standardise[(self.lasso > 0) & (signs == 0)]
        return null_space(held) if held.size else np.eye(self.standardise.shape[1])

    def applied(self, likelihood: Objective, signs: Array) -> Objective:
        """Return the penalised log-likelihood, which is smooth while the coefficients keep these signs."""
        bend = (self.standardise.T * self.ridge) @ self.standardise
        tilt = (self.lasso * signs) @ self.standardise

        def penalised(beta: Array, problems: Array) -> Surface:
            value, gradient, hessian = likelihood(beta, problems)
            pull = beta @ bend
            penalty = dot(pull / 2 + tilt, beta)
            return value - penalty, gradient - pull - tilt, hessian - bend

        return penalised

    def maximize(self, likelihood: Objective, beta: Array, problem: Array, options: Options, flat: Array) -> Ascent:
        """Search from one start. The lasso holds a coefficient at 0 until its slope outweighs the penalty."""
        has_kink = self.lasso > 0
        signs = self.signs(beta)
        for _ in range(10 * signs.size):
            moves = self.free_moves(signs)
            objective = self.applied(likelihood, signs)
            end = maximize(along(objective, moves), (beta @ moves)[None], problem, options, flat)
            end = end._replace(point=end.point @ moves.T, hessian=moves @ end.hessian @ moves.T)

            before = self.standardise @ beta
            after = self.standardise @ end.point[0]
            crossed = has_kink & (after * signs < 0)
            if crossed.any():  # go only as far as the first kink
                shares = np.where(crossed, before / (before - after), np.inf)
                beta = beta + shares.min() * (end.point[0] - beta)
                signs[shares == shares.min()] = 0
                continue
            held = has_kink & (signs == 0)
            if not held.any() or not end.converged[0]:
                return end
            beta = end.point[0]
            gradient = objective(end.point, problem)[1][0]
            slope = np.linalg.lstsq(self.standardise.T, gradient, rcond=None)[0]
            released = held & (np.abs(slope) > self.lasso * (1 + 1e-7))
            if not released.any():
                return end
            signs[released] = np.sign(slope[released])
        return end._replace(converged=np.zeros(1, bool))
