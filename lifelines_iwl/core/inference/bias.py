"""Bias corrections of the parameters, for a batch of fits.

See Cox and Snell (1968), "A general definition of residuals".
"""

from dataclasses import dataclass

import numpy as np

from ..estimation.cumulants import Cumulants, Watch
from ..estimation.fit import Fit
from ..estimation.likelihood import Likelihood
from ..estimation.outcomes import FollowUp
from ..estimation.parametrisation import Parametrisation
from ..numerics.arrays import Array, quiet
from ..numerics.newton import Surface, maximize

_CENSORING_TIMES = 5  # that stand for the reverse Kaplan-Meier estimate
_MANY_UNITS = 10_000  # in a regression with so many, and ample failures, either kind of sum gives a negligible bias


@dataclass(frozen=True, eq=False)
class CoxSnell:
    """The first-order ``bias`` of beta, and the ``covariance`` that carries it to any function of beta.

    Both have a line for each problem.
    """

    bias: Array
    covariance: Array

    @classmethod
    @quiet
    def of(cls, fit: Fit, method: str = "cmle", watch: Watch = iter) -> "CoxSnell":
        """Take expectations wherever the rows tell how other lifetimes would have been observed.

        The ``method`` "acmle" takes them as if nothing were censored.
        """
        sample = fit.sample
        design = fit.design
        if not design.size:
            return cls(fit.beta, fit.covariance)
        is_large = not design.is_shared and sample.total_weight[0] >= _MANY_UNITS and not fit.is_sparse
        if is_large or not sample.is_right_censored:
            cumulants = Cumulants.observed(fit.likelihood, fit.beta, fit.covariance, watch)
            return cls(cumulants.bias, cumulants.covariance)

        is_censored = (sample.weigh(sample.is_open & ~sample.is_blank) > 0) & (method != "acmle")
        bias = np.empty(fit.beta.shape)
        covariance = np.empty(fit.covariance.shape)
        for problems, expected in ((is_censored, _if_censored), (~is_censored, _if_complete)):
            if problems.any():
                likelihood = fit.likelihood.on(sample.select(problems).without_blanks())
                bias[problems], covariance[problems] = expected(likelihood, fit.beta[problems], watch)
        return cls(bias, covariance)


def _if_censored(likelihood: Likelihood, beta: Array, watch: Watch) -> tuple[Array, Array]:
    follow_up = FollowUp.by_moments(likelihood, beta, _CENSORING_TIMES)
    cumulants = Cumulants.expected(likelihood, beta, follow_up, watch)
    return cumulants.bias, cumulants.covariance


def _if_complete(likelihood: Likelihood, beta: Array, watch: Watch) -> tuple[Array, Array]:
    family = likelihood.family
    design = likelihood.design
    if design.is_shared:
        closed_form = family.complete_bias(design.mean_theta(beta), likelihood.sample.total_weight, design.axis_of)
        if closed_form is not None:
            return closed_form
    cumulants = Cumulants.expected(likelihood, beta, FollowUp.endless(), watch)
    return cumulants.bias, cumulants.covariance


def firth(fit: Fit) -> Array:
    """Search from the MLE on the log-likelihood plus the family's Firth penalty; NaN where that fails."""

    def penalty(beta: Array) -> tuple[Array, Array]:
        return fit.family.firth_penalty(fit.design.mean_theta(beta), fit.design.axis_of)

    def objective(beta: Array, problems: Array) -> Surface:
        (value, gradient, hessian) = fit.likelihood(beta, problems)
        (extra, slope) = penalty(beta)
        bend = np.zeros_like(hessian)  # it only steers the search, so differences of the exact gradient will do
        for i, move in enumerate(1e-3 * np.eye(beta.shape[1])):
            _, above = penalty(beta + move)
            _, below = penalty(beta - move)
            bend[:, i] = (above - below) / 2e-3
        value = np.where(np.isfinite(extra + bend.sum(axis=(1, 2))), value + extra, -np.inf)
        return value, gradient + slope, hessian + (bend + bend.swapaxes(1, 2)) / 2

    ends = maximize(objective, fit.beta, np.arange(len(fit.beta)))
    return np.where(ends.converged[:, None], ends.point, np.nan)


@quiet
def corrected(method: str, fit: Fit, parameters: Parametrisation, cox_snell: CoxSnell) -> tuple[Array, Array]:
    """Return the corrected parameters, which may be out of range, and their bias over their slopes in their links.

    For a positive parameter that is the relative bias. ``method`` is cmle, cmle_log_scale, cmle_ratio, acmle or firth.
    """
    mle = parameters.values(fit.beta)
    if method == "firth":
        estimate = parameters.values(firth(fit))
        return estimate, 1 - estimate / mle
    bias_of_links = cox_snell.bias @ parameters.matrix.T
    bias = bias_of_links + parameters.bends(mle) * parameters.variances(cox_snell.covariance) / 2
    factor = 1 - bias
    if method == "cmle_log_scale":
        factor = np.exp(-bias_of_links)
    if method == "cmle_ratio":
        factor = np.where(bias > 0, 1 / (1 + bias), factor)
    return np.where(parameters.is_log, mle * factor, mle - parameters.slopes(mle) * bias), bias


def bootstrap_corrected(fit: Fit, parameters: Parametrisation, replicates: Array) -> Array:
    """Return twice a single fit's parameters, less their mean over replicates of beta."""
    mle = parameters.values(fit.beta[0])
    return mle - (parameters.values(replicates) - mle).mean(axis=0)
