"""IWL regression: log lambda and log phi are each linear in their own design matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..data.sample import Sample
from ..families.lindley import LINDLEY
from ..numerics.arrays import Array, quiet
from ..numerics.newton import Ascent, Objective, Options, along, maximize
from .likelihood import Likelihood, row_jets

_ONLY = np.zeros(1, int)  # the number of the one problem


class Fit(NamedTuple):
    """``weakest`` is the coefficient that the data fix least well, and ``is_flat`` says not at all."""

    coefficients: Array
    value: float
    covariance: Array
    converged: bool
    weakest: int
    is_flat: bool


@dataclass(frozen=True)
class Regression:
    """One problem. Coefficients run through lambda's columns, then phi's.

    The log-likelihood is penalised by ``ridge @ beta**2 / 2 + lasso @ abs(beta)``.
    """

    sample: Sample
    x_lambda: Array
    x_phi: Array
    ridge: Array
    lasso: Array

    def jets(self, beta: Array) -> Array:
        """Return each row's unweighted jet."""
        k = self.x_lambda.shape[1]
        theta = np.column_stack([self.x_phi @ beta[k:], self.x_lambda @ beta[:k]])
        jets = row_jets(LINDLEY, theta[None], self.sample)[:, 0]
        jets[0, theta[:, 0] > LINDLEY.max_a] = -np.inf
        return jets

    def scores(self, beta: Array) -> Array:
        """Return each row's unweighted score, a line each."""
        jets = self.jets(beta)
        return np.hstack([self.x_lambda * jets[2, :, None], self.x_phi * jets[1, :, None]])

    def _objective(self, signs: Array) -> Objective:
        """Return the penalised log-likelihood, which is smooth while the coefficients keep these signs."""
        x, z, tilt = self.x_lambda, self.x_phi, self.lasso * signs

        def objective(points: Array, _: Array) -> tuple[Array, Array, Array]:
            (beta,) = points
            value, a, b, aa, ab, bb = self.jets(beta) * self.sample.weights
            gradient = np.concatenate([b @ x, a @ z]) - self.ridge * beta - tilt
            cross = (x.T * ab) @ z
            hessian = np.block([[(x.T * bb) @ x, cross], [cross.T, (z.T * aa) @ z]]) - np.diag(self.ridge)
            total = value.sum() - self.ridge @ beta**2 / 2 - tilt @ beta
            return np.where(np.isfinite(total + hessian.sum()), [total], -np.inf), gradient[None], hessian[None]

        return objective

    @cached_property
    def _triangle(self) -> Array:
        """Return R such that R @ beta has uncorrelated, unit effects on the linear predictors."""
        share, k = self.sample.weights[0] / self.sample.total_weight, self.x_lambda.shape[1]
        extra = np.sqrt(self.ridge / self.sample.total_weight)
        parts = ((self.x_lambda, extra[:k]), (self.x_phi, extra[k:]))
        return block_diag(
            *(np.linalg.qr(np.vstack([x * np.sqrt(share)[:, None], np.diag(own)]), "r") for x, own in parts)
        )

    def _basis(self, free: Array) -> Array:
        """Return moves of the free coefficients, a column each, with uncorrelated unit effects."""
        return np.eye(free.size)[:, free] @ np.linalg.inv(np.linalg.qr(self._triangle[:, free], "r"))

    def redundant_column(self, is_intercept: Array) -> int | None:
        """Return a column that the others already determine, sparing the intercepts."""
        order = np.argsort(~is_intercept, kind="stable")
        triangle = np.asarray(np.linalg.qr(self._triangle[:, order], "r"))
        redundant = np.abs(triangle.diagonal()) <= 1e-8 * np.linalg.norm(triangle, axis=0)
        return int(order[redundant.argmax()]) if redundant.any() else None

    def _climb(self, beta: Array, options: Options, flat: float) -> Ascent:
        """Climb from one start. The lasso holds a coefficient at 0 until its slope outweighs the penalty."""
        has_kink, signs = self.lasso > 0, np.sign(beta)
        for _ in range(10 * beta.size):
            free = ~has_kink | (signs != 0)
            basis, objective = self._basis(free), self._objective(signs)
            if free.any():
                start = np.linalg.solve(basis[free], beta[free])
                end = maximize(along(objective, basis), start[None], _ONLY, options, np.array([flat]))
                end = end._replace(point=end.point @ basis.T).select(0)
            else:
                value, _slope, hessian = objective(beta[None], _ONLY)
                end = Ascent(beta[None], value, hessian, np.ones(1, bool), np.zeros(1, bool)).select(0)

            if (crossed := has_kink & (end.point * signs < 0)).any():  # go only as far as the first kink
                shares = np.where(crossed, beta / (beta - end.point), np.inf)
                beta = beta + shares.min() * (end.point - beta)
                beta[shares == shares.min()] = signs[shares == shares.min()] = 0
                continue
            if free.all() or not end.converged:
                return end
            beta, slope = end.point, objective(end.point[None], _ONLY)[1][0]
            if not (released := ~free & (np.abs(slope) > self.lasso * (1 + 1e-7))).any():
                return end
            signs[released] = np.sign(slope[released])
        return end._replace(converged=np.zeros((), bool))

    @quiet
    def solve(self, null_theta: Array, null_covariance: Array, guess: Array | None, options: Options) -> Fit:
        """Climb from the fit without covariates, and from further starts where that is in doubt."""
        flat = min(1e-9 * self.sample.weigh(~self.sample.is_open)[0], 1e-3 / null_covariance.trace())
        ones = [np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0].round(12) for x in (self.x_lambda, self.x_phi)]

        def climb_from(theta: Array) -> Ascent:
            return self._climb(np.concatenate([theta[1] * ones[0], theta[0] * ones[1]]), options, flat)

        ends = [climb_from(null_theta)] + ([] if guess is None else [self._climb(guess, options, flat)])
        if not ends[0].converged or LINDLEY.may_hide_maximum(self.sample, null_theta[None])[0]:
            ends += map(climb_from, LINDLEY.other_starts(Likelihood(LINDLEY, self.sample))[0])
        best = max(ends, key=lambda end: float(end.rank))

        # The covariance is that of the free coefficients, given those that the lasso holds at 0.
        value, _, hessian = self._objective(np.sign(best.point))(best.point[None], _ONLY)
        basis = self._basis((self.lasso == 0) | (best.point != 0))
        curvature, axes = np.linalg.eigh(-np.nan_to_num(basis.T @ hessian[0] @ basis))
        spread = np.concatenate([self.x_lambda.std(axis=0), self.x_phi.std(axis=0)])
        loading = np.abs(basis @ axes[:, :1]).sum(axis=1) * spread
        return Fit(
            coefficients=best.point,
            value=float(value[0]),
            covariance=(basis @ axes / curvature) @ (basis @ axes).T,
            converged=bool(best.converged and (curvature > flat).all()),
            weakest=int(loading.argmax()),
            is_flat=bool((np.abs(curvature) <= flat).any()),
        )
