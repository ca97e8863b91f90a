"""Score estimators on a batch of samples whose true parameters are known."""

import numpy as np
from scipy.special import ndtri

from ...data.sample import MAX_TIME
from ...estimation.fit import Fit, fit_all
from ...estimation.likelihood import Likelihood
from ...estimation.parametrisation import Parametrisation
from ...families.base import Family
from ...numerics.arrays import Array, blocks, quiet
from ...numerics.roots import find_root
from .. import bias
from ..quantities.lifetime import Units
from . import samples
from .samples import BOOTSTRAPS

# Each estimator's place here picks its random stream, so a new one goes last.
ESTIMATORS = ("mle", "cmle", "cmle_log_scale", "acmle", "firth", *BOOTSTRAPS, "cmle_ratio")


@quiet
def censoring_time(family: Family, theta: Array, share: float, uniform: bool) -> float:
    """Return c such that censoring at c, or uniformly on (0, c), hides this share of failures."""
    unit = Units(family, theta[:, None], np.zeros(1))
    fixed = np.log(unit.time_left(np.log([share])))
    if not uniform or fixed[0] > np.log(MAX_TIME):
        return float(np.exp(fixed[0]))

    def excess(log_c: Array, _: Array) -> tuple[Array, Array]:
        c = np.exp(log_c)
        hidden = unit.restricted_mean(c) / c
        return share - hidden, hidden - np.exp(unit.log_survival(c))

    log_c = find_root(excess, fixed, np.log([MAX_TIME]) + 1, fixed + 0.5, tol=1e-12)
    return float(np.exp(log_c[0]))


@quiet
def assess(
    likelihood: Likelihood,
    truth: Array,
    estimators: dict[str, np.random.Generator],
    alpha: float,
    n_resamples: int,
    start: Array | None = None,
) -> Array:
    """Return sums over the samples, of shape (estimators, 5, parameters). ``truth`` holds the free parameters.

    The five are: the number of estimates, their errors in `error_units` to the powers 1, 2 and 4, and the
    number of Wald intervals that cover the truth. Each estimator has its own generator. The
    fits are searched for from any ``start``, as resamples are.
    """
    sums = np.zeros((len(estimators), 5, truth.size))
    fit = fit_all(likelihood, start)
    if not fit.found.any():
        return sums
    fit = fit if fit.found.all() else fit.select(fit.found)
    free = [parameter for parameter in fit.family.parameters if parameter.axis not in fit.design.held]
    parameters = Parametrisation.named(free, fit.design)
    standard_errors = np.sqrt(parameters.variances(fit.covariance))
    reach = -ndtri(alpha / 2) * standard_errors

    for totals, (name, rng) in zip(sums, estimators.items(), strict=True):
        if name == "mle":
            estimate = parameters.values(fit.beta)
        elif name in BOOTSTRAPS:
            singles = map(fit.select, blocks(len(fit.beta), 1))
            merged = (one.collapsed()[0] for one in singles)
            estimate = np.array([_bootstrap(BOOTSTRAPS[name], one, parameters, n_resamples, rng) for one in merged])
        else:
            estimate = bias.corrected(name, fit, parameters, bias.CoxSnell.of(fit, name))[0]
        is_finite_mle = (name == "mle") & np.isfinite(estimate).all(axis=1)
        inside = parameters.contains(estimate) | is_finite_mle
        estimate = estimate[inside]
        miss = parameters.links(estimate) - parameters.links(truth)
        if name == "mle":  # whose Wald limits are symmetric in the parameter itself
            miss = (estimate - truth) / parameters.slopes(estimate)
        errors = (estimate - truth) / error_units(truth)
        totals[:4] = [(errors**power).sum(axis=0) for power in (0, 1, 2, 4)]
        totals[4] = (np.abs(miss) <= reach[inside]).sum(axis=0)
    return sums


def error_units(truth: Array) -> Array:
    """Errors are summed as shares of the truth, whose powers cannot overflow, unless that is 0."""
    return np.where(truth == 0, 1, truth)


def _bootstrap(kind: str, fit: Fit, parameters: Parametrisation, n_resamples: int, rng: np.random.Generator) -> Array:
    replicates = np.concatenate([samples.refit(fit, batch) for batch in samples.resamples(kind, fit, n_resamples, rng)])
    kept = replicates[~np.isnan(replicates[:, 0])]
    return bias.bootstrap_corrected(fit, parameters, kept) if len(kept) > 1 else np.full(fit.design.size, np.nan)
