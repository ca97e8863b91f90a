"""Bias corrections of one fit: which data each accepts, and when it is not to be trusted."""

from typing import NamedTuple

import numpy as np

from .._parallel import Work
from ..core.estimation.cumulants import Watch
from ..core.estimation.fit import Fit
from ..core.estimation.parametrisation import Parametrisation
from ..core.families.parameters import LOG
from ..core.inference import bias
from ..core.inference.answer_bias import Bias, Replicates
from ..core.inference.resampling import samples
from ..core.numerics.arrays import Array, quiet
from ..exceptions import CorrectionError
from ..inputs.arguments import check_choice
from ..inputs.warn import warn
from .limits import resamples
from .record import TITLES, Correction, FittedModel

BOOTSTRAP_METHODS = {kind: method for method, kind in samples.BOOTSTRAPS.items()}
_LARGE_BIAS = 0.5
_LARGE_MOVE = 2  # of a median
_INSTEAD = "the MLE with the limits that its estimate gives"
_AT_THE_EDGE = (
    "a cured share of 0, where a bias correction does not apply. "
    "Use the limits that estimate gives, or correct a fit of the base model."
)


class Corrected(NamedTuple):
    """The corrected parameters, how they were made, and the bias of beta by which answers are corrected."""

    estimate: Array
    record: Correction
    bias: Bias


def correctable(model: FittedModel) -> Fit:
    """Return the maximum, or refuse if its bias has no meaning."""
    fit = model.maximum("A bias correction", unpenalised=True, model_based=True)
    if fit.is_at_edge:
        raise CorrectionError(f"The fit has {_AT_THE_EDGE}")
    return fit


def analytic(method: str, model: FittedModel, watch: Watch = iter) -> Corrected:
    fit = correctable(model)
    parameters = model.parametrisation
    # These are CorrectionErrors so that lifelines' model search, which survives nothing else, goes on.
    if method == "acmle" and not fit.sample.is_right_censored:
        raise CorrectionError(
            "The ACMLE covers only complete or right-censored data without late entry or a background hazard. "
            "Use cmle(), which covers these data."
        )
    if method == "firth" and not fit.sample.is_complete:
        raise CorrectionError(
            "Firth's correction needs complete data, with no censoring, late entry or background hazard. "
            "Use cmle(), which covers these data."
        )
    cox_snell = bias.CoxSnell.of(fit, method, watch)
    (estimate,), (relative,) = bias.corrected(method, fit, parameters, cox_snell)
    mle = parameters.values(fit.beta[0])
    _check(method, fit, parameters, estimate, np.abs(relative[parameters.is_log]).max(initial=0))
    return Corrected(estimate, Correction(method, mle, mle - estimate), cox_snell)


def bootstrap(kind: str, model: FittedModel, work: Work) -> Corrected:
    fit = correctable(model)
    parameters = model.parametrisation
    check_choice("kind", kind, BOOTSTRAP_METHODS)
    purpose = "the parametric bootstrap" if kind == "parametric" else "the bootstrap"
    replicates = resamples.replicate(kind, fit, purpose, work)
    if model.regression and fit.edge and fit.edge.holds(replicates).any():  # a regression reports the share's logit
        raise CorrectionError(f"Some resamples have {_AT_THE_EDGE}")
    method = BOOTSTRAP_METHODS[kind]
    mle = parameters.values(fit.beta[0])
    estimate = bias.bootstrap_corrected(fit, parameters, replicates)
    _check(method, fit, parameters, estimate)
    n_failed = work.n_resamples - len(replicates)
    record = Correction(method, mle, mle - estimate, parameters.values(replicates), n_failed)
    return Corrected(estimate, record, bias_behind(record, model))


@quiet
def bias_behind(record: Correction, model: FittedModel) -> Bias:
    """Return the bias of beta that goes with a correction. A pickle holds only what it was worked out from."""
    if record.replicates is None:
        return bias.CoxSnell.of(correctable(model), record.method)
    parameters = model.parametrisation
    link_changes = parameters.links(record.replicates) - parameters.links(record.mle)
    return Replicates(parameters.move(link_changes.T).T)


@quiet
def _check(method: str, fit: Fit, parameters: Parametrisation, estimate: Array, relative_bias: float = 0.0) -> None:
    """Refuse a correction that leaves the parameter space, and warn of one that is too large to trust."""
    family = fit.family
    correction = f"The correction ({TITLES[method]})"
    rows = fit.design.select(fit.sample.some_rows)
    before = rows.theta(fit.beta)
    after = rows.theta(parameters.beta_at(np.nan_to_num(estimate), fit.beta))
    if not (parameters.contains(estimate) and family.is_valid(after).all()):
        result = "has no finite value"
        if np.isfinite(estimate).all():
            result = f"gives the parameters {np.array2string(estimate, precision=4, separator=', ')}"
        remedy = _INSTEAD
        if method != "cmle_ratio" and parameters.is_log.any():
            remedy = f"cmle(ratio=True), which stays positive, or {_INSTEAD}"
        raise CorrectionError(
            f"{correction} {result}, outside the parameter space: the data say too little for it. Use {remedy}."
        )

    for _, axis, link, sign in family.parameters:
        if link is LOG:
            change = np.expm1(sign * (after[axis] - before[axis]))
            relative_bias = max(relative_bias, np.abs(change).max())
    log_moves = family.time.log_ratio(family.middle(after), family.middle(before))
    move = np.exp(np.abs(log_moves).max())
    findings = []
    if relative_bias > _LARGE_BIAS:
        findings.append(f"finds a relative bias of {relative_bias:.2g}")
    if move > _LARGE_MOVE:
        findings.append(f"moves the median life {move:.3g}-fold")
    if findings:
        warn(
            f"{correction} {' and '.join(findings)}. It assumes a small bias, so do not trust it here. "
            f"Report {_INSTEAD}."
        )
