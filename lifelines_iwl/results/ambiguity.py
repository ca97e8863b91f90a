"""Say when it matters whether censored times were rounded like the failures, and nobody has said."""

from dataclasses import replace

import numpy as np

from ..core.numerics.arrays import ONLY, quiet
from ..inputs.data import Data
from ..inputs.warn import warn
from .record import FittedModel

_MATERIAL = 0.5  # standard errors


def may_be_ambiguous(data: Data) -> bool:
    """Say whether the censored times could be read either way. One that lies between steps shows them to be exact."""
    rounding = data.rounding
    if not rounding or rounding.censored is not None:
        return False
    censored = data.times[0][~data.observed & (data.weights > 0)]
    return bool(censored.size) and not rounding.is_off(censored).any()


@quiet
def warn_if_ambiguous(model: FittedModel) -> None:
    """Warn if the fit would move much, by one step of Newton's method, were the censored times rounded too.

    Start/stop rows are not checked, since their censored times cannot be declared as rounded.
    """
    data = model.data
    if not (data and data.rounding and may_be_ambiguous(data) and model.effective) or model.unit_ids is not None:
        return
    fit = model.effective
    other = replace(data, rounding=data.rounding._replace(censored=True)).sample.reweighted(fit.sample.weights)
    _, scores, _ = fit.likelihood(fit.beta, ONLY)
    _, other_scores, _ = fit.likelihood.on(other)(fit.beta, ONLY)
    distance = np.linalg.norm((other_scores - scores) @ fit.axes)
    if distance > _MATERIAL:
        warn(
            "These data are ambiguous. The censored times are taken as exact, but all are whole steps. If they were "
            f"rounded like the failures, answers are off by up to {distance:.2g} standard errors. Pass "
            "rounded_censoring=True if so, or rounded_censoring=False if they are exact."
        )
