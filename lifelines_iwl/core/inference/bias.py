"""Analytic bias corrections, for a batch of fits.

See Cox and Snell (1968), "A general definition of residuals".
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..estimation.fit import Fit
from ..estimation.parametrisation import Parametrisation
from ..numerics.arrays import Array, quiet
from ..numerics.jets import hessian_rows
from ..numerics.newton import Surface, maximize

Watch = Callable[[list[Any]], Iterable[Any]]  # passes the steps of long work through, and may show progress


@quiet
def coefficient_bias(fit: Fit, watch: Watch = iter) -> tuple[Array, Array]:
    """Return the Cox-Snell bias of beta from observed cumulants, and the sum of the rows' squared scores.

    bias_m = sum over i, j, l of V_mi V_jl sum_rows w (H_ij U_l + T_ijl / 2), for any independent rows.
    """
    (n, k), covariance = fit.beta.shape, fit.covariance
    drift, squares = np.zeros((n, k)), np.zeros((n, k, k))
    for _, part in fit.likelihood.parts():
        jets, design = part.row_jets(fit.beta), part.design
        scores = design.row_gradients(jets)
        weighted = scores * part.sample.weights[..., None]
        squares += weighted.swapaxes(1, 2) @ scores
        pull = weighted @ covariance  # V U, which each row's own covariates turn into a move in its theta
        pairs = zip(design.places, design.predictors, strict=True)
        moves = [(pull[..., place] * x.matrix).sum(axis=-1) for place, x in pairs]
        for axis, rows in enumerate(hessian_rows(fit.family.size)):
            jets[1 + axis] = sum(jets[row] * move for row, move in zip(rows, moves, strict=True))
        drift += design.gradient(jets)

    # Third derivatives are needed only along the covariance's axes: difference the exact Hessian there.
    steps = fit.natural_steps
    variances, axes = np.linalg.eigh(covariance / steps[:, None] / steps[:, :, None])
    for variance, axis in watch(list(zip(variances.T, axes.transpose(2, 0, 1) * steps, strict=True))):
        step = 1e-4 * np.minimum(1, 10 * np.sqrt(variance))[:, None]
        up, down = (fit.likelihood(fit.beta + side * step * axis, np.arange(n))[2] for side in (1, -1))
        drift += variance[:, None] * np.einsum("nij,nj->ni", up - down, axis) / (4 * step)
    return np.einsum("nmi,ni->nm", covariance, drift), squares


def parameter_bias(
    fit: Fit, parameters: Parametrisation, *, as_if_complete: bool = False, watch: Watch = iter
) -> Array:
    """Return the Cox-Snell bias of the parameters, over their slopes in their links. For a log link it is relative."""
    bend = parameters.bends(parameters.values(fit.beta))
    if fit.family.is_regular and bend.all() and (as_if_complete or fit.sample.is_complete):
        n = fit.sample.weigh(~fit.sample.is_blank)
        known = fit.family.complete_bias(fit.design.mean_theta(fit.beta), n, fit.design.axis_of)
        if known is not None:
            return known @ parameters.matrix.T
    bias, squares = coefficient_bias(fit, watch)
    # The formula is not invariant. These terms carry it from links to the parameters themselves.
    mismatch = bend * (1 - np.einsum("nij,nji->ni", fit.covariance, squares))
    bias += np.einsum("nmi,ni->nm", fit.covariance, mismatch) + bend * np.einsum("nii->ni", fit.covariance) / 2
    return bias @ parameters.matrix.T


def firth(fit: Fit) -> Array:
    """Search from the MLE on the log-likelihood plus the family's Firth penalty; NaN where that fails."""

    def penalty(beta: Array) -> tuple[Array, Array]:
        return fit.family.firth_penalty(fit.design.mean_theta(beta), fit.design.axis_of)

    def objective(beta: Array, problems: Array) -> Surface:
        (value, gradient, hessian), (extra, slope) = fit.likelihood(beta, problems), penalty(beta)
        bend = np.zeros_like(hessian)  # it only steers the search, so differences of the exact gradient will do
        for i, move in enumerate(1e-3 * np.eye(beta.shape[1])):
            bend[:, i] = (penalty(beta + move)[1] - penalty(beta - move)[1]) / 2e-3
        value = np.where(np.isfinite(extra + bend.sum(axis=(1, 2))), value + extra, -np.inf)
        return value, gradient + slope, hessian + (bend + bend.swapaxes(1, 2)) / 2

    ends = maximize(objective, fit.beta, np.arange(len(fit.beta)))
    return np.where(ends.converged[:, None], ends.point, np.nan)


@quiet
def corrected(method: str, fit: Fit, parameters: Parametrisation, watch: Watch = iter) -> tuple[Array, Array]:
    """Return the corrected parameters, which may be out of range, and their bias as `parameter_bias` has it.

    ``method`` is cmle, cmle_log_scale, cmle_ratio, acmle or firth.
    """
    mle = parameters.values(fit.beta)
    if method == "firth":
        estimate = parameters.values(firth(fit))
        return estimate, 1 - estimate / mle
    bias = parameter_bias(fit, parameters, as_if_complete=method == "acmle", watch=watch)
    if method == "cmle_log_scale":
        factor = np.exp(parameters.variances(fit.covariance) / 2 - bias)
    else:
        factor = np.where((method == "cmle_ratio") & (bias > 0), 1 / (1 + bias), 1 - bias)
    return np.where(parameters.is_log, mle * factor, mle - parameters.slopes(mle) * bias), bias


def bootstrap_corrected(fit: Fit, parameters: Parametrisation, replicates: Array) -> Array:
    """Return twice a single fit's parameters, less their mean over replicates of beta."""
    mle = parameters.values(fit.beta[0])
    return np.asarray(mle - (parameters.values(replicates) - mle).mean(axis=0))
