"""Bias corrections of one fit: which data each accepts, and when it is not to be trusted."""

from typing import NamedTuple

import numpy as np

from ..core.estimation.cumulants import Watch
from ..core.estimation.fit import Fit
from ..core.estimation.parametrisation import Parametrisation
from ..core.families.parameters import LOG
from ..core.inference import bias
from ..core.inference.answer_bias import Bias, Replicates
from ..core.inference.resampling import samples
from ..core.numerics.arrays import Array, quiet
from ..exceptions import CorrectionError
from ..inputs.warn import warn
from .record import TITLES, Correction

BOOTSTRAP_METHODS = {kind: method for method, kind in samples.BOOTSTRAPS.items()}
_LARGE_BIAS = 0.5
_LARGE_MOVE = 2  # of a median
_INSTEAD = "the MLE with the limits that its estimate gives"


class Corrected(NamedTuple):
    """The corrected parameters, how they were made, and the bias of beta by which answers are corrected."""

    estimate: Array
    record: Correction
    bias: Bias


def _refuse_the_edge(is_there: bool, subject: str) -> None:
    if is_there:
        raise CorrectionError(
            f"{subject} a cured share of 0, where a bias correction does not apply. "
            "Use the limits that estimate gives, or correct a fit of the base model."
        )


def analytic(method: str, fit: Fit, parameters: Parametrisation, watch: Watch = iter) -> Corrected:
    _refuse_the_edge(fit.is_at_edge, "The fit has")
    # These are CorrectionErrors so that lifelines' model search, which survives nothing else, goes on.
    if method == "acmle" and not fit.sample.is_right_censored:
        raise CorrectionError(
            "The ACMLE covers only complete or right-censored data without late entry. "
            "Use cmle(), which covers these data."
        )
    if method == "firth" and not fit.sample.is_complete:
        raise CorrectionError(
            "Firth's correction needs complete data, with no censoring or late entry. "
            "Use cmle(), which covers these data."
        )
    cox_snell = bias.CoxSnell.of(fit, method, watch)
    (estimate,), (relative,) = bias.corrected(method, fit, parameters, cox_snell)
    mle = parameters.values(fit.beta[0])
    _check(method, fit, parameters, estimate, np.abs(relative[parameters.is_log]).max(initial=0))
    return Corrected(estimate, Correction(method, mle, mle - estimate), cox_snell)


def bootstrap(kind: str, fit: Fit, parameters: Parametrisation, replicates: Array, n_resamples: int) -> Corrected:
    _refuse_the_edge(fit.is_at_edge, "The fit has")
    if fit.edge and np.isinf(parameters.ranges).all():  # a regression reports the share's logit
        _refuse_the_edge(bool(fit.edge.holds(replicates).any()), "Some resamples have")
    method, mle = BOOTSTRAP_METHODS[kind], parameters.values(fit.beta[0])
    estimate = bias.bootstrap_corrected(fit, parameters, replicates)
    _check(method, fit, parameters, estimate)
    n_failed = n_resamples - len(replicates)
    record = Correction(method, mle, mle - estimate, parameters.values(replicates), n_failed)
    return Corrected(estimate, record, bias_behind(record, fit, parameters))


@quiet
def bias_behind(record: Correction, fit: Fit, parameters: Parametrisation) -> Bias:
    """Return the bias of beta that goes with a correction. A pickle holds only what it was worked out from."""
    if record.replicates is None:
        return bias.CoxSnell.of(fit, record.method)
    link_changes = parameters.links(record.replicates) - parameters.links(record.mle)
    return Replicates(parameters.move(link_changes.T).T)


@quiet
def _check(method: str, fit: Fit, parameters: Parametrisation, estimate: Array, relative_bias: float = 0.0) -> None:
    """Refuse a correction that leaves the parameter space, and warn of one that is too large to trust."""
    rows = fit.design.select(fit.sample.some_rows)
    before, after = rows.theta(fit.beta), rows.theta(parameters.beta_at(np.nan_to_num(estimate), fit.beta))
    if not (parameters.contains(estimate) and fit.family.is_valid(after).all()):
        gives = f"gives the parameters {np.array2string(estimate, precision=4, separator=', ')}"
        has_ratio = method != "cmle_ratio" and bool(parameters.is_log.any())
        ratio = "cmle(ratio=True), which stays positive, or " * has_ratio
        raise CorrectionError(
            f"The correction ({TITLES[method]}) {gives if np.isfinite(estimate).all() else 'has no finite value'}, "
            f"outside the parameter space: the data say too little for it. Use {ratio}{_INSTEAD}."
        )
    for parameter in fit.family.parameters:
        if parameter.link is LOG:
            change = np.expm1(parameter.sign * (after[parameter.axis] - before[parameter.axis]))
            relative_bias = max(relative_bias, np.abs(change).max())
    move = np.exp(np.abs(fit.family.time.log_ratio(fit.family.middle(after), fit.family.middle(before))).max())
    findings = [f"finds a relative bias of {relative_bias:.2g}"] * bool(relative_bias > _LARGE_BIAS)
    findings += [f"moves the median life {move:.3g}-fold"] * bool(move > _LARGE_MOVE)
    if findings:
        warn(
            f"The correction ({TITLES[method]}) {' and '.join(findings)}. It assumes a small bias, so do not trust it "
            f"here. Report {_INSTEAD}."
        )
