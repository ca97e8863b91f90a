"""IWL regression: log lambda and log phi are each linear in their own design matrix."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .likelihood import Likelihood, row_jets
from .lindley import LINDLEY
from .newton import Ascent, Objective, Options, along, maximize
from .numerics import Array, quiet
from .sample import Sample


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

    def _objective(self, smoothing: float) -> Objective:
        """Return the penalised log-likelihood, with abs(beta) rounded off within ``smoothing`` of 0."""
        x, z = self.x_lambda, self.x_phi

        def at(beta: Array) -> tuple[Array, Array, Array]:
            value, a, b, aa, ab, bb = self.jets(beta) * self.sample.weights
            size = np.hypot(beta, smoothing)
            gradient = np.concatenate([b @ x, a @ z]) - self.ridge * beta - self.lasso * beta / (size + 1e-300)
            cross = (x.T * ab) @ z
            hessian = np.block([[(x.T * bb) @ x, cross], [cross.T, (z.T * aa) @ z]])
            hessian -= np.diag(self.ridge + (self.lasso * smoothing**2 / size**3 if smoothing else 0))
            total = value.sum() - self.ridge @ beta**2 / 2 - self.lasso @ size
            return np.where(np.isfinite(total + hessian.sum()), total, -np.inf), gradient, hessian

        def objective(points: Array, _: Array) -> tuple[Array, Array, Array]:
            values, gradients, hessians = zip(*map(at, points), strict=True)
            return np.array(values), np.array(gradients), np.array(hessians)

        return objective

    def _triangle(self) -> Array:
        """Return R such that R @ beta has uncorrelated, unit effects on the linear predictors."""
        share, k = self.sample.weights[0] / self.sample.total_weight, self.x_lambda.shape[1]
        extra = np.sqrt(self.ridge / self.sample.total_weight)
        parts = ((self.x_lambda, extra[:k]), (self.x_phi, extra[k:]))
        return block_diag(
            *(np.linalg.qr(np.vstack([x * np.sqrt(share)[:, None], np.diag(own)]), "r") for x, own in parts)
        )

    def redundant_column(self) -> int | None:
        """Return the first column that the earlier ones already determine."""
        triangle = self._triangle()
        redundant = np.abs(triangle.diagonal()) <= 1e-8 * np.linalg.norm(triangle, axis=0)
        return int(redundant.argmax()) if redundant.any() else None

    @quiet
    def solve(self, null_theta: Array, null_covariance: Array, guess: Array | None, options: Options) -> Fit:
        """Climb from the fit without covariates, and from further starts where that is in doubt."""
        triangle = self._triangle()
        basis = np.linalg.inv(triangle)
        flat = min(1e-9 * self.sample.weigh(~self.sample.is_open)[0], 1e-3 / null_covariance.trace())
        ones = [np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0] for x in (self.x_lambda, self.x_phi)]

        def climb(starts: Array) -> Ascent:
            """Return the best of several climbs. A lasso is reached through ever sharper roundings."""
            points = starts @ triangle.T
            for smoothing in 10.0 ** -np.arange(1, 9) if self.lasso.any() else [0.0]:
                own = options._replace(tol=min(options.tol, smoothing / 100)) if smoothing else options
                ends = maximize(
                    along(self._objective(smoothing), basis), points, np.zeros(len(points), int), own, np.array([flat])
                )
                points = ends.point
            return ends.select(ends.rank.argmax())

        def spread(theta: Array) -> Array:
            return np.hstack([theta[:, 1:] * ones[0], theta[:, :1] * ones[1]])

        best = climb(spread(null_theta[None]) if guess is None else np.vstack([guess, spread(null_theta[None])]))
        if not best.converged or (not self.sample.is_complete and LINDLEY.may_hide_maximum(null_theta[None])[0]):
            other = climb(spread(LINDLEY.other_starts(Likelihood(LINDLEY, self.sample))[0]))
            best = other if other.rank > best.rank else best

        # The lasso's kink adds no information, so the covariance comes from the smooth part alone.
        value, _, hessian = along(self._objective(0.0), basis)(best.point[None], np.zeros(1, int))
        curvature, axes = np.linalg.eigh(-np.nan_to_num(hessian[0]))
        loading = np.abs(basis @ axes[:, 0]) * np.concatenate([self.x_lambda.std(axis=0), self.x_phi.std(axis=0)])
        covariance = (basis @ axes / curvature) @ (basis @ axes).T
        converged = bool(best.converged and curvature[0] > flat)
        return Fit(
            basis @ best.point,
            float(value[0]),
            covariance,
            converged,
            int(loading.argmax()),
            bool(np.abs(curvature).min() <= flat),
        )
