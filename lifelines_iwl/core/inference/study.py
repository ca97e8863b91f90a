"""Score estimators on a batch of samples whose true parameters are known."""

import numpy as np
from scipy.special import ndtri

from ..data.sample import MAX_TIME, Sample
from ..estimation.solver import solve
from ..families.base import blocks
from ..families.lindley import LINDLEY
from ..numerics.arrays import Array, find_root, quiet
from . import bias, lifetime, resampling
from .resampling import BOOTSTRAPS

ESTIMATORS = ("mle", "cmle", "cmle_log_scale", "acmle", "firth", *BOOTSTRAPS)


@quiet
def censoring_time(theta: Array, share: float, uniform: bool) -> float:
    """Return c such that censoring at c, or uniformly on (0, c), hides this share of failures."""
    a, b = theta
    fixed = LINDLEY.log_time_at(a, b, np.log([share]))
    if not uniform or fixed[0] > np.log(MAX_TIME):
        return float(np.exp(fixed[0]))

    def excess(log_c: Array, _: Array) -> tuple[Array, Array]:
        c = np.exp(log_c)
        hidden = lifetime.restricted_mean(c, np.exp(a), np.exp(b)) / c
        return share - hidden, hidden - np.exp(LINDLEY.jet("log_sf", a, b, c)[0])

    return float(np.exp(find_root(excess, fixed, np.log([MAX_TIME]) + 1, fixed + 0.5, tol=1e-12)[0]))


@quiet
def score(
    sample: Sample, truth: Array, estimators: dict[str, np.random.Generator], alpha: float, n_resamples: int
) -> Array:
    """Return sums over the samples, of shape (estimators, 5, 2), for phi and lambda.

    The five are: the number of estimates, their relative errors to the powers 1, 2 and 4, and the
    number of summary intervals that cover the truth. Each estimator has its own generator.
    """
    sums = np.zeros((len(estimators), 5, 2))
    fit = solve(LINDLEY, sample)
    if not fit.found.any():
        return sums
    sample, theta, covariance = sample.select(fit.found), fit.theta[fit.found], bias.invert(-fit.hessian[fit.found])
    reach = -ndtri(alpha / 2) * np.sqrt(np.einsum("nii->ni", covariance))

    for own, (name, rng) in zip(sums, estimators.items(), strict=True):
        if name == "mle":
            estimate = np.exp(theta)
        elif name in BOOTSTRAPS:
            singles = zip(map(sample.select, blocks(len(theta), 1)), theta, strict=True)
            estimate = np.array([_bootstrap(BOOTSTRAPS[name], one, at, n_resamples, rng) for one, at in singles])
        else:
            estimate = bias.corrected(name, sample, theta, covariance)
        inside = bias.is_inside(estimate)
        ratio = estimate[inside] / truth
        miss = 1 - 1 / ratio if name == "mle" else np.log(ratio)  # the summary's limits are symmetric in this
        own[:4] = [((ratio - 1) ** power).sum(axis=0) for power in (0, 1, 2, 4)]
        own[4] = (np.abs(miss) <= reach[inside]).sum(axis=0)
    return sums


def _bootstrap(kind: str, sample: Sample, theta: Array, n_resamples: int, rng: np.random.Generator) -> Array:
    batches = resampling.resamples(kind, sample.collapsed()[0], theta, n_resamples, rng)
    replicates = np.exp(np.concatenate([resampling.refit(batch, theta) for batch in batches]))
    kept = replicates[~np.isnan(replicates[:, 0])]
    return 2 * np.exp(theta) - kept.mean(axis=0) if len(kept) > 1 else np.full(2, np.nan)
