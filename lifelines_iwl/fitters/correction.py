"""Bias corrections of one fit: which data each accepts, and the record that it leaves."""

import warnings
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from lifelines.exceptions import StatisticalWarning

from .. import _parallel
from ..core.data.sample import Sample
from ..core.inference import bias, resampling
from ..core.numerics.arrays import Array
from ..exceptions import CorrectionError

TITLES = {
    "cmle": "CMLE",
    "cmle_log_scale": "CMLE on the log scale",
    "acmle": "ACMLE",
    "firth": "Firth",
    "bootstrap": "bootstrap of cases",
    "parametric_bootstrap": "parametric bootstrap",
}
BOOTSTRAP_METHODS = {kind: method for method, kind in resampling.BOOTSTRAPS.items()}
MAX_UNITS = {"cases": 10**15, "parametric": 10**7}
_LARGE_FACTOR = 3


@dataclass(frozen=True, eq=False)
class Correction:
    """How a corrected fit was made. Arrays are read-only, and in the order (phi, lambda).

    Attributes
    ----------
    method : str
        "cmle", "cmle_log_scale", "acmle", "firth", "bootstrap" or "parametric_bootstrap".
    mle : ndarray
        The maximum likelihood estimate.
    bias : ndarray
        The estimated bias: the MLE minus the corrected estimate.
    replicates : ndarray or None
        For a bootstrap, a line for each resample that had a maximum.
    n_failed : int
        The number of resamples that had none.
    """

    method: str
    mle: Array
    bias: Array
    replicates: Array | None = None
    n_failed: int = 0

    def __post_init__(self) -> None:
        for name in ("mle", "bias", "replicates"):
            if getattr(self, name) is not None:
                frozen = np.array(getattr(self, name), dtype=float)
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), astuple(self)

    def _title(self) -> str:
        if self.replicates is None:
            return TITLES[self.method]
        return f"{TITLES[self.method]} ({len(self.replicates)} resamples, {self.n_failed} left out)"


def analytic(method: str, sample: Sample, mle: Array, covariance: Array) -> tuple[Array, Correction]:
    """Return the corrected parameters and their record."""
    if method == "acmle" and not sample.is_right_censored:
        raise ValueError(
            "The ACMLE covers only complete or right-censored data without late entry. "
            "Use cmle(), which covers these data."
        )
    if method == "firth" and not sample.is_complete:
        raise ValueError(
            "Firth's correction needs complete data, with no censoring or late entry. "
            "Use cmle(), which covers these data."
        )
    estimate = bias.corrected(method, sample, np.log(mle)[None], covariance[None])[0]
    return _checked(estimate, Correction(method, mle, mle - estimate))


def bootstrap(kind: str, mle: Array, log_replicates: Array, n_resamples: int) -> tuple[Array, Correction]:
    """Return twice the MLE minus the mean of the replicates, and its record."""
    values = np.exp(log_replicates)
    excess = values.mean(axis=0) - mle
    return _checked(mle - excess, Correction(BOOTSTRAP_METHODS[kind], mle, excess, values, n_resamples - len(values)))


def _checked(estimate: Array, record: Correction) -> tuple[Array, Correction]:
    if bias.is_inside(estimate):
        if np.abs(np.log(estimate) - np.log(record.mle)).max() > np.log(_LARGE_FACTOR):
            warnings.warn(
                f"The correction ({TITLES[record.method]}) changes an estimate more than {_LARGE_FACTOR}-fold. "
                "It assumes a small bias, so do not trust it here. Use the MLE with estimate(..., method='profile').",
                StatisticalWarning,
                stacklevel=5,
            )
        return estimate, record
    gives = (
        "has no finite value"
        if not np.isfinite(estimate).all()
        else f"gives phi = {estimate[0]:.4g} and lambda = {estimate[1]:.4g}"
    )
    instead = "cmle(log_scale=True), which stays positive, or " if record.method != "cmle_log_scale" else ""
    raise CorrectionError(
        f"The correction ({TITLES[record.method]}) {gives}, outside the parameter space: "
        f"the data say too little for it. Use {instead}the MLE with estimate(..., method='profile')."
    )


def resamplable(kind: str, sample: Sample, purpose: str) -> Sample:
    """Return the collapsed sample, if resamples of this kind can be drawn from it."""
    if (fractional := sample.weights[0] % 1 != 0).any():
        row = int(fractional.argmax())
        raise ValueError(
            f"Fractional weights cannot be resampled, as {purpose} must: "
            f"row {row} has weight {sample.weights[0, row]:g}. "
            "Give whole counts, or use a method that does not resample, such as cmle() or profile limits."
        )
    if kind == "parametric" and not sample.is_right_censored:
        raise ValueError(
            f"Only complete or right-censored data without late entry are covered by {purpose}, because it draws new "
            "samples, and other data do not tell how units were inspected or came to enter. "
            "Use bootstrap(kind='cases') to correct bias, and the plots to check the fit."
        )
    if sample.total_weight[0] > MAX_UNITS[kind]:
        raise ValueError(
            f"The weights add up to more than {MAX_UNITS[kind]:,} units, the limit for {purpose}. "
            "Use cmle() or profile limits."
        )
    return sample.collapsed()[0]


def replicate(
    kind: str,
    sample: Sample,
    theta: Array,
    n_resamples: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    show_progress: bool,
) -> Array:
    """Return theta for each resample of a collapsed sample that has a maximum."""
    tasks = ((batch, theta) for batch in resampling.resamples(kind, sample, theta, n_resamples, rng))
    results = _parallel.run(
        resampling.refit, tasks, total=n_resamples, unit="resample", n_jobs=n_jobs, show_progress=show_progress
    )
    return without_failures(np.concatenate(list(results)))


def without_failures(results: Array) -> Array:
    """Drop the resamples with no maximum, which are NaN, and warn if they are more than 1%."""
    kept = results[~np.isnan(results).any(axis=1)]
    lost = f"{len(results) - len(kept)} of {len(results)} resamples had no maximum"
    if len(kept) < 2:
        raise CorrectionError(f"{lost}: the data are too few to resample. Use the MLE with profile limits.")
    if len(kept) < 0.99 * len(results):
        warnings.warn(
            f"{lost} and were left out. They are the most extreme ones, so the result may be distorted; "
            "cmle() and profile limits need no resampling.",
            StatisticalWarning,
            stacklevel=4,
        )
    return kept
