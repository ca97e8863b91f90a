"""The cumulants of complete IWL data, and the two corrections that they give in closed form.

Derivatives are in phi and lambda themselves, but scaled by their values, so that a bias is a
relative one and nothing overflows at extreme time scales. ``free`` selects the estimated parameters.

See Cox and Snell (1968), "A general definition of residuals".
Firth (1993), "Bias reduction of maximum likelihood estimates".
"""

import numpy as np
from scipy import special

from ..numerics.arrays import Array, invert


def cumulants(theta: Array) -> tuple[Array, Array]:
    """Return one event's information and third derivatives, which do not depend on its time."""
    a, b = theta.T
    phi, p, q = np.exp(a), special.expit(b - a), special.expit(a - b)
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


def _covariance_and_drift(theta: Array, free: Array) -> tuple[Array, Array]:
    information, third = cumulants(theta)
    covariance = invert(information[:, free[:, None], free])
    return covariance, np.einsum("nijl,njl->ni", third[:, free[:, None, None], free[:, None], free], covariance) / 2


def relative_bias(theta: Array, n: Array, free: Array) -> Array:
    """Return the Cox-Snell bias for n complete observations. At a censored MLE, this is the paper's ACMLE."""
    covariance, drift = _covariance_and_drift(theta, free)
    return np.asarray(np.einsum("nmi,ni->nm", covariance, drift) / n[:, None])


def firth_penalty(theta: Array, free: Array) -> tuple[Array, Array]:
    """Return log det(information) / 2 and its gradient in theta."""
    covariance, drift = _covariance_and_drift(theta, free)
    return -np.log(np.linalg.det(covariance)) / 2 - theta[:, free].sum(axis=1), -drift
