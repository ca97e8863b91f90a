"""Analytic bias corrections for a batch of IWL fits.

Derivatives here are in the parameters themselves, but scaled by the parameters' values, so
biases and covariances are relative ones and nothing overflows at extreme time scales.
"""

import numpy as np
from scipy import special

from ..data.sample import Sample
from ..estimation.likelihood import Likelihood, row_jets
from ..families.lindley import LINDLEY
from ..numerics.arrays import Array, quiet
from ..numerics.jets import unpack
from ..numerics.newton import maximize


def _complete_cumulants(theta: Array) -> tuple[Array, Array]:
    """Return one event's information and third derivatives, which do not depend on its time."""
    phi = np.exp(theta[:, 0])
    p, q = special.expit(theta[:, 1] - theta[:, 0]), special.expit(theta[:, 0] - theta[:, 1])
    second = [phi**2 * special.zeta(2, phi + 1) + p * (1 + q), -phi - p * q, phi + q * (1 + p)]
    third = [
        2 * phi**3 * special.zeta(3, phi + 1) + 2 * p * (1 + q + q * q),
        -2 * q * q * p,
        -2 * q * p * p - phi,
        2 * phi + 2 * q * (1 + p + p * p),  # the paper prints the (phi + 1) / lambda^3 part with a minus
    ]
    return _symmetric(second), _symmetric(third)


def _symmetric(entries: list[Array]) -> Array:
    """Build symmetric tensors from their entries with 0, 1, 2, ... derivatives in lambda."""
    return np.array(entries).T[:, np.indices((2,) * (len(entries) - 1)).sum(axis=0)]


def determinant(matrices: Array) -> Array:
    return np.asarray(matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0])


def invert(matrices: Array) -> Array:
    """Invert symmetric 2 x 2 matrices; NaN passes through."""
    return np.asarray(matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]] / determinant(matrices)[:, None, None])


def complete_bias(theta: Array, n: Array) -> Array:
    """Return the Cox-Snell relative bias for n complete observations."""
    information, third = _complete_cumulants(theta)
    covariance = invert(information)
    drift = np.einsum("nijl,njl->ni", third, covariance) / (2 * n[:, None])
    return np.asarray(np.einsum("nmi,ni->nm", covariance, drift))


def _in_parameters(gradient: Array, hessian: Array) -> Array:
    """Turn a Hessian in the logs into the scaled one in the parameters."""
    return hessian - gradient[..., None] * np.eye(2)


def observed_bias(sample: Sample, theta: Array, covariance: Array) -> Array:
    """Return the Cox-Snell relative bias from observed cumulants, for any independent rows."""
    n = len(theta)
    _, score, hessian = unpack(row_jets(LINDLEY, theta[:, None], sample).reshape(6, -1))
    hessian = _in_parameters(score, hessian).reshape(n, -1, 2, 2)
    pull = score.reshape(n, -1, 2) @ covariance * sample.weights[..., None]
    terms = (hessian * pull[:, :, None]).sum(axis=-1)
    drift = np.where(sample.is_counted[..., None], terms, 0).sum(axis=1)

    # Third derivatives are needed only along the covariance's axes: difference the exact Hessian there.
    likelihood = Likelihood(LINDLEY, sample)
    variances, axes = np.linalg.eigh(covariance)
    for variance, axis in zip(variances.T, axes.transpose(2, 0, 1), strict=True):
        step = 1e-4 * np.minimum(1, 10 * np.sqrt(variance))[:, None]
        for side in (1, -1):
            scale = 1 + side * step * axis
            _, gradient, curvature = likelihood(theta + np.log(scale), np.arange(n))
            bend = np.einsum("nij,nj->ni", _in_parameters(gradient, curvature), axis / scale) / scale
            drift += side * variance[:, None] * bend / (4 * step)
    return np.asarray(np.einsum("nmi,ni->nm", covariance, drift))


def firth(sample: Sample, theta: Array) -> Array:
    """Climb from the MLE on log-likelihood + log det(information) / 2; NaN where that fails."""
    likelihood = Likelihood(LINDLEY, sample)

    def penalty(theta: Array) -> tuple[Array, Array]:
        information, third = _complete_cumulants(theta)
        value = np.log(determinant(information)) / 2 - theta.sum(axis=1)
        return value, -np.einsum("nijl,njl->ni", third, invert(information)) / 2

    def objective(theta: Array, problems: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = likelihood(theta, problems)
        extra, slope = penalty(theta)
        # The Hessian only steers the search, so differences of the exact gradient will do.
        bend = np.stack([penalty(theta + h)[1] - penalty(theta - h)[1] for h in 1e-3 * np.eye(2)], axis=1) / 2e-3
        value = np.where(np.isfinite(extra + bend.sum(axis=(1, 2))), value + extra, -np.inf)
        return value, gradient + slope, hessian + (bend + bend.transpose(0, 2, 1)) / 2

    ends = maximize(objective, theta, np.arange(len(theta)))
    return np.where(ends.converged[:, None], ends.point, np.nan)


@quiet
def corrected(method: str, sample: Sample, theta: Array, covariance: Array) -> Array:
    """Return the corrected (phi, lambda) of each problem, which may be negative or NaN.

    ``covariance`` is that of theta; ``method`` is cmle, cmle_log_scale, acmle or firth.
    """
    if method == "firth":
        return np.exp(firth(sample, theta))
    if method == "acmle" or sample.is_complete:
        bias = complete_bias(theta, sample.total_weight)
    else:
        bias = observed_bias(sample, theta, covariance)
    if method == "cmle_log_scale":
        return np.exp(theta - bias + np.einsum("nii->ni", covariance) / 2)
    return np.asarray(np.exp(theta) * (1 - bias))


def is_inside(parameters: Array) -> Array:
    """Flag the (phi, lambda) pairs that lie in the parameter space."""
    return np.asarray(((parameters > 0) & (parameters < np.inf)).all(axis=-1))
