"""One route from a fit to any quantity with its confidence limits."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from ..core.families.lindley import LINDLEY
from ..core.inference import intervals, quantities
from ..core.numerics.arrays import Array, quiet
from ..validation.arguments import check_alpha, check_choice, check_number, check_resamples, check_rng
from ..validation.data import read_column
from . import correction

METHODS = ("delta", "profile", "bootstrap")


def _read_at(name: str, at: Any, age: float, timeline: Array) -> tuple[Array, pd.Index]:
    """Return where to evaluate the quantity, and the index of the result."""
    if name in ("phi", "lambda", "mean"):
        if at is not None:
            hint = "For the mean life left at an age, pass conditional_after." if name == "mean" else "Leave it out."
            raise ValueError(f"{name!r} does not take `at`. {hint}")
        if age and name != "mean":
            raise ValueError(f"{name!r} does not depend on age. Leave out conditional_after.")
        return np.zeros(1), pd.Index([name], name="at")
    if at is None and name not in quantities.CURVES:
        wanted = "the failed share, such as 0.1" if name == "quantile" else "the length of the horizon"
        raise ValueError(f"{name!r} needs `at`: {wanted}.")
    column = read_column("at", timeline if at is None else at)
    values = column.values
    if not values.size:
        raise ValueError("at is empty. Give at least one value.")
    if name == "quantile":
        column.refuse((values < 0) | (values > 1), "must be a failed share from 0 to 1", "Give 0.1 for the 10% life.")
    column.refuse(values < 0, "must not be negative", "Times count forward, from conditional_after if it is given.")
    return values, pd.Index(values, name="at")


@quiet
def estimate(
    fitter: Any,
    name: str,
    at: Any,
    conditional_after: Any,
    method: str,
    alpha: Any,
    n_resamples: Any,
    rng: Any,
    n_jobs: int | None,
    show_progress: bool,
) -> pd.DataFrame:
    """Do the work of ``InverseWeightedLindleyFitter.estimate``."""
    check_choice("quantity", name, quantities.NAMES)
    check_choice("method", method, METHODS)
    alpha = check_alpha(fitter.alpha if alpha is None else alpha)
    age = check_number("conditional_after", conditional_after, 0, np.inf, "[)")
    at, index = _read_at(name, at, age, fitter.timeline)
    theta, mle, covariance = fitter._theta, np.log(fitter._mle), fitter._theta_covariance
    if method == "bootstrap":
        sample = correction.resamplable("cases", fitter._sample, "the bootstrap")
        replicates = correction.replicate(
            "cases", sample, mle, check_resamples(n_resamples), check_rng(rng), n_jobs, show_progress
        )

    table = np.empty((at.size, 3))
    endless = (at == np.inf) & (name == "restricted_mean")  # which is the mean itself
    for own_name, rows in ((name, ~endless), ("mean", endless)):
        if not rows.any():
            continue
        quantity, where = quantities.quantity(own_name, LINDLEY, theta, age), at[rows]
        if method == "delta":
            limits = (intervals.wald if own_name == "mean" else intervals.delta)(
                quantity, where, theta, covariance, alpha
            )
        elif method == "profile":
            limits = intervals.profile(quantity, where, fitter._sample, mle, covariance, alpha)
        else:
            limits, unresolved = intervals.bca(quantity, where, sample, mle, covariance, alpha, replicates)
            if unresolved:
                warnings.warn(
                    "A BCa limit lies beyond the most extreme replicate, so the interval is too short. "
                    "Raise n_resamples, or use method='profile'.",
                    StatisticalWarning,
                    stacklevel=4,
                )
        table[rows, 0] = quantity.back(where, quantity(where, theta))
        table[rows, 1:] = np.sort(quantity.back(where, limits), axis=0).T
    return pd.DataFrame(table, index=index, columns=["estimate", "lower", "upper"])
