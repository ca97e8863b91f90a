"""The second-order adjustment that makes the signed root r of a profile likelihood nearly normal.

r* = r + log(u / r) / r. Both forms of u pair a direction V with a term d for each row:

    q = sum w V (d^ - d~)        M = sum w V grad(d~)'        I = sum w V grad(d^)'

where ^ marks the MLE and ~ the constrained maximum. Severini's form needs no model of the
censoring: d is the row's log-likelihood, and V its score. For a test stopped at the k-th
failure, d is the slope of that in time, and V the way the time moves with the parameters.

References
----------
Severini (1999), "An empirical adjustment to the likelihood ratio statistic".
Fraser, Reid and Wu (1999), "A simple general formula for tail probabilities for frequentist and Bayesian inference".
"""

from dataclasses import dataclass

import numpy as np

from ..estimation.constraint import Point
from ..estimation.fit import Fit
from ..estimation.likelihood import Likelihood
from ..numerics.arrays import BLOCK, Array, blocks, quiet, take
from .profile import Profile
from .quantities import Quantity

_NEAR = 0.05  # a root below which rounding destroys the adjustment


@dataclass(frozen=True, eq=False)
class _Rows:
    """A block of rows at the MLE: weighted directions V, terms d, and the steps in time that Type II terms need."""

    part: Likelihood
    directions: Array
    steps: Array | None

    @classmethod
    def at(cls, part: Likelihood, beta: Array, type2: bool) -> "_Rows":
        if not type2:
            return cls(part, part.row_scores(beta)[1][0] * part.sample.weights.T, None)
        t = part.sample.lower
        log_sf, log_hazard = (part.family.jet(curve, *part.design.theta(beta), t) for curve in ("log_sf", "log_hazard"))
        width = -np.expm1(log_sf[0]) / np.exp(log_hazard[0])  # over which the logit of F changes by 1
        directions = part.design.row_gradients(log_sf / np.exp(log_hazard[0]))[0]
        return cls(part, directions * part.sample.weights.T, 1e-4 * np.clip(width / t, 1e-7, 1))

    def sums(self, beta: Array) -> tuple[Array, Array]:
        """Return sum w V d and sum w V grad(d)' for each line of beta."""
        if self.steps is None:
            terms, gradients = self.part.row_scores(beta)
        else:
            sample, width = self.part.sample, 2 * self.steps * self.part.sample.lower
            up, down = (self.part.on(sample.rescaled(1 + each)).row_scores(beta) for each in (self.steps, -self.steps))
            terms, gradients = (up[0] - down[0]) / width, (up[1] - down[1]) / width[..., None]
        return terms @ self.directions, self.directions.T @ gradients


class Adjustment:
    """r* - r, with the sign of a root that rises with psi. It is NaN where r* does not exist."""

    @quiet
    def __init__(self, fit: Fit, quantity: Quantity, *, type2: bool) -> None:
        self._fit, self._quantity = fit, quantity
        self._rows = [_Rows.at(part, fit.beta, type2) for _, part in fit.likelihood.parts()]
        self._terms, information = self._sums(np.zeros_like(fit.beta))
        # In these coordinates the observed information is the identity.
        self._sign, log_size = np.linalg.slogdet(information[0])
        self._log_size = log_size if log_size > np.log(1e-8) else np.nan

    def _sums(self, moves: Array) -> tuple[Array, Array]:
        (n, k), axes = moves.shape, self._fit.axes
        terms, matrices = np.zeros((n, k)), np.zeros((n, k, k))
        for rows in self._rows:
            for own in blocks(n, 2 * BLOCK // rows.part.sample.n_rows):
                vector, matrix = rows.sums(self._fit.beta + moves[own] @ axes.T)
                terms[own] += vector
                matrices[own] += matrix
        return terms @ axes, axes.T @ matrices @ axes

    def __call__(self, at: Point, which: Array, root: Array) -> Array:
        adjustment = self._direct(at, root)
        if (near := np.abs(root) < _NEAR).any():
            n = np.count_nonzero(near)
            sides = Profile(self._fit, self._quantity).walk(np.tile(which[near], 2), root=np.repeat([-_NEAR, _NEAR], n))
            below, above = self._direct(sides.point, sides.root).reshape(2, n)
            adjustment[near] = below + (above - below) * (root[near] + _NEAR) / (2 * _NEAR)
        return adjustment

    def _direct(self, at: Point, root: Array) -> Array:
        adjustment, sound = np.full(root.size, np.nan), at.interior & np.isfinite(root + at.spread)
        at, r = take(at, sound), -root[sound]
        terms, m = self._sums(at.x)
        frame = np.linalg.qr((at.normal / at.spread[:, None])[:, :, None], "complete")[0]
        plane = frame[:, :, 1:]  # K, along which psi is constant
        turn = np.sign(np.linalg.det(frame) * (frame[:, :, 0] * at.normal).sum(axis=1))
        sign, log_size = np.linalg.slogdet(np.concatenate([(self._terms - terms)[:, :, None], m @ plane], axis=2))
        lagrangian = at.hessian - at.multiplier[:, None, None] * at.bend
        is_peak, log_nuisance = np.linalg.slogdet(-plane.swapaxes(1, 2) @ lagrangian @ plane)
        log_ratio = log_size - self._log_size - log_nuisance / 2 - np.log(np.abs(r))
        adjustment[sound] = np.where((turn * sign * self._sign * r > 0) & (is_peak > 0), -log_ratio / r, np.nan)
        return np.where(np.isfinite(adjustment), adjustment, np.nan)
