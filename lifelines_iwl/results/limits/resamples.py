"""Which fits can be resampled, and the refits of their resamples."""

from collections.abc import Iterable

import numpy as np

from ..._parallel import Work
from ...core.data.sample import Sample
from ...core.estimation.fit import Fit
from ...core.inference.resampling import samples
from ...core.numerics.arrays import Array
from ...exceptions import CorrectionError
from ...inputs.arguments import check_resamples, check_rng
from ...inputs.warn import warn

MAX_UNITS = {"cases": 10**15, "parametric": 10**7}


def refuse_fractional_weights(sample: Sample, problem: str, remedy: str) -> None:
    fractional = sample.weights[0] % 1 != 0
    if fractional.any():
        row = int(fractional.argmax())
        raise ValueError(f"Fractional weights {problem}: row {row} has weight {sample.weights[0, row]:g}. {remedy}")


def has_whole_cases(fit: Fit) -> bool:
    """Say whether the rows, or the clusters, each stand for a whole number of cases."""
    return not ((fit.clusters.copies if fit.clusters else fit.sample.weights) % 1).any()


def resamplable(kind: str, fit: Fit, purpose: str) -> Fit:
    """Return the fit with its equal rows merged, or with its clusters, if resamples of this kind can be drawn."""
    if kind == "cases" and fit.clusters and has_whole_cases(fit):
        return fit
    remedy = "Give whole counts, or use a method that does not resample, such as cmle() or profile limits."
    refuse_fractional_weights(fit.sample, f"cannot be resampled, as {purpose} must", remedy)
    if kind == "parametric" and fit.sample.is_net:
        raise ValueError(
            f"New samples are drawn for {purpose}, but a background hazard is known only at each row's own end. Use "
            "bootstrap(kind='cases') to correct bias. To check the fit, combine it with a KnownHazard, and plot that."
        )
    if kind == "parametric" and not fit.sample.is_right_censored:
        raise ValueError(
            f"Only complete or right-censored data without late entry are covered by {purpose}, because it draws new "
            "samples, and other data do not tell how units were inspected or came to enter. "
            "Use bootstrap(kind='cases') to correct bias, and the plots to check the fit."
        )
    if fit.sample.total_weight[0] > MAX_UNITS[kind]:
        raise ValueError(
            f"The weights add up to more than {MAX_UNITS[kind]:,} units, the limit for {purpose}. "
            "Use cmle() or profile limits."
        )
    return fit.collapsed()[0]


def replicate(kind: str, fit: Fit, purpose: str, work: Work) -> Array:
    """Return the coefficients of each resample that has a maximum."""
    n_resamples = check_resamples(work.n_resamples)
    generator = check_rng(work.rng)
    fit = resamplable(kind, fit, purpose)
    batches = samples.resamples(kind, fit, n_resamples, generator)
    return without_failures(refit_each(fit, batches, n_resamples, "resample", work), purpose)


def refit_each(fit: Fit, batches: Iterable[Sample], total: int, unit: str, work: Work) -> Array:
    tasks = ((fit, batch) for batch in batches)
    return np.concatenate(list(work.run(samples.refit, tasks, total, unit)))


def without_failures(results: Array, purpose: str) -> Array:
    """Drop the resamples with no maximum, which are NaN, and warn if they are more than 1%."""
    kept = results[~np.isnan(results).any(axis=1)]
    lost = f"{len(results) - len(kept)} of {len(results)} resamples had no maximum"
    if len(kept) < 2:
        raise CorrectionError(f"{lost}: the data are too few to resample. Use the MLE with profile limits.")
    if len(kept) < 0.99 * len(results):
        warn(
            f"For {purpose}, {lost} and were left out. They are the most extreme ones, so a correction may be too "
            "small, and limits too narrow. Compare cmle() or method='profile', which need no resampling."
        )
    return kept
